"""Figures in words, with no more digits than they deserve."""

import math

import pandas as pd

from survgen.report.tables import number

# A time this many times the follow-up is the model's guess alone, and its digits would only mislead.
FAR_BEYOND = 20


def p_text(p_value: float) -> str:
    return "n/a" if math.isnan(p_value) else "<0.001" if p_value < 0.001 else f"{p_value:.{3 if p_value < 0.1 else 2}f}"


def p_phrase(p_value: float) -> str:
    return f"p = {p_text(p_value)}".replace("= <", "< ")


def time_text(t: float, unit: str | None) -> str:
    if unit == "days" and float(t / 365.25).is_integer():
        t, unit = t / 365.25, "years"
    return f"{t:.6g} {(unit or '').removesuffix('s' * bool(t == 1))}".strip()


def rounded(value: float, step: float, most: float = math.inf) -> str:
    """To the power of ten `step`. What is beyond `most` is only said to be so."""
    if not math.isfinite(value):
        return number(value)
    if value > most:
        decade = 10.0 ** math.floor(math.log10(most))
        return f"over {rounded(math.floor(most / decade) * decade, decade)}"
    if step < 1e-9 or step > 1e9:
        return number(value, 3)
    text = f"{round(value / step) * step:.{max(0, -round(math.log10(step)))}f}"
    return text.removeprefix("-") if float(text) == 0 else text


def interval_parts(row: pd.Series, most: float = math.inf, finest: float = 0.0) -> tuple[str, str, str]:
    """The estimate and its limits, to a tenth of the nearer limit's distance or finer; without one, to three digits."""
    estimate, ends = float(row["estimate"]), [float(row["lower"]), float(row["upper"])]
    gaps = [abs(end - estimate) for end in ends if 0 < abs(end - estimate) < math.inf]
    if not estimate < most or not gaps:
        gaps = [abs(value) / 10 for value in (estimate, *ends) if 0 < abs(value) < most] or [1.0]
    nearest = max(min(gaps), max(gaps) / 30) if max(ends) < most else min(gaps)
    step = max(10.0 ** math.floor(math.log10(nearest / 10)), finest)
    return rounded(estimate, step, most), rounded(ends[0], step, most), rounded(ends[1], step, most)


def interval_text(row: pd.Series, most: float = math.inf, mark: str = "", finest: float = 0.0) -> str:
    estimate, lower, upper = interval_parts(row, most, finest)
    estimate += mark * (estimate != "n/a")
    if "n/a" in (lower, upper):
        return estimate
    return f"{estimate.replace('n/a', 'unknown')} ({lower} to {upper.replace('infinite', 'infinity')})"


def aligned(row: pd.Series, step: float = 0.01) -> str:
    """For a table, whose figures are easier to compare if all have the same digits."""
    return "{} ({} to {})".format(*(rounded(row[name], step) for name in ("estimate", "lower", "upper")))


def ratio_text(row: pd.Series) -> str:
    def text(ratio: float) -> str:
        return (
            "infinity"
            if ratio > 1e6
            else "0"
            if ratio < 1e-6
            else f"{ratio:.2f}"
            if 0.1 <= ratio < 10
            else f"{float(f'{ratio:.2g}'):g}"
        )

    if math.isnan(row["lower"] + row["upper"]):
        return "n/a" if math.isnan(row["estimate"]) else text(row["estimate"])
    return f"{text(row['estimate'])} ({text(row['lower'])} to {text(row['upper'])})"


def effect_text(row: pd.Series) -> str:
    return interval_text(row) if row["effect"] == "probit" else ratio_text(row)
