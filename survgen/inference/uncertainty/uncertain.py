"""An array that carries how it depends on each source of uncertainty, and arithmetic that passes that on.

So a summary is written once, as ordinary arithmetic, and gets its exact gradient and its values at every point that a
source has named. Summaries that share a source are dependent, as the arms of one regression are.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from survgen._caching import cached_property
from survgen._kernels import Array, Mask
from survgen.data.clusters import ByCluster
from survgen.inference.uncertainty.limits import Ends

Function = Callable[..., Any]
_STEP = 1e-5  # the largest relative change that a difference makes


class Uncertainty(ABC):
    """A source of error. It turns an estimand's values into confidence limits.

    It is independent of every other, unless the two have clusters in common.
    """

    is_sampling: ClassVar[bool] = True  # as opposed to doubt about the model itself

    @abstractmethod
    def limits(self, values: Uncertain, z: float, is_log: bool) -> Ends:
        """On the scale of `values`. `z` is the normal's critical value, and `is_log` says that they are logarithms."""

    @abstractmethod
    def loadings(self, values: Uncertain) -> Array:
        """How far the values move for one standard deviation along each of its axes. Draws are correlated by these."""

    def standard_error(self, gradient: Array) -> Array:
        raise NotImplementedError

    @cached_property
    def influences(self) -> ByCluster | None:
        """Each cluster's on each of its axes. The columns are orthonormal."""
        return None

    def correlations(self, other: Uncertainty) -> Array | None:
        """Of its axes with the other's, or None if they are independent."""
        return (
            None if self.influences is None or other.influences is None else self.influences.products(other.influences)
        )


class Points(Uncertainty):
    """It only names points, at each of which every other source has moved at once."""

    def limits(self, values: Uncertain, z: float, is_log: bool) -> Ends:
        raise NotImplementedError

    def loadings(self, values: Uncertain) -> Array:
        raise NotImplementedError


def _chained(slope: Array | float, gradient: Array) -> Array:
    """Where a curve has reached 0 or infinity, a factor of 0 outweighs one that has overflowed."""
    product: Array = slope * gradient
    if np.isnan(product).any():
        return np.where((slope == 0) | (gradient == 0), 0.0, product)
    return product


@dataclass(frozen=True, eq=False)
class Uncertain:
    """`value` has a row for each subject, or one for their average, and a column for each time.

    The other arrays have one more axis in front: `gradients` for a source's coefficients, and `moved` for its points.
    """

    value: Array
    gradients: Mapping[Uncertainty, Array] = field(default_factory=dict)
    moved: Mapping[Uncertainty, Array] = field(default_factory=dict)

    __array_ufunc__ = None  # so that an array on the left defers to the operators here

    @property
    def sources(self) -> list[Uncertainty]:
        return list({**self.gradients, **self.moved})

    def linear(self, function: Function) -> Uncertain:
        """Under a linear function of the last two axes, such as a sum or a choice of columns."""
        with np.errstate(all="ignore"):
            parts = ({source: function(array) for source, array in own.items()} for own in (self.gradients, self.moved))
            return Uncertain(function(self.value), *parts)

    def apply(self, function: Function, slope: Function) -> Uncertain:
        """Under an elementwise function with this derivative."""
        return combine(function, lambda value: [slope(value)], self)

    def reduce(self, function: Function, slopes: Function) -> Uncertain:
        """Under a function that takes all the rows to one. `slopes` are its derivatives in each row."""
        with np.errstate(all="ignore"):
            gradients = {}
            partials: Array = slopes(self.value) if self.gradients else np.empty(0)
            for source, gradient in self.gradients.items():
                total = np.einsum("st,kst->kt", partials, gradient)
                gradients[source] = (_chained(partials, gradient).sum(1) if np.isnan(total).any() else total)[:, None]
            moved = {source: function(array) for source, array in self.moved.items()}
            return Uncertain(function(self.value), gradients, moved)

    def constant_where(self, is_constant: Any) -> Uncertain:
        if not np.any(is_constant):
            return self
        return Uncertain(
            self.value, {source: np.where(is_constant, 0.0, own) for source, own in self.gradients.items()}, self.moved
        )

    def varying_as(self, other: Uncertain) -> Uncertain:
        """With the gradients and the moves of another, which may be a rougher version of the same values."""
        with np.errstate(invalid="ignore"):
            shift = np.where(np.abs(gap := self.value - other.value) < 1, gap, 0.0)
        moved = {source: np.where(own == other.value, self.value, own + shift) for source, own in other.moved.items()}
        return Uncertain(self.value, {**self.gradients, **other.gradients}, {**self.moved, **moved})

    def mixed_with(self, other: Uncertain, share: Array | Mask) -> Uncertain:
        """`share` of itself and the rest of the other. Whichever has no share may be infinite."""
        share = share.astype(np.float64)

        def mixed(own: Array, rest: Array) -> Array:
            return np.where(share == 1, own, np.where(share == 0, rest, share * own + (1 - share) * rest))

        return combine(mixed, lambda *_: (share, 1 - share), self, other)

    def __getitem__(self, columns: Any) -> Uncertain:
        return self.linear(lambda array: array[..., columns])

    def __add__(self, other: Uncertain | Array | float) -> Uncertain:
        return combine(np.add, lambda *_: (1.0, 1.0), self, other)

    def __sub__(self, other: Uncertain | Array | float) -> Uncertain:
        return combine(np.subtract, lambda *_: (1.0, -1.0), self, other)

    def __rsub__(self, other: Array | float) -> Uncertain:
        return combine(np.subtract, lambda *_: (1.0, -1.0), other, self)

    def __mul__(self, other: Uncertain | Array | float) -> Uncertain:
        return combine(np.multiply, lambda a, b: (b, a), self, other)

    def exp(self) -> Uncertain:
        return self.apply(np.exp, np.exp)

    def log(self) -> Uncertain:
        return self.apply(np.log, lambda value: np.where(value > 1e-300, 1 / value, 0.0))

    def clip(self, low: Array | float, high: Array | float) -> Uncertain:
        """NaN becomes `low`."""
        return self.apply(lambda value: np.minimum(np.fmax(value, low), high), lambda v: 1.0 * ((low < v) & (v < high)))


def combine(function: Function, slopes: Function, *operands: Uncertain | Array | float) -> Uncertain:
    """An elementwise function of several operands. `slopes` gives its derivative in each."""
    parts = [own if isinstance(own, Uncertain) else Uncertain(np.asarray(own)) for own in operands]
    values, gradients = [part.value for part in parts], dict[Uncertainty, Array]()
    with np.errstate(all="ignore"):
        value = function(*values)
        if any(part.gradients for part in parts):
            for part, slope in zip(parts, slopes(*values), strict=True):
                for source, gradient in part.gradients.items():
                    term = gradient if isinstance(slope, float) and slope == 1 else _chained(slope, gradient)
                    gradients[source] = gradients[source] + term if source in gradients else term
        sources = {source: None for part in parts for source in part.moved}
        moved = {source: function(*(part.moved.get(source, part.value) for part in parts)) for source in sources}
    shaped = {source: np.broadcast_to(own, (len(own), *value.shape)) for source, own in gradients.items()}
    return Uncertain(value, shaped, moved)


def concatenate(parts: Sequence[Uncertain], axis: int) -> Uncertain:
    """Along the rows (-2) or the columns (-1)."""
    if len(parts) == 1:
        return parts[0]

    def joined(arrays: list[Mapping[Uncertainty, Array]], defaults: list[Array]) -> dict[Uncertainty, Array]:
        depths = {source: len(array) for own in arrays for source, array in own.items()}
        pairs = list(zip(arrays, defaults, strict=True))
        return {
            source: np.concatenate([np.broadcast_to(own.get(source, x), (depth, *x.shape)) for own, x in pairs], axis)
            for source, depth in depths.items()
        }

    values = [part.value for part in parts]
    gradients = joined([part.gradients for part in parts], [np.zeros(value.shape) for value in values])
    return Uncertain(np.concatenate(values, axis), gradients, joined([part.moved for part in parts], values))


def through(function: Function, parts: Sequence[Uncertain]) -> Uncertain:
    """Under a smooth function of arrays that each have sources of their own.

    It takes them stacked on a first axis, with a second for the points at which it is evaluated. Its gradient is that
    of a small step along each of their exact gradients.
    """
    values, spans, points = np.array([part.value for part in parts]), [], 1
    for k, part in enumerate(parts):
        for is_gradient, arrays in ((True, part.gradients), (False, part.moved)):
            for source, array in arrays.items():
                spans.append((k, is_gradient, source, array, slice(points, points := points + len(array))))
    stacked, steps = np.repeat(values[:, None], points, axis=1), {}
    for k, is_gradient, source, array, span in spans:
        if is_gradient:
            rates = np.nan_to_num(np.abs(array) / values[k], posinf=0.0).max(axis=(1, 2), keepdims=True)
            steps[source] = _STEP / np.maximum(rates, 1e-30)
        stacked[k, span] = values[k] + steps[source] * array if is_gradient else array
    found = function(stacked)
    gradients = {
        source: (found[span] - found[0]) / steps[source] for _, is_gradient, source, _, span in spans if is_gradient
    }
    return Uncertain(
        found[0], gradients, {source: found[span] for _, is_gradient, source, _, span in spans if not is_gradient}
    )


def log_sum(a: Uncertain, b: Uncertain | Array) -> Uncertain:
    """log(e^a + e^b)."""

    def shares(a: Array, b: Array) -> tuple[Array, Array]:
        gap = np.where(b == -np.inf, np.inf, a - b)
        return 1 / (1 + np.exp(-gap)), 1 / (1 + np.exp(gap))

    return combine(np.logaddexp, shares, a, b)


def log_difference(a: Uncertain, b: Uncertain | Array) -> Uncertain:
    """log(e^a - e^b), or minus infinity where that is not positive."""

    def gap(a: Array, b: Array) -> Array:
        return np.where(b == -np.inf, -np.inf, np.fmin(b - a, 0.0))

    def slopes(a: Array, b: Array) -> tuple[Array, Array]:
        rest = -np.expm1(gap(a, b))
        return np.where(rest > 0, 1 / rest, 0.0), np.where(rest > 0, -np.exp(gap(a, b)) / rest, 0.0)

    def value(a: Array, b: Array) -> Array:
        return np.where(a == np.inf, a, a + np.log(-np.expm1(gap(a, b))))

    return combine(value, slopes, a, b)
