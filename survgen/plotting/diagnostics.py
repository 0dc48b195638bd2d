"""Plots that show where a fit departs from the data, and how well its parameters are known."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from survgen._kernels import Array
from survgen.data.empirical import empirical_curve
from survgen.fitters.base import Fitter, fit_of
from survgen.inference.uncertainty.limits import critical_value
from survgen.io.escaping import plot_text
from survgen.plotting import style
from survgen.plotting.series import Fits, Panel, Scene

_PROFILE_POINTS = 41


def _points(ax: Axes, x: Array, y: Array, label: str, look: dict[str, Any], index: int) -> None:
    marker = style.MARKERS[index % len(style.MARKERS)]
    ax.plot(x, y, marker, color=look["color"], markersize=3.5, markerfacecolor="none", markeredgewidth=0.8, label=label)


def _positions(panel: Panel) -> tuple[Array, Array]:
    """Event times, and the survival that the data put at each."""
    curve = panel.curve
    levels = curve.midway if panel.data.upper is None else curve.survival
    kept = (np.diff(curve.survival, prepend=1.0) < -1e-9) & (levels > 1e-9)
    times, levels = style.thinned(curve.times[kept], levels[kept])
    return times, levels * panel.entry_survival


def _diagonal_within_limits(ax: Axes) -> None:
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    style.diagonal(ax)
    ax.set(**limits)


def _against_diagonal(scene: Scene, ax: Axes, pair: Callable[[Any, Array, Array], tuple[Array, Array]]) -> None:
    for panel in scene.check_all_cause().panels:
        for k, (label, fit, _, look) in enumerate(panel.series):
            _points(ax, *pair(fit.lifetime, *_positions(panel)), label, look, k)
    _diagonal_within_limits(ax)


def pp_plot(fits: Fits, ax: Axes | None = None) -> Axes:
    """Fitted probabilities against the data's, for any model and any censoring.

    Parameters
    ----------
    fits : fitter, list or dict
        One fitted model, several, or several by label.
    ax : Axes, optional
        By default it makes a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> ax = sg.plotting.pp_plot(fit)
    """
    ax = style.axes(ax)
    _against_diagonal(Scene(fits), ax, lambda distribution, t, survival: (1 - survival, distribution.cdf(t)))
    return style.finish(ax, "Observed probability of having failed", "Fitted probability")


def qq_plot(fits: Fits, ax: Axes | None = None, time_unit: str | None = None) -> Axes:
    """Observed quantiles against the fitted ones, for any model and any censoring.

    Parameters
    ----------
    fits : fitter, list or dict
        One fitted model, several, or several by label.
    ax : Axes, optional
        By default it makes a new figure.
    time_unit : str, optional
        For the axes' labels.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> ax = sg.plotting.qq_plot(fit)
    """
    scene, ax = Scene(fits), style.axes(ax)
    _against_diagonal(scene, ax, lambda distribution, t, survival: (distribution.isf(survival), t))
    unit = time_unit or scene.unit
    return style.finish(ax, style.with_unit("Fitted quantile", unit), style.with_unit("Observed quantile", unit))


def residual_plot(fits: Fits, ax: Axes | None = None) -> Axes:
    """Cox-Snell residuals against their own cumulative hazard, which lie on the diagonal if the model is right.

    Parameters
    ----------
    fits : fitter, list or dict
        One fitted model, several, or several by label.
    ax : Axes, optional
        By default it makes a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> ax = sg.plotting.residual_plot(fit)
    """
    ax = style.axes(ax)
    for panel in Scene(fits, takes_regression=True).panels:
        for k, (label, fit, _, look) in enumerate(panel.series):
            rows = fit.residuals()
            curve, start = empirical_curve(rows), rows.first_entry
            residuals, survival = style.thinned(curve.times, curve.midway)
            _points(ax, residuals, start - np.log(np.where(survival > 1e-9, survival, np.nan)), label, look, k)
    _diagonal_within_limits(ax)
    return style.finish(ax, "Cox-Snell residual", "Cumulative hazard of the residuals")


def _scaled_time_on_test(t: Array, survival: Array, step_heights: Array) -> tuple[Array, Array]:
    area = np.cumsum(np.diff(t, prepend=0.0) * step_heights)
    return np.append(0.0, (1 - survival) / (1 - survival[-1])), np.append(0.0, area / area[-1])


def ttt_plot(fits: Fits, ax: Axes | None = None) -> Axes:
    """The scaled total time on test: concave for a rising hazard, and convex then concave for a bathtub.

    Both axes are scaled to reach 1 at the last event, so that censored data and heavy tails have a plot too.

    Parameters
    ----------
    fits : fitter, list or dict
        One fitted model, several, or several by label.
    ax : Axes, optional
        By default it makes a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> ax = sg.plotting.ttt_plot(fit)
    """
    scene, ax = Scene(fits).check_all_cause(), style.axes(ax)
    for panel in scene.panels:
        curve = panel.curve
        x, y = style.thinned(*_scaled_time_on_test(curve.times, curve.survival, np.append(1.0, curve.survival[:-1])))
        ax.plot(x, y, ".", color=panel.colour, markersize=4, label=scene.data_label(panel, "data"))
        for label, fit, _, look in panel.series:
            t = np.union1d(curve.times[-1] * np.linspace(0.01, 1, 400) ** 3, *style.thinned(curve.times))
            times = t, t - np.diff(t, prepend=0) / 2
            survival, middle = np.minimum(fit.lifetime.sf(times) / panel.entry_survival, 1)
            ax.plot(*_scaled_time_on_test(t, survival, middle), label=label, **look)
    style.diagonal(ax)
    return style.finish(ax, "Share of the observed failures", "Scaled total time on test")


def profile_plot(fitter: Fitter, parameter: str, ax: Axes | None = None) -> Axes:
    """A parameter's profile log-likelihood, with the level that bounds its interval.

    Parameters
    ----------
    fitter : FamilyFitter
    parameter : str
        The name of one parameter.
    ax : Axes, optional
        By default it makes a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> ax = sg.plotting.profile_plot(fit, "rho_")
    """
    fit = fit_of(fitter, takes_regression=False)
    curve, ax = fit.profile(parameter, _PROFILE_POINTS, fitter.alpha), style.axes(ax)
    name, drop = str(curve.index.name), critical_value(fitter.alpha) ** 2 / 2
    ax.plot(curve.index, curve - fit.estimate.log_likelihood, **style.line(0))
    ax.plot(fit.estimate.distribution.params[name], 0, "o", color=style.colour(0), label="estimate")
    ax.axhline(-drop, color=style.GUIDE_COLOUR, linestyle="--", linewidth=1, label=f"{1 - fitter.alpha:.0%} interval")
    if curve.index[0] > 0 and curve.index[-1] > 30 * curve.index[0]:
        ax.set_xscale("log")
    ax.set_ylim(-2 * drop, 0.25 * drop)
    return style.finish(ax, plot_text(name), "Profile log-likelihood, below its maximum")
