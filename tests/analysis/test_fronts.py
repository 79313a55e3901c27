"""Simulated fronts move at the predicted speeds."""

import numpy as np
import pytest

import fem_epi as fe
from fem_epi.analysis.fronts import front_lines

SIRT = fe.SIRT(transmission=0.6, recovery=0.4, diffusion=0.5, road_diffusion=5, road_entry=0.7, road_exit=1.5)


def outbreak(at, people=1, radius=1.0, time=0):
    return fe.Initial(S=people, outbreaks=[fe.Outbreak(at=at, cases=0.1, radius=radius, time=time)])


@pytest.mark.parallel
def test_fitting_the_delay_finds_the_speed_that_a_slope_misses():
    model, start = fe.SIR(transmission=2, recovery=1, diffusion=1), outbreak([0], time=5)
    cell = fe.periodic_cell(x=(0, 4), size=0.5, repeat=60)
    run = fe.simulate(model, cell, start, 60)
    measured = fe.front_speed(run, [0], 180, since=5, analysis=fe.analyse(model, cell, start, angles=[180]))
    assert (measured.speed, measured.predicted) == pytest.approx((2, 2), rel=4e-3)
    assert measured.slope < 1.98
    assert measured.delay == pytest.approx(1.5, abs=1)  # Bramson's 3/2 is reached only slowly
    assert front_lines(run, cell, start, [180, 90]) == [f"At 180 degrees: {measured}"]


def test_infection_peaks_along_a_road_at_its_speed():
    """Theorem 3.6 and Proposition 3.7 of Berestycki, Roquejoffre and Rossi (2020)."""
    plane = fe.half_plane(x=(0, 140), height=14, size=1.75)
    output = fe.Output(every=0.1, probes={x: (x, 0) for x in (70, 110)})
    run = fe.simulate(SIRT, plane, outbreak((0, 0), people=2), 70, output=output)
    assert fe.front_speed(run, (0, 0), along=[(60, 0), (120, 0)]).speed == pytest.approx(1.9489, rel=0.01)
    peaks = [run.times[probe["I"].argmax()] for probe in run.probes.values()]
    # A front with the tail exp(-a x) lags by 3 ln(t) / (2 a).
    lag = 1.5 / 0.5033 * np.log(peaks[1] / peaks[0])
    assert (40 + lag) / np.diff(peaks)[0] == pytest.approx(1.9489, rel=0.01)


def test_an_outbreak_spreads_slower_than_a_planar_front():
    model = fe.SIR(transmission="2 + 0.5*cos(2*pi*y)", recovery=1, diffusion="0.2 + 0.18*cos(2*pi*x)")
    start = outbreak((0, 0), radius=0.3)
    cell = fe.periodic_cell(x=(0, 1), y=(0, 1), size=0.1)
    (predicted,) = fe.analyse(model, cell, start, angles=[45]).directions
    # The medium is even in x and y, so that walls through the outbreak change nothing.
    run = fe.simulate(model, fe.box(x=(0, 22), y=(0, 22), size=0.25), start, 42)
    assert predicted.front_speed > 1.06 * predicted.spreading_speed
    assert fe.front_speed(run, (0, 0), 45).speed == pytest.approx(predicted.spreading_speed, rel=0.03)


def test_a_front_that_has_hardly_moved_is_not_measured():
    model, line = fe.SIR(transmission=0.5, recovery=1, diffusion=1), fe.box(x=(0, 50), size=1)
    with pytest.raises(fe.InputError, match="not travelled far enough"):
        fe.front_speed(fe.simulate(model, line, outbreak([0]), 1), [0])
