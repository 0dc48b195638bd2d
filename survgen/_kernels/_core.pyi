from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeAlias

from numpy.typing import NDArray

from survgen._kernels.codes import Array, Monotonicity, Term

MAX_STEPS: int
MAX_SLOTS: int
MAX_STATES: int
HAS_THREADS: bool
DOUBTFUL: float
ROUNDING: float
MATTERS: float

_Probes: TypeAlias = tuple[Array, int, tuple[float, float]]
_Spectrum: TypeAlias = tuple[Array, Array, int]

class _Run(Protocol):
    @property
    def z(self) -> Array: ...

def targets() -> list[str]: ...
def current_target() -> str: ...
def select_target(name: str) -> None: ...
def is_rough(probes: _Probes, log_hazard: Array, log_survival: Array, may_jump: bool) -> bool: ...
def two_point_rule(x: Array, weights: Array | None, starts: NDArray[Any]) -> tuple[Array, Array]: ...
def product_integral(transitions: Sequence[tuple[int, int]], start: Array, increments: Array) -> Array: ...
def aged(rates: Array, cumulative: Array, rows: Array, late: Array, ages: Array, years: Array) -> Array: ...
def vector_math(op: int, x: Array, out: Array) -> None: ...

class Chain:
    def __init__(
        self,
        steps: Sequence[tuple[int, int, float]],
        ends_on_hazard: bool,
        code: Sequence[tuple[int, int, int, int, float]] = ...,
        outputs: Sequence[int] = ...,
        n_value_code: int = ...,
        n_head_slots: int = ...,
        knots: Sequence[float] = ...,
    ) -> None: ...
    def curves(
        self,
        slots: Array,
        t: Array,
        wanted: Iterable[int],
        from_log: bool = ...,
        to_log: bool = ...,
        offsets: Sequence[Array | None] | None = ...,
    ) -> tuple[list[Array], bool]: ...
    def quantiles(
        self,
        slots: Array,
        level: Array,
        kind: int,
        to_log: bool = ...,
        offsets: Sequence[Array | None] | None = ...,
    ) -> tuple[Array, bool]: ...
    def rows(self, slots: Array, term: Term, order: int, offsets: Sequence[Array | None] | None = ...) -> Array: ...
    def is_rough(self, slots: Array, probes: _Probes, log_background: float, may_jump: bool) -> bool: ...

class Objective:
    n_rows: int
    def __init__(
        self,
        chain: Chain,
        matrix: Array,
        base: Array,
        terms: Iterable[Term],
        loadings: Array = ...,
        monotonicity: Monotonicity | None = ...,
        constant: float = ...,
    ) -> None: ...
    def penalised(self, penalty_matrix: Array, targets: Array, linear_term: Array | None = ...) -> Objective: ...
    def unconstrained(self) -> Objective: ...
    def slack(self, z: Array) -> float: ...
    def value(self, point: list[float]) -> float: ...
    def values(self, points: Array) -> Array: ...
    def derivatives(self, z: Array) -> tuple[float, Array, Array]: ...
    def maximise(
        self,
        starts: Array,
        lower: Array,
        upper: Array,
        max_evaluations: int,
        tolerance: float,
        radius: float = ...,
        weights: Array | None = ...,
    ) -> Array: ...

class Search:
    def __init__(
        self,
        levels: Sequence[Objective],
        ranking_level: int,
        box: tuple[Array, Array],
        size: float,
        value_unit: float,
        is_unimodal: bool,
        least_slack: float,
        curve: tuple[Chain, Array, Array, _Probes, float, bool] | None = ...,
        is_rough: Callable[[Array], bool] | None = ...,
    ) -> None: ...
    def is_degenerate(self, z: Array) -> bool: ...
    def multistart(
        self, lower: Array, upper: Array, starts: Array, given: Array, rule: tuple[int, float, float], finalists: int
    ) -> tuple[Array, Array, float]: ...
    def spectrum(self, run: _Run) -> _Spectrum: ...
    def settle(self, run: _Run, n_level: int) -> tuple[Array, int, _Spectrum] | None: ...

class Walker:
    def __init__(
        self,
        on: Search,
        level: int,
        top: _Run,
        lower: Array,
        upper: Array,
        axis: int,
        tolerance: float,
        narrowest: float,
        search: Callable[[Array, Array, Array], Array | None] | None = ...,
    ) -> None: ...
    def at(self, position: float) -> Array: ...
    def end(self, side: int, drop: float, se: float) -> tuple[Array, bool]: ...
