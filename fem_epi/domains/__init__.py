"""Geometry to a Domain: a mesh, its road submesh, its periodic sides and its map frame."""

from fem_epi.builds import load_dolfinx

load_dolfinx()  # all that uses DOLFINx imports this package
