"""Coefficients that come from map data."""

from fem_epi.mapdata.by_class import ByClass
from fem_epi.mapdata.head_counts import HeadCounts
from fem_epi.mapdata.values import MapValues

__all__ = ["ByClass", "HeadCounts", "MapValues"]
