"""The error of a result's headline numbers, from solving again with space, time and age refined together."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from fem_epi.errors import InputError, NotApplicable, SolverError, silenced, warn
from fem_epi.stopwatch import stopwatch, timed
from fem_epi.system.problem import Problem

type Accuracy = dict[str, float | None]  # relative errors by name; None where no figure can be given

MOST_REFINEMENTS = 3
SMALL = 100_000  # unknowns: a further refinement up to this size is always worth its cost
CLOSE = 0.01  # a first change below this is believed, unless a second refinement is small
_CONTRACTION = 0.7  # of a change, by the next: an order of convergence of a half
_AGREED = 1e-4  # results this close need not converge steadily


@dataclass(frozen=True)
class Headlines:
    """A result's main numbers, with several to a name where there are several directions; and its size."""

    numbers: Mapping[str, Sequence[float]]
    unknowns: int


def accuracy_of(problem: Problem, original: Headlines, solve: Callable[[Problem], Headlines]) -> Accuracy:
    """Collective. The estimated relative error of each `original` number. It warns where there is none."""
    solved, obstacle = [original], ""
    while _needs_another(solved):
        try:
            with timed("verifying"), stopwatch(), silenced():
                solved.append(solve(problem := problem.refined()))
        except (InputError, SolverError, NotApplicable) as error:
            obstacle = f" The next refinement could not be solved: {error}"
            break
    accuracy = _errors(solved)
    if len(solved) == 1:
        warn(f"solver.verify can give no figure.{obstacle}")
    elif unsettled := [name for name, error in accuracy.items() if error is None]:
        values = "; ".join(f"{name} went {_listed(solved, name)}" for name in unsettled)
        warn(
            f"solver.verify shows no convergence, and so gives no figure: under refinement, {values}. "
            f"Lower domain.size, and look for a feature that is narrower than a cell.{obstacle}"
        )
    return accuracy


def relative_error(values: Sequence[float]) -> float | None:
    """That of the first of these values, which come from ever finer solutions; None unless they converge."""
    first, last = values[0], values[-1]
    if len(values) < 2 or not all(map(math.isfinite, values)):
        return 0.0 if len(values) > 1 and len(set(values)) == 1 and math.isinf(first) else None
    if (error := _extrapolated(values)) is None and (spread := max(values) - min(values)) <= _AGREED * abs(
        last
    ):
        return spread / abs(last) if spread else 0.0
    return error


def _extrapolated(values: Sequence[float]) -> float | None:
    """Richardson's extrapolation, with the order that the values show."""
    first, last = values[0], values[-1]
    *earlier, change = (finer - coarser for coarser, finer in pairwise(values))
    if not earlier:
        return abs(change / last) if last and abs(change) <= CLOSE * abs(last) else None
    # Where a jump falls between the nodes, one change may be small by chance.
    if abs(change) > max(abs(size) * _CONTRACTION**age for age, size in enumerate(reversed(earlier), 1)):
        return None
    ratio = change / earlier[-1] if earlier[-1] else 0.0
    limit = last + change * ratio / (1 - ratio) if 0 < ratio <= _CONTRACTION else last
    return abs(first / limit - 1) if limit and abs(change) <= abs(limit - first) / 2 else None


def accuracy_sentence(accuracy: Mapping[str, float | None]) -> str:
    """The estimated errors in words."""
    known = [f"{name} {_share(error)}" for name, error in accuracy.items() if error is not None]
    unknown = [name for name, error in accuracy.items() if error is None]
    parts = [f"Estimated error, from solving more finely: {', '.join(known)}."] * bool(known)
    return " ".join(parts + [f"No error can be stated for {', '.join(unknown)}."] * bool(unknown))


def _share(error: float) -> str:
    return f"{float(f'{100 * error:.2g}'):g}%" if error >= 1e-6 else "under 0.0001%"


def _needs_another(solved: Sequence[Headlines]) -> bool:
    if len(solved) == 1 or len(solved) > MOST_REFINEMENTS:
        return len(solved) == 1 and bool(solved[0].numbers)
    is_small = solved[-1].unknowns ** 2 <= SMALL * solved[-2].unknowns
    unsettled = None in _errors(solved).values()
    return is_small or unsettled if len(solved) == 2 else is_small and unsettled


def _series(solved: Sequence[Headlines], name: str) -> list[list[float]]:
    """For each of a name's numbers, its value at each refinement; NaN where that has none."""
    count = len(solved[0].numbers[name])
    rows = [
        row if len(row := result.numbers.get(name, ())) == count else [math.nan] * count for result in solved
    ]
    return [list(values) for values in zip(*rows, strict=True)]


def _errors(solved: Sequence[Headlines]) -> Accuracy:
    errors = {name: list(map(relative_error, _series(solved, name))) for name in solved[0].numbers}
    return {
        name: None if None in parts else float(f"{max(part or 0.0 for part in parts):.2g}")
        for name, parts in errors.items()
    }


def _listed(solved: Sequence[Headlines], name: str) -> str:
    values = next(values for values in _series(solved, name) if relative_error(values) is None)
    return ", ".join(f"{value:.6g}" for value in values)
