"""The baselines, each as its moves from the time T to a cumulative hazard H, odds O, or R = -log F."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from survgen._kernels import Op, Quantity, Term
from survgen.data import checks
from survgen.families.compiler.knots import APART
from survgen.families.compiler.parameters import Parameter, Role, check_names, real
from survgen.families.compiler.steps import Move, Scale, apply, jointly, multiply, power, symbol, symbols
from survgen.families.compiler.structure import Structure
from survgen.families.compiler.tracing import CumulativeHazard, trace
from survgen.families.family import Family

__all__ = [
    "burr_xii",
    "exponential",
    "frechet",
    "from_cumulative_hazard",
    "gamma",
    "generalized_f",
    "generalized_gamma",
    "gompertz",
    "half_logistic",
    "log_logistic",
    "log_normal",
    "lomax",
    "piecewise_exponential",
    "spline",
    "weibull",
]

T, H, ODDS, R = Scale.TIME, Scale.HAZARD, Scale.ODDS, Scale.REVERSED
c, k, lam, omega, shape, rate = symbols("c k lam omega shape rate")
LINKS = {"hazard": H, "odds": ODDS, "normal": Scale.PROBIT}
_MOST_KNOTS = 100


def baseline(name: str, parameters: Sequence[Parameter], *moves: Move, scale: bool = False) -> Family:
    structure = Structure().then(parameters, moves)
    if scale:
        structure = structure.stretched(Parameter("scale", Role.SCALE), 1 / symbol("scale"))
    return Family(structure, name, name)


def exponential(*, scale: bool = True) -> Family:
    """S = exp(-t).

    Parameters
    ----------
    scale : bool
        Whether t is divided by a scale, which is then the last parameter.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.baselines.exponential().parameters
    ('scale',)
    """
    return baseline("exponential", [], Move(T, H), scale=scale)


def weibull(*, scale: bool = True) -> Family:
    """S = exp(-t^lam).

    Parameters
    ----------
    scale : bool
        Whether t is divided by a scale, which is then the last parameter.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.baselines.weibull().parameters
    ('lam', 'scale')
    """
    return baseline("weibull", [Parameter("lam")], power(T, lam, giving=H), scale=scale)


def log_logistic(*, scale: bool = True) -> Family:
    """S = 1 / (1 + t^c).

    Parameters
    ----------
    scale : bool
        Whether t is divided by a scale, which is then the last parameter.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.baselines.log_logistic().parameters
    ('c', 'scale')
    """
    return baseline("log_logistic", [Parameter("c")], power(T, c, giving=ODDS), scale=scale)


def lomax(*, scale: bool = True) -> Family:
    """S = (1 + t)^-omega, which some papers call the Pareto.

    Parameters
    ----------
    scale : bool
        Whether t is divided by a scale, which is then the last parameter.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.baselines.lomax().parameters
    ('omega', 'scale')
    """
    parameter = Parameter("omega", at_upper="an exponential baseline")
    return baseline("lomax", [parameter], Move(T, ODDS), multiply(H, omega), scale=scale)


def burr_xii(*, scale: bool = True) -> Family:
    """S = (1 + t^c)^-k.

    Parameters
    ----------
    scale : bool
        Whether t is divided by a scale, which is then the last parameter.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.baselines.burr_xii().parameters
    ('c', 'k', 'scale')
    """
    parameters = [Parameter("c"), Parameter("k", at_upper="a Weibull baseline")]
    return baseline("burr_xii", parameters, power(T, c, giving=ODDS), multiply(H, k), scale=scale)


def half_logistic(*, scale: bool = True) -> Family:
    """S = 2 / (1 + exp(t)).

    Parameters
    ----------
    scale : bool
        Whether t is divided by a scale, which is then the last parameter.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.baselines.half_logistic().parameters
    ('scale',)
    """
    return baseline("half_logistic", [], Move(T, H), multiply(ODDS, 1 / 2), scale=scale)


def frechet(*, scale: bool = True) -> Family:
    """F = exp(-t^-shape).

    Parameters
    ----------
    scale : bool
        Whether t is divided by a scale, which is then the last parameter.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.baselines.frechet().parameters
    ('shape', 'scale')
    """
    moves = power(T, shape), apply(Op.RECIPROCAL, T, giving=R)
    return baseline("frechet", [Parameter("shape")], *moves, scale=scale)


def gamma(*, scale: bool = True) -> Family:
    """The density is proportional to t^(shape - 1) exp(-t).

    Parameters
    ----------
    scale : bool
        Whether t is divided by a scale, which is then the last parameter.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.baselines.gamma().parameters
    ('shape', 'scale')
    """
    moves = multiply(T, 1 / shape), power(T, shape**0.5), apply(Op.GAMMA, T, shape**-0.5, giving=ODDS)
    return baseline("gamma", [Parameter("shape")], *moves, scale=scale)


def gompertz() -> Family:
    """The hazard is rate exp(shape t). With a negative shape, some never fail.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.baselines.gompertz().parameters
    ('shape', 'rate')
    """
    parameters = [real("shape", Role.RATE), Parameter("rate", Role.RATE)]
    return baseline("gompertz", parameters, apply(Op.SIGNED_GOMPERTZ, T, shape, giving=H), multiply(H, rate))


def log_normal() -> Family:
    """log T is normal, with mean mu and standard deviation sigma.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.baselines.log_normal().parameters
    ('mu', 'sigma')
    """
    moves = multiply(T, 1 / symbol("mu")), power(T, 1 / symbol("sigma")), apply(Op.NORMAL, T, giving=ODDS)
    return baseline("log_normal", [real("mu", Role.SCALE), Parameter("sigma")], *moves)


def generalized_gamma() -> Family:
    """Prentice's form, as in lifelines: the Weibull at `lambda_` = 1, and the log-normal at `lambda_` = 0.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.baselines.generalized_gamma().parameters
    ('mu', 'ln_sigma', 'lambda_')
    """
    parameters = [real("mu", Role.SCALE), real("ln_sigma", Role.SHAPE), real("lambda_", Role.SKEW)]
    standardise = multiply(T, 1 / symbol("mu")), power(T, 1 / symbol("ln_sigma"))
    to_odds = apply(Op.GENERALIZED_GAMMA, T, symbol("lambda_"), giving=ODDS)
    return baseline("generalized_gamma", parameters, *standardise, to_odds)


def generalized_f() -> Family:
    """Prentice's form of 1975, with `mu`, `sigma`, `Q` and `P`. It is the generalised gamma at `P` = 0.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.baselines.generalized_f().parameters
    ('mu', 'sigma', 'Q', 'P')
    """
    tail = Parameter("P", includes_bounds=True, at_lower="the generalised gamma")
    parameters = [real("mu", Role.SCALE), Parameter("sigma"), real("Q", Role.SKEW), tail]
    standardise = multiply(T, 1 / symbol("mu")), power(T, 1 / symbol("sigma"))
    return baseline("generalized_f", parameters, *standardise, jointly(Op.GENERALIZED_F, T, symbols("Q P"), ODDS))


def _rising_times(name: str, values: ArrayLike | None) -> tuple[float, ...]:
    times = np.sort(checks.flat_floats(() if values is None else values))
    if not np.all((times > 0) & (times < np.inf)):
        raise ValueError(f"{name} must be positive, finite times, not {values!r}. Leave out 0 and infinity.")
    if np.any(np.diff(np.log(times)) <= APART):
        raise ValueError(f"{name} has the same time twice. Give each once.")
    if len(times) > _MOST_KNOTS:
        raise ValueError(f"{name} has {len(times)} times, and the limit is {_MOST_KNOTS}. Use fewer.")
    return tuple(times.tolist())


def piecewise_exponential(breakpoints: ArrayLike) -> Family:
    """The hazard is 1 / `lambda_0` up to and including the first breakpoint, then 1 / `lambda_1`, and so on.

    Parameters
    ----------
    breakpoints : array_like
        Positive times.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.baselines.piecewise_exponential([1, 5]).parameters
    ('lambda_0', 'lambda_1', 'lambda_2')
    """
    if not (times := _rising_times("breakpoints", breakpoints)):
        raise ValueError("breakpoints is empty. Give at least one time, or use the exponential.")
    names = [f"lambda_{k}" for k in range(len(times) + 1)]
    move = jointly(Op.PIECEWISE, T, [1 / symbol(name) for name in names], H)
    structure = Structure(knots=times).then([Parameter(name, Role.PIECE) for name in names], [move])
    return Family(structure, "piecewise_exponential", "piecewise_exponential")


def spline(knots: int | ArrayLike = 1, link: str = "hazard", *, boundary_knots: ArrayLike | None = None) -> Family:
    """Royston and Parmar's model: a natural cubic spline in log t, with coefficients `gamma0`, `gamma1` and so on.

    Parameters
    ----------
    knots : int or array_like
        The number of interior knots, which a fit puts at even quantiles of the log event times; or their times.
    link : {"hazard", "odds", "normal"}
        The spline is the log cumulative hazard, the log odds of having failed, or the normal quantile of the cdf.
        Without interior knots those are the Weibull, the log-logistic and the log-normal.
    boundary_knots : pair of float, optional
        The times beyond which the spline is a line. By default they are the first and last event.

    Returns
    -------
    Family

    Examples
    --------
    >>> round(spline([365], boundary_knots=(30, 2000))(-20, 3, 0.1).median())
    1366
    """
    link, outer = checks.one_of("link", link, LINKS), _rising_times("boundary_knots", boundary_knots)
    inner: tuple[float | None, ...]
    if np.ndim(knots):
        inner = _rising_times("knots", knots)
    elif isinstance(knots, int | np.integer) and not isinstance(knots, bool) and 0 <= knots <= _MOST_KNOTS:
        inner = (None,) * int(knots)
    else:
        raise ValueError(f"knots must be a count from 0 to {_MOST_KNOTS}, or a list of times, not {knots!r}.")
    if boundary_knots is not None and (len(outer) != 2 or any(t and not outer[0] < t < outer[1] for t in inner)):
        raise ValueError(f"boundary_knots must be two times with all other knots between them, not {boundary_knots!r}.")
    first, last = outer or (None, None)
    names, name = [f"gamma{k}" for k in range(len(inner) + 2)], f"RP-{link}-{len(inner)}"
    move = jointly(Op.SPLINE, T, map(symbol, names), LINKS[link])
    structure = Structure().then([real(name, Role.SPLINE) for name in names], [move])
    return Family(replace(structure, knots=(first, *inner, last) if inner else ()), name, name)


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
