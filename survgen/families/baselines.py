"""The baselines, each as its moves from the time T to a cumulative hazard H, odds O, or R = -log F."""

import math
from collections.abc import Sequence

import numpy as np

from survgen._kernels import Op, Quantity, Term
from survgen.families.compiler.parameters import Parameter, Role, check_names, real
from survgen.families.compiler.steps import Move, Scale, apply, multiply, power, symbol, symbols
from survgen.families.compiler.structure import Structure
from survgen.families.compiler.tracing import CumulativeHazard, trace
from survgen.families.family import Family

__all__ = [
    "burr_xii",
    "exponential",
    "frechet",
    "from_cumulative_hazard",
    "gamma",
    "generalized_gamma",
    "gompertz",
    "half_logistic",
    "log_logistic",
    "log_normal",
    "lomax",
    "weibull",
]

T, H, ODDS, R = Scale.TIME, Scale.HAZARD, Scale.ODDS, Scale.REVERSED
c, k, lam, omega, shape, rate = symbols("c k lam omega shape rate")


def baseline(name: str, parameters: Sequence[Parameter], *moves: Move, scale: bool = False) -> Family:
    structure = Structure().then(parameters, moves)
    if scale:
        structure = structure.stretched(Parameter("scale", Role.SCALE), 1 / symbol("scale"))
    return Family(structure, name, name)


def exponential(*, scale: bool = True) -> Family:
    """S = exp(-t)."""
    return baseline("exponential", [], Move(T, H), scale=scale)


def weibull(*, scale: bool = True) -> Family:
    """S = exp(-t^lam)."""
    return baseline("weibull", [Parameter("lam")], power(T, lam, giving=H), scale=scale)


def log_logistic(*, scale: bool = True) -> Family:
    """S = 1 / (1 + t^c)."""
    return baseline("log_logistic", [Parameter("c")], power(T, c, giving=ODDS), scale=scale)


def lomax(*, scale: bool = True) -> Family:
    """S = (1 + t)^-omega, which some papers call the Pareto."""
    parameter = Parameter("omega", at_upper="an exponential baseline")
    return baseline("lomax", [parameter], Move(T, ODDS), multiply(H, omega), scale=scale)


def burr_xii(*, scale: bool = True) -> Family:
    """S = (1 + t^c)^-k."""
    parameters = [Parameter("c"), Parameter("k", at_upper="a Weibull baseline")]
    return baseline("burr_xii", parameters, power(T, c, giving=ODDS), multiply(H, k), scale=scale)


def half_logistic(*, scale: bool = True) -> Family:
    """S = 2 / (1 + exp(t))."""
    return baseline("half_logistic", [], Move(T, H), multiply(ODDS, 1 / 2), scale=scale)


def frechet(*, scale: bool = True) -> Family:
    """F = exp(-t^-shape)."""
    moves = power(T, shape), apply(Op.RECIPROCAL, T, giving=R)
    return baseline("frechet", [Parameter("shape")], *moves, scale=scale)


def gamma(*, scale: bool = True) -> Family:
    """The density is proportional to t^(shape - 1) exp(-t)."""
    moves = multiply(T, 1 / shape), power(T, shape**0.5), apply(Op.GAMMA, T, shape**-0.5, giving=ODDS)
    return baseline("gamma", [Parameter("shape")], *moves, scale=scale)


def gompertz() -> Family:
    """The hazard is rate exp(shape t). With a negative shape, some never fail."""
    parameters = [real("shape", Role.RATE), Parameter("rate", Role.RATE)]
    return baseline("gompertz", parameters, apply(Op.SIGNED_GOMPERTZ, T, shape, giving=H), multiply(H, rate))


def log_normal() -> Family:
    """log T is normal, with mean mu and standard deviation sigma."""
    moves = multiply(T, 1 / symbol("mu")), power(T, 1 / symbol("sigma")), apply(Op.NORMAL, T, giving=ODDS)
    return baseline("log_normal", [real("mu", Role.SCALE), Parameter("sigma")], *moves)


def generalized_gamma() -> Family:
    """Prentice's form, as in lifelines: the Weibull at `lambda_` = 1, and the log-normal at `lambda_` = 0."""
    parameters = [real("mu", Role.SCALE), real("ln_sigma", Role.SHAPE), real("lambda_", Role.SKEW)]
    standardise = multiply(T, 1 / symbol("mu")), power(T, 1 / symbol("ln_sigma"))
    to_odds = apply(Op.GENERALIZED_GAMMA, T, symbol("lambda_"), giving=ODDS)
    return baseline("generalized_gamma", parameters, *standardise, to_odds)


def from_cumulative_hazard(
    function: CumulativeHazard,
    parameters: Sequence[str],
    bounds: Sequence[tuple[float | None, float | None]] | None = None,
    name: str = "custom",
) -> Family:
    """Make a baseline from a cumulative hazard written in Python.

    The function is called once, on symbols. The kernel then runs its formula with exact derivatives,
    so the family takes every generator, pickles and saves without the function.

    Parameters
    ----------
    function : callable
        ``function(params, times)``, as one writes ``_cumulative_hazard`` for lifelines, in NumPy or
        ``autograd.numpy``. It must be elementwise in `times`, start at 0 and never fall.
    parameters : sequence of str
        The names of the entries of ``params``.
    bounds : sequence of (lower, upper), optional
        The open domain of each parameter, with None for no bound. By default all are positive.
    name : str
        What the baseline is called in compositions and tables.

    Returns
    -------
    Family

    Examples
    --------
    >>> chen = from_cumulative_hazard(lambda p, t: p[0] * np.expm1(t ** p[1]), ["a", "b"])
    """
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    check_names(names)
    bounds = [(0, None)] * len(names) if bounds is None else bounds
    if len(bounds) != len(names):
        raise ValueError(f"bounds has {len(bounds)} pairs for {len(names)} parameters. Give one for each.")
    declared = []
    for parameter, (low, high) in zip(names, bounds, strict=True):
        lower, upper = -math.inf if low is None else float(low), math.inf if high is None else float(high)
        if not lower < upper:
            raise ValueError(f"The bounds of {parameter} are ({low}, {high}); the lower must come first.")
        is_interval = math.isfinite(lower) and math.isfinite(upper)
        declared.append(Parameter(parameter, Role.SHAPE if is_interval else Role.COEFFICIENT, lower, upper))
    structure = Structure(tuple(declared), (), H, trace(function, declared))
    _check_rises_from_zero(structure)
    return Family(structure, name, name)


def _check_rises_from_zero(structure: Structure) -> None:
    """Catches a survival function or a hazard given by mistake. Some parameter values may be invalid."""
    program, x = structure.program, np.append(-1e5, np.linspace(-12, 12, 49))
    for links in np.random.default_rng(0).uniform(-2, 2, (32, len(structure.free))):
        log_hazard = program.chain.rows(program.slots(links), Term(Quantity.LOG_CUMULATIVE_HAZARD, x), 0)[0]
        known = log_hazard[~np.isnan(log_hazard)]
        if len(known) > 1 and known[0] < min(known[-1], -10) and np.all(np.diff(known) > -1e-9):
            return
    raise ValueError(
        "A cumulative hazard must start at 0 and never fall, but this function does not at any parameters "
        "tried. For a survival function S, return -np.log(S); and check the bounds."
    )
