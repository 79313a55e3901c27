import numpy as np
import pytest
import ufl
from dolfinx import fem
from junctions import town

from fem_epi.errors import InputError
from fem_epi.fem.nodes import nodes_of
from fem_epi.fem.places import Place
from fem_epi.fem.sampling import Sampler

pytestmark = pytest.mark.parallel
DOMAIN = town(1.5)


def function():
    made = fem.Function(fem.functionspace(DOMAIN.mesh, ("Lagrange", 2)))
    made.interpolate(lambda x: 1 + x[0] * x[1])
    return made


def expression():
    x = ufl.SpatialCoordinate(DOMAIN.mesh)
    return 1 + x[0] * x[1]


@pytest.mark.parametrize("place", Place)
@pytest.mark.parametrize(
    "make",
    [
        lambda: "1 + x*y",
        lambda: lambda p: 1 + p[0] * p[1],
        lambda: lambda y, t, x: t / 3 + x * y,
        function,
        expression,
    ],
)
def test_every_form_of_a_coefficient_gives_the_same_values(make, place):
    nodes = nodes_of(DOMAIN, 2, place)
    np.testing.assert_allclose(Sampler(make(), nodes, "key", ["t"])(t=3), 1 + nodes.x.prod(axis=1))


def test_a_function_that_jumps_between_cells_keeps_its_integral_and_range(comm):
    rough = fem.Function(fem.functionspace(DOMAIN.mesh, ("DG", 0)))
    rough.interpolate(lambda x: 1000.0 * (x[0] > 6))
    nodes = nodes_of(DOMAIN, 2)
    values = Sampler(rough, nodes, "key")()
    assert nodes.integrate(values) == pytest.approx(72_000)
    assert ((values >= 0) & (values < 1000.001)).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [("log(x - 11)", "key is .* at x ="), (lambda x: x, "shape"), (lambda a, b: a, "Name its")],
)
def test_a_bad_coefficient_is_refused_on_every_rank(given, message):
    with pytest.raises(InputError, match=message):
        Sampler(given, nodes_of(DOMAIN, 2), "key")()
