"""Prints a fit's summary in lifelines' layout, with room for estimates such as 1e-8 and for a note."""

from __future__ import annotations

import html
import math
import sys
import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd

from survgen.data import checks
from survgen.fitters.base import fit_of
from survgen.io.escaping import latex_text, plain_text

Notes = dict[str, object]


def _number(value: float, decimals: int) -> str:
    if math.isnan(value):
        return "NaN"
    is_plain = value == 0 or 0.5 * 10.0**-decimals <= abs(value) < 1e7
    return f"{value:.{decimals}{'f' if is_plain else 'e'}}"


def _cells(summary: pd.DataFrame, decimals: int) -> pd.DataFrame:
    cells = summary.map(lambda value: _number(value, decimals))
    if "p" in summary:
        smallest = 0.5 * 10.0**-decimals
        cells.loc[summary["p"] < smallest, "p"] = f"<{smallest:g}"
    return cells


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def print_table(
    title: str,
    headers: Mapping[str, object],
    table: pd.DataFrame,
    footers: Mapping[str, object],
    status: str,
    note: str,
    decimals: int,
    style: str | None,
) -> None:
    """Empty headers are left out. In a notebook the default style is HTML."""
    chosen = checks.one_of("style", style or ("html" if _in_notebook() else "ascii"), ["ascii", "html", "latex"])
    cells, note = _cells(table, decimals).rename(index=plain_text), plain_text(note)
    above, below = ({plain_text(k): plain_text(v) for k, v in part.items() if str(v)} for part in (headers, footers))
    if chosen == "latex":
        print(cells.map(latex_text).rename(index=latex_text, columns=latex_text).to_latex())
        print(latex_text(f"Status: {status}. {note}"))
    elif chosen == "html":
        tables = [pd.Series(above).to_frame().to_html(header=False), cells.to_html()]
        page = "".join(tables) + pd.Series(below).to_frame().to_html(header=False) + f"<p>{html.escape(note)}</p>"
        if style is None:
            display = sys.modules["IPython"].display
            display.display(display.HTML(page))
        else:
            print(page)
    else:
        lines = [title, *(f"{name:>25} = {value}" for name, value in above.items()), "", "---"]
        lines += [cells.to_string(line_width=110), "---", *(f"{name} = {value}" for name, value in below.items())]
        print("\n".join(lines + textwrap.wrap(note, 100)))


def print_summary(
    self: Any, decimals: int = 2, style: str | None = None, columns: list[str] | None = None, **kwargs: Any
) -> None:
    """Print the estimates and the fit's status, as "ascii", "html" or "latex". Other keywords join its heading.

    Parameters
    ----------
    decimals : int
    style : {"ascii", "html", "latex"}, optional
    columns : list of str, optional
        Those to show. By default all are.
    **kwargs

    Examples
    --------
    >>> import survgen as sg
    >>> fit = sg.WeibullFitter().fit(sg.dataset("kevlar")["time"])
    >>> fit.print_summary()  # doctest: +ELLIPSIS
    <lifelines...
    """
    fit, decimals = fit_of(self), checks.whole_number("decimals", decimals, 0)
    estimate, data, table = fit.estimate, fit.data, self.summary
    if columns is not None:
        wanted = [columns] if isinstance(columns, str) else list(columns)
        if unknown := [name for name in wanted if name not in table]:
            raise ValueError(f"columns names {unknown[0]!r}, which the summary lacks. It has: {', '.join(table)}.")
        table = table[[name for name in table if name in wanted]]
    counts: Notes = {
        "number of observations": f"{data.size:.10g}",
        "number of events observed": f"{data.n_events:.10g}",
    }
    counts |= {"time unit": data.unit or "", "resolution": data.resolution or ""}
    counts["knots"] = ", ".join(f"{t:.4g}" for t in self.knots_)
    outcome: Notes = {"status": estimate.status, "log-likelihood": f"{self.log_likelihood_:.{decimals}f}"}
    if estimate.is_penalized and estimate.df_lost:
        outcome["penalised"] = f"{estimate.effective_df:.1f} effective parameters of {estimate.model.n_free}"
    if data.background:
        counts["curves"] = "relative survival, and the hazard in excess of the background"
        counts["background"] = data.background.partition(", for ")[0]
    if data.outside is not None:
        counts["outside evidence"] = f"{len(data.outside)} rows, up to {data.outside.stop.max():g}"
    if fit.is_relative:
        outcome["log-likelihood"] = f"{outcome['log-likelihood']}, without the population's own survival"
    above, below = self._notes(counts, outcome, decimals)
    above = {"survgen family": self.family.name} | above | kwargs
    print_table(repr(self), above, table, below, estimate.status, estimate.message, decimals, style)
