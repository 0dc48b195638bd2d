"""The sections that a report of an extrapolation opens with."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import pandas as pd

from survgen import plotting
from survgen._kernels import Array
from survgen.analysis.extrapolation import assumptions
from survgen.analysis.extrapolation.backtest import UntestableError, backtest_of
from survgen.analysis.extrapolation.lifetimes import Lifetimes, curves_of, estimated_survival, parts_of, shares_of
from survgen.analysis.extrapolation.model_set import AVERAGE, FORECAST
from survgen.families import catalogue
from survgen.inference.prediction.tail import NODES
from survgen.report import checks
from survgen.report.figures import picture
from survgen.report.parts import Section, Table
from survgen.report.wording import aligned, interval_text, rounded

_LANDMARK_YEARS, _FINEST = (1, 2, 5, 10, 15, 20, 30, 50), 0.001


def _by_group(table: pd.DataFrame, has_groups: bool) -> dict[str, pd.DataFrame]:
    if not has_groups:
        return {"All": table}
    return {str(label): own.droplevel(0) for label, own in table.groupby(level=0, sort=False)}


def _labels(result: Lifetimes) -> list[Hashable]:
    models, terms, _ = parts_of(result)
    return models.labels_under(terms.course)


def _has_groups(result: Lifetimes) -> bool:
    return _labels(result)[0] is not None


def _is_paired(result: Lifetimes) -> bool:
    return len(_labels(result)) > 1


def _totals(result: Lifetimes) -> dict[str, pd.DataFrame]:
    """By arm, and then by pair of arms."""
    between = _by_group(result.differences, True) if _is_paired(result) else {}
    return _by_group(result.life_years, _has_groups(result)) | between


def _years(row: pd.Series) -> str:
    return interval_text(row, finest=0.01)


def _sensitivity(scenarios: pd.DataFrame, subject: str, weights: pd.Series) -> str:
    estimates = scenarios["estimate"]
    varied = {"models in the average": estimates["model"][weights.index[weights > 0]]}
    varied |= {"assumptions on waning": estimates["waning"]} if "waning" in estimates.index else {}
    spans = [
        f"from {rounded(own.min(), 0.01)} to {rounded(own.max(), 0.01)} over the {name}"
        for name, own in varied.items()
        if len(own) > 1
    ]
    return f"{subject} runs {', and '.join(spans)}." if spans else ""


def headline(result: Lifetimes) -> list[str]:
    (models, terms, _), has_groups = parts_of(result), _has_groups(result)
    shares, scenarios = (_by_group(own, has_groups) for own in (shares_of(result, [models.headline]), result.scenarios))
    kind, plain, found = "discounted " * bool(terms.discount) + "life-years", _totals(result.undiscounted), []
    row, name = models.headline, models.headline.lower()
    for label, table in _totals(result).items():
        text = f"{_years(table.loc[row])} {kind}"
        text += f", or {_years(plain[label].loc[row])} undiscounted" * bool(terms.discount)
        check = f" The forecast is {_years(table.loc[FORECAST])}." * (models.resolved(row) != FORECAST)
        if label in shares:
            beyond = shares[label].loc[row, "estimate"]
            opening = f"For {label}, up" if has_groups else "Up"
            found.append(
                f"{opening} to {terms.years(terms.horizon)}, the {name} is {text}. {beyond:.0%} of the {kind} lie "
                f"beyond follow-up.{check}"
            )
        else:
            reading = "includes" if table.loc[row, "lower"] <= 0 <= table.loc[row, "upper"] else "excludes"
            which = "The discounted" if terms.discount else "Its"
            found.append(f"The {name} difference {label} is {text}. {which} interval {reading} zero.{check}")
        if label not in shares or not _is_paired(result):
            found[-1] += " " + _sensitivity(
                scenarios[label], f"The {'discounted ' * bool(terms.discount)}estimate", models.weights
            )
    gains_first = [text.strip() for text in (*found[len(shares) :], *found[: len(shares)])]
    return [
        *assumptions.base_case(models),
        *gains_first,
        *assumptions.waning_caution(models, terms),
        *assumptions.cautions(models, terms),
    ]


def _landmark_times(result: Lifetimes) -> Array:
    models, terms, _ = parts_of(result)
    t = terms.per_year * (np.floor(models.origin / terms.per_year) + np.array(_LANDMARK_YEARS))
    return t[t <= terms.horizon] if np.any(t <= terms.horizon) else np.array([terms.horizon])


def _landmarks(result: Lifetimes) -> Table:
    (models, terms, _), t = parts_of(result), _landmark_times(result)
    arms = _by_group(curves_of(result, "survival", t, [models.headline]).droplevel("model"), _has_groups(result))
    columns = {label: [aligned(row, _FINEST) for _, row in own.iterrows()] for label, own in arms.items()}
    if (general := models.general(terms.course)).expected:
        columns["General population"] = [f"{value:.3f}" for value in np.exp(-general.background(t).cumulative)]
    rows = [[terms.years(time), *cells] for time, *cells in zip(t, *columns.values(), strict=True)]
    return Table(f"Survival from all causes, by the {models.headline.lower()}.", ["At", *columns], rows)


def _lifetime_sections(result: Lifetimes) -> list[Section]:
    totals, (models, terms, _) = _totals(result), parts_of(result)
    weights = dict.fromkeys([models.headline, FORECAST, AVERAGE], "") | {
        name: f"{weight:.0%}" if weight >= 0.01 else "<1%" if weight else "0" for name, weight in result.weights.items()
    }
    rows = [[name, weight, *(aligned(own.loc[name]) for own in totals.values())] for name, weight in weights.items()]
    what, beside = (
        f"{'Discounted life' if result.discount else 'Life'}-years",
        ", beside the general population's" * bool(models.general(terms.course).expected),
    )
    captions = {
        "survival": f"Long-term survival{beside}. The bands are the {models.headline.lower()}'s.",
        "hazard": f"Long-term hazards{beside}.",
    }
    captions |= {"hazard_ratio": "The hazard ratio of all causes that the curves imply."} if _is_paired(result) else {}
    first, *others = (
        picture(
            partial(plotting.extrapolation_plot, curve=curve), result, text, curve == "survival" or len(captions) == 2
        )
        for curve, text in captions.items()
    )
    brief = [[name, *cells] for name, _, *cells in rows if name in (models.headline, FORECAST)]
    tables = [
        _landmarks(result),
        Table(f"{what}, and each model's weight in the average.", ["Model", "Weight", *totals], rows),
    ]
    return [
        Section("The answer", headline(result), [Table(f"{what}.", ["", *totals], brief)], [first], [], is_lead=True),
        Section("Over a lifetime", [], tables, others, []),
    ]


def _reference_table(result: Lifetimes, arm: int) -> tuple[Table, list[str]]:
    """Also the models that lie outside the forecast's interval at any of its times."""
    models, terms, _ = parts_of(result)
    label, ends = models.labels[arm], models.bases[arm].follow_up.time_at(NODES[-1] * np.array([0.5, 1.0]))
    t = np.unique(
        [*ends[ends > models.origin].clip(max=terms.horizon), *[terms.horizon] * bool(ends[0] > terms.horizon)]
    )
    forecast = list(_by_group(curves_of(result, "survival", t, [FORECAST]), _has_groups(result)).values())[arm]
    by_model, rows, outside = estimated_survival(result, arm, t), [], []
    del by_model[FORECAST]
    for name, estimates in by_model.items():
        sides = np.select([estimates > forecast["upper"], estimates < forecast["lower"]], [" above", " below"], "")
        rows.append([name, *(rounded(value, _FINEST) + side for value, side in zip(estimates, sides, strict=True))])
        outside += [name] * bool(name in models.fits and any(sides))
    caption = (
        f"Survival{'' if label is None else f' of {label}'} under each model, beside the forecast and its interval."
    )
    first = [FORECAST, *(aligned(row, _FINEST) for _, row in forecast.iterrows())]
    return Table(caption, ["Model", *map(terms.years, t)], [first, *rows]), outside


def _reference_section(result: Lifetimes) -> Section:
    models = parts_of(result)[0]
    tables, by_arm = zip(*(_reference_table(result, arm) for arm in range(len(models.labels))), strict=True)
    outside, count = {name for own in by_arm for name in own}, len(models.fits)
    finding = f"{len(outside)} of the {count} models predict{'s' * (len(outside) == 1)}"
    finding = finding if count > 1 else f"The model {'predicts' if outside else 'does not predict'}"
    points = [
        "The times are twice and four times the follow-up, which is as far as the reference trials were tested. A "
        "model is marked above or below where it lies outside the forecast's interval. It then says that the hazard "
        "will do what it seldom did in those trials, and needs a clinical reason.",
        assumptions.provenance(models),
    ]
    sentence = f"{finding} a long-term survival outside what the reference trials did."
    return Section("The models against the reference trials", [sentence], list(tables), [], [], points)


def _scenario_section(result: Lifetimes) -> Section:
    groups = _by_group(result.scenarios, _has_groups(result))
    keys = [key for key in next(iter(groups.values())).index if key[0] != "model"]
    rows = [[*key, *(aligned(own.loc[[key]].iloc[0]) for own in groups.values())] for key in keys]
    models, terms, _ = parts_of(result)
    caption = f"The {models.headline.lower()}'s life-years, as one assumption is changed."
    caption += " With no waning, the effect fades as it did in the reference trials." * (
        terms.may_wane and models.resolved(models.headline) == FORECAST
    )
    return Section("Scenarios", [], [Table(caption, ["Varied", "Scenario", *groups], rows, 2)], [], [])


def _backtest_section(result: Lifetimes, progress: bool) -> Section:
    (models, terms, source), title = parts_of(result), "Backtest"
    if source is None:
        return Section(
            title, ["A single fit is not backtested here. survgen.backtest does that from its data."], [], [], []
        )
    try:
        found = backtest_of(source, models, progress)
    except UntestableError as error:
        return Section(title, [f"There is no backtest. {str(error).partition('. ')[0]}."], [], [], [])
    rows, forecasts = [], found.xs(FORECAST, level="model")
    for label, table in _by_group(found, models.labels[0] is not None).items():
        for cut, block in table.groupby("cut", sort=False):
            by_model = block.droplevel("cut")
            average, usual = by_model.loc[AVERAGE], by_model["estimate"][by_model.index.isin(catalogue.STANDARD)]
            seen = {
                "estimate": average["observed"],
                "lower": average["observed_lower"],
                "upper": average["observed_upper"],
            }
            cells = [aligned(own) for own in (pd.Series(seen), by_model.loc[FORECAST])] + [f"{average['estimate']:.2f}"]
            span = f"{usual.min():.2f} to {usual.max():.2f}" if len(usual) else "n/a"
            rows.append(
                [label, terms.years(cut), f"{average['events']:.0f}", terms.years(average["time"]), *cells, span]
            )
    header = [
        "Group",
        "Cut at",
        "Events",
        "Survival at",
        "Observed",
        "Forecast",
        "By the average",
        "By the standard models",
    ]
    caption = "Each group's follow-up was cut short, and the models were fitted again to predict what then happened."
    sentence = (
        "With these data cut short, the forecast missed the survival that was later seen by "
        f"{forecasts['error'].abs().mean():.2f} on average, and by {forecasts['error'].abs().max():.2f} at most. Its "
        f"interval held that figure in {forecasts['covered'].sum()} of {len(forecasts)} cuts."
    )
    return Section(title, [sentence], [Table(caption, header, rows)], [], [])


def sections_of(result: Lifetimes, progress: bool | None) -> list[Section]:
    """Without `progress` there is no backtest."""
    return [
        *_lifetime_sections(result),
        Section("Assumptions", [], [], [], [], result.assumptions),
        _scenario_section(result),
        checks.models_section(result, _landmark_times(result)),
        checks.cure_section(result),
        checks.hazards_section(result),
        checks.evidence_section(result),
        _reference_section(result),
        *([] if progress is None else [_backtest_section(result, progress)]),
    ]
