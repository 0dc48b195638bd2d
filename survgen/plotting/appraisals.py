"""The figures that an assessor asks for, which only the reports draw."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from survgen.analysis.appraisal.structures import Partitioned, Structure
from survgen.analysis.comparison.proportionality import Proportionality
from survgen.analysis.extrapolation.lifetimes import Lifetimes, parts_of
from survgen.data.empirical import empirical_curve
from survgen.inference.prediction.estimands import estimated_survival
from survgen.io.escaping import plot_text
from survgen.plotting import style

_SMOOTHING, _ALL_BUT_GONE = 0.12, 0.005  # a share of the events; and of the subjects


def schoenfeld_plot(found: Proportionality, pair: int, per_year: float, ax: Axes) -> Axes:
    ranks, places = (
        np.cumsum(found.events) / found.events.sum(),
        np.unique(np.linspace(0, len(found.times) - 1, 80).astype(int)),
    )
    weights = np.exp(-(((ranks[places, None] - ranks) / _SMOOTHING) ** 2) / 2) * found.events
    ax.plot(
        *style.thinned(found.times / per_year, found.residuals[:, pair]), ".", color=style.GUIDE_COLOUR, markersize=3
    )
    ax.plot(
        found.times[places] / per_year,
        weights @ found.residuals[:, pair] / weights.sum(axis=1),
        color=style.colour(1),
        label="smoothed",
    )
    ax.axhline(
        np.log(found.hazard_ratios[pair]), color=style.DATA_COLOUR, linestyle="--", linewidth=1, label="Cox's estimate"
    )
    return style.finish(ax, "Time (years)", "Log hazard ratio")


def models_plot(result: Lifetimes, arm: int, names: Sequence[str], ax: Axes) -> Axes:
    """A few models of one arm as they were fitted, each with its name."""
    models, terms, _ = parts_of(result)
    t = models.origin + (terms.horizon - models.origin) * np.linspace(0, 1, 150) ** 2
    curves = {name: estimated_survival(models.predictions(name, terms.course)[arm], t) for name in names}
    for k, (name, curve) in enumerate(curves.items()):
        ax.plot(t / terms.per_year, curve, label=plot_text(name), **style.line(k))
    _draw_observed(ax, result, arm, "Kaplan-Meier")
    ax.set(
        ylim=(0, 1.02),
        xlim=(t[0] / terms.per_year, t[np.max(list(curves.values()), axis=0) > _ALL_BUT_GONE].max() / terms.per_year),
    )
    return style.finish(ax, "Time (years)", "Survival")


def _draw_observed(ax: Axes, result: Lifetimes, arm: int, label: str | None) -> None:
    models, terms, _ = parts_of(result)
    if models.observed is not None and arm < len(models.observed):
        rows = models.observed[arm]
        t = np.linspace(models.origin, rows.follow_up, 400)
        ax.step(
            t / terms.per_year,
            empirical_curve(rows, models.origin).at(t),
            where="post",
            color=style.DATA_COLOUR,
            linewidth=0.7,
            label=label,
        )


def evidence_plot(rows: pd.DataFrame, names: Sequence[str], per_year: float, ax: Axes) -> Axes:
    """One source's rows, chained into survival from its first start."""
    rows = rows.sort_values("start")
    t = np.append(rows["start"].iloc[0], rows["stop"]) / per_year
    ax.plot(
        t[1:],
        rows["observed"].cumprod(),
        "o",
        color=style.DATA_COLOUR,
        markersize=4,
        label="outside evidence",
        zorder=3,
    )
    for k, name in enumerate(names):
        ax.plot(t, np.append(1.0, rows[name].cumprod()), label=plot_text(name), **style.line(k))
    ax.set_ylim(0, 1.02)
    return style.finish(ax, "Time (years)", f"Survival of those alive at {t[0]:.3g} years")


def appraisal_plot(own: Structure, ax: Axes) -> Axes:
    """Each arm's share alive, and its share in the first state."""
    t = own.origin + (own.terms.horizon - own.origin) * np.linspace(0, 1, 150) ** 2
    shares, years = own.shares(t), t / own.terms.per_year
    for k, label in enumerate(own.labels):
        name, colour = "" if label is None else f"{plot_text(label)}, ", style.colour(k)
        ax.plot(years, shares[:, k].sum(axis=1), color=colour, linewidth=2, label=f"{name}alive")
        ax.plot(years, shares[:, k, 0], "--", color=colour, label=name + plot_text(own.states[0]))
    for j, endpoint in enumerate(own.endpoints if isinstance(own, Partitioned) else ()):
        for k in range(len(own.labels)):
            _draw_observed(ax, endpoint, k, None if j or k else "Kaplan-Meier")
    ax.set(ylim=(0, 1.02), xlim=(years[0], years[shares.sum(axis=2).max(axis=1) > _ALL_BUT_GONE].max()))
    return style.finish(ax, "Time (years)", "Share of the patients")
