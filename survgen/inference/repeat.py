"""The one way that repeated fits are run: through joblib, in order, one kernel thread to each worker."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, TypeVar

import numpy as np

from survgen._kernels import THREADED_ROWS, single_threaded, thread_limit
from survgen.data import checks

Result = TypeVar("Result")
Seed = int | np.random.Generator | np.random.SeedSequence | None
_MOST_THREADS = 4  # a fifth of a small fit holds Python's lock, so more would wait


def entropy_of(random_state: Seed) -> int:
    """One number from which every replication's stream is spawned."""
    if isinstance(random_state, int | np.integer) and not isinstance(random_state, bool):
        if random_state < 0:
            raise ValueError(f"random_state must be 0 or more, not {random_state}.")
        return int(random_state)
    try:
        return int(np.random.default_rng(random_state).integers(2**63))
    except (TypeError, ValueError):
        raise TypeError(f"random_state must be a whole number or a NumPy Generator, not {random_state!r}.") from None


def stream(entropy: int, *key: int) -> np.random.Generator:
    """Depends on the key alone, so neither workers nor order can change a replication."""
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))


def bar(title: str, progress: bool) -> str | None:
    return title if checks.flag("progress", progress) else None


def check_workers(n_jobs: int | None) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for one on each core, not {n_jobs!r}.")


def _call(function: Callable[..., Result], arguments: tuple[Any, ...], is_worker: bool) -> Result:
    with single_threaded() if is_worker else nullcontext():
        return function(*arguments)


def run_all(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    total: int,
    n_jobs: int | None,
    progress: str | None,
    prefer: str = "processes",
) -> Iterator[Result]:
    """`function(*task)` for each task, in order. `progress` titles a bar on standard error."""
    from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
    from joblib.parallel import get_active_backend
    from tqdm import tqdm

    check_workers(n_jobs)
    is_parallel = effective_n_jobs(n_jobs) > 1
    backend = get_active_backend(prefer=prefer)[0]
    # The multiprocessing backend gives all results at once, and its plain pickling cannot send a user's lambda.
    is_lazy = getattr(backend, "supports_return_generator", False)
    wrapped = (partial(_call, function, task, is_parallel) for task in tasks)
    calls = (delayed(call if is_lazy else wrap_non_picklable_objects(call))() for call in wrapped)
    results = Parallel(n_jobs=n_jobs, return_as="generator" if is_lazy else "list", prefer=prefer)(calls)
    yield from tqdm(results, desc=progress, total=total, disable=progress is None, delay=1.0, leave=False)


def run_fits(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    n_rows: int,
    n_jobs: int | None,
    progress: str | None = None,
) -> list[Result]:
    """Fits to the same data. Unless joblib has been told otherwise, those too small to fill the cores share them."""
    from joblib.parallel import LokyBackend, get_active_backend

    backend, configured = get_active_backend()
    if n_jobs is None and configured is None and isinstance(backend, LokyBackend) and n_rows < THREADED_ROWS:
        n_jobs = max(1, min(thread_limit(), _MOST_THREADS, len(tasks)))
    return list(run_all(function, tasks, len(tasks), n_jobs, progress, prefer="threads"))
