from collections.abc import Iterable, Sequence

from survgen._kernels.codes import Array, Monotonicity, Term

MAX_STEPS: int
MAX_SLOTS: int
MAX_STATES: int
HAS_THREADS: bool

def targets() -> list[str]: ...
def current_target() -> str: ...
def select_target(name: str) -> None: ...
def is_rough(
    x: Array, n_events: int, ends: tuple[float, float], log_hazard: Array, log_survival: Array, may_jump: bool
) -> bool: ...
def product_integral(transitions: Sequence[tuple[int, int]], start: Array, increments: Array) -> Array: ...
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
        cutoff: float = ...,
    ) -> Array: ...
