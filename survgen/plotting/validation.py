"""The calibration of a regression's predictions."""

from __future__ import annotations

from matplotlib.axes import Axes

from survgen.analysis.validation import Validation
from survgen.plotting import style


def calibration_plot(result: Validation, ax: Axes | None = None) -> Axes:
    """Each group's observed risk, with its interval, against its predicted risk. They should follow the diagonal.

    Parameters
    ----------
    result : Validation
        From `validate`.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survgen as sg
    >>> from lifelines.datasets import load_gbsg2
    >>> fit = sg.FamilyRegressionFitter("LogNormal").fit(trial := load_gbsg2(), "time", "cens", "pnodes + progrec")
    >>> sg.plotting.calibration_plot(sg.validate(fit, trial, [730, 1825])).get_xlabel()
    'Predicted risk'
    """
    if not isinstance(result, Validation):
        raise TypeError(f"This takes the result of validate, not {type(result).__name__}.")
    ax = style.axes(ax)
    for k, (time, own) in enumerate(result.calibration.groupby("time")):
        marker, colour = style.MARKERS[k % len(style.MARKERS)], style.colour(k)
        ax.vlines(own["predicted"], own["lower"], own["upper"], color=colour, linewidth=1)
        ax.plot(own["predicted"], own["estimate"], marker, color=colour, label=f"by time {time:g}")
    style.diagonal(ax)
    top = min(1.0, 1.05 * result.calibration.drop(columns="subjects").max(axis=None))
    ax.set(xlim=(0, top), ylim=(0, top))
    return style.finish(ax, "Predicted risk", "Observed risk")
