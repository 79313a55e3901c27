"""Which features of a layer make up each region, and the regions' ids and names."""

import re
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Integers
from fem_epi.errors import InputError, warn
from fem_epi.geo.layer import Layer, as_text, matching_name

# What publishers write for "this has no code". Natural Earth gives France and Norway the ISO code -99.
_PLACEHOLDER = re.compile(r"-(1|9+)(\.0*)?|-+|\?+|#?n/a|<?null>?|none|nan|unknown", re.IGNORECASE)


@dataclass(frozen=True)
class RegionIds:
    """The regions of a layer, in the order in which they first appear."""

    ids: list[str]
    names: list[str]
    of_feature: Integers  # the region of each feature
    column: str | None  # that holds the ids; None if they are the features' numbers


def region_ids(layer: Layer, id_column: str | None, name_column: str | None, key: str) -> RegionIds:
    """Group the features by id. The columns default to "id" and "name", and then to numbers from 1."""
    column = id_column or matching_name("id", layer.columns)
    codes = _texts(layer, column, f"{key}.id")
    labels = _texts(layer, name_column or matching_name("name", layer.columns), f"{key}.name")
    if "" in codes:
        if id_column is not None:
            raise InputError(
                f"{key}.id: feature {codes.index('') + 1} has nothing in the column '{id_column}'. "
                "Give it an id, or leave it out with where."
            )
        column, codes = None, [str(row + 1) for row in range(len(layer))]
    members: dict[str, list[str]] = {}
    for code, label in zip(codes, labels, strict=True):
        members.setdefault(code, []).append(label)
    for code, names in members.items():
        if len(names) > 1 and _PLACEHOLDER.fullmatch(code) and (len(set(names)) > 1 or not names[0]):
            raise InputError(
                f"{key}.id: {len(names):,} features{_such_as(names)} have '{code}' in the column '{column}', "
                "which stands for a missing id and would make them one region. Set id to another column, "
                "or leave them out with where."
            )
    mixed = [code for code, names in members.items() if len(set(names) - {""}) > 1]
    if mixed and (name_column is not None or id_column is None):
        warn(
            f"{key}.id: features with different names share the id '{mixed[0]}'{_such_as(members[mixed[0]])} "
            f"and are one region; {len(mixed):,} ids are like this. If wrongly, set id to another column."
        )
    numbers = {code: number for number, code in enumerate(members)}
    first_names = [names[0] or code for code, names in members.items()]
    return RegionIds(list(members), first_names, np.array([numbers[code] for code in codes]), column)


def _texts(layer: Layer, column: str | None, key: str) -> list[str]:
    if column is None:
        return [""] * len(layer)
    return [(as_text(value) or "").strip() for value in layer.column(column, key).tolist()]


def _such_as(names: list[str]) -> str:
    distinct = [name for name in dict.fromkeys(names) if name]
    return f" ({', '.join(distinct[:4])})" if distinct else ""
