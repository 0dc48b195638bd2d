"""Plots of an extrapolation, and of data rebuilt from a published curve."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from survgen._kernels import Array
from survgen.analysis.comparison.arms import Arm
from survgen.analysis.extrapolation.lifetimes import Lifetimes, curves_of, parts_of
from survgen.analysis.extrapolation.model_set import FORECAST
from survgen.data import checks
from survgen.data.censoring import right_censored
from survgen.data.empirical import empirical_curve, smoothed_hazard
from survgen.io.escaping import plot_text
from survgen.plotting import style

_CURVES = {"survival": "Survival from all causes", "hazard": "Hazard (per year)", "hazard_ratio": "Hazard ratio"}
_ALL_BUT_GONE = 0.002  # the population's survival at which the time axis ends


def _draw_data(ax: Axes, arm: Arm, curve: str, per_year: float, colour: str, is_first: bool) -> None:
    if curve == "survival":
        times, survival = style.thinned(arm.curve.times, arm.curve.survival)
        edges, heights = np.array([arm.given, *times, arm.rows.follow_up]), [1.0, *survival, *survival[-1:]]
        label = arm.curve.name + ", unadjusted" * arm.is_adjusted if is_first else None
        ax.step(edges / per_year, heights, where="post", color=style.DATA_COLOUR, linewidth=0.8, label=label, zorder=4)
    elif curve == "hazard":
        t, hazard = (part[3::6] for part in smoothed_hazard(arm.rows.sample))
        ax.plot(
            t / per_year,
            hazard * per_year,
            ".",
            color=colour,
            markersize=4,
            label="smoothed data" if is_first else None,
        )


def _log_axis(ax: Axes, averages: Array, floor: Array | None) -> None:
    """Wide enough for the curves and the population. Bands may run far beyond."""
    shown = averages[np.isfinite(averages) & (averages > 0)]
    low, high = np.quantile(shown, [0.01, 0.99]) if len(shown) else (1.0, 1.0)
    low = max(low if floor is None else min(low, floor.min()), high * 1e-4)
    ax.set(yscale="log", ylim=(low / 2.5, high * 2.5))
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())


def extrapolation_plot(result: Lifetimes, curve: str = "survival", ax: Axes | None = None) -> Axes:
    """Each arm's base case or forecast with its band, over the data and the population's curve.

    Parameters
    ----------
    result : Extrapolation
    curve : {"survival", "hazard", "hazard_ratio"}
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> trial = load_gbsg2()
    >>> result = sg.compare(trial["time"] / 365.25, trial["cens"], ["Weibull"], groups=trial["horTh"])
    >>> lifetime = sg.extrapolate(result, horizon=30, time_unit="years")
    >>> ax = sg.plotting.extrapolation_plot(lifetime, "hazard")
    """
    curve, (models, terms, source) = checks.one_of("curve", curve, _CURVES), parts_of(result)
    t = models.origin + (terms.horizon - models.origin) * np.linspace(0.005, 1, 200) ** 1.5
    expected = models.general(terms.course).background(t)
    is_shown = np.exp(-expected.cumulative) >= min(_ALL_BUT_GONE, np.exp(-expected.cumulative[9]))
    t, cumulative, rate = (part[is_shown] for part in (t, *expected))
    rows = list(dict.fromkeys([models.headline, FORECAST]))
    table = curves_of(result, curve, t, rows) * (terms.per_year if curve == "hazard" else 1.0)
    ax, years, is_ratio = style.axes(ax), t / terms.per_year, curve == "hazard_ratio"
    blocks = table.groupby(level=0, sort=False) if table.index.nlevels == 3 else [("forecast", pd.concat({0: table}))]
    for k, (label, block) in enumerate(blocks):
        colour, by_model = style.colour(k + is_ratio), block.droplevel(0).groupby("model", sort=False)
        own, name = by_model.get_group(rows[0]), f"{plot_text(label)}, " * (table.index.nlevels == 3) + rows[0].lower()
        ax.plot(years, own["estimate"], color=colour, linewidth=2.2, label=name, zorder=3)
        style.shade(ax, years, own["lower"].clip(1e-30), own["upper"].clip(upper=1e30), colour)
        for row in rows[1:]:
            ax.plot(years, by_model.get_group(row)["estimate"], "-.", color=colour, linewidth=1.1)
    for row in rows[1:]:
        ax.plot([], [], "-.", color=style.DATA_COLOUR, linewidth=1.1, label=row.lower())
    for arm in source.arms if source else ():
        k = list(models.labels).index(arm.label)
        _draw_data(ax, arm, curve, terms.per_year, style.colour(k), k == 0)
    population = np.exp(-cumulative) if curve == "survival" else rate * terms.per_year
    has_population = models.general(terms.course).expected is not None and not is_ratio
    if has_population:
        ax.plot(years, population, "--", color="#000000", linewidth=1.3, label="general population")
    if is_ratio:
        ax.axhline(1, color=style.GUIDE_COLOUR, linewidth=1)
    if (end := max(models.follow_ups)) < t[-1]:
        ax.axvline(end / terms.per_year, color=style.GUIDE_COLOUR, linestyle=":", label="end of follow-up")
    if curve == "survival":
        ax.set_ylim(0, 1.02)
    else:
        averages = table["estimate"].to_numpy()
        _log_axis(ax, np.append(averages, np.ones(len(t) * is_ratio)), population if has_population else None)
    ax.set_xlim(models.origin / terms.per_year, years[-1])
    return style.finish(ax, "Time (years)", _CURVES[curve])


def reconstruction_plot(rebuilt: pd.DataFrame | dict[str, pd.DataFrame], ax: Axes | None = None) -> Axes:
    """The Kaplan-Meier curve of what `reconstruct` gave, over the points that it came from. A dict has several arms.

    Parameters
    ----------
    rebuilt : DataFrame or dict of DataFrame
    ax : Axes, optional
        By default it makes a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survgen as sg
    >>> rows = sg.reconstruct([0, 5, 10, 20], [100, 86, 72, 50], at_risk={0: 120, 10: 82, 20: 51})
    >>> ax = sg.plotting.reconstruction_plot(rows)
    """
    ax = style.axes(ax)
    for k, (name, table) in enumerate(rebuilt.items() if isinstance(rebuilt, dict) else [("rebuilt", rebuilt)]):
        if "points" not in table.attrs:
            raise ValueError("This table has lost its points. Give it as reconstruct returned it.")
        rows, colour = right_censored(table["time"], table["event"]), style.colour(k)
        curve, label = empirical_curve(rows), f"{plot_text(name)}: typical gap {table.attrs['rms_gap']:.4f}"
        ax.plot(
            *np.transpose(table.attrs["points"]),
            "o",
            color=colour,
            markersize=3.5,
            markerfacecolor="none",
            markeredgewidth=0.6,
        )
        edges = np.array([0.0, *curve.times, rows.follow_up])
        ax.step(edges, curve.at(edges), where="post", color=colour, linewidth=1.1, label=label)
    ax.set_ylim(0, 1.02)
    return style.finish(ax, "Time", "Survival: rebuilt curves over the points")
