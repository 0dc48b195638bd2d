"""Fitted curves over what the data show without a model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from survgen._kernels import Array
from survgen.analysis.comparison.compare import Comparison, results_of
from survgen.data.checks import flag
from survgen.data.empirical import number_at_risk, smoothed_hazard
from survgen.fitters.base import Fitter, fit_of
from survgen.fitters.regression_summaries import RegressionSummaries
from survgen.inference.prediction import estimands
from survgen.inference.regression_fit import RegressionFit
from survgen.io.escaping import plot_text
from survgen.plotting import style
from survgen.plotting.series import Fits, Panel, Scene


def _draw_fits(ax: Axes, scene: Scene, curve: str, until: float | None, time_unit: str | None) -> tuple[str, float]:
    """The first fit to each data set gets a band. Returns the time axis's label, and a height that shows the curves."""
    t, heights = scene.grid(until), []
    for panel in scene.panels:
        for k, (label, fit, alpha, look) in enumerate(panel.series):
            band = estimands.CURVES[curve](fit.predict(fit.population.since(scene.given), alpha), t).interval().row()
            ax.plot(t, band.estimate, label=label, zorder=3, **look)
            if k == 0:
                style.shade(ax, t, band.lower, np.minimum(band.upper, 1e30), look["color"])
            # A hazard may be infinite at 0, or at a cliff, and must not flatten all the rest.
            heights.append(min(band.estimate.max(), 3 * np.quantile(band.estimate, 0.9)) or band.estimate.max())
    if t[-1] > 1.02 * scene.follow_up:
        ax.axvspan(scene.follow_up, t[-1], color="#000000", alpha=0.06, linewidth=0, label="beyond follow-up")
    ax.set_xlim(scene.given, t[-1])
    return style.with_unit("Time", time_unit or scene.unit), float(np.clip(np.nanmax(heights), 1e-300, 1e300))


def _draw_steps(ax: Axes, scene: Scene, transform: Callable[[Array], Array]) -> None:
    for panel in scene.with_data:
        times, survival = style.thinned(panel.curve.times, panel.curve.survival)
        with np.errstate(divide="ignore"):
            heights = transform(panel.entry_survival * np.concatenate([[1.0], survival, survival[-1:]]))
        edges, label = [panel.start, *times, panel.data.follow_up], scene.data_label(panel, panel.curve.name)
        ax.step(edges, heights, where="post", color=panel.colour, linewidth=0.9, label=label)


def _draw_numbers_at_risk(ax: Axes, panels: list[Panel]) -> None:
    ticks = np.array([tick for tick in ax.get_xticks() if ax.get_xlim()[0] <= tick <= ax.get_xlim()[1]])
    place: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small", "annotation_clip": False, "va": "top"}
    for k, panel in enumerate(panels):
        place["color"] = panel.colour
        drop, name = -38 - 12 * k, f"At risk, {panel.name[:24]}" if len(panels) > 1 else "At risk"
        ax.annotate(name, (0, 0), (-20, drop), "axes fraction", ha="right", **place)
        for tick, count in zip(ticks, number_at_risk(panel.data, ticks), strict=True):
            ax.annotate(f"{count:.0f}", (tick, 0), (0, drop), ("data", "axes fraction"), ha="center", **place)


def survival_plot(
    fits: Fits,
    ax: Axes | None = None,
    until: float | None = None,
    at_risk: bool = True,
    time_unit: str | None = None,
    given: float = 0.0,
) -> Axes:
    """Fitted survival over Kaplan-Meier's, or Turnbull's for interval-censored data.

    Parameters
    ----------
    fits : fitted model, list or dict
        Fits to different data get a colour each. A regression is drawn averaged over its subjects.
    ax : matplotlib.axes.Axes, optional
    until : float, optional
        The end of the time axis. What lies beyond follow-up is shaded.
    at_risk : bool
        Print the numbers at risk below the axis.
    time_unit : str, optional
    given : float
        Draw the survival of those alive at this time, as late entry calls for.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> ax = sg.plotting.survival_plot(fit)
    """
    scene, ax = Scene(fits, takes_regression=True, given=given), style.axes(ax)
    _draw_steps(ax, scene, lambda survival: survival)
    x_label, _ = _draw_fits(ax, scene, "survival_function", until, time_unit)
    ax.set_ylim(0, 1.02)
    if flag("at_risk", at_risk):
        _draw_numbers_at_risk(ax, scene.with_data)
    return style.finish(ax, x_label, "Probability of survival" + f", if alive at {given:g}" * bool(given))


def cdf_plot(fits: Fits, ax: Axes | None = None, until: float | None = None, time_unit: str | None = None) -> Axes:
    """The fitted cdf over the empirical one.

    Parameters
    ----------
    fits : fitter, list or dict
        One fitted model, several, or several by label.
    ax : Axes, optional
        By default it makes a new figure.
    until : float, optional
        The end of the time axis. By default it is that of follow-up.
    time_unit : str, optional
        For the axes' labels.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> ax = sg.plotting.cdf_plot(fit)
    """
    scene, ax = Scene(fits), style.axes(ax)
    _draw_steps(ax, scene, lambda survival: 1 - survival)
    x_label, _ = _draw_fits(ax, scene, "cumulative_density", until, time_unit)
    ax.set_ylim(0, 1.02)
    return style.finish(ax, x_label, "Probability of having failed")


def cumulative_hazard_plot(
    fits: Fits, ax: Axes | None = None, until: float | None = None, time_unit: str | None = None
) -> Axes:
    """The fitted cumulative hazard over -log of Kaplan-Meier.

    Parameters
    ----------
    fits : fitter, list or dict
        One fitted model, several, or several by label.
    ax : Axes, optional
        By default it makes a new figure.
    until : float, optional
        The end of the time axis. By default it is that of follow-up.
    time_unit : str, optional
        For the axes' labels.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> ax = sg.plotting.cumulative_hazard_plot(fit)
    """
    scene, ax = Scene(fits), style.axes(ax)
    _draw_steps(ax, scene, lambda survival: -np.log(survival))
    x_label, height = _draw_fits(ax, scene, "cumulative_hazard", until, time_unit)
    ax.set_ylim(0, 1.3 * height)
    return style.finish(ax, x_label, "Cumulative hazard")


def hazard_plot(
    fits: Fits, ax: Axes | None = None, until: float | None = None, time_unit: str | None = None, given: float = 0.0
) -> Axes:
    """The fitted hazard over a smoothed empirical one.

    Parameters
    ----------
    fits : fitter, list or dict
        One fitted model, several, or several by label.
    ax : Axes, optional
        By default it makes a new figure.
    until : float, optional
        The end of the time axis. By default it is that of follow-up.
    time_unit : str, optional
        For the axes' labels.
    given : float
        The time at which the subjects are known to be alive.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> ax = sg.plotting.hazard_plot(fit)
    """
    scene, ax = Scene(fits, given=given), style.axes(ax)
    x_label, height = _draw_fits(ax, scene, "hazard", until, time_unit)
    for panel in scene.with_data:
        t, hazard = smoothed_hazard(panel.data.sample)
        label = scene.data_label(panel, "smoothed data")
        ax.plot(t[::2], hazard[::2], ".", color=panel.colour, markersize=4, label=label)
        height = max(height, np.nanquantile(hazard[t >= min(given, t[-1])], 0.95))
    ax.set_ylim(0, 1.35 * height)
    return style.finish(ax, x_label, style.with_unit("Hazard", time_unit or scene.unit, per=True))


def density_plot(fits: Fits, ax: Axes | None = None, until: float | None = None, time_unit: str | None = None) -> Axes:
    """The fitted density over a histogram, whose bars come from Kaplan-Meier so that censoring is allowed for.

    Parameters
    ----------
    fits : fitter, list or dict
        One fitted model, several, or several by label.
    ax : Axes, optional
        By default it makes a new figure.
    until : float, optional
        The end of the time axis. By default it is that of follow-up.
    time_unit : str, optional
        For the axes' labels.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> ax = sg.plotting.density_plot(fit)
    """
    scene, ax = Scene(fits), style.axes(ax)
    x_label, height = _draw_fits(ax, scene, "density", until, time_unit)
    for panel in scene.with_data:
        count = int(np.clip(1.5 * np.sqrt(min(panel.data.n_events, len(panel.curve.times))), 5, 50))
        edges = np.linspace(0, panel.data.follow_up, count + 1)
        bars = -np.diff(panel.curve.at(edges)) / np.diff(edges) * panel.entry_survival
        ax.stairs(bars, edges, fill=True, color=panel.colour, alpha=0.22, label=scene.data_label(panel, "data"))
        height = max(height, bars.max())
    ax.set_ylim(0, 1.2 * height)
    return style.finish(ax, x_label, style.with_unit("Density", time_unit or scene.unit, per=True))


def hazard_ratio_plot(
    comparison: Comparison | Fitter,
    ax: Axes | None = None,
    times: ArrayLike | None = None,
    model: str | None = None,
    contrast: str | None = None,
) -> Axes:
    """A comparison's `hazard_ratio`, or a regression's for the covariate `contrast`, with its band on a log scale.

    Parameters
    ----------
    comparison : Comparison or fitted regression
    ax : Axes, optional
        By default it makes a new figure.
    times : array_like, optional
    model : str, optional
        One of a comparison's. By default it is the best over all groups.
    contrast : str, optional
        The regression's covariate whose levels are compared.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> trial = load_gbsg2()
    >>> result = sg.compare(trial["time"] / 365.25, trial["cens"], ["Weibull"], groups=trial["horTh"])
    >>> ax = sg.plotting.hazard_ratio_plot(result)
    """
    if isinstance(comparison, Comparison):
        if contrast is not None:
            raise ValueError("contrast is for a regression. A comparison's arms are its groups.")
        table, unit = comparison.hazard_ratio(times, model), results_of(comparison).arms[0].rows.unit
        title = table.attrs["model"]
    else:
        fit = fit_of(comparison)
        if not isinstance(comparison, RegressionSummaries) or not isinstance(fit, RegressionFit):
            raise TypeError("A hazard ratio needs a comparison of groups, or a regression.")
        if model is not None:
            raise ValueError("model chooses among a comparison's fits, and a regression is only one. Leave it out.")
        if contrast is None and len(names := fit.covariate_names) != 1:
            raise ValueError(f"Give contrast, the covariate whose levels to compare: one of {names}.")
        table, unit = comparison.hazard_ratio(contrast or fit.covariate_names[0], times), fit.data.unit
        title = contrast or fit.estimate.family.name
    ax = style.axes(ax)
    for k, (label, ratio) in enumerate(table.groupby("groups", sort=False)):
        t = ratio.index.get_level_values("time")
        ax.plot(t, ratio["estimate"], label=plot_text(label), **style.line(k))
        style.shade(ax, t, ratio["lower"].clip(1e-9), ratio["upper"].clip(upper=1e9), style.colour(k))
    ax.axhline(1, color=style.GUIDE_COLOUR, linewidth=1)
    ax.set_yscale("log", base=2)
    ax.yaxis.set_major_formatter("{x:g}")
    reach = float(np.clip(2 * np.exp(np.abs(np.log(table["estimate"].clip(1e-9, 1e9))).quantile(0.95)), 3, 200))
    ax.set_ylim(1 / reach, reach)
    return style.finish(ax, style.with_unit("Time", unit), "Hazard ratio", plot_text(title))


def log_cumulative_hazard_plot(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """Each group's -log of Kaplan-Meier against time, both on log scales."""
    arms, ax = results_of(comparison).arms, style.axes(ax)
    for k, arm in enumerate(arms):
        kept = (arm.curve.survival > 1e-12) & (arm.curve.survival < 1 - 1e-12)
        times, survival = style.thinned(arm.curve.times[kept], arm.curve.survival[kept])
        ax.step(times, -np.log(survival), where="post", label=plot_text(arm.label), **style.line(k))
    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        low, high = axis.get_view_interval()
        axis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)) if high > 5 * low else AutoLocator()
        )
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    return style.finish(ax, style.with_unit("Time", arms[0].rows.unit), "Cumulative hazard")
