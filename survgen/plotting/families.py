"""Plots that describe a family or its estimators, with no data in them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from survgen.analysis.studies.simulation import Study
from survgen.data.checks import one_of
from survgen.families import catalogue
from survgen.families.distribution import Distribution
from survgen.families.family import Family, structure_of
from survgen.io.escaping import plot_text
from survgen.plotting import style

_CURVES = {"pdf": "Density", "hazard": "Hazard", "sf": "Probability of survival", "cdf": "Probability of having failed"}
_MEASURES = {
    "galton_skewness": "Galton's skewness",
    "moors_kurtosis": "Moors' kurtosis",
    "skewness": "Skewness",
    "kurtosis": "Kurtosis",
}


def _gallery(family: Family) -> list[Distribution]:
    """One member for each shape of hazard that turns up, with medians alike enough to share an axis."""
    free, found = structure_of(family).free, dict[str, Distribution]()
    drawn = np.random.default_rng(0).uniform(-1.8, 1.8, (300, len(free)))
    members = [family(*(float(f"{p.unlink(u):.2g}") for p, u in zip(free, links, strict=True))) for links in drawn]
    centre = family(*(p.unlink(0.0) for p in free)).median()
    for member in sorted(members, key=lambda d: abs(np.log(np.clip(d.median() / centre, 1e-9, 1e9))))[:60]:
        found.setdefault(member.hazard_shape(0.02), member)
    return list(found.values())[:6]


def shape_plot(
    family: Family | str, params: Sequence[Sequence[float]] | None = None, curve: str = "hazard", ax: Axes | None = None
) -> Axes:
    """A gallery of the shapes that a family can take.

    Parameters
    ----------
    family : Family or str
    params : list of parameter tuples, optional
        By default, one member for each shape of hazard that a sweep over moderate parameters finds.
    curve : {"hazard", "pdf", "sf", "cdf"}
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import survgen as sg
    >>> ax = sg.plotting.shape_plot("Weibull", [(1, 0.5), (1, 2)], "hazard")
    """
    family, curve, ax = catalogue.family(family), one_of("curve", curve, _CURVES), style.axes(ax)
    members = _gallery(family) if params is None else [family(*values) for values in params]
    end = np.median([member.ppf(0.95 * member.cdf(np.inf)) for member in members])
    t, heights = np.linspace(0.002, 1, 400) * end, []
    for k, member in enumerate(members):
        values = getattr(member, curve)(t)
        ax.plot(t, values, label=", ".join(f"{value:g}" for value in member.params.values()), **style.line(k))
        heights.append(getattr(member, curve)(member.ppf(member.cdf(np.inf) * np.array([0.25, 0.5, 0.75]))).max())
    top = 1.02 if curve in ("sf", "cdf") else min(1.3 * max(heights), 4 * np.median(heights))
    ax.set(xlim=(0, end), ylim=(0, top), title=plot_text(family.name))
    y_label = style.with_unit(_CURVES[curve], None, per=curve in ("pdf", "hazard"))
    return style.finish(ax, "Time", y_label, plot_text(", ".join(family.parameters)))


def moment_plot(
    family: Family | str, grid: Mapping[str, ArrayLike], measure: str = "galton_skewness", ax: Axes | None = None
) -> Axes:
    """Skewness or kurtosis over two parameters: a surface on 3-D axes, and filled contours on any other.

    Parameters
    ----------
    family : Family or str
    grid : dict
        A value for every parameter, and an array of values for exactly two.
    measure : {"galton_skewness", "moors_kurtosis", "skewness", "kurtosis"}
        Where it does not exist, the plot is blank.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import survgen as sg
    >>> ax = sg.plotting.moment_plot(sg.family("MO-WEHL-SHL").fix(delta=1), {"alpha": [1, 2, 3], "beta": [1, 2, 3]})
    """
    family, measure = catalogue.family(family), one_of("measure", measure, _MEASURES)
    varied = [name for name, values in grid.items() if np.size(values) > 1]
    if len(varied) != 2:
        raise ValueError(f"grid must vary exactly two parameters, but varies {len(varied)}.")
    x, y = np.meshgrid(*(np.asarray(grid[name], dtype=float) for name in varied))
    points: list[dict[str, Any]] = [{**grid, varied[0]: a, varied[1]: b} for a, b in zip(x.flat, y.flat, strict=True)]
    heights = np.ma.masked_invalid(np.reshape([getattr(family(**point), measure)() for point in points], x.shape))
    target: Any = style.axes(ax, projection="3d")
    if target.name == "3d":
        target.plot_surface(x, y, heights.filled(np.nan), cmap="viridis")
        target.set_zlabel(_MEASURES[measure])
        target.set_box_aspect(None, zoom=0.88)
    else:
        target.figure.colorbar(target.contourf(x, y, heights, 12, cmap="viridis"), ax=target, label=_MEASURES[measure])
    target.set(xlabel=plot_text(varied[0]), ylabel=plot_text(varied[1]), title=plot_text(family.name))
    drawn: Axes = target
    return drawn


def rmse_plot(study: Study, parameter: str | None = None, ax: Axes | None = None) -> Axes:
    """Each method's RMSE against the sample size: of one parameter, or by default of the fitted survival curve.

    Parameters
    ----------
    study : Study
        From `simulation_study`.
    parameter : str, optional
    ax : Axes, optional
        By default it makes a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import survgen as sg
    >>> study = sg.simulation_study(sg.family("Weibull")(10, 1.5), sizes=[25, 100], replications=50, random_state=0)
    >>> ax = sg.plotting.rmse_plot(study)
    """
    names = list(study.table["parameter"].unique())
    if parameter is not None and parameter not in names:
        raise ValueError(f"The study has the parameters {', '.join(names)}, not {parameter!r}.")
    table = study.table[study.table["parameter"] == (parameter or names[0])].sort_values("size", kind="stable")
    ax, column = style.axes(ax), "rmse" if parameter else "curve_rmse"
    for k, (method, rows) in enumerate(table.groupby("method", sort=False)):
        ax.plot(rows["size"], rows[column], marker=style.MARKERS[k], label=method, **style.line(k))
    ax.set(xscale="log", yscale="log")
    ax.set_xticks(table["size"].unique(), map(str, table["size"].unique()))
    ax.set_xticks([], minor=True)
    subject = plot_text(parameter) if parameter else "the survival curve"
    return style.finish(ax, "Sample size (subjects)", f"RMSE of {subject}")
