"""The contact operator against Fourier transforms, moments and distribution functions."""

import math
from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
from scipy.special import hyp0f1, ndtr

from fem_epi.domains.box import box
from fem_epi.domains.periodic_cell import periodic_cell
from fem_epi.fem.nodes import Nodes
from fem_epi.kernels.contact import Contact
from fem_epi.kernels.shapes import SHAPES, CustomKernel, Kernel
from fem_epi.parallel import largest, total

pytestmark = pytest.mark.filterwarnings("error::fem_epi.errors.ResultWarning")

WORLD = MPI.COMM_WORLD
PERIODS = np.array([1, 0.75])
SCALES = {"gaussian": 0.15, "laplace": 0.1, "tophat": 0.4, "epanechnikov": 0.4}
REACHES = {"gaussian": 7, "laplace": 35, "tophat": 1.4, "epanechnikov": 1.4}


@cache
def cell(dimension, degree=2, size=0.05):
    return Nodes(periodic_cell(*[(0, side) for side in PERIODS[:dimension]], size=size), degree)


def drifting(shape, dimension, scale=None):
    scale = scale or SCALES[shape]
    return Kernel(shape, scale, [0.3 * scale, -0.2 * scale][:dimension])


def as_custom(kernel):
    return CustomKernel(lambda x, y: kernel.density((x - y).T), kernel.scale * REACHES[kernel.shape])


def transform(kernel, wave):
    """The integral of K(z) exp(-i wave.z). A complex wave number includes an exponent."""
    square, half = kernel.scale**2 * (wave @ wave), len(wave) / 2
    centred = {
        "gaussian": np.exp(-square / 2),
        "laplace": (1 + square) ** (-half - 0.5),
        "tophat": hyp0f1(half + 1, -square / 4),
        "epanechnikov": hyp0f1(half + 2, -square / 4),
    }[kernel.shape]
    return centred * np.exp(-1j * wave @ np.array(kernel.shift or 0 * wave))


def wave_error(contact, kernel, exponent=0.0):
    """The error on a wave with a phase, over the weighted kernel's mass."""
    nodes = contact.nodes
    dimension = nodes.domain.dimension
    wave, rates = 2 * np.pi / PERIODS[:dimension], exponent * np.array([0.8, 0.6])[:dimension]
    field = np.exp(1j * (nodes.x @ wave + 1))
    image = contact.with_exponent(rates).apply(1 + field.real)
    mass = transform(kernel, 1j * rates).real
    exact = mass + (transform(kernel, wave + 1j * rates) * field).real
    return largest(WORLD, np.abs(image - exact)) / mass


@pytest.mark.parallel
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_wave_is_multiplied_by_the_transform_at_any_exponent(shape, degree, dimension):
    kernel = drifting(shape, dimension)
    contact = Contact(kernel, cell(dimension, degree))
    allowed = 5e-3 if degree == 1 else 1e-4 if shape in ("gaussian", "laplace") else 1e-3
    assert wave_error(contact, kernel) < allowed
    assert wave_error(contact, kernel, 0.5 / kernel.scale) < allowed


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("shape", "dimension", "degree", "size", "allowed"),
    [
        *((shape, 1, 2, 0.02, 1e-3) for shape in SHAPES),
        *((shape, 1, 1, 0.01, 1e-3) for shape in SHAPES),
        ("epanechnikov", 2, 2, 0.1, 3e-3),
        ("tophat", 2, 1, 0.08, 2e-2),
    ],
)
def test_a_users_kernel_multiplies_a_wave_by_its_transform(shape, dimension, degree, size, allowed):
    kernel = drifting(shape, dimension)
    contact = Contact(as_custom(kernel), cell(dimension, degree, size))
    assert wave_error(contact, kernel) < allowed
    assert wave_error(contact, kernel, 0.5 / kernel.scale) < allowed


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_kernel_wider_than_the_cell_wraps_round_it(shape, dimension):
    kernel = drifting(shape, dimension, 2.3)
    assert wave_error(Contact(kernel, cell(dimension)), kernel, 0.3) < 2e-4


@pytest.mark.parametrize(
    ("shape", "degree", "order"), [("laplace", 1, 2), ("laplace", 2, 3), ("tophat", 2, 1)]
)
def test_the_error_falls_with_the_mesh_size(shape, degree, order):
    kernel = drifting(shape, 2)
    coarse, fine = (wave_error(Contact(kernel, cell(2, degree, size)), kernel) for size in (0.08, 0.02))
    assert math.log(coarse / fine, 4) > order - 0.3


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_moment_is_right_close_to_the_decay_limit(dimension):
    kernel = Kernel("laplace", 0.1)
    exponent = np.array([9.99, 0])[:dimension]
    nodes = cell(dimension)
    image = Contact(kernel, nodes).with_exponent(exponent).apply(np.ones(nodes.size))
    assert image == pytest.approx((1 - 0.999**2) ** (-(dimension + 1) / 2), rel=1e-3)


@pytest.mark.parallel
@pytest.mark.parametrize("custom", [False, True])
def test_walls_cut_the_kernel_and_do_not_rescale_it(custom):
    nodes = Nodes(periodic_cell((0, 0.4), (0, 1), size=0.1, periodic=["x"]), 2)
    kernel = Kernel("gaussian", 0.12, [0.05, 0.1])
    image = Contact(as_custom(kernel) if custom else kernel, nodes).apply(np.ones(nodes.size))
    y = nodes.x[:, 1] - 0.1
    assert largest(WORLD, np.abs(image - ndtr(y / 0.12) + ndtr((y - 1) / 0.12))) < 1e-3


@pytest.mark.parametrize("shape", SHAPES)
def test_a_corner_keeps_a_quarter_of_the_mass(shape):
    nodes = Nodes(box((0, 15), (0, 15), size=0.25), 2)
    image = Contact(Kernel(shape, 1.5), nodes).apply(np.ones(nodes.size))
    assert image[np.linalg.norm(nodes.x, axis=1).argmin()] == pytest.approx(0.25, rel=1e-3)


@pytest.mark.parallel
@pytest.mark.parametrize(("shape", "furthest"), [("gaussian", 7), ("laplace", 40)])
@pytest.mark.parametrize("dimension", [1, 2])
def test_the_tail_is_accurate_relative_to_its_own_size(shape, furthest, dimension):
    nodes = Nodes(box(*[(0, 45), (0, 2)][:dimension], size=0.25), 2)
    kernel = Kernel(shape, 1)
    field = np.where(nodes.x[:, 0] < 1, 1.0, 0)
    parts = WORLD.allgather((nodes.x[field > 0], nodes.weights[field > 0]))
    sources, masses = map(np.concatenate, zip(*parts, strict=True))
    far = (nodes.x[:, 0] > 3) & (nodes.x[:, 0] < furthest)
    exact = kernel.density(nodes.x[far, None] - sources) @ masses
    assert largest(WORLD, np.abs(Contact(kernel, nodes).apply(field)[far] / exact - 1)) < 0.01


@pytest.mark.parallel
@pytest.mark.parametrize("kernel", [*(Kernel(shape, 1) for shape in SHAPES), as_custom(Kernel("tophat", 1))])
def test_nothing_is_negative_and_far_away_stays_exactly_zero(kernel):
    nodes = Nodes(box((0, 200), (0, 0.8), size=0.4), 1)
    image = Contact(kernel, nodes).apply(np.where(nodes.x[:, 0] < 1, 1.0, 0))
    assert largest(WORLD, -image) == 0
    assert largest(WORLD, image[nodes.x[:, 0] > 150]) == 0
    assert largest(WORLD, image) > 0


@pytest.mark.parallel
@pytest.mark.parametrize(
    "kernel", [*(drifting(s, 2) for s in SHAPES), as_custom(drifting("epanechnikov", 2))]
)
def test_the_petsc_matrix_has_its_transpose(kernel):
    matrix = Contact(kernel, cell(2, 1)).matrix([2, -1])
    (x, there), (y, back) = matrix.createVecs(), matrix.createVecs()
    x.array[:], y.array[:] = np.random.default_rng(WORLD.rank).random((2, x.local_size))
    matrix.mult(x, there)
    matrix.multTranspose(y, back)
    assert y.dot(there) == pytest.approx(x.dot(back), rel=1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "kernel", [*(drifting(s, 2) for s in SHAPES), as_custom(drifting("epanechnikov", 2))]
)
def test_the_result_does_not_depend_on_the_ranks(kernel):
    def measure(comm):
        nodes = Nodes(periodic_cell((0, 3), (0, 0.5), size=0.1, periodic=["x"], comm=comm), 1)
        x, y = nodes.x.T
        image = Contact(kernel, nodes).apply(np.exp(np.sin(2 * np.pi * x / 3) + y))
        return total(comm, image * (2 + np.cos(2 * np.pi * x / 3 + 1)))

    assert measure(WORLD) == pytest.approx(measure(MPI.COMM_SELF), rel=1e-9)


def test_a_users_kernel_takes_the_infected_place_first():
    nodes = Nodes(box((0, 1), size=0.05), 2)
    kernel = CustomKernel(lambda x, y: (1 + x[0]) * y[0] ** 2, reach=2)
    assert Contact(kernel, nodes).apply(nodes.x[:, 0]) == pytest.approx((1 + nodes.x[:, 0]) / 4, rel=1e-5)
