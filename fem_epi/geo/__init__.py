"""GIS files and tables to clean planar lines, polygons and head counts. No finite elements here."""
