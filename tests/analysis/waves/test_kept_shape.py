"""A computed wave, put into a simulation, travels on unchanged."""

import numpy as np
import pytest

import fem_epi as fe

QUIET = fe.Output(fields=False, pictures=False)
PROTECTION = fe.Protection(
    transmission=0.5,
    recovery=0.1,
    saturation=0.1,
    diffusion=0.2,
    susceptible_diffusion=0.3,
    protected_diffusion=0.3,
    protection_rate=0.2,
    protection_period=2,
    renewal_share=0.1,
)
AGED = fe.InfectionAge(transmission="2*age", recovery=0.5, max_age=2, kernel=fe.Kernel("gaussian", 1))
BANDS = "2 + 1.5*sin(pi*x/2 + 1)"


def assert_travels(wave, result, start=0.0, window=lambda x: True):
    """Within 0.2% of each compartment's peak, which a shift by 0.1% of the distance travelled would break."""
    for name in list(wave.columns)[1:]:
        nodes, density = result.nodal()[name]
        seen = window(nodes.x) & np.ones(nodes.size, bool)
        expected, late = (wave.at(nodes.x - start, result.time * pace)[name] for pace in (1, 0.99))
        gap, lag = (
            max(nodes.comm.allgather(np.abs(density - profile)[seen].max(initial=0)))
            for profile in (expected, late)
        )
        assert gap < 2e-3 * wave.columns[name].max()
        assert gap < 0.1 * lag


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("model", "end"),
    [(PROTECTION, 30), (fe.SIR(transmission=2, recovery=1, diffusion=1, mixing="frequency"), 8), (AGED, 8)],
)
def test_the_slowest_wave_keeps_its_shape_and_speed(model, end):
    wave = fe.analyse(model, fe.periodic_cell((0, 1), size=0.25), fe.Initial(S=1), wave="minimal").wave
    options = {"output": QUIET, "solver": fe.Solver(tolerance=1e-5)}
    result = fe.simulate(model, fe.box((-70, 50), size=0.25), wave.initial(at=-10), end, **options)
    assert_travels(wave, result, -10)


def test_a_run_from_a_wave_can_be_resumed_but_not_with_another_model(folder):
    wave = fe.analyse(PROTECTION, fe.periodic_cell((0, 1), size=0.25), fe.Initial(S=1), wave=0.8).wave
    domain, options = fe.box((-70, 50), size=0.5), {"output": QUIET, "folder": folder}
    fe.simulate(PROTECTION, domain, wave.initial(), 1, **options)
    assert_travels(wave, fe.simulate(PROTECTION, domain, wave.initial(), 4, resume=True, **options))
    with pytest.raises(fe.InputError, match="initial"):
        fe.simulate(PROTECTION, domain, wave.initial(at=1), 5, resume=True, **options)
    with pytest.raises(fe.InputError, match="another kind of model"):
        fe.simulate(AGED, domain, wave.initial(), 1)


def test_a_planar_wave_crosses_a_square_at_its_angle():
    model = fe.SIR(transmission=2, recovery=1, diffusion=1)
    cell = fe.periodic_cell((0, 1), (0, 1), size=0.5)
    wave = fe.analyse(model, cell, fe.Initial(S=1), wave=2.5, angles=[120]).wave
    result = fe.simulate(model, fe.box((-14, 14), (-14, 14), size=1), wave.initial(), 2, output=QUIET)
    assert_travels(wave, result, window=lambda x: np.abs(x).max(axis=1) < 4)
    with pytest.raises(fe.InputError, match="needs a 2-D domain"):
        fe.simulate(model, fe.box((0, 1), size=0.5), wave.initial(), 1)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("model", "angle"),
    [
        (fe.SIR(transmission=BANDS, recovery=1, diffusion="1 + 0.5*cos(pi*x/2)"), 180),
        (
            fe.KernelSIR(transmission=BANDS, recovery="1 + 0.3*cos(pi*x/2)", kernel=fe.Kernel("gaussian", 1)),
            0,
        ),
    ],
)
def test_a_pulsating_wave_repeats_itself_from_cell_to_cell(model, angle):
    people = fe.Initial(S="1 + 0.3*cos(pi*x/2)")
    analysis = fe.analyse(model, fe.periodic_cell((0, 4), size=0.4), people, wave=2.6, angles=[angle])
    wave = analysis.wave
    assert (wave.period, wave.speed > wave.minimal_speed) == (4, True)
    assert wave.behind["S"] == pytest.approx(analysis.final.S, rel=1e-3)
    cell = wave.cell_columns
    assert np.ptp(cell["I"][np.abs(cell["z"]) == np.abs(cell["z"]).min()]) > 0.1 * wave.peaks["I"]
    result = fe.simulate(model, fe.box((-60, 60), size=0.4), wave.initial(), 5, output=QUIET)
    assert_travels(wave, result)


def test_a_users_kernel_in_an_even_medium_gives_the_built_in_wave():
    def bell(x, y):
        return np.exp(-((x[0] - y[0] - 0.3) ** 2) / 2) / np.sqrt(2 * np.pi)

    cell, z = fe.periodic_cell((0, 1), size=0.5), np.linspace(-10, 10, 9)
    own, built_in = (
        fe.analyse(
            fe.KernelSIR(transmission=2, recovery=1, kernel=kernel), cell, fe.Initial(S=1), wave=4
        ).wave
        for kernel in (fe.CustomKernel(bell, reach=8), fe.Kernel("gaussian", 1, [0.3]))
    )
    assert own.at(z)["I"] == pytest.approx(built_in.at(z)["I"], rel=1e-4)
