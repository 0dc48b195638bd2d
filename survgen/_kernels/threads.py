"""How many threads the kernel may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

THREADED_ROWS = 32768  # the kernel starts no thread for fewer
_is_worker = ContextVar("is_worker", default=False)


def thread_limit() -> int:
    """The usable cores, or fewer if OMP_NUM_THREADS or `single_threaded` says so."""
    if _is_worker.get():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(cores, int(requested)) if requested.isdecimal() and int(requested) > 0 else cores


@contextmanager
def single_threaded() -> Iterator[None]:
    """For work that is already one of several running side by side."""
    token = _is_worker.set(True)
    try:
        yield
    finally:
        _is_worker.reset(token)
