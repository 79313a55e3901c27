"""What a model class written for the first release imports. New code uses `fem_epi.models.statement`."""

from fem_epi.ages.ageing import INFECTIOUS, LEAVING, Ageing
from fem_epi.arrays import Floats
from fem_epi.fem.operator import Operator
from fem_epi.fem.places import FIELD, ROADS
from fem_epi.fem.symbols import Fields
from fem_epi.models import statement
from fem_epi.models.statement import Flow, positive_part

__all__ = ["INFECTIOUS", "LEAVING", "Ageing", "Fields", "Flow", "Reading", "Unknown", "positive_part"]


def Unknown(name: str, on_road: bool = False, infected: bool = False) -> statement.Unknown:
    """A compartment, in the field or `on_road`."""
    return statement.Unknown(name, ROADS if on_road else FIELD, infected)


def Reading(
    of: str, by_age: str | None = None, contact: Operator | None = None, scale: Floats | float = 1.0
) -> statement.NonlocalTerm:
    """A nonlocal term, for the hook `readings` to return."""
    return statement.NonlocalTerm(of, by_age, contact, scale)
