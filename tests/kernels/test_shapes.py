"""What a kernel says of itself, and what is said of a kernel that cannot be used."""

import math

import numpy as np
import pytest

from fem_epi.domains.box import box
from fem_epi.domains.periodic_cell import periodic_cell
from fem_epi.errors import InputError, ResultWarning
from fem_epi.fem.nodes import Nodes
from fem_epi.kernels.contact import Contact
from fem_epi.kernels.shapes import SHAPES, CustomKernel, Kernel

pytestmark = pytest.mark.filterwarnings("error::fem_epi.errors.ResultWarning")


@pytest.fixture
def ring():
    return Nodes(periodic_cell((0, 1), size=0.02), 2)


def bell(x, y, scale=0.1, shift=0.0):
    return np.exp(-(((x[0] - y[0] - shift) / scale) ** 2) / 2)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dimension", [1, 2])
def test_mass_deviation_and_moment_are_those_of_the_density(shape, dimension):
    kernel, shift = Kernel(shape, 0.7, [0.2, -0.1][:dimension]), np.array([0.2, -0.1])[:dimension]
    step = 0.7 * (0.05 if shape in ("gaussian", "laplace") else 0.002)
    z = np.stack(np.meshgrid(*[step * (np.arange(-510, 510) + 0.5)] * dimension), axis=-1)
    masses, exponent = kernel.density(z + shift) * step**dimension, np.array([0.6, 0.3])[:dimension]
    assert masses.sum() == pytest.approx(1, rel=1e-3)
    assert math.sqrt((masses * z[..., 0] ** 2).sum()) == pytest.approx(kernel.deviation(dimension), rel=1e-3)
    assert (masses * np.exp((z + shift) @ exponent)).sum() == pytest.approx(kernel.moment(exponent), rel=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Kernel("gausian", 1), "model.kernel.shape.*Did you mean 'gaussian'"),
        (lambda: Kernel("laplace", 0), "model.kernel.scale must be above zero"),
        (lambda: Kernel("laplace", 1, [1, math.nan]), "model.kernel.shift must be a finite"),
        (lambda: Kernel("laplace", 1, [1, 2]), "model.kernel.shift does not fit a 1-D domain"),
        (lambda: Kernel("gaussian", 0.002), "model.kernel is narrower than the mesh.*domain.size"),
        (lambda: CustomKernel(lambda x, y: bell(x, y, 0.002), 0.02), "narrower than the mesh"),
        (lambda: CustomKernel(lambda x, y: x[0] - y[0], 1), "model.kernel.function is -.*at least zero"),
        (lambda: CustomKernel(lambda x, y: np.ones(3), 1), "one value per pair"),
        (lambda: CustomKernel(lambda x, y: 0, 1), "model.kernel is zero"),
        (lambda: Kernel("gaussian", 1e300), "model.kernel.scale is over"),
        (lambda: Kernel("tophat", 1e5), "model.kernel.scale is 100,000 periods"),
        (lambda: CustomKernel(bell, 1e9), "model.kernel.reach"),
    ],
)
@pytest.mark.parallel
def test_a_bad_kernel_is_refused_with_its_cause(ring, make, message):
    with pytest.raises(InputError, match=message):
        Contact(make(), ring)


def test_a_kernel_nearly_too_narrow_is_warned_of(ring):
    with pytest.warns(ResultWarning, match="narrower than the mesh"):
        Contact(Kernel("gaussian", 0.01), ring)


def test_a_power_law_has_no_exponential_moment(ring):
    with pytest.warns(ResultWarning, match="no exponential moment"):
        contact = Contact(CustomKernel(lambda x, y: (0.01 + (x[0] - y[0]) ** 2) ** -2, 3), ring)
    with pytest.raises(InputError, match="no exponential moment"):
        contact.with_exponent([0.1])


def test_a_users_tail_is_measured(ring):
    assert Contact(CustomKernel(bell, 0.7), ring).decay_limit == math.inf
    contact = Contact(CustomKernel(lambda x, y: np.exp(-10 * abs(x[0] - y[0])), 1.5), ring)
    assert contact.decay_limit == pytest.approx(10)
    contact.check_tail([2])
    with pytest.warns(ResultWarning, match="leading edge beyond reach = 1.5"):
        contact.check_tail([8])


def test_a_short_reach_is_warned_of(ring):
    with pytest.warns(ResultWarning, match=r"loses 4\.5.% of its mass"):
        Contact(CustomKernel(bell, 0.2), ring)


@pytest.mark.parametrize(
    ("kernel", "symmetric"),
    [
        (Kernel("gaussian", 0.1), True),
        (Kernel("gaussian", 0.1, [0.01]), False),
        (CustomKernel(lambda x, y: (2 + np.sin(2 * np.pi * x[0])) * bell(x, y), 0.8), True),
        (CustomKernel(lambda x, y: bell(x, y, shift=0.01), 0.8), False),
    ],
)
def test_periodic_factors_keep_the_symmetry_and_a_drift_breaks_it(ring, kernel, symmetric):
    assert Contact(kernel, ring).symmetric == symmetric


@pytest.mark.parametrize(
    "kernel", [Kernel("gaussian", 0.1, [0.15]), CustomKernel(lambda x, y: bell(x, y, shift=0.15), 0.9)]
)
def test_the_balancing_exponent_centres_the_kernel_between_walls_only(ring, kernel):
    walled = Nodes(box((0, 2), size=0.02), 2)
    assert Contact(kernel, walled).balancing_exponent == pytest.approx([-15], rel=1e-3)
    assert not Contact(kernel, ring).balancing_exponent.any()
