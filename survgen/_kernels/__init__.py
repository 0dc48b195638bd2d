"""The compiled core."""

from __future__ import annotations

import os
import warnings

from survgen._kernels import _core
from survgen._kernels._core import (
    DOUBTFUL,
    MATTERS,
    MAX_STATES,
    ROUNDING,
    Chain,
    Objective,
    Search,
    Walker,
    aged,
    product_integral,
    two_point_rule,
)
from survgen._kernels.codes import Array, Curve, Instruction, Level, Mask, Monotonicity, Op, Quantity, Term
from survgen._kernels.threads import THREADED_ROWS, single_threaded, thread_limit

__all__ = [
    "DOUBTFUL",
    "MATTERS",
    "MAX_STATES",
    "ROUNDING",
    "THREADED_ROWS",
    "Array",
    "Chain",
    "Curve",
    "Instruction",
    "Level",
    "Mask",
    "Monotonicity",
    "Objective",
    "Op",
    "Quantity",
    "Search",
    "Term",
    "Walker",
    "aged",
    "build_info",
    "product_integral",
    "single_threaded",
    "thread_limit",
    "two_point_rule",
]


def build_info() -> dict[str, object]:
    """Describe how the kernel runs on this machine.

    Returns
    -------
    dict
        ``simd`` is the instruction set in use, ``simd_available`` those that this CPU can run, and
        ``threads`` the most that a large input will use.

    Examples
    --------
    >>> import survgen as sg
    >>> sorted(sg.build_info())
    ['simd', 'simd_available', 'threads']
    """
    return {
        "simd": _core.current_target(),
        "simd_available": _core.targets(),
        "threads": thread_limit() if _core.HAS_THREADS else 1,
    }


def _choose_target() -> None:
    available = _core.targets()
    requested = os.environ.get("SURVGEN_SIMD", "").strip().lower()
    if requested and requested not in available:
        warnings.warn(
            f"SURVGEN_SIMD={requested!r} is not one of {available}, which this CPU can run; using {available[-1]!r}.",
            stacklevel=2,
        )
    _core.select_target(requested if requested in available else available[-1])


_choose_target()
