"""Coefficients that come from map data."""

from fem_epi.operators.map_data.by_class import ByClass
from fem_epi.operators.map_data.head_counts import HeadCounts
from fem_epi.operators.map_data.values import MapValues

__all__ = ["ByClass", "HeadCounts", "MapValues"]
