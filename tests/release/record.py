"""Records a release as fixtures. With that release installed: python -m tests.release.record FOLDER"""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from lifelines.datasets import load_gbsg2

import survgen as sg
from tests.release import answers, interface

TRIAL = load_gbsg2()
T, E, KEVLAR = TRIAL["time"], TRIAL["cens"], sg.dataset("kevlar")["time"]
CURED = sg.generators.mixture_cure(sg.family("LogNormal"))
SPLINES = "horTh + C(tgrade, contr.sum) + bs(tsize, df=4) + center(age)"
# No very early time: there a difference between subjects or times is all rounding, which depends on the CPU.
SHARES = (0, 0.05, 0.3, 1, 5, np.inf)
COHORT = sg.life_table("US").cohort(TRIAL["age"], "female", 1987.5, "days")
SAMPLED = TRIAL.assign(entry=T * (TRIAL.index % 4) / 10, weight=0.5 + TRIAL.index % 3, centre=TRIAL.index % 40)
SAMPLING = {"entry_col": "entry", "weights_col": "weight", "cluster_col": "centre"}
STUDY = sg.family("Weibull")(2.0, 1.5), [20], ["mle", "mps"], 4, 1


def _regression(model, formula, robust=False, **options):
    return sg.FamilyRegressionFitter(model, **options).fit(TRIAL, "time", "cens", formula, robust=robust)


# One of every kind that a saved file can hold.
MODELS = {
    "named": lambda: sg.GeneralizedGammaFitter(0.1).fit(T, E, [1, 365, 2000], "arm A", ci_labels=["low", "high"]),
    "published": lambda: sg.MOWEHLLogLogisticFitter().fit(KEVLAR),
    "boundary": lambda: sg.TLMOGomLogLogisticFitter().fit(KEVLAR),
    "fixed_by_distance": lambda: sg.FamilyFitter("BurrXII", method="ad", fixed={"k": 2}).fit(KEVLAR),
    "interval_robust": lambda: sg.WeibullFitter(robust=True).fit_interval_censoring(T, np.where(E, T + 30, np.inf)),
    "cure": lambda: sg.FamilyFitter(CURED).fit(T, E),
    "regression_splines": lambda: _regression("Weibull", SPLINES, robust=True, ancillary={"rho_": "horTh"}),
    "regression_absorbed_intercept": lambda: _regression("Gompertz", "horTh + pnodes", effect="ph"),
    "regression_own_intercept": lambda: _regression("LogNormal", "horTh + pnodes", effect="ph"),
    "regression_cure": lambda: _regression(CURED, "horTh + pnodes", ancillary={"cure": "horTh"}),
    "spline": lambda: sg.SplineFitter([70, 600, 2500]).fit(T, E),
    "piecewise": lambda: sg.PiecewiseExponentialFitter([400, 900]).fit(T, E),
    "penalised_rounded": lambda: sg.TLMOGomWeibullFitter(method="penalized", free_scale=True).fit(T, E, resolution=7),
    "late_entry": lambda: sg.WeibullFitter().fit(T + 100, E, entry=SAMPLED["entry"] + 100),
    "life_table": lambda: sg.LogNormalFitter().fit(T, E, background=COHORT),
    "regression_drop_in": lambda: sg.WeibullAFTFitter(penalizer=0.01).fit(TRIAL, "time", "cens", formula="horTh + age"),
    "regression_time_varying": lambda: sg.FamilyRegressionFitter("RP-hazard-1", effect="ph").fit(
        TRIAL, "time", "cens", "horTh + pnodes", time_varying="horTh"
    ),
    "regression_sampled": lambda: sg.FamilyRegressionFitter("LogLogistic").fit(
        SAMPLED, "time", "cens", "horTh + pnodes", **SAMPLING
    ),
}


def _compared(models=("Weibull", "LogNormal", "RP-odds-1"), **options):
    return sg.compare(T, E, models, groups=TRIAL["horTh"], reference="no", time_unit="days", **options)


def _extrapolated(fits, **options):
    return answers.extrapolation(sg.extrapolate(fits, 30 * 365.25, 0.035, **options), [400, 2500, 7000])


# What is not saved is pinned by its figures. Every fit here is a sharp maximum, so that another CPU finds it too.
ANALYSES = {
    "comparison": lambda: answers.comparison(_compared()),
    "adjusted": lambda: answers.comparison(_compared(covariates=TRIAL, formula="pnodes", weights=1 + TRIAL.index % 2)),
    "from_a_landmark": lambda: answers.comparison(_compared(entry=SAMPLED["entry"], given=200)),
    "all_causes": lambda: answers.comparison(_compared(background=COHORT)),
    "extrapolation": lambda: _extrapolated(_compared()),
    "waning": lambda: _extrapolated(_compared(background=COHORT), waning=(1800, 3600)),
    "standardised": lambda: _extrapolated(
        sg.FamilyRegressionFitter("LogNormal").fit(TRIAL, "time", "cens", "horTh + age + pnodes", background=COHORT),
        contrast="horTh",
        reference="no",
        waning=2500,
    ),
}


def answers_of(fit):
    is_univariate = isinstance(fit, sg.FamilyFitter)
    return answers.univariate(fit) if is_univariate else answers.regression(fit, SAMPLED, "horTh", SHARES)


def _write_lines(path, entries):
    path.write_text("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n}\n")


def record(folder):
    (folder / "models").mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        (folder / "interface.txt").write_text(interface.stub(Path(scratch)))
    _write_lines(folder / "flags.json", interface.flags())
    fits = {name: fit() for name, fit in MODELS.items()}
    for name, fit in fits.items():
        fit.save(folder / "models" / f"{name}.json")
    _write_lines(folder / "answers.json", {name: answers_of(fit) for name, fit in fits.items()})
    _write_lines(folder / "analyses.json", {name: analysis() for name, analysis in ANALYSES.items()})
    sg.simulation_study(*STUDY, checkpoint=folder / "checkpoint")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record(Path(sys.argv[1]))
