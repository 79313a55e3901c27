"""A user's own UFL terms, mesh, facet tags and coefficients, against closed forms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from ufl import dot, grad

import fem_epi as fe

OPTIONS = {"output": fe.Output(fields=False, pictures=False), "solver": fe.Solver(tolerance=1e-6)}
TURN = 2 * np.pi


def still(*terms, **changes):
    return fe.SIR(**{"transmission": 0, "recovery": 0, "diffusion": 0, "terms": terms} | changes)


def travellers(*terms, **changes):
    rates = dict.fromkeys(
        ("transmission", "recovery", "diffusion", "road_diffusion", "road_entry", "road_exit"), 0
    )
    return fe.SIRT(**rates | changes, terms=terms)


def error(result, name, exact):
    nodes, values = result.nodal()[name]
    return np.sqrt(nodes.integrate((values - exact(*nodes.x.T)) ** 2) / nodes.extent)


def tagged_square(comm, ghosts=mesh.GhostMode.none, cells=12):
    """The square of side pi, with tag 7 on its diagonal, 8 on its floor and 9 on its right wall."""
    square = mesh.create_rectangle(comm, [(0, 0), (np.pi, np.pi)], (cells, cells), ghost_mode=ghosts)
    lines = {7: lambda x: x[0] - x[1], 8: lambda x: x[1], 9: lambda x: x[0] - np.pi}
    by_line = [mesh.locate_entities(square, 1, lambda x, f=f: np.isclose(f(x), 0)) for f in lines.values()]
    facets, tags = np.concatenate(by_line), np.repeat(list(lines), [len(edges) for edges in by_line])
    order = np.argsort(facets)
    return square, mesh.meshtags(square, 1, facets[order], tags[order].astype(np.int32))


@pytest.mark.parallel
def test_drift_and_anisotropic_diffusion_carry_and_damp_a_plane_wave():
    wind, tensor, k = np.array([0.7, -0.2]), np.array([[0.3, 0.1], [0.1, 0.2]]), np.array([1, 1])

    def term(u, v, on):
        return dot(ufl.as_matrix(tensor) * grad(u.I) - ufl.as_vector(wind) * u.I, grad(v.I)) * on.field

    cell = fe.periodic_cell((0, TURN), (0, TURN), size=0.5)
    result = fe.simulate(still(term), cell, fe.Initial(I="1 + cos(x + y + 0.3)"), 1, **OPTIONS)
    assert (
        error(result, "I", lambda x, y: 1 + np.exp(-k @ tensor @ k) * np.cos(x + y + 0.3 - wind @ k)) < 2e-3
    )
    assert result.summary["population_drift"] < 1e-12


@pytest.mark.parallel
def test_drift_on_a_road_piles_travellers_up_at_its_end(comm):
    def traffic(u, v, on):
        return -u.T * dot(ufl.as_vector([on.x[0], on.x[1]]), grad(v.T)) * on.road

    domain = fe.Domain(*tagged_square(comm), roads=[7])
    result = fe.simulate(travellers(traffic, road_diffusion=10), domain, fe.Initial(T=1), 5, **OPTIONS)
    nodes, _ = result.nodal()["T"]
    mean = nodes.integrate(np.exp(nodes.x[:, 0] ** 2 / 10)) / nodes.extent
    assert nodes.extent == pytest.approx(np.pi * np.sqrt(2))
    assert error(result, "T", lambda x, y: np.exp(x**2 / 10) / mean) < 1e-4


@pytest.mark.parallel
@pytest.mark.parametrize("ghosts", [mesh.GhostMode.none, mesh.GhostMode.shared_facet])
def test_a_tagged_road_exchanges_people_with_the_field_at_the_exact_rate(comm, ghosts):
    """I = cos(x) cos(b (pi - y)) decays at d (1 + b^2), if the exit rate suits b."""
    d, D, entry, b = 0.5, 2.0, 0.8, 0.3
    decay, flux = d * (1 + b**2), d * b * np.sin(b * np.pi)
    on_road = flux / (D - decay)
    leaving = (entry * np.cos(b * np.pi) - flux) / on_road
    square, tags = tagged_square(comm, ghosts)
    exits = fem.Function(fem.functionspace(square, ("Lagrange", 1)))
    exits.interpolate(lambda x: leaving + x[1])
    x = ufl.SpatialCoordinate(square)
    model = travellers(
        diffusion=fem.Constant(square, d), road_diffusion=D + x[1], road_entry=entry, road_exit=exits
    )
    start = fe.Initial(
        I=2 + ufl.cos(x[0]) * ufl.cos(b * (np.pi - x[1])), T=2 * entry / leaving + on_road * ufl.cos(x[0])
    )
    result = fe.simulate(model, fe.Domain(square, tags, roads=[8]), start, 1, **OPTIONS)
    fade = np.exp(-decay)
    assert error(result, "I", lambda x, y: 2 + fade * np.cos(x) * np.cos(b * (np.pi - y))) < 1e-4
    assert error(result, "T", lambda x, y: 2 * entry / leaving + fade * on_road * np.cos(x)) < 1e-5
    assert result.fields["I"].function_space.mesh is square


@pytest.mark.parallel
def test_a_term_on_a_tagged_wall_lets_people_out(comm):
    square, tags = tagged_square(comm)
    b, wall = 0.3, ufl.Measure("ds", domain=square, subdomain_data=tags)(9)
    rate = fem.Constant(square, b * np.tan(b * np.pi))
    model = still(lambda u, v, on: rate * u.I * v.I * wall, diffusion=1)
    with pytest.warns(fe.ResultWarning, match="head count changed"):
        result = fe.simulate(model, fe.Domain(square), fe.Initial(I=f"cos({b}*x)"), 2, **OPTIONS)
    assert error(result, "I", lambda x, y: np.exp(-2 * b**2) * np.cos(b * x)) < 1e-5


@pytest.mark.parallel
def test_a_function_in_a_term_and_cellwise_coefficients_are_used_as_they_are(comm):
    square, _ = tagged_square(comm)
    wind = fem.Function(fem.functionspace(square, ("Lagrange", 1, (2,))))
    wind.interpolate(lambda x: (0.2 * x[0], 0 * x[0]))
    people = fem.Function(fem.functionspace(square, ("DG", 0)))
    people.interpolate(lambda x: 1.0 + (x[0] > np.pi / 2))
    model = still(lambda u, v, on: -u.I * dot(wind, grad(v.I)) * on.field, diffusion=2)
    result = fe.simulate(model, fe.Domain(square), fe.Initial(I=people), 10, **OPTIONS)
    nodes, _ = result.nodal()["I"]
    height = 1.5 * np.pi**2 / nodes.integrate(np.exp(nodes.x[:, 0] ** 2 / 20))
    assert error(result, "I", lambda x, y: height * np.exp(x**2 / 20)) < 1e-4


def test_a_term_may_couple_two_compartments():
    model = still(lambda u, v, on: 0.5 * dot(grad(u.I), grad(v.R)) * on.field, diffusion=1)
    result = fe.simulate(model, fe.box((0, np.pi), size=0.1), fe.Initial(I="1 + cos(x)", R=1), 1, **OPTIONS)
    assert error(result, "R", lambda x: 1 + 0.5 * (np.exp(-1) - 1) * np.cos(x)) < 1e-5


def test_frequency_mixing_treats_an_own_term_as_it_does_diffusion():
    domain, start = fe.box((0, 3), size=0.2), fe.Initial(S="2 + sin(2*x)", I="0.1*exp(-x**2)")
    own = still(lambda u, v, on: 0.5 * dot(grad(u.I), grad(v.I)) * on.field, mixing="frequency")
    computed, expected = (
        fe.simulate(model, domain, start, 1, **OPTIONS).nodal()["I"][1]
        for model in (own, still(diffusion=0.5, mixing="frequency"))
    )
    np.testing.assert_allclose(computed, expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda u, v, on: u.I * u.S * v.I * on.field, "linear in u and in v"),
        (lambda u, v, on: ufl.exp(u.I) * v.I * on.field, "linear in u and in v"),
        (lambda u, v, on: v.I * on.field, "linear in u and in v"),
        (lambda u, v, on: (1 + u.I) * v.I * on.field, "linear in u and in v"),
        (lambda u, v, on: u.I * v.I, "Return an integrand times on.field"),
        (lambda u, v, on: u.E * v.I * on.field, "unknown compartment 'E'"),
        (lambda u, v, on: u.T * v.I * on.field, "lives on roads"),
        (lambda u, v, on: u.I("+") * v.I("+") * ufl.dS, "must integrate over"),
        (lambda u, v, on: grad(u.I) * v.I * on.field, "model.terms"),
    ],
)
def test_a_faulty_term_is_refused(comm, term, message):
    domain = fe.Domain(*tagged_square(comm, cells=2), roads=[7])
    with pytest.raises(fe.InputError, match=message):
        fe.simulate(travellers(term), domain, fe.Initial(S=1), 1, **OPTIONS)
