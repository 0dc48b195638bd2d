# cython: boundscheck=False, wraparound=False, initializedcheck=False, auto_pickle=False
"""Typed buffers around the C core. Every size is checked here, and the GIL is released for the work."""

from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_IsValid
from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from survgen._kernels cimport csrc as c

import numpy as np

from survgen._kernels.codes import BACKGROUND_QUANTITIES, JOINT_STEPS, SPECIAL_STEPS, Op, Quantity
from survgen._kernels.threads import THREADED_ROWS, thread_limit

cdef enum:
    MAX_COVARIATES = 1000

# A monotonicity constraint is given at its softest, and the kernel takes its weight at its stiffest.
cdef double STIFFEST = 1e9

MAX_STEPS = c.SG_MAX_STEPS
MAX_SLOTS = c.SG_MAX_SLOTS
MAX_STATES = c.SG_MAX_STATES
HAS_THREADS = bool(c.sg_has_threads())
cdef size_t LEAST_THREADED = THREADED_ROWS
cdef object empty = np.empty
cdef int FIRST_PAIRED_QUANTITY = Quantity.LOG_INTERVAL


def targets():
    return [c.sg_target_name(index).decode() for index in range(8) if c.sg_target_name(index) != NULL]


def current_target():
    return c.sg_current_target().decode()


def select_target(str name):
    if c.sg_select_target(name.encode()):
        raise ValueError(f"This CPU cannot run the {name!r} instructions; choose one of {targets()}.")


cdef const double *copied(values, list copies) except? NULL:
    """C needs its doubles aligned, and an array that was unpickled or laid over bytes may not be."""
    cdef const double[::1] copy = np.array(values).reshape(-1)
    copies.append(copy)
    return &copy[0]


cdef const double *address(const double[::1] values, Py_ssize_t length, list copies) except? NULL:
    """The caller keeps the array alive, and `copies` too."""
    if values is None:
        return NULL
    if values.shape[0] != length:
        raise ValueError(f"an array has {values.shape[0]} values where {length} are needed")
    return &values[0] if <size_t>&values[0] % sizeof(double) == 0 else copied(values, copies)


cdef const double *matrix_address(matrix, size_t rows, size_t columns, list copies) except? NULL:
    if rows == 0:
        return NULL
    cdef const double[:, ::1] values = matrix
    if values is None or <size_t>values.shape[0] != rows or <size_t>values.shape[1] != columns:
        raise ValueError(f"a matrix of {rows} by {columns} is needed")
    return &values[0, 0] if <size_t>&values[0, 0] % sizeof(double) == 0 else copied(matrix, copies)


cdef void copy_values(double *to, const double *values, size_t count) noexcept:
    if count:  # an empty matrix has no address
        memcpy(to, values, sizeof(double) * count)


cdef double *writable(double[::1] out):
    return &out[0]


def vector_math(int op, x, double[::1] out):
    copies = []
    cdef const double *given = address(x, out.shape[0], copies)
    with nogil:
        c.sg_vector_math(op, given, &out[0], out.shape[0])


cdef c.sg_probes probes_of(probes, list copies) except *:
    x, n_events, (onset, finish) = probes
    if not 0 <= 5 * n_events <= len(x):
        raise ValueError("each event needs five points")
    return c.sg_probes(len(x), n_events, address(x, len(x), copies), NULL, NULL, onset, finish)


def is_rough(probes, log_hazard, log_survival, bint may_jump):
    """Of any curve, for tests."""
    copies = []
    cdef c.sg_probes own = probes_of(probes, copies)
    own.log_hazard, own.log_survival = address(log_hazard, own.n, copies), address(log_survival, own.n, copies)
    return c.sg_is_rough(&own, may_jump) != 0


def product_integral(transitions, start, increments):
    """The transitions are pairs of states, and those that leave one state stand together."""
    pairs, increments = np.array(transitions, np.int32).reshape(-1, 2), np.ascontiguousarray(increments, np.float64)
    n_transitions, n_subjects, n_cells = increments.shape
    if not (0 < len(pairs) == n_transitions and 0 <= pairs.min() and pairs.max() < len(start) <= MAX_STATES):
        raise ValueError("the transitions do not match the states or the increments")
    cdef const int32_t[:, ::1] ends = pairs.T.copy()
    cdef const int32_t[::1] firsts = np.flatnonzero(np.diff(pairs[:, 0], prepend=-1, append=-1)).astype(np.int32)
    cdef c.sg_graph graph = c.sg_graph(len(start), len(firsts) - 1, &firsts[0], &ends[0, 0], &ends[1, 0])
    found, copies = empty((len(start), n_subjects, n_cells + 1)), []
    cdef double[::1] out = found.reshape(-1)
    start = np.array(start, np.float64)
    cdef const double *shares = address(start, len(start), copies)
    cdef const double *given = address(increments.reshape(-1), increments.size, copies)
    cdef size_t subjects = n_subjects, cells = n_cells
    with nogil:
        c.sg_product_integral(&graph, shares, given, subjects, cells, &out[0])
    return found


def aged(rates, cumulative, rows, late, ages, years):
    """Each life's cumulative hazard and rate after these years, of which there is one row or one for each."""
    cdef size_t n_rows = len(rates), n_ages = rates.shape[1], n_lives = len(rows), n_times = years.shape[1]
    if len(years) not in (1, n_lives) or not n_ages or (n_lives and not 0 <= rows.min() <= rows.max() < n_rows - 1.0):
        raise ValueError("the lives do not match the table or the years")
    copies, found = [], empty((2, n_lives, n_times))
    cdef c.sg_life_table table = c.sg_life_table(
        matrix_address(rates, n_rows, n_ages, copies), matrix_address(cumulative, n_rows, n_ages, copies), n_ages
    )
    cdef const double *places = address(rows, n_lives, copies)
    cdef const double *shares = address(late, n_lives, copies)
    cdef const double *starts = address(ages, n_lives, copies)
    cdef const double *times = matrix_address(years, len(years), n_times, copies)
    cdef size_t stride = n_times * (len(years) > 1)
    cdef double *out = writable(found.reshape(-1))
    with nogil:
        c.sg_age(&table, n_lives, places, shares, starts, times, n_times, stride, out, out + n_lives * n_times)
    return found


cdef void *allocate(size_t count, size_t size) except NULL:
    cdef void *memory = calloc(count + 1, size)
    if memory == NULL:
        raise MemoryError
    return memory


cdef int check(int status) except -1:
    if status == c.SG_NO_MEMORY:
        raise MemoryError
    return 0


cdef int threads_for(size_t rows) except -1:
    return thread_limit() if rows >= LEAST_THREADED else 1


cdef int fill_term(c.sg_term *out, term, list copies, int n_covariates=0) except -1:
    quantity, x, weights, other, ceiling, covariates, background = term
    out.quantity = quantity
    out.n = len(x)
    out.x = address(x, out.n, copies)
    out.weights = address(weights, out.n, copies)
    out.other = address(other, out.n, copies)
    out.ceiling = ceiling
    out.covariates = matrix_address(covariates, n_covariates, out.n, copies)
    out.background = address(background, out.n, copies)
    if background is not None and quantity not in BACKGROUND_QUANTITIES:
        raise ValueError("this quantity takes no background")
    if other is None and out.quantity >= FIRST_PAIRED_QUANTITY:
        raise ValueError("this quantity needs a second array")
    return 0


include "chain.pxi"
include "objective.pxi"
include "search.pxi"
