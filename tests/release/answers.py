"""Everything that a fitted model says, as plain data, and the comparison of two such records.

Only public names are used, so that this runs unchanged on a released survgen.
"""

import contextlib
import io
import math

import numpy as np
import pandas as pd

CURVES = ("survival_function", "cumulative_density", "cumulative_hazard", "hazard", "density")
SHARES = (0, 1e-9, 0.01, 0.3, 1, 5, np.inf)  # of follow-up


def plain(value):
    if isinstance(value, pd.Series | pd.DataFrame):
        table = pd.DataFrame(value)
        return {"index": plain(table.index.tolist()), **{str(k): plain(v.tolist()) for k, v in table.items()}}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return value if value is None or isinstance(value, bool | int | float | str) else str(value)


def printed(function):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        function()
    return text.getvalue()


def _common(fit):
    names = ("status_", "status_message_", "log_likelihood_", "AIC_", "BIC_", "summary", "variance_matrix_")
    return {name: getattr(fit, name) for name in names} | {"repr": repr(fit), "median": fit.median_survival_time_}


def univariate(fit):
    """A loaded model can say all of this too."""
    end = fit.timeline[-1]
    times = end * np.array(SHARES)
    every = max(1, len(fit.timeline) // 5)
    return plain(
        _common(fit)
        | {curve: getattr(fit, f"{curve}_at_times")(times) for curve in CURVES}
        | {f"{curve} band": getattr(fit, f"confidence_interval_{curve}_")[::every] for curve in CURVES}
        | {
            "survival": fit.conditional_survival(times),
            "conditional": fit.conditional_survival(times, given=0.2 * end),
            "percentiles": fit.percentile_interval([0, 0.01, 0.5, 0.9, 1]),
            "means": fit.restricted_mean_survival_time([0.5 * end, np.inf]),
            "remaining": fit.conditional_time_to_event_[::every],
        }
    )


def regression(fit, frame, contrast=None, shares=SHARES):
    """A loaded model can say all of this too."""
    end, some = fit.timeline[-1], frame.iloc[[0, len(frame) // 2, -1]]
    times, after = end * np.array(shares), end * np.array([0, 0.1, 0.5])
    return plain(
        _common(fit)
        | {
            "survival": fit.predict_survival_interval(some, times),
            "hazard": fit.predict_hazard(some, times=times, conditional_after=after),
            "cumulative hazard": fit.predict_cumulative_hazard(some, times=times, conditional_after=after),
            "percentiles": [fit.predict_percentile_interval(some, p) for p in (0.01, 0.5, 0.9)],
            "remaining": [
                fit.predict_percentile(some, p=0.7, conditional_after=after),
                fit.predict_expectation(some, conditional_after=after),
            ],
            "expectation": fit.predict_expectation(some),
            "standardised": fit.standardized_survival(frame[:200], times, contrast),
            "standardised mean": fit.standardized_restricted_mean(frame[:200], 0.5 * end, contrast),
            "scores": [fit.score(frame), fit.concordance_index_, fit.log_likelihood_ratio_test().test_statistic],
        }
    )


def of_each_model(table):
    """Without the rows of a model average, whose method may improve."""
    return table[~table.index.get_level_values("model").isin(["Average", "Akaike average", "Forecast"])]


def comparison(result):
    """Each model's own estimates, and Kaplan-Meier's."""
    tables = {"summaries": result.summaries(), "differences": result.differences()}
    ratios = result.treatment_effects().sort_index()[["estimate", "lower", "upper", "p_value"]]
    return plain(
        {name: of_each_model(table)["estimate"].sort_index() for name, table in tables.items()}
        | {"aic": result.table["aic"].sort_index(), "given": result.given, "effects": ratios}
    )


def extrapolation(result, times):
    """Each model's own estimates."""
    tables = {name: getattr(result, name) for name in ("life_years", "differences", "share_beyond_follow_up")}
    tables |= {name: getattr(result, name)(times) for name in ("survival", "hazard", "hazard_ratio")}
    tables |= {"undiscounted": result.undiscounted.life_years, "relative": result.survival(times, relative=True)}
    return plain({name: of_each_model(table)["estimate"].sort_index() for name, table in tables.items()})


def gaps(then, now, place=""):
    """The relative gap at each place in `then`. It is infinite where text or a shape differs."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, item in then.items():
            yield from gaps(item, now.get(key, "absent"), f"{place}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for k, pair in enumerate(zip(then, now, strict=True)):
            yield from gaps(*pair, f"{place}/{k}")
    elif then == now or (then != then and now != now):
        yield place, 0.0, then, now
    elif isinstance(then, float) and isinstance(now, float) and math.isfinite(then - now):
        yield place, abs(then - now) / max(abs(then), abs(now)), then, now
    else:
        yield place, math.inf, then, now


def put(record, place, value):
    """At a place as `gaps` names it."""
    *path, last = (int(key) if key.isdigit() else key for key in place.split("/")[1:])
    for key in path:
        record = record[str(key) if isinstance(record, dict) else key]
    record[last] = value


def disagreements(then, now, tolerance):
    return [f"{place}: {old!r} then, {new!r} now" for place, gap, old, new in gaps(then, now) if gap > tolerance]
