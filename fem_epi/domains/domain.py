"""Where an epidemic happens: a mesh, its roads, its periodic sides and its place on the Earth."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np
from dolfinx import la
from dolfinx import mesh as meshes

from fem_epi.arrays import Floats, Integers
from fem_epi.builds import geometry_dofmap
from fem_epi.domains import store
from fem_epi.domains.distribute import distribute, gather
from fem_epi.domains.triangulation import Blueprint, Triangulation
from fem_epi.errors import InputError, finite, recorded_messages, warn
from fem_epi.parallel import Comm, anywhere, largest, on_root, smallest, together

if TYPE_CHECKING:
    from fem_epi.geo.frame import Frame

type Point = Sequence[float] | Mapping[str, float]

AXES = ("x", "y")
MAX_UNKNOWNS = 50_000_000
NODES_PER_TRIANGLE = {1: 0.5, 2: 3.0}


@dataclass(frozen=True)
class Meshed:
    """A domain's mesh and what came with it."""

    mesh: meshes.Mesh
    road_facets: Integers  # local, sorted, ghosts included
    road_kinds: Integers  # for each of them, its row of road_attributes
    road_attributes: list[dict[str, Any]]
    stored: Triangulation | None = None  # mapped from the cache
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Roads:
    """The roads as a 1-D submesh."""

    mesh: meshes.Mesh
    facets: Integers  # for each local cell, the field's facet that it lies on
    kinds: Integers  # for each local cell, its row of `attributes`
    attributes: list[dict[str, Any]]


class Domain:
    """A DOLFINx mesh of intervals or triangles, with roads along its tagged facets.

    `roads` lists the tags that are roads (default: all of `facet_tags`). `periodic` names the axes
    whose opposite sides are joined; the mesh must match across them.
    """

    def __init__(
        self,
        mesh: meshes.Mesh,
        facet_tags: meshes.MeshTags | None = None,
        roads: Sequence[int] | None = None,
        *,
        periodic: Sequence[str] = (),
    ) -> None:
        self.comm: Comm = mesh.comm
        self.dimension: int = mesh.topology.dim
        self.periodic = periodic_axes(periodic, self.dimension)
        simplex = mesh.topology.cell_name() in ("interval", "triangle")
        straight = geometry_dofmap(mesh).shape[1] == self.dimension + 1
        if not (simplex and straight and mesh.geometry.dim == self.dimension):
            raise InputError("mesh must be of intervals on a line, or of straight triangles in a plane.")
        self._meshed: Meshed | None = Meshed(mesh, *_tagged_roads(mesh, facet_tags, roads))

    def build(self, max_cells: float | None = None) -> Meshed:
        """Collective. The mesh, which is made on first use unless it would pass `max_cells`."""
        assert self._meshed is not None
        return self._meshed

    @property
    def mesh(self) -> meshes.Mesh:
        """Collective on first use."""
        return (self._meshed or self.build()).mesh

    @cached_property
    def roads(self) -> Roads | None:
        """Collective on first use. None if there are no roads on any rank."""
        meshed = self._meshed or self.build()
        if not anywhere(self.comm, len(meshed.road_facets)):
            return None
        submesh, cell_map, *_ = meshes.create_submesh(meshed.mesh, 1, meshed.road_facets)
        counts = submesh.topology.index_map(1)
        cells = np.arange(counts.size_local + counts.num_ghosts, dtype=np.int32)
        facets = np.asarray(cell_map.sub_topology_to_topology(cells, False))
        kinds = meshed.road_kinds[np.searchsorted(meshed.road_facets, facets)]
        return Roads(submesh, facets, kinds, meshed.road_attributes)

    @cached_property
    def nodes(self) -> dict[tuple[int, Any], Any]:
        """The spaces that have been made on it, by degree and whether they lie on the roads."""
        return {}

    @property
    def crs(self) -> str | None:
        """That of the plane, on a map."""
        whole = (self._meshed or self.build()).stored
        return None if whole is None else whole.crs

    @property
    def on_map(self) -> bool:
        """Whether it has a `frame`, which takes longer to load."""
        return self.crs is not None

    @cached_property
    def frame(self) -> Frame | None:
        """The projection between longitude and latitude and the plane; None off a map."""
        if self.crs is None:
            return None
        from fem_epi.geo.frame import Frame

        return Frame(self.crs)

    @cached_property
    def bounds(self) -> Floats:
        """Collective on first use. The lowest corner, then the highest."""
        columns = self.mesh.geometry.x[:, : self.dimension].T
        return np.array([[limit(self.comm, column) for column in columns] for limit in (smallest, largest)])

    @property
    def periods(self) -> Floats:
        """The length after which each axis joins up again; 0 for an axis with walls."""
        joined = [axis in self.periodic for axis in AXES[: self.dimension]]
        return np.where(joined, self.bounds[1] - self.bounds[0], 0.0)

    def wrap(self, x: Floats) -> Floats:
        """These points, moved by whole periods into the mesh."""
        if not self.periodic:
            return x
        periods = np.where(self.periods > 0, self.periods, np.inf)
        return x - self.periods * np.floor((x - self.bounds[0]) / periods + 1e-10)

    def in_medium(self, x: Floats) -> Floats:
        """Where to evaluate the medium's coefficients for these points: a repeated cell folds them."""
        return x

    def for_run(self) -> Domain:
        """The domain that a simulation uses: a periodic cell is repeated."""
        return self

    def on(self, comm: Comm | None) -> Domain:
        """The same domain, spread over these ranks."""
        if comm is not None and MPI.Comm.Compare(comm, self.comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise InputError("comm is not the one that holds the domain's mesh. Make the mesh on it.")
        return self

    def position(self, point: Point, key: str) -> Floats:
        """The coordinates in the mesh of `[x]`, `[x, y]` or, on a map, `{lon, lat}`."""
        if isinstance(point, Mapping):
            if self.frame is None or set(point) != {"lon", "lat"}:
                raise InputError(f"{key} must be {self._point_form()}.")
            lon, lat = (finite(f"{key}.{name}", point[name]) for name in ("lon", "lat"))
            if abs(lat) > 90 or abs(lon) > 360:
                raise InputError(f"{key} lies outside the Earth: lon and lat are degrees. Are they swapped?")
            return self.frame.to_plane(np.array([[lon, lat]]))[0]
        if isinstance(point, str) or np.ndim(point) != 1 or len(point) != self.dimension:
            raise InputError(f"{key} must be {self._point_form()}.")
        return self.wrap(np.array([finite(key, value) for value in point]))

    def _point_form(self) -> str:
        return "{ lon = .., lat = .. }" if self.frame else f"[{', '.join(AXES[: self.dimension])}]"

    def whole(self) -> Triangulation | None:
        """Collective. The whole mesh on rank 0, and None elsewhere."""
        meshed = self._meshed or self.build()
        if meshed.stored is not None:
            return meshed.stored if self.comm.rank == 0 else None
        whole = gather(meshed.mesh, meshed.road_facets, meshed.road_kinds)
        return whole and replace(whole, road_attributes=meshed.road_attributes)


class PlannedDomain(Domain):
    """A domain that is meshed from its blueprint when the mesh is first needed."""

    def __init__(
        self, blueprint: Blueprint, dimension: int, comm: Comm | None, periodic: Sequence[str] = ()
    ) -> None:
        self.blueprint = blueprint
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self.dimension = dimension
        self.periodic = periodic_axes(periodic, dimension)
        self._meshed = None

    def on(self, comm: Comm | None) -> Domain:
        if comm is None or MPI.Comm.Compare(comm, self.comm) in (MPI.IDENT, MPI.CONGRUENT):
            return self
        return self._unmeshed(self.blueprint, comm)

    def with_mesh(self, folder: Path) -> Domain:
        """The same domain on a saved mesh, unless it has one: another release may mesh it otherwise."""
        return self if self._meshed else self._unmeshed(store.Kept(folder), self.comm)

    def _unmeshed(self, blueprint: Blueprint, comm: Comm) -> PlannedDomain:
        other = copy.copy(self)
        for name in list(vars(other)):
            if isinstance(getattr(type(other), name, None), cached_property):
                delattr(other, name)
        other.blueprint, other.comm, other._meshed = blueprint, comm, None
        return other

    def build(self, max_cells: float | None = None) -> Meshed:
        if self._meshed is not None:
            for text in self._meshed.warnings:
                warn(text)
            return self._meshed
        limit = MAX_UNKNOWNS / NODES_PER_TRIANGLE[2] if max_cells is None else max_cells
        with recorded_messages() as warnings:
            folder = on_root(self.comm, lambda: store.stored(self.blueprint, limit))
        with together(self.comm):
            if not folder.is_dir():
                raise InputError(
                    f"Rank {self.comm.rank} cannot see the mesh in {folder}. "
                    "Set FEM_EPI_CACHE to a folder that all nodes share."
                )
            whole = store.load(folder)
        self._meshed = Meshed(*distribute(whole, self.comm), whole.road_attributes, whole, warnings)
        return self._meshed


def periodic_axes(names: Sequence[str], dimension: int) -> tuple[str, ...]:
    """The checked names of the joined axes, in order."""
    if unknown := set(names) - set(AXES[:dimension]):
        raise InputError(f"domain.periodic names {sorted(unknown)}; the axes are {list(AXES[:dimension])}.")
    return tuple(axis for axis in AXES if axis in names)


def _tagged_roads(
    mesh: meshes.Mesh, tags: meshes.MeshTags | None, wanted: Sequence[int] | None
) -> tuple[Integers, Integers, list[dict[str, Any]]]:
    if tags is None:
        if wanted:
            raise InputError("roads lists tags, so facet_tags must be given too.")
        return np.empty(0, np.int32), np.empty(0, np.int32), [{}]
    if mesh.topology.dim != 2 or tags.dim != 1:
        raise InputError("facet_tags must tag the edges of a mesh of triangles.")
    present = sorted({int(tag) for part in mesh.comm.allgather(np.unique(tags.values)) for tag in part})
    chosen = present if wanted is None else sorted(set(wanted))
    if missing := [tag for tag in chosen if tag not in present]:
        raise InputError(f"roads lists {missing}, which no facet carries. The tags are {present}.")
    # A user may have tagged a shared facet on one of its ranks only.
    marks = la.vector(mesh.topology.index_map(1))
    counts = la.vector(mesh.topology.index_map(1))
    keep = np.isin(tags.values, chosen)
    marks.array[tags.indices[keep]] = np.searchsorted(chosen, tags.values[keep])
    counts.array[tags.indices[keep]] = 1
    for vector in (marks, counts):
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
    facets = np.flatnonzero(counts.array).astype(np.int32)
    kinds = np.rint(marks.array[facets] / counts.array[facets]).astype(np.int32)
    return facets, kinds, [{"tag": tag} for tag in chosen] or [{}]
