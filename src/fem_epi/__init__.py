"""Spatial epidemics on regions and their road networks."""
