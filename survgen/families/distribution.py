"""A family at given parameter values, and its order statistics."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from survgen._kernels import Array
from survgen.data.checks import one_of, whole_number
from survgen.families.properties import shapes
from survgen.families.properties.curves import Curves, KernelCurves
from survgen.families.properties.moments import Moments

if TYPE_CHECKING:
    from survgen.families.family import Family

_NO_CURE = 1e-7


class Lifetime(Moments):
    """What every distribution offers beyond its curves and moments."""

    def hazard_shape(self, tail: float = 1e-6) -> str:
        """Describe the hazard in words.

        Parameters
        ----------
        tail : float
            The share of failures to leave out at either end.

        Returns
        -------
        str
            "constant", "increasing", "decreasing", "bathtub", "upside-down bathtub", or a sequence
            such as "increasing, then decreasing, then increasing".

        Examples
        --------
        >>> import survgen as sg
        >>> sg.family("Weibull")(10, 1.5).hazard_shape()
        'increasing'
        """
        return shapes.hazard_shape(self._curves, tail)

    def is_smaller_than(self, other: Lifetime, order: str = "stochastic") -> bool:
        """Check numerically, out to tail probabilities of 1e-13, that this lifetime is the shorter.

        Parameters
        ----------
        other : Distribution
        order : {"stochastic", "hazard_rate", "likelihood_ratio"}
            Each implies the one before it.

        Returns
        -------
        bool

        Examples
        --------
        >>> import survgen as sg
        >>> sg.family("Weibull")(10, 1.5).is_smaller_than(sg.family("Weibull")(20, 1.5))
        True
        """
        order = one_of("order", order, ["stochastic", "hazard_rate", "likelihood_ratio"])
        return shapes.is_smaller(self._curves, other._curves, order)

    def order_statistic(self, rank: int, size: int) -> Lifetime:
        """The distribution of the `rank`-th shortest of `size` lifetimes, counting from 1.

        Parameters
        ----------
        rank : int
        size : int

        Returns
        -------
        distribution
            With the curves and moments of any other.

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).order_statistic(1, 8).median(), 3))
        1.958
        """
        if whole_number("rank", rank) > whole_number("size", size):
            raise ValueError(f"rank must be at most size, but {rank} is more than {size}.")
        return OrderStatistic(self, rank, size)

    def to_scipy(self) -> Any:
        """This distribution as a frozen `scipy.stats.rv_continuous`.

        Returns
        -------
        rv_continuous_frozen

        Examples
        --------
        >>> import survgen as sg
        >>> print(round(sg.family("Weibull")(10, 1.5).to_scipy().cdf(5), 3))
        0.298
        """
        from survgen.families.properties.scipy_adapter import ScipyLifetime

        return ScipyLifetime(self)()


class Distribution(Lifetime):
    """One lifetime distribution, from calling a `Family`. Methods follow SciPy's names and conventions.

    Attributes
    ----------
    family : Family
    params : dict
        The value of each free parameter.

    Examples
    --------
    >>> import survgen as sg
    >>> lifetime = sg.family("Weibull")(10, 1.5)
    >>> lifetime.params
    {'lambda_': 10.0, 'rho_': 1.5}
    """

    def __init__(self, family: Family, params: dict[str, float], links: Array | None = None) -> None:
        self.family, self.params, structure = family, params, family._structure
        if links is None:
            links = structure.checked_links(list(params.values()))
        # A fit gives its links. Its cured fraction stops at the search's limit, which stands for 0.
        elif absent := {name: params[name] for name in structure.cure_parameters if params.get(name, 1) < _NO_CURE}:
            structure = structure.without_cure(absent)
        self._curves = KernelCurves(structure, links)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in (self.params | self.family.fixed).items())
        return f"<Distribution {self.family.name}: {values}>"


class OrderStatistic(Lifetime):
    def __init__(self, parent: Lifetime, rank: int, size: int) -> None:
        from survgen.families.properties.order_statistics import OrderStatisticCurves  # SciPy is slow to import

        self._curves = OrderStatisticCurves(parent._curves, rank, size)
        self._title = f"<Order statistic {rank} of {size} from {parent!r}>"

    def __repr__(self) -> str:
        return self._title


def curves_of(distribution: Distribution) -> Curves:
    return distribution._curves
