"""The page that tells a planner which roads and rates matter."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fem_epi.adjoint import wording
from fem_epi.adjoint.pictures import RANKED_ON_MAP, rates_figure
from fem_epi.adjoint.result import Sensitivity
from fem_epi.fem.places import FIELD
from fem_epi.parallel import on_root
from fem_epi.report.figures import save_figure
from fem_epi.report.model_notes import DATA_CREDIT, SOFTWARE, assumptions, coefficient_table
from fem_epi.report.page import Illustration, Notes, Section, Table, write_page
from fem_epi.report.pictures import plot_field

LISTED_LINKS = 25
READING = (
    "A link is a stretch of road between junctions or ends.",
    "An elasticity is the change in infections, in per cent, if a rate is 1% higher from the start. "
    "It is a slope, so it holds for small changes.",
    "A link's importance is its elasticity for traffic: road_entry and road_diffusion together. Below zero, "
    "the road lowers the count, because it takes infected people away from where they would infect others.",
    "Closing a link sets both rates to zero there, and was simulated in full. A short link that is the only "
    "way through has a small elasticity, yet closing it can change much.",
    f"On the map, the first {RANKED_ON_MAP} links carry their rank, and a star marks an outbreak.",
)


def write_report(folder: Path, result: Sensitivity) -> None:
    """Collective. Write overview.png and report.html."""
    system, overview, where = result._outcome.system, result.plot(), _where_figure(result)

    def write() -> None:
        assert overview is not None
        save_figure(overview, folder / "overview.png", small=False)
        links, rates = tables(result)
        sections: list[Section] = [Illustration("Overview", folder / "overview.png"), links]
        figures = {
            "Which rates matter": rates_figure(result.elasticities) if result._network else None,
            "Where a change would count most": where,
        }
        with tempfile.TemporaryDirectory() as scratch:
            for title, figure in figures.items():
                if figure is not None:
                    save_figure(figure, path := Path(scratch, f"{len(sections)}.png"), small=False)
                    sections.append(Illustration(title, path))
            sections += [rates, Notes("How to read this", READING), coefficient_table(system.model)]
            sections += [assumptions(system.model), Notes("Credits", [SOFTWARE, DATA_CREDIT])]
            warnings = result.summary["warnings"]
            write_page(folder / "report.html", "Which roads matter", answer(result), warnings, sections)

    on_root(system.comm, write)


def tables(result: Sensitivity) -> tuple[Table, Table]:
    """The most important links, and the rates."""
    rows = [(name, wording.signed(value)) for name, value in result.elasticities.items()]
    return _links(result), Table("Elasticities", ("Rate", "Elasticity"), rows)


def _where_figure(result: Sensitivity) -> Figure | None:
    """Collective. The map of the field's rate with the largest elasticity."""
    system, in_field = result._outcome.system, result._densities[FIELD]
    if not in_field:
        return None
    name = max(in_field, key=lambda name: abs(result.elasticities[name]))
    unit = "km²" if system.domain.on_map else ("length", "area")[system.domain.dimension - 1]
    style = {"label": f"size of the elasticity per {unit}", "log": True, "colours": "YlOrRd"}
    return plot_field(system.field, np.abs(in_field[name]), f"Where {name} matters", **style)


def answer(result: Sensitivity) -> list[str]:
    """The outcome, the road that matters most and the best closure."""
    links, lines = result.links, [wording.outcome(result.value, result.end, result._outcome.regions)]
    if len(links["link"]):
        lines.append(
            f"The road that matters most is {wording.title(links, 0)}: 1% more traffic there changes that "
            f"count by {wording.signed(links['importance'][0])}%."
        )
    if len(closed := np.flatnonzero(~np.isnan(links["closed"]))):
        row = int(closed[np.argmin(links["closed"][closed])])
        lines.append(
            f"Of the {len(closed)} closures tried, that of {wording.title(links, row)} does best: "
            f"{wording.percent(links['closed'][row])}."
            if links["closed"][row] < 0
            else f"None of the {len(closed)} closures tried lowers it."
        )
    return lines + wording.disagreements(links) + wording.of_accuracy(result.summary)


def _links(result: Sensitivity) -> Table:
    links, on_map = result.links, "lon" in result.links
    count = max(LISTED_LINKS, int(np.isfinite(links["closed"]).sum()))
    columns = {
        "Rank": range(1, count + 1),
        "Link": map(str, links["link"]),
        **({"Road": links["name"]} if any(links["name"]) else {}),
        **({"In": links["regions"]} if "regions" in links else {}),
        "Importance": map(wording.signed, links["importance"]),
        "If closed": (None if np.isnan(change) else wording.percent(change) for change in links["closed"]),
        "Length" + " (km)" * on_map: links["length"],
        **{f"Middle: {axis}": links[axis] for axis in (("lon", "lat") if on_map else ("x", "y"))},
    }
    caption = f"links.csv has all {len(links['link']):,}, with the elasticity for each rate."
    return Table(
        "The most important links", list(columns), list(zip(*columns.values(), strict=False)), caption
    )
