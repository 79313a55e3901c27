"""Where people can be: in the field, or on the roads."""

from enum import Enum

from dolfinx.mesh import Mesh

from fem_epi.domains.domain import Domain


class Place(Enum):
    """The field holds densities per area, and the roads per length. The value names its result files."""

    FIELD = "field"
    ROADS = "roads"

    def mesh(self, domain: Domain) -> Mesh:
        """This place's mesh, on a domain that has it."""
        if self is Place.FIELD:
            return domain.mesh
        assert domain.roads, "the domain has no roads"
        return domain.roads.mesh


FIELD, ROADS = Place.FIELD, Place.ROADS
