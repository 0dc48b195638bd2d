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
}


def answers_of(fit):
    is_regression = isinstance(fit, sg.FamilyRegressionFitter)
    return answers.regression(fit, TRIAL, "horTh", SHARES) if is_regression else answers.univariate(fit)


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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record(Path(sys.argv[1]))
