"""Fits the papers' main models and a Weibull to the GBSG2 breast cancer trial, and follows its arms to QALYs."""

import sys
from pathlib import Path

from lifelines.datasets import load_gbsg2, load_lymph_node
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

# The same trial with deaths too. It recruited German women from 1984 to 1989; the US table stands in for theirs.
trial = load_lymph_node()
population = sg.life_table("US").cohort(trial["age"], "female", 1987, time_unit="years")
arms, endpoints = trial["hormone"].map({1: "Control", 2: "Tamoxifen"}).rename("Arm"), []
for days, event, setting in [("rectime", "censrec", "early DFS"), ("survtime", "censdead", "early OS")]:
    by_arm = sg.compare(
        trial[days] / 365.25, trial[event], groups=arms, reference="Control", background=population, ids=trial.index
    )
    endpoints.append(sg.extrapolate(by_arm, horizon=40, discount=0.035, setting=setting))
appraisal = sg.appraise(*endpoints, utilities={"progression-free": 0.8, "progressed": 0.6})
print(f"Discounted QALYs\n{appraisal.qalys.round(2)}\n\n{appraisal.differences.round(2)}\n")

source = (
    "German Breast Cancer Study Group (Schumacher et al. 1994), as shipped with lifelines. The utilities are made up."
)
sg.write_report(appraisal, folder / "report.html", "Tamoxifen after surgery for breast cancer", [source])
appraisal.to_excel(folder / "lifetime.xlsx", cycle=0.25)
print(f"Wrote survival.png, hazard.png, report.html and lifetime.xlsx in {folder}")
