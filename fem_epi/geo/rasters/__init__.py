"""Rasters of one or many tiles, read a strip at a time and only where they are needed."""
