"""ParaView itself reads a parallel run, and finds in it the people that totals.csv counts."""

import csv
import json

import pytest
from programs import needed, run

SCENARIO = """
[domain]
kind = "box"
x = [-12, 12]
y = [-6, 6]
roads = [[[-12, 0], [12, 0]], [[0, 0], [4, 5]]]
size = 1

[model]
kind = "sirt"
transmission = 2
recovery = 1
diffusion = 1
road_diffusion = 10
road_entry = 1
road_exit = 1

[initial]
S = 1
outbreaks = [{ at = [-3, 1], cases = 1, radius = 2 }]

[time]
end = 2

[output]
every = 1
"""
INTEGRATE = """
import json, sys
from paraview import servermanager, simple

found = {}
for index in sys.argv[1:]:
    reader = simple.OpenDataFile(index)
    integrals = simple.IntegrateVariables(Input=reader)
    for time in reader.TimestepValues:
        integrals.UpdatePipeline(time)
        assert reader.GetDataInformation().GetDataSetTypeAsString() == "vtkUnstructuredGrid"
        data = servermanager.Fetch(integrals).GetPointData()
        arrays = [data.GetArray(at) for at in range(data.GetNumberOfArrays())]
        found.setdefault(time, {}).update({array.GetName(): array.GetValue(0) for array in arrays})
print("FOUND", json.dumps(found))
"""


@pytest.mark.slow
def test_paraviews_integrals_match_the_totals_of_a_run_resumed_on_other_ranks(tmp_path):
    # Debian's ParaView runs on the system's Python, whichever comes first on PATH.
    pvpython, system = needed("pvpython"), {"PATH": "/usr/bin:/bin"}
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    (tmp_path / "integrate.py").write_text(INTEGRATE)
    command = ("fem-epi", "run", "scenario.toml", "-o", "out")
    run("mpiexec", "-n", 2, *command, cwd=tmp_path)
    run(*command, "--resume", "--set", "time.end=4", cwd=tmp_path)
    said = run(pvpython, "integrate.py", "out/field.pvd", "out/roads.pvd", cwd=tmp_path, env=system)
    assert "ERR" not in said
    seen = json.loads(said.partition("FOUND")[2].splitlines()[0])
    rows = list(csv.DictReader((tmp_path / "out" / "totals.csv").read_text().splitlines()))
    assert list(map(float, seen)) == [float(row["time"]) for row in rows] == [0, 1, 2, 3, 4]
    for row, integrals in zip(rows, seen.values(), strict=True):
        assert {"arrival_time", "peak_time", "attack_rate"} < set(integrals)
        for name in "SIRT":
            assert integrals[name] == pytest.approx(float(row[name]), rel=0.01)
