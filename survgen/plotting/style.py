"""The one look that every plot shares, applied to its own axes only."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from survgen.data.checks import text
from survgen.io.escaping import plot_text

# Okabe and Ito's colour-blind-safe palette, without its yellow. Dashes and markers tell series apart in print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
MARKERS = "os^Dv<>"
DATA_COLOUR, GUIDE_COLOUR = "#333333", "#999999"
_MOST_POINTS = 1500


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line(index: int) -> dict[str, Any]:
    return {"color": colour(index), "linestyle": DASHES[index % len(DASHES)], "linewidth": 1.8}


def axes(ax: Axes | None, **options: Any) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 4.6), layout="constrained", subplot_kw=options)[1]
    return ax


def with_unit(label: str, unit: str | None, per: bool = False) -> str:
    unit = None if unit is None else text("time_unit", unit, "a word, such as 'days'")
    if per:
        return f"{label} (per {plot_text(unit.removesuffix('s')) if unit else 'unit of time'})"
    return f"{label} ({plot_text(unit)})" if unit else label


def finish(ax: Axes, x_label: str, y_label: str, legend_title: str | None = None) -> Axes:
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#E8E8E8", linewidth=0.6)
    ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.85, edgecolor="none", title=legend_title, title_fontsize="small")
    return ax


def shade(ax: Axes, t: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: str) -> None:
    ax.fill_between(t, lower, upper, color=colour, alpha=0.13, linewidth=0)


def diagonal(ax: Axes) -> None:
    ax.axline((1e-3, 1e-3), (1, 1), color=GUIDE_COLOUR, linewidth=1, zorder=1)


def thinned(*arrays: NDArray[Any]) -> Iterable[NDArray[Any]]:
    """No more points than can be seen, so that a million rows draw as quickly as a thousand."""
    kept = np.unique(np.linspace(0, len(arrays[0]) - 1, min(len(arrays[0]), _MOST_POINTS)).astype(np.intp))
    return (array[kept] for array in arrays)
