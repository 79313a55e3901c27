"""Thresholds under a drift between distant walls, where an eigenfunction spans many orders of magnitude."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import fem_epi as fe
from fem_epi import Compartment, Transition

pytestmark = pytest.mark.filterwarnings("ignore:domain.size is too coarse for the eigenfunction")


def analysed(length, size, transitions, kernels=None, period=None, **infected):
    model = fe.Compartments(
        compartments={"S": Compartment(), **infected},
        infected=[*infected],
        kernels=kernels or {},
        transitions=[*transitions, Transition("I", None, "I")],
    )
    return fe.analyse(model, fe.box((0, length), size=size), fe.Initial(S=1), period=period)


def growth_between_walls(rate, length):
    """From the growth `rate` of exp(-q x): its least value, less what a half sine wave loses."""
    least, step = minimize_scalar(rate, bounds=(-6, 6), method="bounded"), 1e-2
    curvature = (rate(least.x + step) + rate(least.x - step) - 2 * least.fun) / step**2
    return least.fun - curvature / 2 * (np.pi / length) ** 2


@pytest.mark.parallel
def test_a_current_into_a_hostile_stretch_lowers_the_threshold():
    flows = [Transition("S", "I", "3*S*I"), Transition("I", None, "where(x > 65, 30*I, 0)")]
    analysis = analysed(75, 0.25, flows, I=Compartment(diffusion=1, drift=[2]))
    # Without exp(x), the eigenfunction is a sine that meets each end at a known slope.
    wave = brentq(lambda k: 65 * k + np.arctan(k) + np.arctan(k / np.sqrt(30)) - np.pi, 0, 1)
    assert analysis.growth_rate == pytest.approx(1 - wave**2, abs=2e-4)
    assert pytest.approx(3 / (2 + wave**2), abs=2e-4) == analysis.R0


def test_seasons_that_act_everywhere_alike_leave_a_rivers_threshold():
    flows = [Transition("S", "I", "(3 + cos(2*pi*t))*S*I"), Transition("I", None, "where(x > 40, 30*I, 0)")]
    analysis = analysed(50, 0.5, flows, period=1, I=Compartment(diffusion=1, drift=[2]))
    wave = brentq(lambda k: 40 * k + np.arctan(k) + np.arctan(k / np.sqrt(30)) - np.pi, 0, 1)
    assert analysis.growth_rate == pytest.approx(1 - wave**2, abs=1e-3)
    assert pytest.approx(3 / (2 + wave**2), abs=1e-3) == analysis.R0


def test_stages_may_drift_at_different_speeds():
    stages = {
        name: Compartment(diffusion=1, drift=[w], walls="absorbing") for name, w in (("E", 2), ("I", 3))
    }
    analysis = analysed(60, 0.25, [Transition("S", "E", "3*S*I"), Transition("E", "I", "2*E")], **stages)

    def rate(q):
        return np.linalg.eigvals([[q * q + 2 * q - 2, 3], [2, q * q + 3 * q - 1]]).max()

    assert analysis.growth_rate == pytest.approx(growth_between_walls(rate, 60), abs=3e-4)


@pytest.mark.parametrize(("drift", "shift", "scale"), [(5, 0, 0.2), (0, 1.5, 0.5)])
def test_a_kernel_and_a_movement_may_drift_differently(drift, shift, scale):
    analysis = analysed(
        40,
        0.125,
        [Transition("S", "I", "2*S*near(I)")],
        {"near": fe.Kernel("gaussian", scale=scale, shift=[shift])},
        I=Compartment(diffusion=1, drift=[drift], walls="absorbing"),
    )
    expected = growth_between_walls(
        lambda q: q * q + drift * q - 1 + 2 * np.exp(shift * q + (scale * q) ** 2 / 2), 40
    )
    assert analysis.growth_rate == pytest.approx(expected, abs=2e-3)
