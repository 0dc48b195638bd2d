"""The named models. Each is one entry: its name, its parameters in the paper's order, and its options."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from survgen._kernels import Op
from survgen.data.checks import one_of
from survgen.families import baselines as base
from survgen.families import generators as gen
from survgen.families.baselines import ODDS, H, T, baseline
from survgen.families.compiler.parameters import Parameter, Role
from survgen.families.compiler.steps import Move, apply, multiply, power, symbols
from survgen.families.family import Family, structure_of

TLMOGOM = "Chinofunga, Oluyede and Chipepa, doi:10.19139/soic-2310-5070-2239"
TLEHLGOM = "Stat. Optim. Inf. Comput. 14 (2025), the TL-EHL-Gom-G paper"
MOWEHL = "Moakofi, Oluyede, Puoetsile and Warahena-Liyanage (2024)"


class Entry(NamedTuple):
    name: str
    parameters: str  # "own=given" renames the options's parameter `given`
    options: Callable[[], Family]
    source: str
    note: str = ""


def _tlmogom(inner: Family) -> Family:
    return gen.topp_leone(gen.marshall_olkin(gen.gompertz(inner)))


def _tlehlgom(inner: Family) -> Family:
    return gen.topp_leone(gen.exponentiated_half_logistic(gen.gompertz(inner)))


def _mowehl(inner: Family) -> Family:
    return gen.marshall_olkin(gen.weibull(gen.exponentiated_half_logistic(inner)))


def _written(name: str, roles: dict[str, Role], *moves: Move) -> Family:
    return baseline(name, [Parameter(parameter, role) for parameter, role in roles.items()], *moves)


_SHAPE, _RATE, _COEFFICIENT = Role.SHAPE, Role.RATE, Role.COEFFICIENT
a, b, alpha, beta, gamma, delta, theta, lam, omega, c = symbols("a b alpha beta gamma delta theta lam omega c")
_W, _LLOG = base.weibull(scale=False), base.log_logistic(scale=False)
_LOMAX, _BURR = base.lomax(scale=False), base.burr_xii(scale=False)
_RATE_EXPONENTIAL = _written("exponential", {"lam": _RATE}, multiply(T, lam, giving=H))
_COEFFICIENT_WEIBULL = _written(
    "weibull", {"beta": _COEFFICIENT, "delta": _SHAPE}, power(T, delta, giving=H), multiply(H, beta)
)
_LINDLEY_WEIBULL = _written(
    "lindley_weibull",
    {"beta": _SHAPE, "lam": _RATE, "theta": _SHAPE, "gamma": _SHAPE},
    *(multiply(T, lam), power(T, gamma, giving=H), multiply(H, theta), apply(Op.LINDLEY, H, beta / theta)),
)
_ODD_LINDLEY_WEIBULL = _written(
    "odd_lindley_weibull",
    {"lam": _SHAPE, "a": _SHAPE, "b": Role.SCALE},
    *(multiply(T, 1 / b), power(T, a, giving=H), multiply(ODDS, lam, giving=H), apply(Op.LINDLEY, H, 1 / lam)),
)
_ODD_BURR = _written(
    "odd_burr_xii",
    {"lam": _COEFFICIENT, "a": _SHAPE, "b": _SHAPE},
    *(power(T, a, giving=ODDS), multiply(H, b), multiply(ODDS, lam, giving=H)),
)
_ODD_WEIBULL = _written(
    "odd_weibull",
    {"lam": _SHAPE, "gamma": _COEFFICIENT, "omega": _SHAPE},
    *(power(T, omega, giving=H), multiply(H, gamma), multiply(ODDS, lam, giving=H)),
)
_HEAVY_TAILED = _written(
    "heavy_tailed_log_logistic",
    {"delta": _SHAPE, "c": _SHAPE},
    *(power(T, c, giving=ODDS), multiply(ODDS, delta), multiply(H, delta)),
)
_RISING_GOMPERTZ = _written(
    "gompertz", {"beta": _RATE, "theta": _RATE}, apply(Op.GOMPERTZ, T, beta, giving=H), multiply(H, theta)
)
_GOMPERTZ_WEIBULL = _written(
    "gompertz_weibull",
    {"theta": _COEFFICIENT, "lam": _SHAPE, "gamma": _COEFFICIENT},
    *(power(T, lam, giving=H), apply(Op.GOMPERTZ, H, gamma), multiply(H, theta)),
)


def _mo_of(name: str, parameters: str, function: Callable[..., object]) -> Callable[[], Family]:
    return lambda: gen.marshall_olkin(
        base.from_cumulative_hazard(lambda values, t: function(t, *values), parameters.split(), name=name)
    )


_ehl = gen.exponentiated_half_logistic
_UNCONFIRMED = "rebuilt from its name; unconfirmed"

# fmt: off
ENTRIES = (
    Entry("TLMOGom-W", "delta b gamma lam", lambda: _tlmogom(_W), TLMOGOM),
    Entry("TLMOGom-P", "delta b gamma omega", lambda: _tlmogom(_LOMAX), TLMOGOM),
    Entry("TLMOGom-LLoG", "delta b gamma c", lambda: _tlmogom(_LLOG), TLMOGOM),
    Entry("TL-EHL-Gom-W", "b gamma alpha lam", lambda: _tlehlgom(_W), TLEHLGOM),
    Entry("TL-EHL-Gom-BXII", "b gamma alpha c k", lambda: _tlehlgom(_BURR), TLEHLGOM),
    Entry("MO-WEHL-LLoG", "delta alpha beta c", lambda: _mowehl(_LLOG), MOWEHL),
    Entry("MO-WEHL-W", "delta alpha beta lam", lambda: _mowehl(_W), MOWEHL),
    Entry("MO-WEHL-SHL", "delta alpha beta", lambda: _mowehl(base.half_logistic(scale=False)), MOWEHL),
    Entry("TL-EHL-Gom-LLoG", "b gamma alpha c", lambda: _tlehlgom(_LLOG), TLEHLGOM, "sub-model"),
    Entry("TL-EHL-Gom-Lomax", "b gamma alpha k=omega", lambda: _tlehlgom(_LOMAX), TLEHLGOM, "sub-model"),

    Entry("Exponential", "lambda_=scale", base.exponential, "classical"),
    Entry("Weibull", "lambda_=scale rho_=lam", base.weibull, "Weibull (1951)"),
    Entry("Gompertz", "shape rate", base.gompertz, "Gompertz (1825)"),
    Entry("LogNormal", "mu_=mu sigma_=sigma", base.log_normal, "classical"),
    Entry("LogLogistic", "alpha_=scale beta_=c", base.log_logistic, "Fisk (1961)"),
    Entry("GeneralizedGamma", "mu_=mu ln_sigma_=ln_sigma lambda_", base.generalized_gamma, "Prentice (1974)"),
    Entry("Gamma", "shape scale", base.gamma, "classical"),
    Entry("Lomax", "omega scale", base.lomax, "Lomax (1954)"),
    Entry("BurrXII", "c k scale", base.burr_xii, "Burr (1942)"),
    Entry("HalfLogistic", "scale", base.half_logistic, "Balakrishnan (1985)"),
    Entry("Frechet", "shape scale", base.frechet, "Frechet (1927)"),
    Entry("GeneralizedF", "mu sigma Q P", base.generalized_f, "Prentice (1975)"),

    Entry("TLOBIIILLoG", "alpha=a beta=b b=b_2 lam=c", lambda: gen.topp_leone(gen.odd_burr_iii(_LLOG)),
          TLMOGOM, "rival; only the product of alpha and lam is identified"),
    Entry("ELOLLW", "beta lam theta gamma", lambda: _LINDLEY_WEIBULL,
          TLMOGOM, "rival; three parameters are identified"),
    Entry("EWE", "alpha=a lam beta=b a=a_2", lambda: gen.exponentiated(gen.odd_weibull(_RATE_EXPONENTIAL)),
          TLMOGOM, "rival"),
    Entry("MOEW", "alpha=delta beta lam k",
          _mo_of("additive_weibull", "beta lam k", lambda t, beta, lam, k: lam * t + beta * t**k),
          TLMOGOM, "rival"),
    Entry("MOGomW", "delta theta lam gamma", lambda: gen.marshall_olkin(_GOMPERTZ_WEIBULL), TLMOGOM, "rival"),
    Entry("OEHLBXII", "alpha lam a b", lambda: _ehl(_ODD_BURR),
          TLMOGOM, "rival; gives the printed W*, A* and K-S, but not the printed -2 log L"),
    Entry("TLW", "b lam", lambda: gen.topp_leone(_W), TLEHLGOM, "rival"),
    Entry("GomW", "gamma lam", lambda: gen.gompertz(_W), TLEHLGOM, "rival; confirmed only near gamma = 0"),
    Entry("TLGomEHLW", "b gamma alpha lam", lambda: gen.topp_leone(gen.gompertz(_ehl(_W))),
          TLEHLGOM, "rival; confirmed only near gamma = 0"),
    Entry("TLOEHLW", "b lam gamma omega", lambda: gen.topp_leone(gen.half_logistic(_ODD_WEIBULL)),
          TLEHLGOM, f"rival; {_UNCONFIRMED}"),
    Entry("EHLWP", "alpha beta delta theta", lambda: gen.poisson(_ehl(_COEFFICIENT_WEIBULL)),
          TLEHLGOM, f"rival; {_UNCONFIRMED}"),
    Entry("TLHTLLoGP", "b theta delta c", lambda: gen.poisson(gen.topp_leone(_HEAVY_TAILED)), TLEHLGOM, "rival"),
    Entry("MOLLW", "c alpha beta delta",
          _mo_of("log_logistic_weibull", "c alpha beta",
                 lambda t, c, alpha, beta: alpha * t**beta + np.log1p(t**c)),
          MOWEHL, "rival"),
    Entry("MOEGo", "alpha=delta lam=theta_2 beta theta", lambda: gen.marshall_olkin(gen.poisson(_RISING_GOMPERTZ)),
          MOWEHL, "rival"),
    Entry("MOG-LL", "delta a=k alpha=scale beta=c", lambda: gen.marshall_olkin(base.burr_xii()), MOWEHL, "rival"),
    Entry("MOMW", "alpha delta lam gamma",
          _mo_of("modified_weibull", "alpha lam gamma",
                 lambda t, alpha, lam, gamma: alpha * t**gamma * np.exp(lam * t)),
          MOWEHL, "rival"),
    Entry("WEHL-LLoG", "alpha beta c", lambda: gen.weibull(_ehl(_LLOG)), MOWEHL, "rival"),
    Entry("OLLEW", "alpha=scale beta=lam gamma=a theta",
          lambda: gen.odd_log_logistic(gen.exponentiated(base.weibull())), MOWEHL, "rival"),
    Entry("WL", "a b alpha=omega beta=scale", lambda: gen.odd_weibull(base.lomax()),
          MOWEHL, "rival; from the printed density, and unconfirmed by the printed estimates"),
    Entry("EHLOL-W", "alpha lam a b", lambda: _ehl(_ODD_LINDLEY_WEIBULL), MOWEHL, "rival"),
)
# fmt: on

PUBLISHED = tuple(entry.name for entry in ENTRIES[:8])
STANDARD = ("Exponential", "Weibull", "Gompertz", "LogNormal", "LogLogistic", "Gamma", "GeneralizedGamma")
SPLINES = ("RP-hazard-1", "RP-hazard-2", "RP-odds-1", "RP-normal-1")
_LONGEST_NAME = 300


def name_key(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold())).replace("generalised", "generalized")


_BY_KEY = {name_key(entry.name): entry for entry in ENTRIES}


@cache
def _built(entry: Entry) -> Family:
    pairs = [(item.split("=")[0], item.split("=")[-1]) for item in entry.parameters.split()]
    composed = entry.options()
    structure = structure_of(composed).renamed({given: own for own, given in pairs})
    by_name = {p.name: p for p in structure.parameters}
    ordered = replace(structure, parameters=tuple(by_name[own] for own, _ in pairs))
    return Family(ordered, entry.name, composed.composition)


@cache
def _spline(link: str, count: str) -> Family:
    return base.spline(int(count), link)


def family_names() -> list[str]:
    """The names of the models in the catalogue. Splines, which need data for their knots, are not among them.

    Returns
    -------
    list of str

    Examples
    --------
    >>> import survgen as sg
    >>> "Weibull" in sg.family_names()
    True
    """
    return [entry.name for entry in ENTRIES]


def described() -> list[dict[str, object]]:
    return [
        {
            "name": e.name,
            "parameters": list(_built(e).parameters),
            "composition": _built(e).composition,
            "source": e.source,
            "note": e.note,
        }
        for e in ENTRIES
    ]


def _derived(name: str) -> Family | None:
    """The names that tables print for a cure model, for a generator on a model, and for one with fixed parameters."""
    if held := re.fullmatch(r"(.+?) *\(((?:\w+=[-+.\de]+,? *)+)\)", name):
        pairs = (own.split("=") for own in held[2].replace(",", " ").split())
        return family(held[1]).fix(**{parameter: float(value) for parameter, value in pairs})
    if cured := re.fullmatch(r"(?i)(.+?)[-_ ]cure", name):
        return replace(gen.mixture_cure(family(cured[1]).with_scale()), name=f"{family(cured[1]).name}-cure")
    if (call := re.fullmatch(r"(\w+)\((.+)\)", name)) and call[1] in gen.__all__:
        generated: Family = getattr(gen, call[1])(family(call[2]))
        return generated
    return None


def family(name: str | Family) -> Family:
    """Look up a model in the catalogue.

    Parameters
    ----------
    name : str or Family
        One of `family_names`, in any letter case; or a Royston-Parmar spline by its link and its number of
        interior knots, as "RP-hazard-2", "RP-odds-1" or "RP-normal-3". Any of these with "-cure" after it has a
        cured fraction. A family is returned as it is.

    Returns
    -------
    Family

    Examples
    --------
    >>> import survgen as sg
    >>> sg.family("TLMOGom-W").parameters
    ('delta', 'b', 'gamma', 'lam')
    """
    if isinstance(name, Family):
        return name
    if not isinstance(name, str):
        raise TypeError(f"A model is a catalogue name or a family, such as baselines.weibull(), not {name!r}.")
    if spline := re.fullmatch(f"rp({'|'.join(base.LINKS)})([0-9]{{1,9}})", name_key(name)):
        return _spline(*spline.groups())
    if name_key(name) not in _BY_KEY:
        if len(name) < _LONGEST_NAME and (derived := _derived(name.strip())):
            return derived
        known = {name_key(own): own for own in (*family_names(), *SPLINES)} | {"spline": SPLINES[0]}
        nearest = dict.fromkeys(known[key] for key in difflib.get_close_matches(name_key(name), known, 3, 0.5))
        hint = f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
        raise ValueError(f"There is no model called {name!r}.{hint} survgen.family_names() lists them all.")
    return _built(_BY_KEY[name_key(name)])


def with_cure(family: Family, cure: str | None) -> Family:
    cures = {"mixture": gen.mixture_cure, "nonmixture": gen.nonmixture_cure}
    return family if cure is None or family.name.endswith("-cure") else cures[one_of("cure", cure, cures)](family)


def by_name(
    models: Family | str | Sequence[Family | str] | Mapping[str, Family | str], cure: str | None
) -> dict[str, Family]:
    """One that is given by its name gets a scale."""
    models = [models] if isinstance(models, str | Family) else models
    families: dict[str, Family] = {}
    for label, model in models.items() if isinstance(models, Mapping) else ((None, model) for model in models):
        own = family(model).with_scale() if isinstance(model, str) else family(model)
        held = ", ".join(f"{name}={value:g}" for name, value in own.fixed.items())
        name = label or own.name + (f" ({held})" if held else "")
        if families.setdefault(name, with_cure(own, cure)) != with_cure(own, cure):
            raise ValueError(f"Two different models are called {name}. Pass a dict to give each a name.")
    if not families:
        raise ValueError("models is empty. Name at least one, or leave it out for the default set.")
    return families
