"""Refuses a result that the machine could not hold, before any work is done for it."""

import ctypes
import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from survgen.data import checks

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_WORKING_ROOM = 2  # times a result, for pandas to lay it out


class TooLargeError(MemoryError, ValueError):
    pass


@cache
def installed() -> float:
    """In bytes. It is infinite if the system does not say."""
    limits = [math.inf]
    if sys.platform == "win32":
        if ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes := ctypes.c_ulonglong())):
            limits.append(1024 * kilobytes.value)
    else:
        with suppress(ValueError, OSError):
            limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(own for own in limits if own > 0)


def check_room(numbers: float, what: str, remedy: str) -> None:
    if (needed := 8.0 * numbers * _WORKING_ROOM) > installed():
        raise TooLargeError(
            f"{what} would need {needed / 1e9:,.0f} GB of memory, and this machine has {installed() / 1e9:,.0f} GB. "
            f"{remedy}"
        )


def check_curves(n_subjects: int, n_times: int, columns: int = 1) -> None:
    remedy = (
        "Give fewer times, or take the subjects a part at a time; or average over them with a standardized_ method."
    )
    check_room(n_subjects * n_times * columns, f"{n_subjects:,} subjects at {n_times:,} times", remedy)


def check_draws(count: int, columns: int) -> None:
    count = checks.whole_number("count", count)
    check_room(count * columns, f"{count:,} draws or replications", "Ask for fewer; a few thousand settle an interval.")
