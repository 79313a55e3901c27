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
from fem_epi.report.page import Illustration, Notes, Section, write_page
from fem_epi.report.pictures import plot_field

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
        links, rates = wording.tables(result.links, result.elasticities)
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
            write_page(folder / "report.html", "Which roads matter", result._answer(), warnings, sections)

    on_root(system.comm, write)


def _where_figure(result: Sensitivity) -> Figure | None:
    """Collective. The map of the field's rate with the largest elasticity."""
    system, in_field = result._outcome.system, result._densities[FIELD]
    if not in_field:
        return None
    name = max(in_field, key=lambda name: abs(result.elasticities[name]))
    unit = "km²" if system.domain.on_map else ("length", "area")[system.domain.dimension - 1]
    style = {"label": f"size of the elasticity per {unit}", "log": True, "colours": "YlOrRd"}
    return plot_field(system.field, np.abs(in_field[name]), f"Where {name} matters", **style)
