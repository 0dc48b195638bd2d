"""The Family class."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from survgen._caching import cached_property
from survgen.data.censoring import right_censored
from survgen.data.observations import Observations
from survgen.families.compiler.knots import placed
from survgen.families.compiler.parameters import Parameter, Role, check_names
from survgen.families.compiler.records import structure_from_record, structure_record
from survgen.families.compiler.redundancy import adds_freedom, redundancy
from survgen.families.compiler.steps import Move, symbol
from survgen.families.compiler.structure import Structure
from survgen.families.distribution import Distribution
from survgen.families.likelihood import Likelihood

Value = TypeVar("Value")


@dataclass(frozen=True, repr=False)
class Family:
    """A family of lifetime distributions. Call it with parameter values to get one of them.

    Get a family from `survgen.family`, or compose one from `survgen.generators` and
    `survgen.baselines`. Families are immutable, compare equal by content, and pickle.

    Attributes
    ----------
    name : str
        The catalogue name, or else the composition.
    composition : str
        The generators and baseline, outermost first.
    parameters : tuple of str
        The free parameters, in order.
    fixed : dict
        The parameters held at a value.
    redundant : tuple of str
        Parameters that no data could tell apart, if there are any.
    knots : tuple
        The times of a spline's knots, with None for one that the data will place; or the breakpoints of a piecewise
        model.

    Examples
    --------
    >>> import survgen as sg
    >>> sg.generators.marshall_olkin(sg.baselines.weibull()).parameters
    ('delta', 'lam', 'scale')
    """

    _structure: Structure
    name: str = field(compare=False)
    composition: str = field(compare=False)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return tuple(p.name for p in self._structure.free)

    @property
    def fixed(self) -> dict[str, float]:
        return dict(self._structure.fixed)

    @property
    def knots(self) -> tuple[float | None, ...]:
        return self._structure.knots

    @cached_property
    def redundant(self) -> tuple[str, ...]:
        return redundancy(self._structure).names

    def __repr__(self) -> str:
        title = self.composition if self.name == self.composition else f"{self.name} = {self.composition}"
        notes = [f"parameters: {', '.join(self.parameters) or 'none'}"]
        if self.fixed:
            notes.append("fixed: " + ", ".join(f"{name} = {value:g}" for name, value in self.fixed.items()))
        if self.knots:
            notes.append("knots: " + ", ".join("from the data" if t is None else f"{t:g}" for t in self.knots))
        if self.redundant:
            notes.append(f"redundant: {', '.join(self.redundant)} cannot all be told apart")
        return f"<Family {title}; {'; '.join(notes)}>"

    def __call__(self, /, *values: float, **named: float) -> Distribution:
        """The distribution with these parameters, given in order or by name.

        Parameters
        ----------
        *values, **named : float

        Returns
        -------
        Distribution

        Examples
        --------
        >>> import survgen as sg
        >>> sg.family("Weibull")(10, rho_=1.5).params
        {'lambda_': 10.0, 'rho_': 1.5}
        """
        if len(values) > len(self.parameters):
            raise ValueError(f"{_takes(self)}, but {len(values)} values were given.")
        given = dict(zip(self.parameters, values, strict=False))
        for name, value in by_parameter(self, named).items():
            if name in given:
                raise ValueError(f"The parameter {name} was given twice.")
            given[name] = value
        if len(given) < len(self.parameters):
            missing = ", ".join(name for name in self.parameters if name not in given)
            raise ValueError(f"{_takes(self)}; give a value for {missing}.")
        return Distribution(self, {p.name: p.checked(given[p.name]) for p in self._structure.free})

    def likelihood(
        self,
        durations: ArrayLike,
        event_observed: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> Likelihood:
        """Check and prepare right-censored data once, for many evaluations of the log-likelihood.

        Parameters
        ----------
        durations : array_like
            Time to the event or to censoring.
        event_observed : array_like, optional
            1 for an event and 0 for a censored row. By default every row is an event.
        entry : array_like, optional
            The time at which each row came under observation.
        weights : array_like, optional
            The number of subjects that each row stands for.

        Returns
        -------
        Likelihood

        Examples
        --------
        >>> import survgen as sg
        >>> likelihood = sg.family("Weibull").likelihood([2, 3, 5, 8], [1, 1, 0, 1])
        >>> round(likelihood.value([6, 1.5]), 3)
        -7.757
        """
        sample = right_censored(durations, event_observed, entry, weights).sample
        return Likelihood(placed(self._structure, sample), sample)

    def with_scale(self) -> Family:
        """This family with t replaced by t / scale, or itself if it can already stretch time or has knots.

        Returns
        -------
        Family

        Examples
        --------
        >>> import survgen as sg
        >>> sg.family("TLMOGom-W").with_scale().parameters
        ('delta', 'b', 'gamma', 'lam', 'scale')
        """
        return self._scaled

    @cached_property
    def _scaled(self) -> Family:
        has_scale = any(p.role == Role.SCALE and p.name == "scale" for p in self._structure.parameters)
        if has_scale or self._structure.knotted_step:
            return self
        name = self._structure.unused_name("scale")
        scaled = self._structure.stretched(Parameter(name, Role.SCALE), 1 / symbol(name))
        return replace(self, _structure=scaled) if adds_freedom(scaled, self._structure) else self

    def fix(self, /, **values: float) -> Family:
        """The sub-model with some parameters held at the given values, as in ``fix(delta=1)``.

        Parameters
        ----------
        **values : float

        Returns
        -------
        Family

        Examples
        --------
        >>> import survgen as sg
        >>> sg.family("TLMOGom-W").fix(delta=1).parameters
        ('b', 'gamma', 'lam')
        """
        known = {p.name: p for p in self._structure.free}
        held = {name: known[name].checked(value) for name, value in by_parameter(self, values).items()}
        fixed = self.fixed | held
        in_order = tuple((p.name, fixed[p.name]) for p in self._structure.parameters if p.name in fixed)
        return replace(self, _structure=replace(self._structure, fixed=in_order)) if held else self

    def rename(self, /, **names: str) -> Family:
        """The same family with new names for some parameters, as in ``rename(b="shape")``.

        Parameters
        ----------
        **names : str

        Returns
        -------
        Family

        Examples
        --------
        >>> import survgen as sg
        >>> sg.family("Weibull").rename(rho_="shape").parameters
        ('lambda_', 'shape')
        """
        resolved = by_parameter(self, names)
        check_names([resolved.get(p.name, p.name) for p in self._structure.parameters])
        return replace(self, _structure=self._structure.renamed(resolved))


def _takes(family: Family) -> str:
    return f"{family.name} takes the parameters {', '.join(family.parameters) or '(none)'}"


def by_parameter(family: Family, by_name: Mapping[str, Value]) -> dict[str, Value]:
    """Keyed by the family's own names; a trailing underscore, as fitters add, makes no difference."""
    names = {name.rstrip("_"): name for name in family.parameters}
    for name in by_name:
        if name.rstrip("_") not in names:
            state = "is fixed" if name in family.fixed else "is not one of them"
            raise ValueError(f"{_takes(family)}; {name!r} {state}.")
    return {names[name.rstrip("_")]: value for name, value in by_name.items()}


def generated(name: str, inner: Family, parameters: Iterable[Parameter], *moves: Move) -> Family:
    """The family that a generator makes of `inner`."""
    if not isinstance(inner, Family):
        raise TypeError(f"{name} takes a family, such as baselines.weibull(), not {inner!r}.")
    composition = f"{name}({inner.composition})"
    return Family(structure_of(inner).then(list(parameters), moves), composition, composition)


def structure_of(family: Family) -> Structure:
    """What a family is made of, for the layers that fit it. It is no part of the public interface."""
    return family._structure


def with_knots(family: Family, rows: Observations) -> Family:
    """With any knots that it leaves to the data."""
    structure = family._structure
    return replace(family, _structure=placed(structure, rows.for_knots)) if structure.needs_knots else family


def family_record(family: Family) -> dict[str, Any]:
    return {"name": family.name, "composition": family.composition, **structure_record(structure_of(family))}


def family_from_record(record: dict[str, Any]) -> Family:
    return Family(structure_from_record(record), str(record["name"]), str(record["composition"]))
