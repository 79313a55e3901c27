"""A layer of travel on a mesh: its places and links, under the interventions in force."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, understood, warn
from fem_epi.fem.coefficients import Coefficients, CoefficientSpec, NodalCoefficient, Scaling
from fem_epi.geo.sources import stamp
from fem_epi.geo.text import examples
from fem_epi.parallel import on_root
from fem_epi.travel.exchange import Exchange, Links
from fem_epi.travel.layers import Commuting, TravelLayer, Trips

ALL_LAYERS = "travel"  # what an intervention calls them
MAX_LAYERS = 50
_OUTLIER = 100  # times the mean rate of leaving


def scale_key(row: int) -> str:
    """The key of a layer's `scale` among the coefficients."""
    return f"travel.{row}.scale"


def scale_specs(layers: Any, model: Mapping[str, CoefficientSpec]) -> dict[str, CoefficientSpec]:
    """Each layer's `scale` as a coefficient, under names that none of the `model`'s has."""
    if not isinstance(layers, Sequence) or not all(isinstance(one, Trips | Commuting) for one in layers):
        raise InputError(f"travel must be a list of fem_epi.Trips and fem_epi.Commuting, not {layers!r:.60}.")
    if len(layers) > MAX_LAYERS:
        raise InputError(f"travel has {len(layers):,} layers; the limit is {MAX_LAYERS}.")
    taken, specs = {name for key, spec in model.items() for name in (key, *spec.aliases)}, {}
    if layers and ALL_LAYERS in taken:
        raise InputError("model: interventions use the name 'travel' for the layers of travel. Rename yours.")
    for row, layer in enumerate(layers):
        names = [name for name in [layer.name] if name and (name != ALL_LAYERS or len(layers) > 1)]
        if {*names} & {*taken, ALL_LAYERS}:
            raise InputError(f"travel[{row}].name: '{layer.name}' is in use already. Choose another.")
        taken.update(names)
        specs[scale_key(row)] = CoefficientSpec(
            layer.scale, aliases=(ALL_LAYERS, *names), label=f"travel[{row}].scale"
        )
    return specs


class Network:
    """One layer, as a function of time. Everything here is collective.

    Commuters count in both directions, times `away`, so that both kinds of layer are an `Exchange`.
    """

    def __init__(self, layer: TravelLayer, row: int, coefficients: Coefficients, density: Floats) -> None:
        # Every run imports this module, and few need the readers of maps and tables.
        from fem_epi.mapdata.regions import Regions
        from fem_epi.travel.gravity import gravity_flows
        from fem_epi.travel.places import Places

        self.layer, self.key, self._coefficients = layer, f"travel[{row}]", coefficients
        self._scale = coefficients[scale_key(row)]
        regions = layer.places if isinstance(layer.places, Regions) else Regions(layer.places)
        self.places = Places(regions, coefficients.field, density, f"{self.key}.places")
        if layer.gravity is None:
            self._links, self._factor = self._inhabited(self._read()), 1.0
        else:
            self._links = gravity_flows(self.places, layer.gravity.power, f"{self.key}.gravity")
            self._factor = layer.gravity.rate
        self._describe()
        if isinstance(layer, Commuting):
            # Gravity is symmetric already, and a copy of it is large.
            self._factor *= layer.away * (2 if layer.gravity else 1)
            self._links = self._links if layer.gravity else self._links + self._links.T
        self._cordons: list[tuple[NodalCoefficient, Floats]] = []  # a factor, and the places' shares outside
        self._open: tuple[list[float], Links, Floats] | None = None

    def scale_within(self, scaling: Scaling, within: Any, key: str) -> None:
        """Scale the links that begin or end within some polygons."""
        name = f"{self.key} within {len(self._cordons)}"
        factor = self._coefficients.add(name, CoefficientSpec(1.0, label=self.key))
        factor.scalings.append(scaling)
        self._cordons.append((factor, 1 - self.places.share_within(within, key)))

    def at(self, time: float) -> Exchange:
        """The exchange between the places at a time."""
        if np.ndim(scale := self._scale.at(time).values):
            raise InputError(
                f"{self.key}.scale varies from place to place, but it multiplies whole links. Let it depend "
                "on time alone; an intervention on travel may have a within."
            )
        factors = [float(factor.at(time).values) for factor, _ in self._cordons]
        if self._open is None or self._open[0] != factors:
            links = self._links
            for factor, (_, outside) in zip(factors, self._cordons, strict=True):
                if factor != 1:
                    links = factor * links + links * ((1 - factor) * outside[:, None]) * outside
            self._open = factors, links, links.sum(axis=1) * self.places.per_person
        _, links, leaving = self._open
        return Exchange(self.places, links, self._factor * float(scale), self._factor * scale * leaving)

    def _read(self) -> Links:
        from fem_epi.geo.tables.flow_tables import FlowTable, read_flows

        given, places, key = self.layer.flows, self.places, f"{self.key}.flows"
        assert given is not None
        table, nodes = given if isinstance(given, FlowTable) else FlowTable(given), places.nodes
        version = on_root(nodes.comm, lambda: stamp(table.file, key))
        return nodes.remembered(
            ("flows", key, version, repr(table), tuple(places.ids), tuple(places.names)),
            lambda: on_root(nodes.comm, lambda: read_flows(table, places.index(), key)),
        )

    def _inhabited(self, links: Links) -> Links:
        """Travellers arrive where people live, so those bound for an empty place would be lost."""
        lived = self.places.people > 0
        if not len(empty := np.flatnonzero(~lived & (links.sum(axis=0) + links.sum(axis=1) > 0))):
            return links
        kept = (links * lived[:, None] * lived).tocsr()
        warn(
            f"{self.key}.flows: {len(empty):,} places hold none of the model's people, such as "
            f"{examples(self.places.names[place] for place in empty)}. Their links are left out, which are "
            f"{100 * (1 - kept.sum() / links.sum()):.3g}% of all flows. Check them against the domain."
        )
        return kept

    def _describe(self) -> None:
        places, flows = self.places, self._factor * self._links.sum(axis=1)
        rates, mean = flows * places.per_person, flows.sum() / places.people.sum()
        busiest = int(rates.argmax())
        unit = (
            "commuters per person"
            if isinstance(self.layer, Commuting)
            else "trips per person and unit of time"
        )
        everyone = places.nodes.integrate(places.density)
        understood(
            f"{self.key}: {np.count_nonzero(places.people):,} places with {places.people.sum():,.6g} of the "
            f"{everyone:,.6g} people; before any scale, {mean:.3g} {unit}, and at most {rates[busiest]:.3g}, "
            f"from {places.names[busiest]}"
        )
        scale = self.layer.scale if isinstance(self.layer.scale, int | float) else 1
        if rates[busiest] > _OUTLIER * mean and scale * rates[busiest] > 1:
            warn(
                f"{self.key}: {flows[busiest]:,.4g} people leave {places.names[busiest]}, where the model "
                f"has only {places.people[busiest]:,.4g}. Check that the domain and the population cover it."
            )
