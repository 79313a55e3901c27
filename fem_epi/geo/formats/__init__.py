"""One reader per file format. Each gives a Layer of whatever geometries the file holds."""
