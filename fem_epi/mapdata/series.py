"""A coefficient from a table by time, and perhaps by region."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.calendar import Calendar
from fem_epi.errors import InputError, finite, warn
from fem_epi.fem.nodes import Nodes
from fem_epi.geo.sources import label, stamp
from fem_epi.geo.tables.joins import RegionIndex
from fem_epi.geo.tables.series import Curves, SeriesFile, read_curves, series_table
from fem_epi.geo.text import examples
from fem_epi.mapdata.region_shares import region_shares
from fem_epi.mapdata.regions import Regions, columns_if_numbered
from fem_epi.parallel import anywhere, on_root

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True, kw_only=True)
class TimeSeries(SeriesFile):
    """Values by time, and perhaps by region. They are linear between the rows, and constant beyond them.

    Attributes:
        file: A CSV file or a workbook.
        time: The column of dates, or of times in the model's unit.
        column: The column of values, in the unit of the coefficient or parameter.
        region: The column of regions' ids or names. Default: one called "region", if there is one.
        regions: The map of those regions. Default: the regions of the output.
        default: The value on land that has no rows. Default: such land is refused.
        where: An SQL condition that selects rows. Default: all.
        period: "iso_week", "mmwr_week", "month" or "year" if a row stands for one, whose last day is then
            its time; "model" for plain times. Default: whichever the column shows.
        date_order: "dmy", "mdy" or "ymd". Default: whichever the dates show.
        decimal: The decimal mark, "." or ",". Default: whichever the numbers show.
        sheet: A workbook's sheet. Default: the only one that fits.
        nodata: A number that marks a missing value. Default: none.
    """

    regions: Regions | None = None
    default: float | None = None

    def on_nodes(self, nodes: Nodes, key: str, calendar: Calendar, regions: Regions | None) -> NodalSeries:
        """Read the table, once for these nodes. Collective.

        Args:
            nodes: The field's or the roads' nodes.
            key: The scenario key that messages name.
            calendar: What turns dates into the model's time.
            regions: The map to use if the series has none of its own.

        Returns:
            A function of time that gives one number, or a value at each owned node.
        """
        regions_key = "output.regions" if self.regions is None else f"{key}.regions"
        regions = self.regions or regions
        if not isinstance(regions, Regions | None):
            raise InputError(f"{regions_key} must name a map; from Python, give fem_epi.Regions.")

        def version() -> str:
            on_map = regions and repr(replace(regions, file=stamp(regions.file, regions_key)))
            return repr((key, stamp(self.file, key), replace(self, regions=None), calendar, on_map))

        return nodes.remembered(
            on_root(nodes.comm, version), lambda: self._read(nodes, key, calendar, regions, regions_key)
        )

    def _read(
        self, nodes: Nodes, key: str, calendar: Calendar, regions: Regions | None, regions_key: str
    ) -> NodalSeries:
        name = label(self.file, key)
        table, column = on_root(nodes.comm, lambda: series_table(self, key))
        if column is None:
            if self.regions is not None:
                raise InputError(f"{key}.region must name the column of regions in {self.file}. Add it.")
            return NodalSeries(on_root(nodes.comm, lambda: read_curves(self, table, None, calendar)), name)
        if regions is None:
            raise InputError(
                f"{name} goes by the regions in its column '{column}', but there is no map of them. Give "
                f'{key}.regions, as in {{ file = "districts.geojson", id = "code" }}.'
            )
        weights = regions.weights(nodes, regions_key)

        def read() -> Curves:
            attributes = columns_if_numbered(regions, weights.ids, regions_key)
            index = RegionIndex(weights.ids, weights.names, regions_key, attributes)
            return read_curves(self, table, (column, index), calendar)

        curves = on_root(nodes.comm, read)
        listed, everywhere = curves.regions[curves.firsts], region_shares(weights)
        shares = everywhere[:, listed]
        covered = shares.sum(axis=1)
        if self.default is None:
            silent = np.setdiff1d(
                np.flatnonzero(weights.apply(1.0) > 1e-6 * nodes.extent / nodes.count), listed
            )
            if len(silent) or anywhere(nodes.comm, covered == 0):
                ids = examples([weights.ids[row] for row in silent])
                where = f"the regions {ids}" if len(silent) else f"the land outside {regions_key}"
                raise InputError(f"{name} has no rows for {where}. Add them, or give {key}.default.")
            rest, default = np.zeros(nodes.size), 0.0
        else:
            rest, default = (
                np.where(covered < 1 - 1e-6, 1 - covered, 0),
                finite(f"{key}.default", self.default),
            )
        whole = covered + rest
        return NodalSeries(curves, name, shares.multiply(1 / whole[:, None]).tocsr(), default * rest / whole)


@dataclass(frozen=True, eq=False)
class NodalSeries:
    """A table's value at a time: `shares` times its curves plus `rest`, or its one curve."""

    curves: Curves
    label: str
    shares: sparse.csr_array | None = None
    rest: Floats | float = 0.0

    @property
    def names(self) -> frozenset[str]:
        """The variables on which it depends."""
        return frozenset(["t"] * bool(len(self.curves.kinks)) + ["x"] * (self.shares is not None))

    def __call__(self, time: Any) -> Any:
        if self.shares is None:
            return np.interp(time, self.curves.times, self.curves.values)
        return self.shares @ self.curves.at(time) + self.rest

    def switches(self, variable: str, low: float, high: float) -> list[float]:
        """The times between `low` and `high` at which its slope changes."""
        kinks = self.curves.kinks
        return kinks[(low < kinks) & (kinks < high)].tolist() if variable == "t" else []

    def warn_beyond(self, end: float) -> None:
        """Warn unless the rows reach from time 0 to `end`."""
        curves, some = self.curves, "" if self.shares is None else " in some regions"
        if (first := curves.times[curves.firsts].max()) > 0:
            warn(f"{self.label} starts at time {first:g}{some}, so its first value holds before. Add rows.")
        if (last := curves.times[curves.lasts].min()) < end * (1 - 1e-12):
            warn(f"{self.label} ends at time {last:g}{some}, so its last value holds from then on. Add rows.")
