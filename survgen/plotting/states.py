"""Plots of a model of several outcomes over Aalen and Johansen's estimate."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from survgen._kernels import Array
from survgen.data import checks
from survgen.data.units import Time
from survgen.fitters.states import OTHER_CAUSES, StateFitter, state_fit_of
from survgen.io.escaping import plot_text
from survgen.plotting import style

_POINTS, _STEPS = 80, 600


def _step(ax: Axes, t: Array, heights: pd.Series, colour: str, label: str | None) -> None:
    ax.step(t, heights, where="post", color=colour, linewidth=0.8, label=label, zorder=4)


def states_plot(
    model: StateFitter,
    kind: str = "curves",
    group: tuple[str, Hashable] | None = None,
    until: Time | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The share in each state, or each cause's incidence, over Aalen and Johansen's estimate.

    Parameters
    ----------
    model : MultiStateFitter or CompetingRisksFitter
    kind : {"curves", "stacked"}
        A curve with its band for each, or all of them stacked.
    group : pair, optional
        A column and one of its values, as in ``("arm", "B")``. The plot is then of those subjects alone.
    until : float, optional
        The end of the time axis. By default it is the end of follow-up.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pandas as pd
    >>> import survgen as sg
    >>> rows = pd.DataFrame({"time": [1, 2, 3, 4, 5, 6], "cause": [0, 1, 1, 2, 2, 0]})
    >>> ax = sg.plotting.states_plot(sg.CompetingRisksFitter("Exponential").fit(rows, "time", "cause"), "stacked")
    """
    fit, kind, subjects = state_fit_of(model), checks.one_of("kind", kind, ["curves", "stacked"]), None
    last = max(own.data.last for own in fit.fits) if fit.stays is None else fit.stays.rows.follow_up
    end = last if until is None else checks.one_time("until", until, fit.unit)
    steps = np.linspace(0, min(end, last), _STEPS)
    seen = None if fit.stays is None else model.observed(steps, group and group[0])["estimate"]
    if group is not None:
        if fit.subjects.frame is None or seen is None or group[1] not in seen.index.unique(0):
            raise ValueError(f"group must be a column of the fitted data and one of its values, not {group!r}.")
        subjects, seen = fit.subjects.frame[fit.subjects.frame[group[0]] == group[1]], seen.loc[group[1]]
    t, ax = end * np.linspace(0, 1, _POINTS) ** 1.5, style.axes(ax)
    table = model._table(t, None, subjects, None, False, None, 0.0, None)  # noqa: SLF001
    names, below, seen_below = list(table.index.unique(0)), np.zeros(len(t)), np.zeros(_STEPS)
    death = fit.graph.states[fit.death] if fit.death is not None and OTHER_CAUSES in names else None
    if death is not None:  # the data cannot part the two kinds of death, so they are drawn side by side
        names.insert(names.index(death) + 1, names.pop())
    for k, name in enumerate(names):
        own, colour, observed = table.loc[name], style.colour(k), death if name == OTHER_CAUSES else name
        label = "Aalen-Johansen" if name == names[-1] else None
        if kind == "stacked":
            ax.fill_between(
                t,
                below,
                below := below + own["estimate"].to_numpy(),
                color=colour,
                alpha=0.5,
                linewidth=0,
                label=plot_text(name),
            )
            if seen is not None and name != death:
                _step(ax, steps, seen_below := seen_below + seen.loc[observed].to_numpy(), style.DATA_COLOUR, label)
            continue
        ax.plot(t, own["estimate"], label=plot_text(name), **style.line(k))
        style.shade(ax, t, own["lower"], own["upper"], colour)
        if seen is not None and name != death:
            _step(
                ax, steps, seen.loc[observed], style.DATA_COLOUR, label and label + ", all deaths" * (death is not None)
            )
    ax.set(xlim=(0, end), ylim=(0, 1.0 if table.index.names[0] == "state" else None))
    what = "Share in each state" if table.index.names[0] == "state" else "Cumulative incidence"
    return style.finish(ax, style.with_unit("Time", fit.unit), what, group and plot_text(f"{group[0]}: {group[1]}"))
