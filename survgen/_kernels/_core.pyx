# cython: boundscheck=False, wraparound=False, initializedcheck=False, auto_pickle=False
"""Typed buffers around the C core. Every size is checked here, and the GIL is released for the work."""

from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_IsValid
from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free

from survgen._kernels cimport csrc as c

import numpy as np

from survgen._kernels.codes import BACKGROUND_QUANTITIES, JOINT_STEPS, SPECIAL_STEPS, Op, Quantity
from survgen._kernels.threads import THREADED_ROWS, thread_limit

cdef enum:
    MAX_COVARIATES = 1000
    ROWS_BETWEEN_SIGNAL_CHECKS = 500000

# The monotonicity constraint starts as a soft penalty, which is stiffened for as long as the run ends in violation.
cdef double STIFFENING = 1e3, STIFFEST = 1e9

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


cdef double *writable(double[::1] out):
    return &out[0]


def vector_math(int op, x, double[::1] out):
    copies = []
    cdef const double *given = address(x, out.shape[0], copies)
    with nogil:
        c.sg_vector_math(op, given, &out[0], out.shape[0])


def is_rough(x, size_t n_events, ends, log_hazard, log_survival, bint may_jump):
    cdef size_t n = len(x)
    if n < 5 * n_events:
        raise ValueError("each event needs five points")
    copies = []
    cdef c.sg_probes probes = c.sg_probes(
        n, n_events, address(x, n, copies), address(log_hazard, n, copies), address(log_survival, n, copies),
        ends[0], ends[1],
    )
    return c.sg_is_rough(&probes, may_jump) != 0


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


cdef void *special_function(str name, int n_arguments) except NULL:
    """SciPy's, for doubles. Finding it by its signature here spares the build an installation of SciPy."""
    from scipy.special.cython_special import __pyx_capi__ as exported
    cdef bytes signature = f"double ({'double, ' * n_arguments}int __pyx_skip_dispatch)".encode()
    for key, capsule in exported.items():
        if key.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name and PyCapsule_IsValid(capsule, signature):
            return PyCapsule_GetPointer(capsule, signature)
    raise ImportError(f"This SciPy has no compiled {name} that survgen can call. Install an earlier SciPy.")


cdef int load_special_functions() except -1:
    if c.sg_special.ndtri_exp == NULL:
        c.sg_special = c.sg_special_functions(
            <c.sg_of_two>special_function("gammaincc", 2), <c.sg_of_one>special_function("gammaln", 1),
            <c.sg_of_three>special_function("betaincc", 3), <c.sg_of_one>special_function("ndtri_exp", 1),
        )
    return 0


cdef class Chain:
    cdef c.sg_chain chain
    cdef object knots

    def __cinit__(self, steps, bint ends_on_hazard, code=(), outputs=(), int n_value_code=0,
                  int n_head_slots=0, knots=()):
        self.knots = np.array(knots, dtype=np.float64)
        self.chain.knots, self.chain.n_knots = writable(self.knots), len(knots)
        cdef c.sg_step *own_steps = <c.sg_step *>allocate(len(steps), sizeof(c.sg_step))
        self.chain.steps = own_steps
        cdef c.sg_instruction *own_code = <c.sg_instruction *>allocate(len(code), sizeof(c.sg_instruction))
        self.chain.head.code = own_code
        cdef int32_t *own_outputs = <int32_t *>allocate(len(outputs), sizeof(int32_t))
        self.chain.head.outputs = own_outputs
        cdef int k, n_slots = n_head_slots
        for k, (op, count, constant) in enumerate(steps):
            is_counted = count == c.sg_count_slots(&self.chain, op) if count else op not in JOINT_STEPS
            if not is_counted or (op >= Op.SPLINE and (count < 2 or not len(knots))):
                raise ValueError("a step has the wrong number of parameters or knots")
            own_steps[k] = c.sg_step(op, n_slots if count else -1, constant)
            n_slots += count
        for k, (op, first, second, third, constant) in enumerate(code):
            own_code[k] = c.sg_instruction(op, first, second, third, constant)
        for k, register in enumerate(outputs):
            own_outputs[k] = register
        if len(steps) > c.SG_MAX_STEPS or n_slots > c.SG_MAX_SLOTS:
            raise ValueError(
                f"This family has {len(steps)} steps, which read {n_slots} values; the kernel takes "
                f"{MAX_STEPS} and {MAX_SLOTS}. Use fewer generators or knots."
            )
        if code and len(outputs) != 2 * c.sg_packed_size(n_head_slots):
            raise ValueError("the formula has the wrong number of outputs")
        self.chain.n_steps, self.chain.n_slots = len(steps), n_slots
        self.chain.ends_on_hazard = ends_on_hazard
        self.chain.head.n_code, self.chain.head.n_value_code = len(code), n_value_code
        self.chain.head.n_slots = n_head_slots
        if {step[0] for step in steps} & SPECIAL_STEPS:
            load_special_functions()

    def __dealloc__(self):
        free(<void *>self.chain.steps)
        free(<void *>self.chain.head.code)
        free(<void *>self.chain.head.outputs)

    cdef int bind(self, c.sg_model *model, const double **pointers, slots, offsets, size_t n,
                  list copies) except -1:
        model.chain = &self.chain
        model.slots = address(slots, self.chain.n_slots, copies)
        model.offsets, model.n_covariates, model.loadings = NULL, 0, NULL
        if offsets is not None:
            for j in range(self.chain.n_slots):
                pointers[j] = address(offsets[j], n, copies)
            model.offsets = pointers
        return 0

    def curves(self, slots, t, wanted, bint from_log=False, bint to_log=True, offsets=None):
        cdef c.sg_model model
        cdef const double *pointers[c.SG_MAX_SLOTS]
        cdef size_t n = len(t), edges = 0
        cdef c.sg_curve_request request
        cdef int status, threads = threads_for(n)
        copies = []
        self.bind(&model, pointers, slots, offsets, n, copies)
        request.t, request.from_log, request.to_log = address(t, n, copies), from_log, to_log
        results = []
        for curve in range(c.SG_N_CURVES):
            request.out[curve] = NULL
        for curve in wanted:
            results.append(empty(n))
            request.out[curve] = writable(results[len(results) - 1])
        with nogil:
            status = c.sg_curves(&model, &request, n, threads, &edges)
        check(status)
        return results, edges > 0

    def quantiles(self, slots, level, int kind, bint to_log=False, offsets=None):
        cdef c.sg_model model
        cdef const double *pointers[c.SG_MAX_SLOTS]
        cdef size_t n = len(level), edges = 0
        cdef int status, threads = threads_for(n)
        copies = []
        self.bind(&model, pointers, slots, offsets, n, copies)
        out = empty(n)
        cdef c.sg_quantile_request request
        request = c.sg_quantile_request(address(level, n, copies), kind, to_log, writable(out))
        with nogil:
            status = c.sg_quantiles(&model, &request, n, threads, &edges)
        check(status)
        return out, edges > 0

    def rows(self, slots, term, int order, offsets=None):
        cdef c.sg_model model
        cdef const double *pointers[c.SG_MAX_SLOTS]
        cdef c.sg_term own
        copies = []
        fill_term(&own, term, copies)
        self.bind(&model, pointers, slots, offsets, own.n, copies)
        cdef int status, threads = threads_for(own.n), n_slots = self.chain.n_slots
        cdef int n_outputs = 1 if order == 0 else 1 + n_slots if order == 1 else c.sg_packed_size(n_slots)
        out = empty((n_outputs, own.n))
        cdef double[:, ::1] view = out
        with nogil:
            status = c.sg_rows(&model, &own, n_outputs, &view[0, 0], threads)
        check(status)
        return out


cdef struct Run:
    const c.sg_objective *objective
    size_t rows, rows_unchecked
    void *errors  # a Python list that takes an exception out of the C loop


cdef int check_signals(Run *run) noexcept with gil:
    try:
        PyErr_CheckSignals()
    except BaseException as error:
        (<list>run.errors).append(error)
        return c.SG_STOPPED
    return c.SG_OK


cdef int call_objective(void *context, const double *z, double *value, double *gradient,
                        double *hessian) noexcept nogil:
    cdef Run *run = <Run *>context
    run.rows_unchecked += run.rows + 64
    if run.rows_unchecked > ROWS_BETWEEN_SIGNAL_CHECKS:
        run.rows_unchecked = 0
        if check_signals(run) != c.SG_OK:
            return c.SG_STOPPED
    return c.sg_evaluate(run.objective, z, value, gradient, hessian)


cdef int climb(c.sg_objective *objective, const c.sg_newton_settings *settings, c.sg_point *point) noexcept nogil:
    cdef double stiffest = objective.monotonicity.weight, slack = 0
    cdef int status, evaluations = 0
    objective.monotonicity.weight = stiffest / STIFFEST
    while True:
        status = c.sg_maximise(settings, point)
        evaluations += point.evaluations
        if status == c.SG_OK and stiffest:
            status = c.sg_slack(&objective.monotonicity, settings.n, point.z, &slack)
        if status != c.SG_OK or slack >= 0 or 2 * objective.monotonicity.weight > stiffest:
            break
        objective.monotonicity.weight *= STIFFENING
    objective.monotonicity.weight, point.evaluations = stiffest, evaluations
    return status


cdef class Objective:
    cdef c.sg_objective objective
    cdef object owners
    cdef list copies
    cdef readonly size_t n_rows

    def __cinit__(self, Chain chain not None, matrix, base, terms, loadings=(), monotonicity=None, double constant=0,
                  penalty_matrix=(), targets=None, linear_term=None):
        terms = tuple(terms)
        copies = self.copies = []
        self.owners = (
            chain, matrix, base, terms, loadings, monotonicity, constant, penalty_matrix, targets, linear_term,
        )
        cdef c.sg_term *own = <c.sg_term *>allocate(len(terms), sizeof(c.sg_term))
        self.objective.terms = own
        cdef int k, n = matrix.shape[1], n_covariates = len(loadings), n_slots = chain.chain.n_slots
        if n_covariates > MAX_COVARIATES:
            raise ValueError(f"There are {n_covariates} covariates, and the limit is {MAX_COVARIATES}. Use fewer.")
        for k, term in enumerate(terms):
            fill_term(own + k, term, copies, n_covariates)
            self.n_rows += own[k].n
        cdef c.sg_monotonicity constraint = c.sg_monotonicity(0, 0, 0, NULL, NULL, 0)
        if monotonicity is not None:
            patterns, rows, weight = monotonicity
            n_dimensions, n_pieces = len(rows), rows.shape[1] // 2
            if not rows.flags.c_contiguous:
                raise ValueError("the constraint's rows must be contiguous")
            constraint = c.sg_monotonicity(
                n_pieces, n_dimensions, len(patterns), matrix_address(patterns, len(patterns), n_dimensions, copies),
                address(rows.reshape(-1), n_dimensions * (2 * n_pieces + 1) * (n + 1), copies), weight * STIFFEST,
            )
        self.objective = c.sg_objective(
            &chain.chain, own, len(terms), n, n_covariates, 1,
            matrix_address(matrix, n_slots + n_covariates, n, copies),
            address(base, n_slots + n_covariates, copies),
            matrix_address(loadings, n_covariates, n_slots, copies),
            len(penalty_matrix), matrix_address(penalty_matrix, len(penalty_matrix), n, copies),
            address(targets, len(penalty_matrix), copies), address(linear_term, n + 1, copies), constraint, constant,
        )
        if len(penalty_matrix) and targets is None:
            raise ValueError("the penalty matrix needs targets")

    def __dealloc__(self):
        free(<void *>self.objective.terms)

    def penalised(self, penalty_matrix, targets, linear_term=None):
        """The same terms, less |penalty_matrix @ z - targets|^2 / 2, and less linear_term @ [*z, 1]."""
        return Objective(*self.owners[:7], penalty_matrix, targets, linear_term)

    def unconstrained(self):
        return Objective(*self.owners[:5], None, *self.owners[6:])

    def slack(self, z):
        """The least height of any piece of the monotonicity constraint."""
        cdef double least
        cdef int n = self.objective.n_parameters
        copies = []
        check(c.sg_slack(&self.objective.monotonicity, n, address(z, n, copies), &least))
        return least

    cdef c.sg_objective for_this_call(self) except *:
        cdef c.sg_objective objective = self.objective
        objective.threads = threads_for(self.n_rows)
        return objective

    def value(self, list point):
        """For one point, without the cost of buffers."""
        cdef c.sg_objective objective = self.for_this_call()
        cdef double value
        cdef int j, status
        if len(point) != objective.n_parameters:
            raise ValueError("the point has the wrong number of parameters")
        cdef double *z = <double *>allocate(len(point), sizeof(double))
        try:
            for j in range(objective.n_parameters):
                z[j] = point[j]
            with nogil:
                status = c.sg_evaluate(&objective, z, &value, NULL, NULL)
        finally:
            free(z)
        check(status)
        return value

    def values(self, points):
        cdef c.sg_objective objective = self.for_this_call()
        cdef int status = c.SG_OK
        cdef Py_ssize_t k, count = len(points), n = objective.n_parameters
        copies, out = [], empty(count)
        cdef const double *given = matrix_address(points, count, n, copies)
        cdef double[::1] view = out
        with nogil:
            for k in range(count):
                status |= c.sg_evaluate(&objective, given + k * n, &view[k], NULL, NULL)
        check(status)
        return out

    def derivatives(self, z):
        cdef c.sg_objective objective = self.for_this_call()
        cdef int status, n = objective.n_parameters
        copies = []
        cdef const double *point = address(z, n, copies)
        cdef double value
        out = empty((n + 1, n))
        cdef double[:, ::1] view = out
        with nogil:
            status = c.sg_evaluate(&objective, point, &value, &view[0, 0], &view[1, 0])
        check(status)
        return value, out[0], out[1:]

    def maximise(self, starts, lower, upper, int max_evaluations, double tolerance,
                 double radius=1.0, double cutoff=-INFINITY):
        """Each row of the result is z, the gradient, the Hessian, the value, evaluations and convergence."""
        cdef c.sg_objective objective = self.for_this_call()
        cdef int n = objective.n_parameters, status = c.SG_OK, j
        cdef Py_ssize_t k, count = len(starts), width = n * (n + 2)
        copies, out, errors = [], empty((count, width + 3)), []
        cdef const double *given = matrix_address(starts, count, n, copies)
        cdef double[:, ::1] view = out
        cdef Run run = Run(&objective, self.n_rows * (1 + objective.n_covariates), 0, <void *>errors)
        cdef c.sg_point point
        cdef c.sg_newton_settings settings = c.sg_newton_settings(
            call_objective, &run, n, address(lower, n, copies), address(upper, n, copies),
            max_evaluations, tolerance, radius, cutoff,
        )
        with nogil:
            for k in range(count):
                for j in range(n):
                    view[k, j] = given[k * n + j]
                point.z, point.gradient, point.hessian = &view[k, 0], &view[k, n], &view[k, 2 * n]
                status = climb(&objective, &settings, &point)
                if status != c.SG_OK:
                    break
                view[k, width], view[k, width + 1] = point.value, point.evaluations
                view[k, width + 2] = point.converged
        if errors:
            raise errors.pop()
        check(status)
        return out
