"""A map on a sketch."""

from collections.abc import Sequence

import numpy as np
import shapely
from PIL import Image, ImageDraw

from fem_epi.arrays import Floats
from fem_epi.report.base_map import BaseMap, strokes
from fem_epi.report.lettering import lettering
from fem_epi.report.palette import COAST, INK, NO_VALUE, PLAIN_LAND, colour_levels, ramp
from fem_epi.report.raster import Raster
from fem_epi.report.sketch import FINE, Sketch, short_number
from fem_epi.results.contours import Isochrone, round_levels

TYPE_SIZE = 11


class SketchedMap:
    """A base map, as large as fits in `room`. Its `frame` is what it takes."""

    def __init__(self, sketch: Sketch, room: Floats, base: BaseMap, raster: Raster) -> None:
        self._sketch, self._base, self._raster = sketch, base, raster
        width, height = room[1] - room[0]
        height = min(height, width / base.aspect)
        self._size = np.maximum(np.round([height * base.aspect, height]), 1).astype(int)
        corner = np.round(room.mean(axis=0) - self._size / 2)
        self._room, self.frame = room, np.array([corner, corner + self._size])
        self._land = self._land_mask()

    def paint(self, samples: Floats, colours: str, scale: tuple[float, float, bool]) -> None:
        """Colour the land by a field at the raster's pixels, over what was painted before."""
        grey, plain = (list(bytes.fromhex(colour[1:])) for colour in (NO_VALUE, PLAIN_LAND))
        shades = np.vstack([grey, ramp(colours, 255), plain]).astype(np.uint8)
        levels = np.append(colour_levels(samples, *scale), 256)[self._raster.nearest[::-1]]
        image = Image.fromarray(shades.take(levels, axis=0))
        self._sketch.paste(
            image.resize(self._land.size, Image.Resampling.BILINEAR), self.frame[0], self._land
        )

    def draw_base(self, isochrones: Sequence[Isochrone] = (), *, names: bool = True) -> None:
        """Draw the coast, borders, roads, isochrones and lettering; off a map, the axes."""
        base, sketch = self._base, self._sketch
        width = base.road_width * np.clip(np.sqrt(self._size.prod()) / 350, 1, 1.4)
        layers = [(polygon, "#6b727aa0", 0.5) for polygon in base.regions.values()]
        layers += [(base.land, COAST, 0.5), (base.roads, "#ffffffb0", width + 1), (base.roads, INK, width)]
        for colour, thickness in (("#1a1a1a50", 2.5), ("#ffffff", 1.5)):
            layers += [(isochrone.lines, colour, thickness) for isochrone in isochrones]
        for shape, colour, thickness in layers:
            for points in strokes(shapely.transform(shape, self._on_page)):
                sketch.line(points, colour, thickness)
        # Names may reach into the margins.
        frame = np.clip(self.frame + np.outer([-25, 25], [1, 1]), *self._room) if base.on_map else self.frame
        shown = base.bounds[0] + (frame - self.frame[0]) / self._size * np.ptp(base.bounds, axis=0)
        letters = lettering(base if names else base.unnamed(), isochrones, shown, frame, TYPE_SIZE)
        if letters.bar is not None:
            sketch.line(letters.bar[[0, 0, 1, 1]] + np.outer([1, 0, 0, 1], [0, 4]), INK)
        for label in letters.labels:
            if label.boxed:
                sketch.patch(label.box.reshape(2, 2) + np.outer([-2, 2], [1, 0]), "#ffffff", COAST)
            sketch.text(label.at, label.text, "mm", TYPE_SIZE, INK, halo=not label.boxed)
        if not base.on_map:
            self._draw_axes()

    def _draw_axes(self) -> None:
        for axis, anchor in enumerate(("ma", "rm")):
            outwards = -np.eye(2)[1 - axis]
            count = int(np.clip(self._size[axis] / 70, 2, 6))
            low, high = self._base.bounds[:, axis]
            for level in round_levels(low, high, count):
                at = self._on_page(np.where(np.arange(2) == axis, level, self._base.bounds[0]))
                self._sketch.line(np.array([at, at + 4 * outwards]), COAST)
                self._sketch.text(at + 6 * outwards, short_number(level), anchor, TYPE_SIZE + 1)

    def _on_page(self, points: Floats) -> Floats:
        bounds = self._base.bounds
        return self.frame[0] + (points - bounds[0]) / (bounds[1] - bounds[0]) * self._size

    def _land_mask(self) -> Image.Image:
        mask = Image.new("L", tuple((FINE * self._size).tolist()))
        pen = ImageDraw.Draw(mask)
        polygons = shapely.get_parts(self._base.land)
        # An island in a lake comes after the land around the lake.
        for polygon in sorted(polygons, key=lambda polygon: -polygon.envelope.area):
            for number, ring in enumerate(strokes(polygon)):
                points = FINE * (self._on_page(ring) - (self.frame[0, 0], self.frame[1, 1])) * (1, -1)
                pen.polygon(points.ravel().tolist(), fill=0 if number else 255)
        return mask.reduce(FINE)
