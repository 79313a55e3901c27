"""Where an epidemic happens: a mesh, its roads, its periodic sides and its place on the Earth."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as meshes

from fem_epi.arrays import Floats
from fem_epi.builds import geometry_dofmap
from fem_epi.domains import store
from fem_epi.domains.distribute import distribute, gather
from fem_epi.domains.meshed import Meshed, Roads, tagged_roads
from fem_epi.domains.refinement import Given, Halved
from fem_epi.domains.triangulation import Blueprint, Triangulation
from fem_epi.errors import InputError, finite, recorded_messages, warn
from fem_epi.parallel import Comm, anywhere, largest, on_root, smallest, together

if TYPE_CHECKING:
    from fem_epi.geo.frame import Frame

type Point = Sequence[float] | Mapping[str, float]

AXES = ("x", "y")
MAX_UNKNOWNS = 50_000_000
NODES_PER_TRIANGLE = {1: 0.5, 2: 3.0}


class Domain:
    """A DOLFINx mesh of intervals or triangles, with roads along its tagged facets.

    `box`, `half_plane`, `periodic_cell`, `map_domain` and `mesh_file` make domains too. Making one from a
    mesh is collective.

    Args:
        mesh: Intervals on a line, or straight triangles in a plane, in any unit of length.
        facet_tags: Tags on the triangles' edges. Default: none, and so no roads.
        roads: The tags that are roads. Default: all of `facet_tags`.
        periodic: The axes, of "x" and "y", whose opposite sides are joined; the mesh must match across
            them. Default: none, so all sides are no-flux walls.

    Attributes:
        comm: The ranks that share the mesh.
        dimension: 1 or 2.
        periodic: The joined axes.
    """

    _coarser: Domain | None = None

    def __init__(
        self,
        mesh: meshes.Mesh,
        facet_tags: meshes.MeshTags | None = None,
        roads: Sequence[int] | None = None,
        *,
        periodic: Sequence[str] = (),
    ) -> None:
        # A mesh has its own copy, on which PETSc's dropped objects would wait for ever once the mesh is gone.
        is_world = MPI.Comm.Compare(mesh.comm, MPI.COMM_WORLD) in (MPI.IDENT, MPI.CONGRUENT)
        self.comm: Comm = MPI.COMM_WORLD if is_world else mesh.comm
        self.dimension: int = mesh.topology.dim
        self.periodic = periodic_axes(periodic, self.dimension)
        simplex = mesh.topology.cell_name() in ("interval", "triangle")
        straight = geometry_dofmap(mesh).shape[1] == self.dimension + 1
        if not (simplex and straight and mesh.geometry.dim == self.dimension):
            raise InputError("mesh must be of intervals on a line, or of straight triangles in a plane.")
        self._meshed: Meshed | None = Meshed(mesh, *tagged_roads(mesh, facet_tags, roads))

    def build(self, max_cells: float | None = None) -> Meshed:
        """Make the mesh, unless it exists. Collective.

        Args:
            max_cells: A larger mesh is refused. Default: 17 million cells.

        Returns:
            The DOLFINx mesh, and the facets that are roads.
        """
        assert self._meshed is not None
        return self._meshed

    @property
    def mesh(self) -> meshes.Mesh:
        """The DOLFINx mesh. Collective on first use."""
        return (self._meshed or self.build()).mesh

    @cached_property
    def roads(self) -> Roads | None:
        """The roads as a submesh; None if there are none on any rank. Collective on first use."""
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
        """The coordinate reference system of a map's plane; None off a map."""
        whole = (self._meshed or self.build()).stored
        return None if whole is None else whole.crs

    @property
    def on_map(self) -> bool:
        """Whether it is a map. This is quicker than asking for its `frame`."""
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
        """The lowest corner, then the highest. Collective on first use."""
        columns = self.mesh.geometry.x[:, : self.dimension].T
        return np.array([[limit(self.comm, column) for column in columns] for limit in (smallest, largest)])

    @property
    def periods(self) -> Floats:
        """The length after which each axis joins up again; 0 for an axis with walls."""
        if not self.periodic:
            return np.zeros(self.dimension)
        joined = [axis in self.periodic for axis in AXES[: self.dimension]]
        return np.where(joined, self.bounds[1] - self.bounds[0], 0.0)

    def wrap(self, x: Floats) -> Floats:
        """Move points by whole periods into the mesh.

        Args:
            x: The points, one to a row.

        Returns:
            The moved points.
        """
        if not self.periodic:
            return x
        periods = np.where(self.periods > 0, self.periods, np.inf)
        return x - self.periods * np.floor((x - self.bounds[0]) / periods + 1e-10)

    def in_medium(self, x: Floats) -> Floats:
        """Find where to evaluate the coefficients for some points: a repeated cell folds them into one.

        Args:
            x: The points, one to a row.

        Returns:
            The points at which a formula of x and y is to be evaluated.
        """
        return x

    def for_run(self) -> Domain:
        """Find the domain that a simulation uses.

        Returns:
            The block of cells if a periodic cell is repeated, and otherwise this domain.
        """
        return self

    def refined(self) -> Domain:
        """Halve every edge of the mesh. Collective.

        Returns:
            The same land and roads, with twice the intervals or four times the triangles.
        """
        finer = self._halved()
        finer._coarser = self
        return finer

    @property
    def unrefined(self) -> Domain:
        """The domain that this one was refined from in the first place, or else this one."""
        return self._coarser.unrefined if self._coarser else self

    def _halved(self) -> Domain:
        return PlannedDomain(Halved(Given(self.whole())), self.dimension, self.comm, self.periodic)

    def on(self, comm: Comm | None) -> Domain:
        """Spread the domain over other ranks. One that was made from a DOLFINx mesh cannot be moved.

        Args:
            comm: The ranks; None for those that it has.

        Returns:
            The same domain on those ranks.
        """
        if comm is not None and MPI.Comm.Compare(comm, self.comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise InputError("comm is not the one that holds the domain's mesh. Make the mesh on it.")
        return self

    def position(self, point: Point, key: str) -> Floats:
        """Find a point's coordinates in the mesh.

        Args:
            point: `[x]`, `[x, y]` or, on a map, `{"lon": .., "lat": ..}` in degrees.
            key: The scenario key that messages name.

        Returns:
            Its coordinates, which are kilometres on a map.
        """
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

    def whole(self, max_cells: float | None = None) -> Triangulation | None:
        """Collect the whole mesh as plain arrays. Collective.

        Args:
            max_cells: If it is still to be made, a larger mesh is refused. Default: 17 million cells.

        Returns:
            The points, cells and road edges on rank 0, and None elsewhere.
        """
        meshed = self._meshed or self.build(max_cells)
        whole = gather(meshed.mesh, meshed.road_facets, meshed.road_kinds)
        return whole and replace(whole, road_attributes=meshed.road_attributes)


class PlannedDomain(Domain):
    """A domain that is meshed from its description when the mesh is first needed."""

    def __init__(
        self, blueprint: Blueprint, dimension: int, comm: Comm | None, periodic: Sequence[str] = ()
    ) -> None:
        self.blueprint = blueprint
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self.dimension = dimension
        self.periodic = periodic_axes(periodic, dimension)
        self._meshed = None
        self._stored: tuple[Triangulation, list[str]] | None = None  # with its warnings

    def on(self, comm: Comm | None) -> Domain:
        if comm is None or MPI.Comm.Compare(comm, self.comm) in (MPI.IDENT, MPI.CONGRUENT):
            return self
        return self._unmeshed(self.blueprint, comm)

    def with_mesh(self, folder: Path) -> Domain:
        """The same domain on a saved mesh, unless it has one: another release may mesh it otherwise."""
        return self if self._meshed else self._unmeshed(store.Kept(folder), self.comm)

    def _halved(self) -> Domain:
        return self._unmeshed(Halved(self.blueprint), self.comm)

    def _unmeshed(self, blueprint: Blueprint, comm: Comm) -> PlannedDomain:
        other = copy.copy(self)
        for name in list(vars(other)):
            if isinstance(getattr(type(other), name, None), cached_property):
                delattr(other, name)
        other.blueprint, other.comm, other._meshed, other._stored = blueprint, comm, None, None
        return other

    def build(self, max_cells: float | None = None) -> Meshed:
        whole, warnings = self._triangulated(max_cells)
        if self._meshed is None:
            self._meshed = Meshed(*distribute(whole, self.comm), whole.road_attributes, whole, warnings)
        return self._meshed

    def whole(self, max_cells: float | None = None) -> Triangulation | None:
        whole, _ = self._stored if self._stored and max_cells is None else self._triangulated(max_cells)
        return whole if self.comm.rank == 0 else None

    def _triangulated(self, max_cells: float | None) -> tuple[Triangulation, list[str]]:
        """Collective. The mesh in the cache, without DOLFINx's. Its warnings are given every time."""
        if self._stored is not None:
            for text in self._stored[1]:
                warn(text)
            return self._stored
        limit = MAX_UNKNOWNS / NODES_PER_TRIANGLE[2] if max_cells is None else max_cells
        with recorded_messages() as warnings:
            folder = on_root(self.comm, lambda: store.stored(self.blueprint, limit))
        with together(self.comm):
            if not folder.is_dir():
                raise InputError(
                    f"Rank {self.comm.rank} cannot see the mesh in {folder}. "
                    "Set FEM_EPI_CACHE to a folder that all nodes share."
                )
            self._stored = store.load(folder), warnings
        return self._stored


def periodic_axes(names: Sequence[str], dimension: int) -> tuple[str, ...]:
    """The checked names of the joined axes, in order."""
    if unknown := set(names) - set(AXES[:dimension]):
        raise InputError(f"domain.periodic names {sorted(unknown)}; the axes are {list(AXES[:dimension])}.")
    return tuple(axis for axis in AXES if axis in names)


def shortest(offsets: Floats, periods: Floats) -> Floats:
    """Offsets along axes with these periods, the shorter way round. A period of 0 is an axis with walls."""
    return offsets - periods * np.round(offsets / np.where(periods > 0, periods, np.inf))
