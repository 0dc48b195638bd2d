# An objective: a chain's terms as a function of z.

cdef class Host:
    """What one call into the search may ask of Python. An exception waits here until the C has returned."""
    cdef object error, is_rough, search
    cdef int n

    cdef c.sg_host callbacks(self):
        cdef c.sg_host host = c.sg_host(<void *>self, check_signals, NULL, ask_for_search, 0)
        if self.is_rough is not None:
            host.is_rough = ask_if_rough
        return host

    cdef int check(self, int status) except -1:
        error, self.error = self.error, None
        if error is not None:
            raise error
        return check(status)


cdef object array_of(const double *values, Py_ssize_t count):
    out = empty(count)
    copy_values(writable(out), values, count)
    return out


cdef int check_signals(void *context) noexcept with gil:
    try:
        return PyErr_CheckSignals()
    except BaseException as error:
        (<Host>context).error = error
        return -1


cdef int ask_if_rough(void *context, const double *z) noexcept with gil:
    cdef Host host = <Host>context
    try:
        return bool(host.is_rough(array_of(z, host.n)))
    except BaseException as error:
        host.error = error
        return -1


cdef int ask_for_search(void *context, c.sg_box box, const double *starts, int count, double *found) noexcept with gil:
    cdef Host host = <Host>context
    try:
        given = array_of(starts, count * host.n).reshape(count, host.n)
        z = host.search(array_of(box.lower, host.n), array_of(box.upper, host.n), given)
        if z is not None:
            copies = []
            copy_values(found, address(z, host.n, copies), host.n)
        return z is not None
    except BaseException as error:
        host.error = error
        return -1


cdef c.sg_box box_of(lower, upper, int n, list copies) except *:
    return c.sg_box(address(lower, n, copies), address(upper, n, copies))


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

    def maximise(self, starts, lower, upper, int max_evaluations, double tolerance, double radius=1.0, weights=None):
        """A run from each start; or from the only one, with each row of `weights` for the rows of all the terms.

        Each row of the result is z, the gradient, the Hessian, the value, evaluations and convergence.
        """
        cdef c.sg_objective objective = self.for_this_call()
        cdef int n = objective.n_parameters, status
        cdef size_t count = len(starts if weights is None else weights)
        cdef Host host = Host.__new__(Host)
        cdef c.sg_host callbacks = host.callbacks()
        cdef c.sg_rule rule = c.sg_rule(max_evaluations, tolerance, radius)
        copies, out = [], empty((count, n * (n + 2) + 3))
        cdef const double *given = matrix_address(starts, count if weights is None else 1, n, copies)
        cdef const double *sets = matrix_address(weights, 0 if weights is None else count, self.n_rows, copies)
        cdef c.sg_box box = box_of(lower, upper, n, copies)
        cdef double[:, ::1] view = out
        with nogil:
            if sets == NULL:
                status = c.sg_climb_from_each(&objective, given, count, box, rule, &callbacks, &view[0, 0])
            else:
                status = c.sg_climb_reweighted(&objective, sets, count, given, box, rule, &callbacks, &view[0, 0])
        host.check(status)
        return out
