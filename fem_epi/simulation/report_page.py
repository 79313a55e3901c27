"""The page that a simulation leaves."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.parallel import on_root
from fem_epi.report.field_styles import moment, when
from fem_epi.report.model_notes import DATA_CREDIT, SOFTWARE, assumptions, coefficient_table, described
from fem_epi.report.page import MOST_NUMBERS, Curve, Notes, Section, Table, chart, figure, write_page
from fem_epi.report.palette import colours_of
from fem_epi.results.accuracy import accuracy_sentence
from fem_epi.simulation.highlights import Highlights, highlights_of, infected, prevalence
from fem_epi.simulation.history import History
from fem_epi.simulation.player import player

type Columns = Mapping[str, Floats]

MOST_TIMES = 400
MOST_ROWS = 1000
PROFILES = 12
CHECKS = {
    "unknowns": "Unknowns",
    "steps": "Time steps",
    "ranks": "MPI ranks",
    "lost_at_walls": "People lost at absorbing walls",
    "population_drift": "Largest relative change of the head count",
    "worst_undershoot": "Furthest below zero, over the compartment's peak",
}


def write_run_report(path: Path, result: History, highlights: Highlights | None = None) -> None:
    """Collective. Write the page of a run."""
    shown = highlights or highlights_of(result)
    warnings = result.summary.get("warnings", [])
    on_root(
        result.domain.comm,
        lambda: write_page(path, "Simulated epidemic", answer(result), warnings, _sections(result, shown)),
    )


def answer(result: History) -> list[str]:
    """The run's outcome in a few sentences."""
    times, calendar, totals = result.times, result.calendar, result.totals
    people = _people(result, totals)
    infections, ill = totals["infections"][-1], prevalence(result, totals)
    share = f", in a population of {figure(people)} ({100 * infections / people:.3g}%)" if people > 0 else ""
    said = [f"The run stopped early ({result.stopped}), and can be resumed."] if result.stopped else []
    said.append(
        f"By {moment(times[-1], calendar)} the model gives {figure(infections)} new infections{share}."
    )
    peak = int(np.argmax(ill))
    if not ill[peak] > 0:
        said.append("Nobody is infected at any output time.")
    elif peak == len(ill) - 1:
        said.append(f"At the end {figure(ill[-1])} people are infected, the most so far.")
    else:
        said.append(
            f"Among the output times, the number infected is highest {when(times[peak], calendar)}, with "
            f"{figure(ill[peak])}, and is {figure(ill[-1])} at the end."
        )
    if result.regions and infections > 0:
        worst = _ranked(result.regions)[0]
        count = figure(result.regions[worst]["infections"][-1])
        said.append(
            f"Of {len(result.regions)} regions, {_name(result, worst)} has the most infections: {count}."
        )
    if accuracy := result.summary.get("accuracy"):
        said.append(accuracy_sentence(accuracy))
    return said


def _sections(result: History, highlights: Highlights) -> Iterator[Section]:
    yield _map(result, highlights)
    yield _curves(result, "Head counts", {"": result.totals}, "people")
    if result.regions:
        named = {_name(result, key, with_id=True): result.regions[key] for key in _ranked(result.regions)}
        yield _curves(result, "By region", named, "people")
        yield _region_table(result)
    if result.probes:
        yield _curves(result, "At the probes", result.probes, "density")
    yield coefficient_table(result.model)
    yield assumptions(result.model, [text for _, text in _interventions(result)])
    checks = [(label, result.summary[key]) for key, label in CHECKS.items() if key in result.summary]
    yield Table("The computation", ("Quantity", "Value"), checks)
    yield Notes("Credits", [*_data_credits(result), SOFTWARE])


def _map(result: History, highlights: Highlights) -> Section:
    film = highlights.film
    if highlights.base:
        return player(result, highlights, highlights.base)
    frames = np.unique(np.linspace(len(film.times) - 1, 0, PROFILES).round().astype(int))[::-1]
    profiles = {
        moment(film.times[frame], result.calendar): {
            name: film.raster.image(values[frame]) for name, values in film.fields.items()
        }
        for frame in frames
    }
    return chart("Profiles", film.raster.centres(0), _groups(result, profiles), ("x", "density"))


def _curves(result: History, title: str, places: Mapping[str, Columns], unit: str) -> Section:
    rows = np.unique(np.linspace(0, len(result.times) - 1, MOST_TIMES).round().astype(int))
    room = max(1, MOST_NUMBERS // (len(rows) * len(result.totals)))
    kept = {
        place: {name: np.asarray(values)[rows] for name, values in columns.items()}
        for place, columns in list(places.items())[:room]
    }
    return chart(
        title,
        np.asarray(result.times)[rows],
        _groups(result, kept),
        ("date" if result.calendar.start else "time", unit),
        calendar=result.calendar,
        marks=[(time, "intervention") for time in sorted({time for time, _ in _interventions(result)})],
        caption=f"The first {room} of {len(places)}; the CSV file has them all." * (room < len(places)),
    )


def _groups(result: History, places: Mapping[str, Columns]) -> Iterator[tuple[str, list[Curve]]]:
    """A curve per column. At first only the infected are shown, as the others would dwarf them."""
    names = list(dict.fromkeys([*result.totals, *(name for columns in places.values() for name in columns)]))
    colours, shown = dict(zip(names, colours_of(names), strict=True)), infected(result, roads_too=True)
    for place, columns in places.items():
        yield place, [Curve(name, y, colours[name], hidden=name not in shown) for name, y in columns.items()]


def _ranked(regions: Mapping[str, Columns]) -> list[str]:
    return sorted(regions, key=lambda key: -regions[key]["infections"][-1])


def _name(result: History, key: str, *, with_id: bool = False) -> str:
    name = result.region_names.get(key) or str(key)
    return f"{name} ({key})" if with_id and name != str(key) else name


def _region_table(result: History) -> Section:
    rows = []
    for key in _ranked(result.regions)[:MOST_ROWS]:
        counts = result.regions[key]
        people, ill, infections = (
            _people(result, counts),
            prevalence(result, counts),
            counts["infections"][-1],
        )
        peak = int(np.argmax(ill))
        date = moment(result.times[peak], result.calendar) if infections > 0 and peak < len(ill) - 1 else None
        share = f"{max(100 * infections / people, 0):.1f}%" if people > 0 else None
        rows.append((_name(result, key, with_id=True), people, infections, share, ill[peak], date))
    header = ("Region", "Population", "Infections", "Share", "Most infected at once", "Peak")
    caption = "By infections, most first. A dash stands for a peak that the run did not pass."
    return Table("Regions at the end", header, rows, caption)


def _people(result: History, counts: Columns) -> float:
    return float(sum(counts[name][0] for name in result.system.people if name in counts))


def _interventions(result: History) -> Iterator[tuple[float, str]]:
    calendar = result.calendar
    for measure in result.interventions:
        first = calendar.time_of(measure.start, "interventions.start")
        span = f"From {moment(first, calendar)}"
        if measure.end is not None:
            span += f" until {moment(calendar.time_of(measure.end, 'interventions.end'), calendar)}"
        changes = [f"{key} is multiplied by {factor:g}" for key, factor in measure.multiply.items()]
        if transfer := measure.transfer:
            unit = (calendar.unit if calendar.start else "time unit") + "s" * (measure.every != 1)
            again = f", every {measure.every:g} {unit}" if measure.every else ""
            fate = f"moves to {transfer.target}" if transfer.target else "is removed"
            changes.append(
                f"the share {described(transfer.share)} of {transfer.source} {fate}{again or ', once'}"
            )
        place = "" if measure.within is None else f" within {described(measure.within)}"
        yield first, f"{span}, {', and '.join(changes)}{place}."


def _data_credits(result: History) -> Iterator[str]:
    stored = result.domain.build().stored
    if stored is not None and stored.crs is not None:
        yield DATA_CREDIT
        if any(attributes.get("highway") for attributes in stored.road_attributes):
            yield "Roads taken from OpenStreetMap are © OpenStreetMap contributors, under the ODbL."
