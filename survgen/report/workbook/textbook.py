"""The standard models as textbooks write them, in the parameters of R's flexsurv."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from survgen.report.workbook import cells as xl
from survgen.report.workbook.cells import Cell, choose, exp, ln

_TINY, _NEAR_NORMAL = 1e-300, 0.004  # below that shape a spreadsheet's incomplete gamma fails


class Textbook(NamedTuple):
    parameters: tuple[str, ...]  # ours, without their underscores
    theirs: Callable[..., dict[str, Cell]]
    cumulative_hazard: Callable[..., Cell]  # of time and their parameters
    in_words: str


def _of_survival(survival: Cell) -> Cell:
    return -ln(xl.most(survival, _TINY))


def _generalized_gamma(t: Cell, mu: Cell, sigma: Cell, q: Cell) -> Cell:
    w = (ln(t) - mu) / sigma
    lower = xl.gamma_cdf(exp(xl.least(q * w, 600)) / q**2, 1 / q**2)
    skewed = (q > 0) - xl.sign(q) * lower
    return _of_survival(choose(xl.absolute(q) < _NEAR_NORMAL, xl.normal_cdf(-w), skewed))


def _gompertz(t: Cell, shape: Cell, rate: Cell) -> Cell:
    return choose(xl.absolute(shape * t) < 1e-8, rate * t, rate / shape * (exp(xl.least(shape * t, 600)) - 1))


_BOOK = {
    "Exponential": Textbook(("lambda",), lambda scale: {"rate": 1 / scale}, lambda t, rate: rate * t, "exp(-rate t)"),
    "Weibull": Textbook(
        ("lambda", "rho"),
        lambda scale, shape: {"shape": shape, "scale": scale},
        lambda t, shape, scale: (t / scale) ** shape,
        "exp(-(t / scale)^shape)",
    ),
    "Gompertz": Textbook(
        ("shape", "rate"),
        lambda shape, rate, ratio=None: {"shape": shape, "rate": rate if ratio is None else rate * ratio},
        _gompertz,
        "exp(-rate (exp(shape t) - 1) / shape)",
    ),
    "LogNormal": Textbook(
        ("mu", "sigma"),
        lambda mu, sigma: {"meanlog": mu, "sdlog": sigma},
        lambda t, mu, sigma: _of_survival(xl.normal_cdf((mu - ln(t)) / sigma)),
        "Phi((meanlog - log t) / sdlog)",
    ),
    "LogLogistic": Textbook(
        ("alpha", "beta"),
        lambda scale, shape: {"shape": shape, "scale": scale},
        lambda t, shape, scale: ln(1 + (t / scale) ** shape),
        "1 / (1 + (t / scale)^shape)",
    ),
    "Gamma": Textbook(
        ("shape", "scale"),
        lambda shape, scale: {"shape": shape, "rate": 1 / scale},
        lambda t, shape, rate: _of_survival(1 - xl.gamma_cdf(rate * t, shape)),
        "1 - P(shape, rate t), where P is the incomplete gamma ratio",
    ),
    "GeneralizedGamma": Textbook(
        ("mu", "ln_sigma", "lambda"),
        lambda mu, ln_sigma, q: {"mu": mu, "sigma": exp(ln_sigma), "Q": q},
        _generalized_gamma,
        "1 - P if Q > 0, and else P, for the incomplete gamma ratio P(1 / Q^2, exp(Q (log t - mu) / sigma) / Q^2)",
    ),
}


def textbook_of(name: str, values: Mapping[str, Cell]) -> tuple[Textbook, dict[str, Cell]] | None:
    """With flexsurv's parameters from ours, unless the model has others too."""
    ours, book = {key.rstrip("_"): value for key, value in values.items()}, _BOOK.get(name)
    ratio = [ours.pop("hazard_ratio")] if name == "Gompertz" and "hazard_ratio" in ours else []
    if book is None or set(ours) != set(book.parameters):
        return None
    return book, book.theirs(*(ours[key] for key in book.parameters), *ratio)
