import errno
import json
import resource
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from fit_problem import write_squares
from junctions import START, sirt, town

import fem_epi as fe
from fem_epi.parallel import on_root

OUTPUT = fe.Output(every=0.5, probes={"far": (9, 9)}, pictures=False)
LATER = fe.Initial(
    **START.densities, outbreaks=[fe.Outbreak(at=(9, 3), cases=1, radius=1, time=t) for t in (0.2, 3)]
)
LOCKDOWN = [fe.Intervention(start=2, end=4, multiply={"road_entry": 0.1})]


class Killed(Exception):
    pass


def killed_at(when):
    def on_step(time):
        if time > when:
            raise Killed

    return on_step


def run(folder, end=5, model=None, domain=None, output=OUTPUT, **keywords):
    problem = (model or sirt(), domain or town(1.2), LATER, end)
    return fe.simulate(*problem, interventions=LOCKDOWN, output=output, folder=folder, **keywords)


def assert_same(result, expected, rtol):
    np.testing.assert_array_equal(result.times, expected.times)
    for name, series in expected.totals.items():
        np.testing.assert_allclose(result.totals[name], series, rtol=rtol)
    assert result.summary["population_drift"] < 1e-12


@pytest.mark.parallel
@pytest.mark.parametrize("first_alone", [True, False])
def test_a_run_continues_on_another_number_of_ranks_as_if_it_had_not_stopped(comm, folder, first_alone):
    def on(alone, work):
        return on_root(comm, lambda: work(MPI.COMM_SELF)) if alone else work(comm)

    def begin(ranks):
        with pytest.raises(Killed):
            run(folder, output=replace(OUTPUT, checkpoint_every=1.1), on_step=killed_at(3.2), comm=ranks)

    def finish(ranks):
        steps = []
        resumed, expected = run(folder, resume=True, on_step=steps.append, comm=ranks), run(None, comm=ranks)
        assert 2.2 < steps[0] < 3.6
        assert_same(resumed, expected, 1e-10)
        for name in ("arrival_time", "peak_time"):
            np.testing.assert_allclose(resumed.nodal()[name][1], expected.nodal()[name][1], rtol=1e-7)

    on(first_alone, begin)
    on(not first_alone, finish)
    assert (folder / "field.pvd").read_text().count("timestep") == 11
    assert len((folder / "probes.csv").read_text().splitlines()) == 12


@pytest.mark.parallel
def test_a_repeated_cell_continues_on_one_rank(comm, folder):
    def cell(ranks):
        return fe.periodic_cell((0, 6), (0, 6), size=1.2, roads=[[[0, 0], [6, 0]]], repeat=2, comm=ranks)

    def finish():
        resumed = run(folder, domain=cell(MPI.COMM_SELF), resume=True)
        assert_same(resumed, run(None, domain=cell(MPI.COMM_SELF)), 1e-10)

    assert run(folder, domain=cell(comm), max_walltime=1e-6).stopped == "max_walltime"
    on_root(comm, finish)


def test_a_finished_run_can_be_given_a_later_end(folder):
    run(folder, 2.5)
    assert_same(run(folder, resume=True), run(None), 5e-4)
    assert_same(run(folder, resume=True), run(None), 5e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": sirt(recovery=0.5)}, r"model\.recovery has changed from 0\.4 to 0\.5"),
        ({"domain": town(1.3)}, r"domain\.size has changed from 1\.2 to 1\.3"),
        ({"solver": fe.Solver(degree=1)}, r"solver\.degree"),
        ({"end": 0.5}, "Make the end later"),
    ],
)
def test_a_changed_run_is_refused_by_its_key(folder, changes, message):
    run(folder, 1)
    before = (folder / "totals.csv").read_text()
    with pytest.raises(fe.InputError, match=message):
        run(folder, resume=True, **changes)
    assert (folder / "totals.csv").read_text() == before


def test_a_checkpoint_of_another_release_continues_on_its_own_mesh(folder):
    unknowns = run(folder, 1).summary["unknowns"]
    path = folder / "checkpoint" / "current.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": "0.0.1"}))
    assert run(folder, domain=town(2), resume=True).summary["unknowns"] == unknowns


@pytest.mark.parametrize("name", ["current.json", "*/field-0.npy", "*/series.npz", "mesh/points.npy"])
def test_a_damaged_checkpoint_is_named(folder, name):
    run(folder, 1)
    (path,) = (folder / "checkpoint").glob(name)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(fe.InputError, match="damaged"):
        run(folder, resume=True)


@pytest.mark.parametrize("room", [0, 1000, 20_000])
def test_a_full_disk_leaves_the_last_checkpoint_and_the_output(folder, room):
    """With more room, the tables or a frame still fit, and a later file is the one that fails."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_disk(time):
        if time > 2:
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))

    try:
        with pytest.raises(OSError) as caught:
            run(folder, output=replace(OUTPUT, checkpoint_every=1), on_step=fill_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert caught.value.errno == errno.EFBIG
    assert np.genfromtxt(folder / "totals.csv", delimiter=",", names=True)["time"][-1] >= 2
    steps = []
    assert_same(run(folder, resume=True, on_step=steps.append), run(None), 1e-10)
    assert steps[0] > 2


def study(folder):
    """A run that reads a file of every kind."""
    squares = {
        name: write_squares(folder / f"{name}.geojson", 2, 1).file for name in ("regions", "places", "zone")
    }
    texts = {
        "people": "x,y,people\n2,2,100\n9,4,50\n",
        "contacts": "time,index\n0,1\n9,0.5\n",
        "flows": ",1,2\n1,0,3\n2,3,0\n",
    }
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text)

    def simulate(end, **keywords):
        contacts = fe.TimeSeries(folder / "contacts.csv", time="time", column="index")
        return fe.simulate(
            fe.SIR(transmission="0.1*c", recovery=1, diffusion=1, parameters={"c": contacts}),
            fe.box((0, 12), (0, 6), size=3),
            fe.Initial(S=fe.HeadCounts(folder / "people.csv", column="people", smoothing=4), I=0.01),
            end,
            travel=[fe.Trips(places=squares["places"], flows=str(folder / "flows.csv"))],
            interventions=[fe.Intervention(multiply={"diffusion": 0.5}, within=squares["zone"])],
            output=fe.Output(every=0.5, regions=fe.Regions(squares["regions"]), pictures=False, fields=False),
            folder=folder / "out",
            **keywords,
        )

    return simulate


def test_a_changed_input_file_is_named_and_nothing_is_lost(tmp_path):
    def contents():
        return {path: path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()}

    simulate = study(tmp_path)
    simulate(0.5)
    before, inputs = contents(), sorted(tmp_path.glob("*.*"))
    assert len(inputs) == 6
    for path in inputs:
        text = path.read_text()
        path.write_text(text.replace("1", "2", 1))
        with pytest.raises(fe.InputError, match=rf"{path.name} has changed"):
            simulate(1, resume=True)
        path.write_text(text)
    assert contents() == before
    assert simulate(1, resume=True).times.tolist() == [0, 0.5, 1]
