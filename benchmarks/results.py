"""Results on a wide set of fits, to compare two builds on one machine. `make compare` runs it.

    python -m benchmarks.results record FILE
    python -m benchmarks.results compare THEN NOW

Only public names are used, so that it runs unchanged on a released survgen.
"""

import json
import re
import sys
import tempfile
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner
from joblib import Parallel, delayed
from lifelines import datasets
from lifelines.exceptions import ConvergenceError
from matplotlib.figure import Figure

import survgen as sg
from survgen.cli import main
from tests.release import answers
from tests.support.shared import SHARED, TRUTHS, censored_sample
from tests.support.trials import simulated_trial

TOLERANCE = 1e-9
STANDARD = ["Exponential", "Weibull", "Gompertz", "LogNormal", "LogLogistic", "GeneralizedGamma"]
PUBLISHED = sg.family_names()[:8]
FEW = ["Weibull", "GeneralizedGamma", "TLMOGom-W", "MO-WEHL-LLoG"]
BUNDLED = {name: sg.dataset(name) for name in ("kevlar", "rainfall", "aluminium")}
GBSG2 = datasets.load_gbsg2().rename(columns={"cens": "event", "horTh": "arm"})
LIFETIMES = BUNDLED | {path.stem: pd.read_csv(path) for path in sorted(SHARED.glob("data/*.csv"))}
TRIALS = {"gbsg2": GBSG2} | {path.stem: pd.read_csv(path) for path in sorted(SHARED.glob("trials/*.csv"))}
TRIALS = {name: frame[frame["time"] > 0] for name, frame in TRIALS.items()}
AWKWARD = GBSG2.assign(
    entry=GBSG2["time"] * (GBSG2.index % 4) / 10,
    upper=np.where(GBSG2["event"], GBSG2["time"] + 60 * (GBSG2.index % 3), np.inf),
    count=GBSG2.index % 3,
    weight=0.3 + GBSG2.index % 5 / 4,
)
CHEN = sg.baselines.from_cumulative_hazard(lambda p, t: p[0] * np.expm1(t ** p[1]), ["rate", "power"])
PIECEWISE = sg.baselines.from_cumulative_hazard(
    lambda p, t: p[0] * np.minimum(t, 0.8) + p[1] * np.maximum(t - 0.8, 0), ["early", "late"]
)


def saved(fit):
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "model.json"))
        return json.loads(Path(folder, "model.json").read_text())["model"]


def univariate(model, arguments, how="fit", given=None, **options):
    fit = getattr(sg.FamilyFitter(model, **options), how)(*arguments, **(given or {}))
    extras = {"fit": fit.goodness_of_fit(), "printed": answers.printed(fit.print_summary), "saved": saved(fit)}
    return answers.univariate(fit) | extras


def regression(model, frame, formula, how="fit", columns=("time", "event"), given=None, **options):
    fit = getattr(sg.FamilyRegressionFitter(model, **options), how)(frame, *columns, formula=formula, **(given or {}))
    extras = {"printed": answers.printed(fit.print_summary), "saved": saved(fit)}
    return answers.regression(fit, frame, "arm" if "arm" in formula else None) | extras


def refits(model, frame, given=None, **options):
    fit = sg.FamilyFitter(model, **options).fit(frame["time"], frame["event"], **(given or {}))
    resampled = [fit.bootstrap(20, kind, random_state=1) for kind in ("nonparametric", "parametric")]
    return {
        "bootstrap": [[result.table, result.replicates] for result in resampled],
        "fit": fit.goodness_of_fit(bootstrap=20, random_state=2),
        "profiles": [fit.profile_intervals(), fit.profile_likelihood(fit.family.parameters[0], 9)],
        "submodels": sg.submodel_tests(fit),
    }


def nested(small, large, frame):
    fits = (sg.FamilyFitter(model).fit(frame["time"], frame["event"]) for model in (small, large))
    return sg.likelihood_ratio_test(*fits)


def drawn(plot, subject):
    ax = plot(subject, ax=Figure().add_subplot())
    shapes = [path.vertices[::20] for collection in ax.collections for path in collection.get_paths()]
    return [[line.get_label(), line.get_xydata()[::10]] for line in ax.lines], shapes, ax.get_xlim(), ax.get_ylim()


def by_model(table):
    """So that a difference is listed under the model that has it."""
    return dict(list(table.groupby("model", sort=False)))


def comparison(frame, models=None, **options):
    result = sg.compare(frame["time"], None if "upper_bounds" in options else frame["event"], models, **options)
    with tempfile.TemporaryDirectory() as folder:
        sg.write_report(result, Path(folder, "report.html"))
        page = re.sub(r'src=".*?"', "", Path(folder, "report.html").read_text())
    found = {"table": result.table, "summaries": by_model(result.summaries()), "report": page}
    fits, plots = dict(list(result.fitters.items())[:2]), ["survival_plot", "residual_plot"]
    if "formula" not in options:
        plots += [f"{name}_plot" for name in ("hazard", "cumulative_hazard", "density", "cdf", "pp", "qq", "ttt")]
    if "groups" in options:
        found["differences"] = by_model(result.differences())
        found["ratio"] = None if "formula" in options else result.hazard_ratio()
    return found | {name: drawn(getattr(sg.plotting, name), fits) for name in plots}


def lifetime(frame, models, terms, **options):
    result = sg.extrapolate(sg.compare(frame["time"], frame["event"], models, groups=frame["arm"], **options), **terms)
    tables = {name: getattr(result, name) for name in ("life_years", "differences", "share_beyond_follow_up")}
    tables |= {name: getattr(result, name)([300, 2500, 9000]) for name in ("survival", "hazard", "hazard_ratio")}
    return {name: by_model(table) for name, table in tables.items()} | {"scenarios": result.scenarios}


def study(model, **options):
    truth = sg.family(model)(*TRUTHS[model])
    return sg.simulation_study(truth, [30, 200], ["mle", "cvm", "mps"], 25, 0, **options).estimates


def properties(model):
    lifetime = sg.FamilyFitter(model).fit(BUNDLED["kevlar"]["time"]).distribution_
    return [
        [d.mean(), d.var(), d.entropy(), d.mgf(-1), d.ttt(0.5), d.hazard_shape(), d.hazard([0, 1, np.inf])]
        for d in (lifetime, lifetime.order_statistic(2, 5))
    ]


def command(line):
    with tempfile.TemporaryDirectory() as folder:
        AWKWARD.to_csv(Path(folder, "trial.csv"), index=False)
        result = CliRunner().invoke(main, line.replace("FILE", str(Path(folder, "trial.csv"))).split())
    return result.exit_code, result.stderr, json.loads(result.stdout) if "--json" in line else result.stdout


def univariate_cases():
    for (name, frame), model in product((LIFETIMES | TRIALS).items(), STANDARD + PUBLISHED):
        data, given = (frame["time"], frame["event"]), {"entry": frame.get("entry")}
        yield f"{model} with a scale, {name}", partial(univariate, model, data, given=given, free_scale=True)
    for (name, frame), model in product(LIFETIMES.items(), sg.family_names()):
        if name in BUNDLED or model in PUBLISHED:
            yield f"{model}, {name}", partial(univariate, model, (frame["time"], frame["event"]))
    data = GBSG2["time"] / 365.25, GBSG2["event"]
    settings = [{"method": method} for method in ("ls", "wls", "cvm", "ad", "mps")]
    settings += [{"search": "thorough"}, {"search": "local"}, {"robust": True}]
    for model, options in product(FEW, settings):
        yield f"{model}, gbsg2, {options}", partial(univariate, model, data, free_scale=True, **options)
        yield f"{model}, kevlar, {options}", partial(univariate, model, (BUNDLED["kevlar"]["time"],), **options)
    for model, weights, robust in product(FEW, ("count", "weight"), (False, True)):
        given = {"entry": AWKWARD["entry"], "weights": AWKWARD[weights], "robust": robust}
        for how, second in (("fit", "event"), ("fit_left_censoring", "event"), ("fit_interval_censoring", "upper")):
            arguments = model, (AWKWARD["time"], AWKWARD[second]), how, given
            yield f"{model}, {how}, {weights}, {robust}", partial(univariate, *arguments, free_scale=True)
    for model, cure in product(FEW, (sg.generators.mixture_cure, sg.generators.nonmixture_cure)):
        yield f"{model}, {cure.__name__}", partial(univariate, cure(sg.family(model).with_scale()), data)
    for name, family in {"Chen": CHEN, "piecewise": PIECEWISE, "fixed": sg.family("Gamma").fix(shape=2)}.items():
        yield f"{name}, gbsg2", partial(univariate, family, data)
    for (model, truth), n in product(TRUTHS.items(), (15, 50, 3000, 60_000)):
        yield f"{model}, n = {n}", partial(univariate, model, censored_sample(sg.family(model)(*truth), n, 0))
    for model in STANDARD + FEW[2:]:
        yield f"{model}, forty decades", partial(univariate, model, (10.0 ** np.linspace(-20, 20, 40),))
        yield f"{model}, one time", partial(univariate, model, ([2.0, 2, 2],))
        start = {"initial_point": [1.1] * len(sg.family(model).parameters)}
        yield f"{model}, from a start", partial(univariate, model, data, given=start, search="local")


def regression_cases():
    for (name, frame), model, effect in product(TRIALS.items(), STANDARD + PUBLISHED, ("aft", "ph", "po")):
        if len(frame) < 300 or (model in FEW and (effect == "aft" or len(frame) < 1000)):
            formula, given = (
                "arm + age" if "age" in frame else "arm",
                {"entry_col": "entry"} if "entry" in frame else {},
            )
            yield f"{model}, {effect}, {name}", partial(regression, model, frame, formula, given=given, effect=effect)
    for model, weights, robust in product(FEW, ("count", "weight"), (False, True)):
        given = {"entry_col": "entry", "weights_col": weights, "robust": robust}
        for how, second in (("fit", "event"), ("fit_left_censoring", "event"), ("fit_interval_censoring", "upper")):
            arguments = model, AWKWARD, "arm + pnodes", how, ("time", second), given
            yield f"{model} regression, {how}, {weights}, {robust}", partial(regression, *arguments)
    for model, formula in product(FEW, ("1", "arm * age + bs(tsize, df=4)", "arm + I(age > 200)")):
        yield f"{model}, {formula}", partial(regression, model, GBSG2, formula)
    no_events = GBSG2.assign(arm=GBSG2["arm"].mask((GBSG2["event"] == 0) & (GBSG2.index % 9 == 0), "neither"))
    for model in FEW:
        cured = sg.generators.mixture_cure(sg.family(model).with_scale())
        yield f"{model}, cure by arm", partial(regression, cured, GBSG2, "arm + pnodes", ancillary={"cure": "arm"})
        yield f"{model}, ancillary", partial(regression, model, GBSG2, "arm", ancillary=True)
        yield f"{model}, a level without events", partial(regression, model, no_events, "arm + age")
        yield f"{model}, thorough", partial(regression, model, GBSG2[::6], "arm", search="thorough", free_scale=True)
    start = {"initial_point": [0.1, 0.0, 7.0, 0.2]}
    yield "Weibull regression, from a start", partial(regression, "Weibull", GBSG2, "arm + age", given=start)
    for (model, truth), effect in product(TRUTHS.items(), ("aft", "ph")):
        frame = simulated_trial(sg.family(model)(*truth), effect, 4000, 0)
        yield f"{model}, {effect}, n = 4000", partial(regression, model, frame, "arm + age", effect=effect)


def analysis_cases():
    for model, name in product([*FEW, "TLMOGom-LLoG"], ("kevlar", "rainfall")):
        yield f"refits of {model}, {name}", partial(refits, model, BUNDLED[name])
    for weights, robust in product(("count", "weight"), (False, True)):
        given = {"entry": AWKWARD["entry"], "weights": AWKWARD[weights], "robust": robust}
        yield f"refits, {weights}, {robust}", partial(refits, "Weibull", AWKWARD, given)
    for pair in (("Exponential", "Weibull"), ("LogNormal", "GeneralizedGamma"), ("LogLogistic", "MOG-LL")):
        yield f"test of {pair}", partial(nested, *pair, GBSG2)
    for name in {"gbsg2", "ovarian", "gehan", "veteran", "channing", "colon_death"} & set(TRIALS):
        frame = TRIALS[name]
        yield f"compare, {name}", partial(comparison, frame, groups=frame["arm"], entry=frame.get("entry"))
    options = {
        "formula": {"covariates": GBSG2, "formula": "arm + age"},
        "groups and formula": {"groups": GBSG2["arm"], "covariates": GBSG2, "formula": "age", "effect": "ph"},
        "cure": {"cure": "mixture", "time_unit": "days", "alpha": 0.1},
        "intervals": {"upper_bounds": AWKWARD["upper"], "weights": AWKWARD["count"]},
    }
    for name, chosen in options.items():
        yield f"compare, {name}", partial(comparison, GBSG2, FEW, **chosen)
    many = simulated_trial(sg.family("Weibull")(2, 1.3), "aft", 5000, 0)
    yield "compare, many subjects", partial(comparison, many, ["Weibull"], covariates=many, formula="age + arm")
    cohort = sg.life_table("US").cohort(GBSG2["age"], "female", 1987.5, "days")
    yield "compare, life table", partial(comparison, GBSG2, FEW, groups=GBSG2["arm"], background=cohort)
    terms, named = {"horizon": 30 * 365.25, "discount": 0.035}, {"reference": "no", "time_unit": "days"}
    options = {"plain": {}, "life table": {"background": cohort}, "late entry": {"entry": AWKWARD["entry"] + 1}}
    options["adjusted"] = {"background": cohort, "covariates": GBSG2, "formula": "age + pnodes"}
    for (name, chosen), waning in product(options.items(), (None, (1800, 3600))):
        models = [*FEW, "RP-odds-1", sg.generators.mixture_cure(sg.family("LogNormal"))]
        case = partial(lifetime, GBSG2, models, terms | {"waning": waning}, **named, **chosen)
        yield f"extrapolate, {name}, waning {waning}", case
    for model, censoring in product(TRUTHS, (0, 0.3)):
        yield f"study of {model}, {censoring}", partial(study, model, censoring=censoring)
    for model in sg.family_names():
        yield f"properties of {model}", partial(properties, model)
    lines = [
        "models",
        "fit FILE --model TLMOGom-W --free-scale --fix b=1 --method cvm",
        "fit FILE --model LogNormal --formula arm+age --cure --ancillary cure=arm --robust --weights weight",
        "fit FILE --model Weibull --upper upper --entry entry",
        "compare FILE --by arm --models Weibull,MO-WEHL-W --at 365,730 --unit days",
        "simulate Weibull --params 1,2 --sizes 20 --replications 30 --seed 1",
    ]
    for line, flag in product(lines, ("", " --json")):
        yield f"survgen {line}{flag}", partial(command, line + flag)


def outcome(case):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = case()
        except ValueError as error:
            result = f"{'no estimate' if isinstance(error, ConvergenceError) else 'refused'}: {error}"
    said = {str(warning.message) for warning in caught if warning.category.__name__ == "StatisticalWarning"}
    return answers.plain({"result": result, "warnings": dict.fromkeys(sorted(said), True)})


def record(path):
    cases = dict([*univariate_cases(), *regression_cases(), *analysis_cases()])
    results = Parallel(n_jobs=-1)(delayed(outcome)(case) for case in cases.values())
    Path(path).write_text(json.dumps(dict(zip(cases, results, strict=True))))


def compare(then, now):
    records = [json.loads(Path(path).read_text()) for path in (then, now)]
    gaps = [gap for _, gap, _, _ in answers.gaps(*records)]
    different = answers.disagreements(*records, TOLERANCE)
    print("\n".join(line[:300] for line in different[:50]))
    print(f"{len(records[0])} cases, {len(gaps):,} values: {len(different)} differ by more than {TOLERANCE:g}.")
    print(f"The largest relative difference is {max(gaps):.2g}.")
    print("".join(f"New: {place}\n" for place, _, _, old in answers.gaps(*records[::-1]) if old == "absent"), end="")
    sys.exit(bool(different))


if __name__ == "__main__":
    {"record": record, "compare": compare}[sys.argv[1]](*sys.argv[2:])
