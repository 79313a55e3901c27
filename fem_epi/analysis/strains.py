"""Groups of infected compartments that do not feed each other."""

from dataclasses import dataclass

import numpy as np

from fem_epi.analysis.linearised import Linearised
from fem_epi.arrays import Mask


@dataclass(frozen=True)
class Group:
    """A strain's `compartments`. Those that no longer infect, such as a ward, may belong to several.

    `cycles` are its sets of compartments that each keep an infection going. There are several only where
    one feeds another and gets nothing back, as by mutation.
    """

    compartments: list[str]
    cycles: list[list[str]]


def strain_groups(linear: Linearised) -> list[Group]:
    """The groups, in the order of their compartments. There is always at least one."""
    names, reaches = linear.names, _closure(linear.scales.feeds)
    in_cycle = reaches & reaches.T
    reproduces = (in_cycle @ (linear.scales.infects & in_cycle)).any(axis=1)
    related = reaches | reaches.T
    apart = ~related[reproduces].any(axis=0)
    joined = _closure(related & (np.outer(reproduces, reproduces) | np.outer(apart, apart)))
    caught = np.isin(names, [coupling.target for coupling in linear.couplings if coupling.new_infections])

    def listed(chosen: Mask) -> list[str]:
        return [name for name, included in zip(names, chosen, strict=True) if included]

    groups = []
    for core in _distinct(joined[reproduces | (apart & caught)]):
        members = core | related[core & reproduces].any(axis=0)
        groups.append(Group(listed(members), [*map(listed, _distinct(in_cycle[core & reproduces]))]))
    return groups if len(groups) > 1 else [Group(list(names), groups[0].cycles if groups else [])]


def _closure(links: Mask) -> Mask:
    """Whether a chain of links, perhaps of none, leads from a column to a row."""
    reaches = links | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        reaches = reaches @ reaches
    return reaches


def _distinct(sets: Mask) -> list[Mask]:
    return list({row.tobytes(): row for row in sets}.values())
