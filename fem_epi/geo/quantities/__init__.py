"""People and rates on points or polygons, from tables and GIS files."""
