"""The one way that repeated fits are run: in order, on threads or joblib, with one kernel thread to each worker."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import numpy as np

from survgen._kernels import THREADED_ROWS, single_threaded, thread_limit
from survgen.data import checks

Result = TypeVar("Result")
Seed = int | np.random.Generator | np.random.SeedSequence | None
_MOST_THREADS = 4  # a fifth of a small fit holds Python's lock, so more would wait
_AHEAD = 32  # tasks for each thread, so that a slow one holds up none of the others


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
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(entropy, spawn_key=key)))


def bar(title: str, progress: bool) -> str | None:
    return title if checks.flag("progress", progress) else None


def check_workers(n_jobs: int | None) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for one on each core, not {n_jobs!r}.")


def _as_worker(call: Callable[[], Result]) -> Result:
    with single_threaded():
        return call()


def _on_joblib(calls: Iterable[Callable[[], Result]], n_jobs: int | None, prefer: str) -> Iterable[Result]:
    from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
    from joblib.parallel import get_active_backend

    # The multiprocessing backend gives all results at once, and its plain pickling cannot send a user's lambda.
    is_lazy = getattr(get_active_backend(prefer=prefer)[0], "supports_return_generator", False)
    calls = (partial(_as_worker, call) for call in calls) if effective_n_jobs(n_jobs) > 1 else calls
    jobs = (delayed(call if is_lazy else wrap_non_picklable_objects(call))() for call in calls)
    results: Iterable[Result] = Parallel(n_jobs, return_as="generator" if is_lazy else "list", prefer=prefer)(jobs)
    return results


def _on_threads(calls: Iterable[Callable[[], Result]], count: int) -> Iterator[Result]:
    """joblib's threads would poll for each result, which takes as long as several fits."""
    with ThreadPoolExecutor(count) as pool:
        waiting = deque[Future[Result]]()
        try:
            for call in calls:
                waiting.append(pool.submit(_as_worker, call))
                if len(waiting) > _AHEAD * count:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def _is_joblib_configured() -> bool:
    if (parallel := sys.modules.get("joblib.parallel")) is None:
        return False
    backend, n_jobs = parallel.get_active_backend()
    return n_jobs is not None or not isinstance(backend, parallel.LokyBackend)


def run_all(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    total: int,
    n_jobs: int | None,
    progress: str | None,
    n_rows: int | None = None,
    prefer: str = "processes",
) -> Iterator[Result]:
    """`function(*task)` for each task, in order. `progress` titles a bar on standard error.

    Give `n_rows` if the tasks are fits to so many rows, and run none of a user's code. Unless joblib has been told
    otherwise, those too small to fill the cores then share them.
    """
    check_workers(n_jobs)
    calls = (partial(function, *task) for task in tasks)
    if n_jobs is not None or _is_joblib_configured():
        results = _on_joblib(calls, n_jobs, prefer)
    elif n_rows is not None and n_rows < THREADED_ROWS and (count := min(thread_limit(), _MOST_THREADS, total)) > 1:
        results = _on_threads(calls, count)
    else:
        results = (call() for call in calls)
    if progress is not None:
        from tqdm import tqdm

        results = tqdm(
            results, desc=progress, total=total, delay=1.0, leave=False, disable=None
        )  # None: only on a terminal
    yield from results


def run_fits(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    n_rows: int,
    n_jobs: int | None,
    progress: str | None = None,
) -> list[Result]:
    """A few fits to the same data, whose results are too large to send between processes."""
    return list(run_all(function, tasks, len(tasks), n_jobs, progress, n_rows, prefer="threads"))
