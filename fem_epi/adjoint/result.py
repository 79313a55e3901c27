"""The elasticities of an outcome, by rate, by place and by link."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_epi.adjoint import wording
from fem_epi.arrays import Floats
from fem_epi.errors import InputError, suggestion
from fem_epi.fem.places import FIELD, ROADS, Place
from fem_epi.results.data_frames import DataFrames, Makers, tables_in

if TYPE_CHECKING:
    from dolfinx import fem
    from matplotlib.figure import Figure

    from fem_epi.adjoint.links import Links
    from fem_epi.adjoint.outcome import Outcome
    from fem_epi.results.features import Columns, Features
    from fem_epi.results.layers import Layers


@dataclass(frozen=True, kw_only=True, repr=False)
class Sensitivity(DataFrames):
    """How an outcome J responds to each rate p, and to each stretch of road. `print` gives a summary.

    An elasticity is d ln J / d ln p, for an intervention that scales p from time 0 on: at 0.3, a rate that
    is 1% higher gives 0.3% more infections.

    Attributes:
        value: J, the people infected by `end`, everywhere or in the chosen regions.
        end: The last time, in the model's unit.
        elasticities: By the names that interventions use. NaN for a parameter that moves a jump.
        links: The columns of links.csv, the most important link first.
        summary: What sensitivity.json holds, with the `warnings`.
    """

    value: float
    end: float
    elasticities: dict[str, float]
    links: dict[str, Any]
    summary: dict[str, Any]
    _outcome: Outcome
    _network: Links | None
    _densities: dict[Place, dict[str, Floats]] = field(default_factory=dict)

    def per_area(self, name: str) -> fem.Function:
        """Map where a rate of the field matters. Collective.

        Args:
            name: The rate, such as "transmission".

        Returns:
            Its elasticity per area. The integral over any land is the elasticity for that land alone.
        """
        return self._function(FIELD, name)

    def per_length(self, name: str) -> fem.Function:
        """Map where a rate of the roads matters. Collective.

        Args:
            name: The rate, such as "road_entry".

        Returns:
            Its elasticity per length, on the roads' mesh.
        """
        return self._function(ROADS, name)

    def plot(self) -> Figure | None:
        """Draw the roads by importance, or without roads the rates' elasticities. Collective.

        Returns:
            A matplotlib figure on rank 0, whose `savefig` writes PNG, PDF or SVG; None on the others.
        """
        from fem_epi.adjoint.pictures import links_figure, rates_figure

        if self._network:
            return links_figure(self._outcome, self._network, self.links)
        return rates_figure(self.elasticities) if self._outcome.system.comm.rank == 0 else None

    def _function(self, place: Place, name: str) -> fem.Function:
        if name not in (densities := self._densities.get(place, {})):
            raise InputError(f"'{name}' is no rate of the {place.value}. {suggestion(name, densities)}")
        return self._outcome.system.coefficients.nodes[place].function(densities[name], name)

    def _tables(self) -> Makers[Columns]:
        rates = {"rate": list(self.elasticities), "elasticity": list(self.elasticities.values())}
        return {
            "links": self.links.copy,
            "elasticities": rates.copy,
            **tables_in(self.summary, "sensitivity"),
        }

    def _layers(self) -> Makers[Features]:
        makers = self._maps().makers()
        makers.pop("isochrones", None)
        return {"links": self._link_lines, **makers} if self._network else makers

    def _maps(self) -> Layers:
        """A parameter that acts in both places keeps its name for the field."""
        from fem_epi.results.layers import Layers

        system, fields = self._outcome.system, {}
        for place, densities in self._densities.items():
            for name, values in densities.items():
                fields[name + "_on_roads" * (name in fields)] = system.coefficients.nodes[place], values
        return Layers(system.field, fields, list(fields), system.problem.regions)

    def _link_lines(self) -> Features:
        import shapely

        from fem_epi.results.features import Features

        assert self._network is not None
        segments, of_segment = self._network.segments()
        order = np.argsort(of_segment, kind="stable")
        parts = shapely.multilinestrings(shapely.linestrings(segments[order]), indices=of_segment[order])
        lines = [shapely.multilinestrings(shapely.get_parts(line)) for line in shapely.line_merge(parts)]
        ranked = [lines[link - 1] for link in self.links["link"]]
        return Features("MultiLineString", ranked, self.links, self._outcome.system.domain.crs)

    def _answer(self) -> list[str]:
        outcome = wording.outcome(self.value, self.end, self._outcome.regions)
        return [outcome, *wording.best(self.links), *wording.of_accuracy(self.summary)]

    def _repr_html_(self) -> str:
        from fem_epi.report.notebook import cell_html

        frames = [*self._tables(), *self._layers()]
        tables = wording.tables(self.links, self.elasticities)
        return cell_html(self._answer(), self.summary["warnings"], tables, frames=frames)

    def __str__(self) -> str:
        ranked = sorted(self.elasticities.items(), key=lambda pair: -np.nan_to_num(abs(pair[1])))
        width = max(map(len, self.elasticities), default=0)
        table = [f"  {name:<{width}}  {wording.signed(value)}" for name, value in ranked]
        outcome = wording.outcome(self.value, self.end, self._outcome.regions)
        return "\n".join(
            [
                outcome,
                "Elasticities:",
                *table,
                *wording.of_links(self.links),
                *wording.of_accuracy(self.summary),
            ]
        )

    def __repr__(self) -> str:
        return f"<Sensitivity of {self.value:.4g} infections, with {len(self.links['link'])} links>"
