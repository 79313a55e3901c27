"""How to discretise and solve."""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from petsc4py import PETSc

from fem_epi.domains.domain import MAX_UNKNOWNS, NODES_PER_TRIANGLE, Domain
from fem_epi.errors import InputError, positive, warn
from fem_epi.fem.elements import DEGREES

FINEST_TOLERANCE = 1e-13


@dataclass(frozen=True, kw_only=True)
class Solver:
    """How to discretise and solve.

    Args:
        degree: The finite element: 1 is linear, and 2 is quadratic with a cubic bubble. Default: 2.
        tolerance: Each step's error in each compartment, relative to its L2 norm. It also sets the width of
            the cells in age. Default: 1e-4.
        step: A fixed time step, in the model's unit of time. Default: the tolerance sets it.
        age_step: The greatest width of a cell in age, a time. Default: the tolerance sets it.
        petsc: PETSc's options, such as "-ts_arkimex_type 5". Default: none.
        max_unknowns: A larger problem is refused before it is meshed. Default: 50 million.
        verify: Whether `simulate` and `analyse` solve again more finely in space, time and age, and state
            the relative error of their headline numbers as `accuracy`. Default: no.
    """

    degree: int = 2
    tolerance: float = 1e-4
    step: float | None = None
    age_step: float | None = None
    petsc: str = ""
    max_unknowns: float = MAX_UNKNOWNS
    verify: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.degree, bool) or self.degree not in DEGREES:
            raise InputError(f"solver.degree must be 1 or 2, not {self.degree!r}.")
        object.__setattr__(self, "degree", int(self.degree))
        if not FINEST_TOLERANCE <= positive("solver.tolerance", self.tolerance) <= 0.1:
            raise InputError(f"solver.tolerance is {self.tolerance:g}. Keep it between 1e-13 and 0.1.")
        if self.step is not None:
            positive("solver.step", self.step)
        if self.age_step is not None:
            positive("solver.age_step", self.age_step)
        positive("solver.max_unknowns", self.max_unknowns)
        if not isinstance(self.verify, bool):
            raise InputError(f"solver.verify must be true or false, not {self.verify!r:.60}.")
        _parsed(self.petsc)

    def build(self, domain: Domain) -> None:
        """Collective. Mesh the domain, unless it would pass `max_unknowns`.

        Args:
            domain: The region and its roads.
        """
        per_cell = self.degree if domain.dimension == 1 else NODES_PER_TRIANGLE[self.degree]
        domain.build(self.max_unknowns / per_cell)

    @contextmanager
    def options(self) -> Iterator[None]:
        """Put `petsc` into PETSc's options for the time of a block, and warn of those that nothing read."""
        database, given = PETSc.Options(), _parsed(self.petsc)
        before = {name: database.getString(name, "") for name in given if name in database}
        for name, value in given.items():
            database[name] = value
        try:
            yield
            if unused := [f"-{name}" for name in given if not database.used(name)]:
                warn(f"solver.petsc has {' '.join(unused)}, which PETSc did not use. Check the spelling.")
        finally:
            for name in given:
                del database[name]
            for name, value in before.items():
                database[name] = value


def _parsed(text: str) -> dict[str, str | None]:
    form = 'solver.petsc must be options as text, such as "-ts_arkimex_type 5".'
    try:
        words = shlex.split(text) if isinstance(text, str) else None
    except ValueError:
        words = None
    if words is None:
        raise InputError(form)
    options: dict[str, str | None] = {}
    name = None
    for word in words:
        if word.startswith("-") and word[1:2].isalpha():
            name = word[1:].lower()
            options[name] = None
        elif name is None:
            raise InputError(form)
        else:
            options[name], name = word, None
    for name, value in options.items():
        _refuse_side_effects(name, value)
    return options


def _refuse_side_effects(name: str, value: str | None) -> None:
    """PETSc can load code and write files through its options, which a scenario must not do."""
    solver = name.split("_")[0] in ("ts", "snes", "ksp", "pc", "sub", "mat", "mg", "eps", "st")
    loads = any(word in f"{name} {value}".lower() for word in ("python", "plugin", "matlab", "trajectory"))
    prints = re.search("view|monitor|reason|file|dump|save|dir(?!k)", name)
    if not solver or loads or (prints and value not in (None, "::ascii_info", "::ascii_info_detail")):
        raise InputError(
            f"solver.petsc cannot hold -{name} like this: it takes solver settings, and neither loads code "
            "nor writes files. Put other options in the environment variable PETSC_OPTIONS."
        )
