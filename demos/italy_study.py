"""Do the motorways explain Italy's first wave of COVID-19, and what would closing them have bought?

    python demos/italy_study.py DATA_FOLDER [FOLDER [DESIGN]]

docs/studies.md says where to get each file of DATA_FOLDER. Under mpiexec the ranks share the runs.
Places and dates come from decrees, and from news of before 24 February, when the counts begin. Every fit
starts from the same round numbers, so none sees the provinces or the dates that it is scored on.
DESIGN is `plain` (the default), `latent`, `gradient` or `early`; the last three each change one thing.
"""

import sys
from datetime import date, timedelta
from pathlib import Path

from mpi4py import MPI

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures

data = Path(sys.argv[1] if len(sys.argv) > 1 else sys.exit(__doc__))
folder = Path(sys.argv[2] if len(sys.argv) > 2 else "results/demos")
design = sys.argv[3] if len(sys.argv) > 3 else "plain"
root = MPI.COMM_WORLD.rank == 0

START, LOCKDOWN = date(2020, 2, 1), date(2020, 3, 10)
CODOGNO, VO = {"lon": 9.70, "lat": 45.16}, {"lon": 11.64, "lat": 45.33}
MAINLAND = "reg_istat_code_num NOT IN (19, 20)"  # no road reaches Sicily or Sardinia
NORTH = fe.GisFile(data / "regions.geojson", where="reg_istat_code_num IN (1, 3, 5, 6, 7, 8)")

geography = (fe.GisFile(data / "regions.geojson", where=MAINLAND), data / "motorways_connected.geojson")
domain = fe.map_domain(*geography, size=36, detail=12)  # coarse, for thousands of runs; checked below
fine = fe.map_domain(*geography, size=10)
provinces = fe.Regions(data / "provinces.geojson", id="prov_istat_code_num", name="prov_name", where=MAINLAND)
counts = fe.Observations(data / "covid_provinces.csv", "province_code", "date", "cumulative_cases")
model = fe.SIRT(
    transmission=0.45,
    recovery=0.2,
    diffusion=60,
    road_diffusion=10_000,
    road_entry=2,
    road_exit=1,
    mixing="frequency",
)
initial = fe.Initial(
    S=fe.HeadCounts(data / "population_municipalities.csv", column="population", smoothing=10),
    outbreaks=[
        fe.Outbreak(at=CODOGNO, cases=50, radius=15),
        fe.Outbreak(at=VO, cases=10, radius=15),
        fe.Outbreak(at=CODOGNO, cases=10, radius=400),  # by air and rail, to anywhere
    ],
)
interventions = [
    fe.Intervention(start=date(2020, 2, 24), multiply={"transmission": 0.8}, within=NORTH),  # schools close
    fe.Intervention(start=LOCKDOWN, multiply={"transmission": 0.6, "diffusion": 0.3, "road_entry": 0.3}),
    fe.Intervention(start=date(2020, 3, 23), multiply={"transmission": 0.8}),  # most workplaces close
]
bounds = {
    "model.transmission": (0.25, 0.8),
    "model.diffusion": (30, 600),
    "model.road_diffusion": (500, 200_000),
    "model.road_entry": (0.02, 30),
    "initial.outbreaks.0.cases": (1, 10_000),
    "initial.outbreaks.1.cases": (0.1, 3000),
    "initial.outbreaks.2.cases": (0.1, 3000),
    "interventions.0.multiply.transmission": (0.4, 1),
    "interventions.1.multiply.transmission": (0.2, 1),
    "interventions.2.multiply.transmission": (0.3, 1),
    "fit.reported_share": (0.02, 0.5),
    "fit.reporting_delay": (0, 14),
}
last_fitted = date(2020, 4, 15)

if design == "latent":  # three days before people infect; they travel meanwhile and not afterwards
    road = fe.Road(name="T", diffusion=10_000, entry=2, exit=1)
    model = fe.Compartments(
        parameters={"transmission": 0.8, "onset": 1 / 3, "recovery": 0.2},
        compartments={name: fe.Compartment() for name in "SEIR"}
        | {"E": fe.Compartment(diffusion=120, road=road)},
        infected=["E", "I"],
        transitions=[
            fe.Transition(source="S", target="E", flow="transmission*S*I/N"),
            fe.Transition(source="E", target="I", flow="onset*E"),
            fe.Transition(source="I", target="R", flow="recovery*I"),
        ],
        mixing="frequency",
    )
    bounds = {
        "model.parameters.transmission": (0.3, 2),
        "model.compartments.E.diffusion": (60, 1200),
        "model.compartments.E.road.diffusion": (500, 200_000),
        "model.compartments.E.road.entry": (0.02, 30),
    } | {path: ends for path, ends in bounds.items() if not path.startswith("model")}
elif design == "gradient":  # the data choose how fast the scattered first cases thin out with distance
    bounds["initial.outbreaks.2.radius"] = (60, 800)
elif design == "early":  # the weeks in which provinces were reached, without the long decline
    last_fitted = date(2020, 3, 27)
elif design != "plain":
    sys.exit(__doc__)


def fitted(name: str, **split: object) -> fe.Fit:
    """One fit, with its baselines and scores."""
    fit = fe.fit(
        *(model, domain, initial, counts, bounds),
        regions=provinces,
        start=START,
        interventions=interventions,
        solver=fe.Solver(tolerance=1e-3),
        reported_share=0.1,
        reporting_delay=7,
        starts=1,
        folder=folder / name,
        on_progress=print if root else None,
        **split,
    )
    if root:
        print(f"\n{name}\n{fit}\n")
    if fit.stopped:
        sys.exit(3)
    return fit


def rerun(fit: fe.Fit, domain: fe.Domain, *more: fe.Intervention) -> tuple[fe.Result, np.ndarray]:
    """The fitted model, and when 20 in 100,000 of each province have become cases that will be reported."""
    share = 2e-4 / fit.parameters["fit.reported_share"].value
    output = fe.Output(every=0.5, regions=provinces, arrival_threshold=share)
    measures, end = [*fit.interventions, *more], date(2020, 5, 31)
    result = fe.simulate(
        fit.model, domain, fit.initial, end, start=START, interventions=measures, output=output
    )
    assert result.summary["population_drift"] < 1e-9
    series = result.regions.values()
    return result, np.array(
        [np.interp(share * s["S"][0], s["infections"], result.times, right=np.nan) for s in series]
    )


fit = fitted("italy-regions", folds=5, until=last_fitted)
forecast = fitted("italy-dates", until=date(2020, 3, 20))
assert len(fit.region_ids) == 93

closure = fe.Intervention(start=LOCKDOWN - timedelta(weeks=2), multiply={"road_entry": 0})
(actual, sooner), (closed, later) = rerun(fit, fine), rerun(fit, fine, closure)
_, coarse = rerun(fit, domain)
days = closed.fields["arrival_time"].copy()
days.x.array[:] -= actual.fields["arrival_time"].x.array

figure = pictures.new_figure(10, 5.2)
scatter, land = figure.subplots(1, 2)
pictures.draw_function(land if root else None, days, fine, label="days gained")
if root:
    print(f"The fine mesh moves arrivals by {np.sqrt(np.nanmean((sooner - coarse) ** 2)):.2f} days (RMS).")
    least, median, most = np.nanpercentile(later - sooner, [0, 50, 100])
    print(f"Days gained by province: median {median:.1f}, from {least:.1f} to {most:.1f}.")
    for name, result, arrival in (("As fitted", actual, sooner), ("With the closure", closed, later)):
        print(
            f"{name}: {result.totals['infections'][-1]:,.0f} infected; {np.isnan(arrival).sum()} unreached."
        )
    land.set_title("Motorways closed on 25 February")
    land.set_axis_off()
    scatter.axline((30, 30), slope=1, color="0.7")
    scatter.plot(
        fit.observed_arrival, np.nan_to_num(fit.predicted_arrival, nan=fit.times[-1]), "o", alpha=0.6
    )
    scatter.set(
        title="Arrival by province, in sample", xlabel="observed, days from 1 February", ylabel="fitted"
    )
    credit = (
        "Data: Dipartimento della Protezione Civile; ISTAT, via openpolis and onData. Made with Natural Earth"
    )
    figure.supxlabel(f"{credit}; tiles by Lukas Martinelli.", fontsize=7)
    pictures.save_figure(figure, folder / "italy_study.png")
