"""The speed of a simulated front, from its arrival times."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.analysis.result import Answers
from fem_epi.analysis.speeds import unit
from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain, Point
from fem_epi.domains.half_plane import HalfPlane
from fem_epi.errors import InputError, SolverError, finite, silenced, warn
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.points import Points, place_on_land
from fem_epi.models.initial import Initial
from fem_epi.simulation.result import Result

SCOUTS, SAMPLES = 60, 160
SHORT_OF_THE_END = 0.85  # a front speeds up as it nears a wall, or its own image
EARLIEST = 0.25  # of the last arrival time: before it, the front is still forming
FEWEST_CELLS = 5
STEADY = 0.006

type Course = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class FrontSpeed:
    """The fit of `distances` = `speed` t - `delay` ln t + constant, at the arrival `times`.

    `slope` is the plain mean speed over them, which lags. `predicted` is the analysis's spreading speed.
    """

    speed: float
    delay: float
    slope: float
    predicted: float | None
    times: Floats
    distances: Floats

    def __str__(self) -> str:
        beside = f", against {self.predicted:.4g} predicted" if self.predicted else ""
        return (
            f"Measured speed {self.speed:.4g}{beside} "
            f"(a plain slope of {self.slope:.4g}, with a delay of {self.delay:.3g} ln t)."
        )


def front_speed(
    result: Result,
    origin: Point,
    angle: float = 0.0,
    *,
    along: Sequence[Point] = (),
    since: float = 0.0,
    analysis: Answers | None = None,
) -> FrontSpeed:
    """Measure the speed of a simulated front from its arrival times. Collective.

    Args:
        result: A finished run.
        origin: The point at which the outbreak began.
        angle: The direction of the ray on which it is followed, in degrees from the x axis. Default: 0.
        along: Further points, such as a road's, to follow in place of the ray. Default: none.
        since: The time at which the outbreak began, in the model's unit. Default: 0.
        analysis: An analysis that holds this `angle`, for the predicted speed. Default: none.

    Returns:
        The `speed`, in length per time and corrected for the front's logarithmic `delay`; the plain `slope`;
        the `predicted` speed or None; and the `times` and `distances` that were fitted.
    """
    field, angle = result.system.field, finite("angle", angle)
    start = place_on_land(field, origin, "origin")
    course, length = _path(field, start, along) if len(along) else _ray(field.domain, start, angle)

    def arrivals(distances: Floats) -> Floats:
        points = Points(field, field.domain.wrap(course(distances)))
        times = points(result.milestones["arrival_time"]) - since
        return np.where(points.distances <= points.cell_sizes / 2, times, np.nan)

    distances = np.linspace(0, length, SCOUTS)
    for count in (SCOUTS, SAMPLES):
        times = arrivals(distances)
        reached = int(np.append(np.isnan(times), True).argmax())
        late = np.flatnonzero(times[:reached] >= EARLIEST * times[reached - 1])
        ends = distances[[late[0], min(reached, SCOUTS - 1)]] if len(late) else np.zeros(2)
        distances = np.linspace(ends[0], ends[1], count)
    times = arrivals(distances)
    kept = (times > 0) & (distances > 0)
    distances, times = distances[kept], times[kept]
    cell = field.integrate(field.spacing) / field.extent
    if len(times) < SAMPLES / 2 or np.ptp(distances) < FEWEST_CELLS * cell or times[-1] < 1.5 * times[0]:
        raise InputError(
            "The front has not travelled far enough from origin in that direction to be measured. "
            "Run for longer, or on a larger domain."
        )
    speed, delay = _fitted(times, distances)
    slope = float(np.polyfit(times, distances, 1)[0])
    if not 0.99 * slope < speed < 1.15 * slope:
        warn("The front has not settled, so its measured speed is rough. Run for longer, on a larger domain.")
    asked = [ray for ray in analysis.directions if ray.angle == angle] if analysis and not len(along) else []
    return FrontSpeed(speed, delay, slope, asked[0].spreading_speed if asked else None, times, distances)


def front_lines(
    result: Result,
    domain: Domain,
    initial: Initial,
    angles: Sequence[float] = (0,),
    period: float | None = None,
) -> list[str]:
    """Collective. A line for each angle at which a lone outbreak's speed is both predicted and measurable."""
    from fem_epi.analysis.analyse import analyse

    if len(initial.outbreaks) != 1 or not (domain.periodic or isinstance(domain, HalfPlane)):
        return []
    (outbreak,), lines, solver = initial.outbreaks, [], result.system.solver
    since = result.calendar.time_of(outbreak.time, "initial.outbreaks[0].time")
    # The run has given its own warnings, and must not fail for the sake of a footnote.
    try:
        with silenced():
            analysis = analyse(
                result.model,
                domain,
                Initial(**initial.densities),
                angles=angles,
                period=period,
                start=result.start,
                unit=result.calendar.unit,
                interventions=result.interventions,
                travel=result.system.problem.travel,
                regions=result.system.problem.regions,
                solver=solver,
            )
    except (SolverError, InputError) as error:
        return [f"No speed could be predicted. {error}"]
    for angle in (ray.angle for ray in analysis.directions if ray.spreading_speed):
        try:
            measured = front_speed(result, outbreak.at, angle, since=since, analysis=analysis)
        except InputError:
            continue
        lines.append(f"At {angle:g} degrees: {measured}")
    return lines


def _fitted(times: Floats, distances: Floats) -> tuple[float, float]:
    """The speed and the delay. Weights that taper to the ends keep a front's pulsation out of them."""
    x, taper = distances / distances[-1], np.hanning(len(times) + 2)[1:-1]
    terms = np.column_stack([x, np.log(x), np.ones_like(x), x**-0.5])

    def fit(count: int, weights: Floats) -> Floats:
        return np.linalg.lstsq(terms[:, :count] * weights[:, None], times * weights)[0]

    # The next term of the delay, in 1 / sqrt(t), helps only where the weights hardly move the answer.
    fitted, other = fit(4, taper**0.5), fit(4, taper**2)
    if abs(other[0] - fitted[0]) > STEADY * abs(fitted[0]):
        fitted = fit(3, taper**0.5)
    speed = distances[-1] / fitted[0]
    return float(speed), float(speed * fitted[1])


def _ray(domain: Domain, start: Floats, angle: float) -> tuple[Course, float]:
    if domain.dimension == 1 and unit(angle)[1]:
        raise InputError(f"angle is {angle:g} degrees, and the domain is a line. Give 0 or 180.")
    heading = unit(angle, domain.dimension)
    to_walls = np.where(heading > 0, domain.bounds[1] - start, start - domain.bounds[0])
    room = np.where(domain.periods > 0, domain.periods / 2, to_walls)
    length = min(way / abs(share) if share else math.inf for way, share in zip(room, heading, strict=True))
    return (lambda distances: start + np.outer(distances, heading)), SHORT_OF_THE_END * length


def _path(field: Nodes, start: Floats, along: Sequence[Point]) -> tuple[Course, float]:
    corners = np.array(
        [start, *(place_on_land(field, point, f"along[{row}]") for row, point in enumerate(along))]
    )
    marks = np.cumsum([0, *np.linalg.norm(np.diff(corners, axis=0), axis=1)])
    return (lambda distances: np.column_stack([np.interp(distances, marks, x) for x in corners.T])), marks[-1]
