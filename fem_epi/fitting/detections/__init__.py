"""Fitting to the time at which each region was first seen to be infected."""
