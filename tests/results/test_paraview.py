"""The ParaView files hold the fields, and survive resuming, kills and a full disk."""

import json
import subprocess
import sys
import time
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
from programs import run
from vtk_files import frames, integral

import fem_epi as fe
from fem_epi.fem.nodes import nodes_of
from fem_epi.fem.places import FIELD, ROADS
from fem_epi.results import paraview
from fem_epi.results.paraview import Series

ROAD = [[(0, 0.1), (0.3, 0.5)]]  # half a unit long, in one corner, so that some rank owns none of it


def rectangle(comm=None):
    return fe.box((0, 3), (0, 1), size=0.25, roads=ROAD, comm=comm)


def write_frames(folder, nodes, times, **options):
    series = Series(folder, "field", nodes, **options)
    for moment in times:
        series.write(moment, {"I": moment + nodes.x[:, 0], "a <b> & é": nodes.x[:, -1] ** 2})
    series.close()


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("where", "size", "mean_x"), [("line", 3, 1.5), ("field", 3, 1.5), ("road", 0.5, 0.15)]
)
def test_the_pieces_cover_the_mesh_once_and_carry_each_value_at_its_point(
    folder, degree, where, size, mean_x
):
    domain = fe.box((0, 3), size=0.25) if where == "line" else rectangle()
    write_frames(folder, nodes_of(domain, degree, ROADS if where == "road" else FIELD), [0, 0.1])
    (_, _), (moment, pieces) = frames(folder / "field.pvd")
    assert moment == 0.1
    assert integral(pieces, "I") == pytest.approx(size * (0.1 + mean_x), rel=1e-6)
    for piece in pieces:
        expected = piece.points[:, domain.dimension - 1] ** 2
        assert piece.point_data["a <b> & é"].ravel() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parallel
def test_both_sides_of_a_periodic_seam_are_drawn(folder):
    nodes = nodes_of(fe.periodic_cell((0, 2), (0, 1), size=0.3), 2)
    Series(folder, "field", nodes).write(0, {"I": 2 + np.sin(np.pi * nodes.x[:, 0] + 1)})
    ((_, pieces),) = frames(folder / "field.pvd")
    assert integral(pieces, "I") == pytest.approx(4, rel=1e-3)
    for piece in pieces:
        assert piece.point_data["I"].ravel() == pytest.approx(2 + np.sin(np.pi * piece.points[:, 0] + 1))


@pytest.mark.parallel
def test_resuming_on_other_ranks_repeats_and_loses_no_frame(folder, comm):
    write_frames(folder, nodes_of(rectangle(), 2), [0, 1, 2, 3, 4])
    if comm.rank == 0:
        (folder / "field" / "notes.txt").write_text("mine")
        write_frames(folder, nodes_of(rectangle(MPI.COMM_SELF), 2), [1, 2, 2.5], keep_until=1)
    comm.barrier()
    by_time = {moment: integral(pieces, "I") / 3 - 1.5 for moment, pieces in frames(folder / "field.pvd")}
    assert list(by_time) == [0, 1, 2, 2.5]
    assert list(by_time.values()) == pytest.approx(list(by_time), abs=1e-6)
    assert len(list((folder / "field").iterdir())) == 2 * (comm.size + 1) + 2 * 2 + 1


def test_resuming_mends_a_lost_list_and_passes_over_frames_that_are_deleted_or_cut_short(folder):
    nodes = nodes_of(rectangle(), 1)
    write_frames(folder, nodes, [0, 1, 2, 3])
    (folder / "field.pvd").unlink()
    (folder / "field" / "field_000001.pvtu").unlink()
    (folder / "field" / "field_000003.pvtu").write_text("<?xml")
    write_frames(folder, nodes, [3], keep_until=2)
    listed = [
        (moment, round(integral(pieces, "I") / 3, 4)) for moment, pieces in frames(folder / "field.pvd")
    ]
    assert listed == [(0, 1.5), (2, 3.5), (3, 4.5)]


def test_a_long_series_is_listed_in_full_once_closed(folder, monkeypatch):
    monkeypatch.setattr(paraview, "LISTED_AT_ONCE", 2)
    write_frames(folder, nodes_of(rectangle(), 1), range(12))
    assert [moment for moment, _ in frames(folder / "field.pvd")] == list(range(12))


@pytest.mark.parallel
@pytest.mark.parametrize("victim", ["field_000002_{last}.vtu", "field_000002.pvtu"])
def test_a_full_disk_stops_every_rank_and_leaves_the_earlier_frames(folder, comm, victim):
    nodes = nodes_of(rectangle(), 2)
    series = Series(folder, "field", nodes)
    if comm.rank == 0:
        (folder / "field" / victim.format(last=comm.size - 1)).symlink_to("/dev/full")
    with pytest.raises(OSError, match="No space"):
        for moment in range(4):
            series.write(moment, {"I": nodes.x[:, 0]})
    assert [(t, round(integral(p, "I"), 4)) for t, p in frames(folder / "field.pvd")] == [(0, 4.5), (1, 4.5)]


@pytest.mark.parallel
def test_vtx_stops_every_rank_before_the_disk_is_full(folder, monkeypatch):
    nodes = nodes_of(rectangle(), 1)
    series = Series(folder, "field", nodes, "vtx")
    series.write(0, {"I": nodes.x[:, 0]})
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=100))
    with pytest.raises(OSError, match="No space"):
        series.write(1, {"I": nodes.x[:, 0]})
    series.close()
    assert json.loads((folder / "field.bp.json").read_text())["parts"] == {"field.bp": [0]}


WRITER = """
import itertools, sys
import fem_epi as fe
from fem_epi.fem.nodes import nodes_of
from fem_epi.results.paraview import Series

nodes = nodes_of(fe.box((0, 3), (0, 1), size=0.25), 2)
series = Series(sys.argv[1], "field", nodes, sys.argv[2])
for moment in itertools.islice(itertools.count(), 5000):
    series.write(moment, {"I": moment + nodes.x[:, 0]})
    if moment == 3:
        print("running", flush=True)
"""
# In a process of its own: the adios2 wheel's libraries share their names with DOLFINx's.
VTX_READER = """
import json, sys
import adios2, numpy as np

found = []
with adios2.FileReader(sys.argv[1]) as file:
    def blocks(name, step):
        count = len(file.all_blocks_info(name)[step])
        parts = [file.read(name, block_id=block, step_selection=[step, 1]) for block in range(count)]
        return np.concatenate(parts)
    x = blocks("geometry", 0)[:, 0]
    for step, moment in enumerate(np.ravel(file.read("step", step_selection=[0, file.num_steps()]))):
        found.append([moment, abs(blocks("I", step).ravel() - moment - x).max(), x.min(), x.max()])
print(json.dumps(found))
"""


def vtx_times(path):
    """The times in a dataset, each checked to hold time + x over the whole rectangle."""
    rows = np.array(json.loads(run(sys.executable, "-c", VTX_READER, path).splitlines()[-1]))
    assert rows[:, 1:] == pytest.approx(np.tile([0, 0, 3], (len(rows), 1)), abs=1e-9)
    return rows[:, 0].tolist()


@pytest.mark.parallel
def test_vtx_reads_back_and_a_resumed_run_continues_it_in_a_new_part(folder, comm):
    nodes = nodes_of(rectangle(), 2)
    write_frames(folder, nodes, [0, 1, 2], format="vtx")
    write_frames(folder, nodes, [2, 3, 4], format="vtx", keep_until=1)
    parts = json.loads((folder / "field.bp.json").read_text())["parts"]
    assert parts == {"field.bp": [0, 1, 2], "field_2.bp": [3, 4]}
    if comm.rank == 0:
        assert {part: vtx_times(folder / part) for part in parts} == parts


@pytest.mark.parametrize("format", ["vtu", pytest.param("vtx", marks=pytest.mark.slow)])
def test_all_that_is_listed_opens_after_a_kill(folder, format):
    with subprocess.Popen([sys.executable, "-c", WRITER, folder, format], stdout=subprocess.PIPE) as writer:
        assert writer.stdout.readline() == b"running\n"
        time.sleep(0.02)
        writer.kill()
    if format == "vtx":
        times = vtx_times(folder / "field.bp")
    else:
        times = [round(integral(pieces, "I") / 3 - 1.5, 3) for _, pieces in frames(folder / "field.pvd")]
    assert len(times) >= 4
    assert times == list(range(len(times)))
