"""Fits the papers' main models and a Weibull to the GBSG2 breast cancer trial, and follows its arms to a lifetime."""

import sys
from pathlib import Path

from lifelines.datasets import load_gbsg2
from matplotlib.figure import Figure

import survgen as sg

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "demo-output")
folder.mkdir(exist_ok=True)
trial = load_gbsg2()
years, relapsed = trial["time"] / 365.25, trial["cens"]

fits = sg.compare(years, relapsed, ["TLMOGom-W", "TL-EHL-Gom-W", "MO-WEHL-LLoG", "Weibull"], time_unit="years")
print(f"GBSG2: {len(trial)} patients, {relapsed.sum()} relapses or deaths\n\n{fits}\n")
survival = fits.summaries(times=[1, 2, 3, 5, 7]).xs("survival")["estimate"].unstack(sort=False)
print(f"Survival without relapse\n{survival.rename_axis(index='years', columns=None).round(3).to_string()}\n")

for name, plot in {"survival": sg.plotting.survival_plot, "hazard": sg.plotting.hazard_plot}.items():
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    plot(fits.fitters, ax=figure.add_subplot())
    figure.savefig(folder / f"{name}.png", dpi=110)

# The trial recruited German women from 1984 to 1989. The US table stands in for theirs, as it is the one built in.
population = sg.life_table("US").cohort(trial["age"], "female", 1987, time_unit="years")
arms = trial["horTh"].map({"no": "Control", "yes": "Tamoxifen"}).rename("Arm")
by_arm = sg.compare(years, relapsed, groups=arms, reference="Control", background=population, n_jobs=-1)
lifetime = sg.extrapolate(by_arm, horizon=40, discount=0.035, waning=(7, 12))
print(f"Discounted years without relapse\n{lifetime.life_years.xs('Average', level='model').round(2)}\n")
print(f"{lifetime.differences.xs('Average', level='model').round(2)}\n")

source = "German Breast Cancer Study Group 2 (Schumacher et al. 1994), as shipped with lifelines. No row is left out."
sg.write_report(
    lifetime, folder / "report.html", "GBSG2: survival without relapse, over a lifetime", [source], progress=True
)
lifetime.to_excel(folder / "lifetime.xlsx", cycle=0.25, n_jobs=-1, progress=True)
print(f"Wrote survival.png, hazard.png, report.html and lifetime.xlsx in {folder}")
