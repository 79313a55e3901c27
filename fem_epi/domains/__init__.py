"""Geometry to a Domain: a mesh, its road submesh, its periodic sides and its map frame."""
