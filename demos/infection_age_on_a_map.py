"""An outbreak on the schematic map of northern Italy, with infectiousness tabulated by age of infection.

Where the epidemic is growing most cases are recent, and where it is waning most are old. The table and the
rates are made up.
"""

import sys
from pathlib import Path

import numpy as np

import fem_epi as fe
from fem_epi.report import pictures

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/demos")
data = Path(__file__).parents[1] / "meshes" / "northern_italy"
CITIES = {"Milano": (9.19, 45.46), "Torino": (7.69, 45.07), "Venezia": (12.25, 45.50)}

domain = fe.map_domain(data / "outline.geojson", size=18)
model = fe.InfectionAge(
    transmission=2.5,
    infectivity=fe.AgeTable(ages=[0, 2, 4, 6, 8, 12], values=[0, 13, 21, 11, 4, 0], total=1),
    recovery=0,
    max_age=12,
    kernel=fe.Kernel("gaussian", 18),
    mixing="frequency",
)
start = fe.Initial(
    S=fe.HeadCounts(data / "cities.csv", column="population", smoothing=20),
    outbreaks=[fe.Outbreak(at={"lon": 9.70, "lat": 45.16}, cases=100, radius=15)],
)
result = fe.simulate(model, domain, start, end=60)
assert result.summary["population_drift"] < 1e-10 and not result.summary["warnings"]

figure = pictures.new_figure(11, 4)
left, right = figure.subplots(1, 2, width_ratios=(3, 2))
pictures.draw_function(left, result.fields["attack_rate"], domain, label="share infected so far")
mean_ages = []
for name, (lon, lat) in CITIES.items():
    place = {"lon": lon, "lat": lat}
    profile = result.age_profile(place)
    shares = profile.density / result.at(place)["I"]
    assert np.isclose(np.trapezoid(shares, profile.ages), 1, rtol=1e-3)
    mean_ages.append(np.trapezoid(profile.ages * shares, profile.ages))
    (line,) = right.plot(profile.ages, shares, label=name)
    left.plot(*domain.position(place, name), "o", color=line.get_color(), markeredgecolor="white")
assert mean_ages[0] > 6 > mean_ages[-1]

left.set_title("Day 60")
right.set(title="The infected on day 60", xlabel="age of infection (days)", ylabel="share per day of age")
right.legend()
pictures.save_figure(figure, folder / "infection_age_on_a_map.png")
