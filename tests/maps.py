"""Maps drawn in kilometres, and measures of a mesh that do not use the package's own."""

import json
import tempfile
from pathlib import Path

import networkx
import numpy as np
import pyproj
import shapely

import fem_epi as fe
from fem_epi.domains.map_meshing import drawn

PLANE = "+proj=laea +lat_0=45 +lon_0=10 +datum=WGS84 +units=m +type=crs"


def write_features(path, shapes, properties=None, crs="EPSG:4326", plane=PLANE):
    """Shapes given in kilometres of `plane`, saved as GeoJSON in `crs`. Gives the source to read."""
    move = pyproj.Transformer.from_crs(plane, crs, always_xy=True).transform
    shapes = [shape if isinstance(shape, shapely.Geometry) else shapely.LineString(shape) for shape in shapes]
    moved = shapely.transform(shapes, lambda xy: np.column_stack(move(*(1000 * xy).T)))
    features = [
        {"type": "Feature", "properties": row, "geometry": shape.__geo_interface__}
        for shape, row in zip(moved, properties or [{}] * len(shapes), strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return {"file": path, "crs": crs}


def map_of(folder, roads=(), region=(), properties=None, file_crs="EPSG:4326", **keys):
    """A map whose coordinates are those that it was drawn in."""
    return fe.map_domain(
        write_features(folder / "region.geojson", region, crs=PLANE) if len(region) else None,
        write_features(folder / "roads.geojson", roads, properties, file_crs) if len(roads) else None,
        **{"size": 5, "crs": PLANE} | keys,
    )


def cleaned(*arguments, **keys):
    """The drawing that Gmsh would be given. At the default size the detail is 1."""
    with tempfile.TemporaryDirectory() as folder:
        return drawn(map_of(Path(folder), *arguments, **keys).blueprint, 1e6)


def triangulated(*arguments, **keys):
    with tempfile.TemporaryDirectory() as folder:
        return map_of(Path(folder), *arguments, **keys).blueprint.triangulate(1e6)


def land_of(layout):
    return shapely.MultiPolygon(layout.polygons())


def roads_of(drawing):
    """The roads of a layout or of a mesh."""
    return shapely.multilinestrings(drawing.points[drawing.road_edges])


def pieces_of(drawing):
    """Each connected piece of the roads."""
    graph = networkx.Graph(np.asarray(drawing.road_edges).tolist())
    return [
        shapely.multilinestrings(drawing.points[list(graph.subgraph(piece).edges)])
        for piece in networkx.connected_components(graph)
    ]


def smallest_angles(mesh):
    a, b, c = np.sort(
        np.linalg.norm(mesh.points[mesh.cells] - mesh.points[np.roll(mesh.cells, 1, 1)], axis=2)
    ).T
    return np.degrees(np.arccos((b * b + c * c - a * a) / (2 * b * c)))


def area_of(mesh):
    return shapely.area(shapely.polygons(mesh.points[mesh.cells])).sum()


def assert_sound(mesh):
    """The triangles are anticlockwise, meet edge to edge, follow the roads and are not slivers."""
    triangles = shapely.polygons(mesh.points[mesh.cells])
    assert shapely.is_ccw(shapely.get_exterior_ring(triangles)).all()
    assert shapely.coverage_is_valid(triangles)
    sides = {
        frozenset(pair) for pair in np.asarray(mesh.cells)[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).tolist()
    }
    roads = [frozenset(pair) for pair in np.asarray(mesh.road_edges).tolist()]
    assert set(roads) <= sides and len(set(roads)) == len(roads)
    angles = smallest_angles(mesh)
    assert angles.min() > 5 and (angles < 20).mean() <= 0.02
