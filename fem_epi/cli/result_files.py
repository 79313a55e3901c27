"""The files that the commands write. --force and the manual both read this list."""

from typing import NamedTuple

from fem_epi.results.settings import MAP_FORMATS
from fem_epi.scenario.record import SCENARIO_FILE, VERSIONS_FILE

CHECKPOINT = "checkpoint/current.json"


class ResultFile(NamedTuple):
    """A file or a folder of results.

    Attributes:
        name: Its name in the folder of results; a folder's ends in "/".
        commands: Those that may write it.
        content: What it holds, in Markdown.
        parts: Patterns for the further files that belong to it.
    """

    name: str
    commands: tuple[str, ...]
    content: str
    parts: tuple[str, ...] = ()


_RUN, _MESH, _ANALYSE, _FIT, _SENSITIVITY = ("run",), ("mesh",), ("analyse",), ("fit",), ("sensitivity",)
_WITH_FIELDS = _RUN + _ANALYSE + _SENSITIVITY
_ALL = _WITH_FIELDS + _FIT + _MESH
_MAPS = ("infections", "attack_rate", "arrival_time", "peak_time", "sensitivity", "road_effect")


def _fields(place: str) -> tuple[ResultFile, ...]:
    frames = (f"{place}/{place}_[0-9]*.vtu", f"{place}/{place}_[0-9]*.pvtu")
    parts = (f"{place}_[0-9]*.bp", f"{place}.bp.json")
    return (
        ResultFile(
            f"{place}.pvd",
            _WITH_FIELDS,
            f"The values on the {place}, for ParaView. The data are in `{place}/`",
            frames,
        ),
        ResultFile(
            f"{place}.bp",
            _WITH_FIELDS,
            f'With `output.format = "vtx"`: the same as one ADIOS2 dataset. `{place}.bp.json` lists parts',
            parts,
        ),
    )


RESULT_FILES = (
    ResultFile("mesh.json", _RUN + _MESH, "The mesh's size and quality, and what cleaning changed on a map"),
    ResultFile("mesh.msh", _MESH, "The mesh in Gmsh's format 2.2, with the groups `land` and `roads`"),
    ResultFile("mesh.png", _MESH, "The triangles, the pieces of the network, and where cleaning acted"),
    ResultFile("summary.json", _RUN, "The warnings, and the checks on the computation"),
    ResultFile("totals.csv", _RUN, "The head count of each compartment, and the infections, over time"),
    ResultFile("probes.csv", _RUN, "The densities at each of `output.probes`, over time"),
    ResultFile("regions.csv", _RUN, "The head counts in each of `output.regions`, over time"),
    ResultFile("ages.csv", _RUN, "With `output.ages`: the age profile at each probe, over time"),
    ResultFile(
        "checkpoint/",
        _RUN,
        "What `--resume` needs. It may be deleted otherwise",
        (CHECKPOINT, "checkpoint/mesh", "checkpoint/" + 6 * "[0-9]"),
    ),
    ResultFile("analysis.json", _ANALYSE, "R0, the growth rate, the speeds and the final state"),
    ResultFile("wave.csv", _ANALYSE, "With `analysis.wave`: the profile of the travelling wave"),
    ResultFile("wave_cell.csv", _ANALYSE, "A pulsating wave's profile at each place in the cell"),
    ResultFile("wave.png", _ANALYSE, "The wave, and its leading edge on a logarithmic scale"),
    ResultFile("age_profile.csv", _ANALYSE, "With an age of infection: the time spent infected, by age"),
    ResultFile("fit.json", _FIT, "The estimates with their intervals, and the scores"),
    ResultFile("fit.csv", _FIT, "The observations beside the fitted model's predictions"),
    ResultFile("left_out.csv", _FIT, "With `fit.folds`: each region's arrival, predicted without its block"),
    ResultFile("errors.png", _FIT, "With `fit.folds`: maps of where the model and its baselines err"),
    ResultFile("fitted.toml", _FIT, "The scenario with the fitted values, ready to run"),
    ResultFile("sensitivity.json", _SENSITIVITY, "The outcome, and its elasticity for each rate"),
    ResultFile("links.csv", _SENSITIVITY, "Each stretch of road, the most important first"),
    ResultFile("report.html", _WITH_FIELDS + _FIT, "One page with the answer, pictures and assumptions"),
    ResultFile("overview.png", _WITH_FIELDS, "The main maps and curves in one picture"),
    *_fields("field"),
    *_fields("roads"),
    ResultFile(
        "maps/",
        _WITH_FIELDS + _FIT,
        "With `output.maps`: maps to print, as PDF, SVG or PNG",
        tuple(f"maps/{name}.{ending}" for name in _MAPS for ending in MAP_FORMATS),
    ),
    ResultFile("film.gif", _RUN, "With `output.film`: the spread as a film"),
    ResultFile("film.mp4", _RUN, 'With `output.film = "mp4"`: the same in a smaller file'),
    ResultFile("maps.tif", _ALL, "With `output.gis`: a GeoTIFF with a band for each field"),
    ResultFile("results.gpkg", _ALL, "With `output.gis`: a GeoPackage of regions, roads and isochrones"),
    ResultFile(SCENARIO_FILE, _ALL, "The scenario with `--set`, defaults and absolute paths, ready to run"),
    ResultFile(VERSIONS_FILE, _ALL, "The command, the libraries' versions, and a hash of each input file"),
)


def patterns_of(*commands: str) -> list[str]:
    """Glob patterns for all that these commands may write. None matches a folder that users may add to."""
    return [
        pattern
        for file in RESULT_FILES
        if set(commands) & set(file.commands)
        for pattern in (file.name, *file.parts)
        if not pattern.endswith("/")
    ]
