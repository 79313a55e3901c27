"""What a model class written for the first release imports. New code uses `fem_epi.models.statement`."""

from fem_epi.fem.places import FIELD, ROADS
from fem_epi.fem.symbols import Fields
from fem_epi.models import statement
from fem_epi.models.statement import Flow, positive_part

__all__ = ["Fields", "Flow", "Unknown", "positive_part"]


def Unknown(name: str, on_road: bool = False, infected: bool = False) -> statement.Unknown:
    """A compartment, in the field or `on_road`."""
    return statement.Unknown(name, ROADS if on_road else FIELD, infected)
