"""Results and their folders give the same frames, keep users' text, and show themselves in a notebook."""

import csv
import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import shapely
from maps import PLANE, write_features
from programs import ROOT

import fem_epi as fe
from fem_epi.cli.main import main
from fem_epi.results.files import write_csv, write_json

ODD = "=1+1 <script>$x$</script>"
SCENARIO = f"""
time = {{ start = 2021-03-01, end = 4 }}
output = {{ every = 2, regions = {{ file = "regions.geojson" }}, pictures = false }}
initial = {{ S = 10, outbreaks = [{{ at = [10, 20], cases = 50, radius = 12 }}] }}
[domain]
kind = "map"
region = "land.geojson"
roads = "roads.geojson"
size = 12
crs = "{PLANE}"
[model]
kind = "sirt"
mixing = "frequency"
transmission = 2
recovery = 1
diffusion = 40
road_diffusion = 200
road_entry = 2
road_exit = 1
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_features(folder / "land.geojson", [shapely.box(0, 0, 60, 40)])
    write_features(folder / "roads.geojson", [[(5, 20), (55, 20)]])
    rows = [{"id": "007", "name": ODD}, {"id": "NA", "name": "12"}]
    write_features(folder / "regions.geojson", [shapely.box(0, 0, 30, 40), shapely.box(30, 0, 60, 40)], rows)
    (folder / "study.toml").write_text(SCENARIO)
    return folder


def command(study, name, *settings, out=None):
    out = study / (out or name)
    words = [word for setting in settings for word in ("--set", setting)]
    assert main([name, str(study / "study.toml"), "-o", str(out), "-q", "--force", *words]) == 0
    return out


@pytest.fixture(scope="module")
def problem(study):
    rates = {"diffusion": 40, "road_diffusion": 200, "road_entry": 2, "road_exit": 1}
    return (
        fe.SIRT(transmission=2, recovery=1, mixing="frequency", **rates),
        fe.map_domain(study / "land.geojson", study / "roads.geojson", size=12, crs=PLANE),
        fe.Initial(S=10, outbreaks=[fe.Outbreak(at=(10, 20), cases=50, radius=12)]),
    )


@pytest.fixture(scope="module")
def result(study, problem):
    output = fe.Output(every=2, regions=fe.Regions(study / "regions.geojson"), probes={ODD: (9, 9)}, gis=True)
    return fe.simulate(*problem, 4, start="2021-03-01", output=output, folder=study / "python")


@pytest.mark.parametrize("name", ["totals", "regions", "probes"])
def test_a_table_is_the_same_from_the_result_and_from_its_folder(study, result, name):
    table = result.to_pandas(name)
    pd.testing.assert_frame_equal(table, fe.open_results(study / "python").to_pandas(name))
    assert table["date"].iloc[-1] == pd.Timestamp("2021-03-05")
    if name == "regions":
        assert table[["region", "name"]][:2].to_numpy().tolist() == [["007", ODD], ["NA", "12"]]
        assert table["I"][1::2].tolist() == result.regions["NA"]["I"].tolist()


@pytest.mark.parametrize("name", ["regions", "roads", "isochrones", "field"])
def test_a_layer_is_the_same_from_the_result_and_from_its_folder(study, result, name):
    own, saved = result.to_geopandas(name), fe.open_results(study / "python").to_geopandas(name)
    assert len(own) > 1
    assert own.geom_equals_exact(saved.to_crs(own.crs).geometry, 1e-3).all()
    for column in saved.select_dtypes("number"):
        np.testing.assert_allclose(saved[column], own[column], rtol=1e-6, atol=1e-12)
    if name == "field":
        assert (own["I"] * own["area"]).sum() == pytest.approx(result.totals["I"][-1])
        assert own.to_crs("EPSG:4326").geometry.y.to_numpy() == pytest.approx(own["lat"].to_numpy())


def test_a_folder_without_gis_files_finds_its_shapes_until_their_file_changes(study, result):
    folder = command(study, "run")
    early = fe.open_results(folder, time="2021-03-03")
    regions, roads = early.to_geopandas("regions"), early.to_geopandas("roads")
    assert regions.area.tolist() == pytest.approx([1.2e9] * 2, rel=1e-3)
    assert regions["infections"][0] == pytest.approx(result.regions["007"]["infections"][1], rel=1e-6)
    assert (roads["T"] * roads["length"]).sum() == pytest.approx(result.totals["T"][1], rel=0.01)
    assert 0 < early.to_geopandas("isochrones")["time"].max() <= 2
    with pytest.raises(fe.InputError, match="nearest output time is 2"):
        fe.open_results(folder, time=2.4).to_pandas("field")
    record = json.loads((folder / "versions.json").read_text())
    record["inputs"]["output.regions.file"] = "another"
    write_json(folder / "versions.json", record)
    with pytest.raises(fe.InputError, match=r"regions\.geojson has changed"):
        fe.open_results(folder).to_geopandas("regions")


def test_gis_files_can_be_added_to_a_finished_run_and_go_when_it_is_replaced(study, result):
    folder = command(study, "run", out="later")
    again = [
        "run",
        str(study / "study.toml"),
        "-o",
        str(folder),
        "-q",
        "--resume",
        "--set",
        "output.gis=true",
    ]
    assert main(again) == 0
    regions = fe.open_results(folder).to_geopandas("regions")
    assert regions["arrival_time"][0] == pytest.approx(result.to_geopandas()["arrival_time"][0], rel=1e-6)
    command(study, "mesh", out="later")
    assert not {"maps.tif", "results.gpkg"} & {path.name for path in folder.iterdir()}


def test_an_analysis_has_its_frames_and_its_gis_files(study, problem):
    analysis = fe.analyse(*problem, regions=fe.Regions(study / "regions.geojson"))
    saved = fe.open_results(command(study, "analyse", "output.gis=true"))
    for source in (analysis, saved):
        assert source.to_pandas()["R0"].item() == pytest.approx(analysis.R0)
        regions = source.to_geopandas("regions")
        assert regions["infections"].sum() == pytest.approx(analysis.final.infections)
        assert regions["sensitivity"].sum() == pytest.approx(1, abs=0.1)
        assert (regions["infections"] / regions["attack_rate"]).tolist() == pytest.approx(
            [12_000] * 2, rel=1e-3
        )
        assert source.to_geopandas("field").total_bounds == pytest.approx([0, 0, 60e3, 40e3], abs=30)
        assert "R0" in source._repr_html_()


def test_a_fit_has_its_frames_and_its_gis_files(study, result):
    result.to_pandas("regions")[["time", "region", "infections"]].round().to_csv(
        study / "cases.csv", index=False
    )
    columns = 'file = "cases.csv", time = "time", region = "region", cumulative = "infections"'
    search = 'parameters = { "model.transmission" = [1, 3] }, starts = 1'
    fit = f"fit={{ observations = {{ {columns} }}, {search} }}"
    saved = fe.open_results(command(study, "fit", fit, "output.gis=true"))
    (estimate,) = saved.to_pandas("parameters").itertuples()
    assert (estimate.parameter, estimate.value) == ("model.transmission", pytest.approx(2, rel=0.03))
    regions = saved.to_geopandas("regions")
    assert regions["infections"].tolist() == pytest.approx(regions["predicted"].tolist(), rel=0.01)
    assert regions["observed"][0] == round(result.regions["007"]["infections"][-1])
    assert saved.to_geopandas("fit").area.tolist() == pytest.approx(
        [1.2e9] * len(saved.to_pandas()), rel=1e-3
    )


def test_the_first_releases_folders_open(tmp_path):
    stored = ROOT / "tests" / "stored" / "format-1"
    saved = fe.open_results(stored / "roads")
    with (stored / "roads" / "totals.csv").open() as table:
        last = list(csv.DictReader(table))[-1]
    assert saved.to_pandas()["S"].iloc[-1] == float(last["S"])
    field, roads = saved.to_geopandas("field"), saved.to_geopandas("roads")
    assert field.crs is None and not field.geometry.duplicated().any()  # two ranks wrote it
    assert (roads["T"] * roads.length).sum() == pytest.approx(float(last["T"]), rel=0.05)
    assert fe.open_results(stored / "mesh").to_pandas()["triangles"].item() > 0
    shutil.copytree(stored / "roads", tmp_path / "cut", ignore=shutil.ignore_patterns("field"))
    with pytest.raises(fe.InputError, match="cannot be read"):
        fe.open_results(tmp_path / "cut").to_pandas("field")


def test_any_folder_of_tables_opens_and_rows_with_coordinates_are_points(tmp_path):
    with pytest.raises(fe.InputError, match="holds no results"):
        fe.open_results(tmp_path)
    write_json(tmp_path / "sensitivity.json", {"value": 5.0, "elasticities": {"recovery": -1.5}})
    write_csv(tmp_path / "links.csv", ["link", "lon", "lat", "closed"], [(3, 9.5, 45.0, None)])
    saved = fe.open_results(tmp_path)
    assert saved.to_pandas("sensitivity").to_dict("records") == [{"value": 5, "elasticities.recovery": -1.5}]
    (link,) = saved.to_geopandas("links").itertuples()
    assert (link.link, link.geometry.x, np.isnan(link.closed)) == (3, 9.5, True)
    with pytest.raises(fe.InputError, match="Did you mean 'links'"):
        saved.to_pandas("link")


def test_a_notebook_shows_the_answer_and_a_picture_with_names_as_text(study, result, problem):
    assert "=1+1 &lt;script&gt;" in result._repr_html_()
    for shown in (result, fe.simulate(*problem, 0.5), fe.open_results(study / "python")):
        assert "<script" not in (page := shown._repr_html_())
        assert "data:image/png" in page


def test_without_pandas_the_error_says_what_to_install(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(ModuleNotFoundError, match="pip install geopandas"):
        result.to_geopandas()


@pytest.mark.slow
def test_the_notebook_runs_and_stores_no_outputs(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(ROOT / "demos" / "results_in_pandas.ipynb", 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    client = nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}})
    client.create_kernel_manager().transport = "ipc"  # files in place of network ports
    client.km.ip = str(tmp_path / "kernel")
    client.execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in data for data in shown) == 4
    assert sum("to_pandas" in data.get("text/html", "") for data in shown) == 2
