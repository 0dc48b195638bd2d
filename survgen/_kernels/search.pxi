# The search. A run goes in as anything with the fields of a Run, and comes out as a row of Objective.maximise.

DOUBTFUL, ROUNDING, MATTERS = c.SG_DOUBTFUL, c.SG_ROUNDING, c.SG_MATTERS


def two_point_rule(x, weights, const Py_ssize_t[::1] starts):
    """The nodes and their weights. `starts` has each bin's first row, and then the number of rows."""
    cdef size_t k, count, n_bins = starts.shape[0] - 1
    if not starts.shape[0] or starts[0] != 0 or starts[n_bins] != len(x):
        raise ValueError("the bins must cover the rows")
    for k in range(n_bins):
        if starts[k + 1] <= starts[k]:
            raise ValueError("a bin is empty")
    copies, out = [], empty((2, 2 * n_bins))
    cdef const double *places = address(x, len(x), copies)
    cdef const double *sizes = address(weights, len(x), copies)
    cdef double[:, ::1] view = out
    with nogil:
        count = c.sg_two_point_rule(places, sizes, <const ptrdiff_t *>&starts[0], n_bins, &view[0, 0], &view[1, 0])
    return out[0, :count], out[1, :count]


cdef object new_row(int n, c.sg_point *point, run=None):
    """The point then lies in it, and is a copy of any run."""
    row, copies = empty(n * (n + 2) + 3), []
    cdef double *own = writable(row)
    point[0] = c.sg_point(own, own + n, own + 2 * n, 0, 0, 0)
    if run is not None:
        copy_values(point.z, address(run.z, n, copies), n)
        copy_values(point.gradient, address(run.gradient, n, copies), n)
        copy_values(point.hessian, matrix_address(run.hessian, n, n, copies), n * n)
        point.value, point.converged = run.value, run.converged
    return row


cdef void end_row(int n, const c.sg_point *point) noexcept:
    cdef double *last = point.z + n * (n + 2)
    last[0], last[1], last[2] = point.value, point.evaluations, point.converged


cdef object new_spectrum(int n, c.sg_spectrum *spectrum):
    room = empty((n + 1, n))
    cdef double *own = writable(room.reshape(-1))
    spectrum[0] = c.sg_spectrum(0, 0, own, own + n)
    return room


cdef tuple spectrum_in(room, const c.sg_spectrum *spectrum):
    return room[0, :spectrum.count], room[1:1 + spectrum.count], spectrum.n_uninformed


cdef class Search:
    """The compiled side of a landscape. Its test for roughness is a `curve`, or a function of z, or none."""
    cdef c.sg_landscape landscape
    cdef c.sg_curve_test curve
    cdef tuple levels, owners
    cdef object is_rough

    def __cinit__(self, levels, int ranking_level, box, double size, double value_unit, bint is_unimodal,
                  double least_slack, curve=None, is_rough=None):
        cdef c.sg_landscape *own = &self.landscape
        cdef Chain chain
        cdef Objective level
        lower, upper = box
        copies = []
        self.levels, self.owners, self.is_rough = tuple(levels), (lower, upper, curve, copies), is_rough
        own.n, own.n_levels = len(lower), len(self.levels)
        for level in self.levels:
            if level is None or level.objective.n_parameters != own.n or own.n_levels > c.SG_MAX_LEVELS:
                raise ValueError("the levels do not match the box")
        own.ranking, own.box = range(own.n_levels)[ranking_level], box_of(lower, upper, own.n, copies)
        own.size, own.value_unit, own.is_unimodal, own.least_slack = size, value_unit, is_unimodal, least_slack
        if curve is not None:
            chain, matrix, base, probes, log_background, may_jump = curve
            self.curve = c.sg_curve_test(
                &chain.chain, matrix_address(matrix, chain.chain.n_slots, own.n, copies),
                address(base, chain.chain.n_slots, copies), probes_of(probes, copies), log_background, may_jump,
            )
            own.curve = &self.curve

    cdef Host open(self, c.sg_landscape *own):
        """The call must end with host.check(sg_close(own)), and nothing between may raise."""
        cdef Host host = Host.__new__(Host)
        host.is_rough, host.n = self.is_rough, self.landscape.n
        own[0] = self.landscape
        own.host = host.callbacks()
        for k in range(own.n_levels):
            own.levels[k] = (<Objective>self.levels[k]).for_this_call()
        c.sg_open(own)
        return host

    def is_degenerate(self, z):
        cdef c.sg_landscape own
        cdef int verdict
        copies = []
        cdef const double *point = address(z, self.landscape.n, copies)
        host = self.open(&own)
        with nogil:
            verdict = c.sg_is_degenerate(&own, point)
        host.check(c.sg_close(&own))
        return verdict != 0

    def multistart(self, lower, upper, starts, given, rule, int finalists):
        """The best run that is not degenerate, the basins, and the best value of a degenerate run."""
        cdef c.sg_landscape own
        cdef c.sg_found found
        cdef int n = self.landscape.n
        copies, basins, row = [], empty((2 * finalists, n)), new_row(n, &found.best)
        evaluations, tolerance, radius = rule
        cdef c.sg_box box = box_of(lower, upper, n, copies)
        cdef c.sg_plan plan = c.sg_plan(
            matrix_address(starts, len(starts), n, copies), matrix_address(given, len(given), n, copies),
            len(starts), len(given), finalists, c.sg_rule(evaluations, tolerance, radius),
        )
        found.basins = writable(basins.reshape(-1))
        host = self.open(&own)
        with nogil:
            c.sg_multistart(&own, box, &plan, &found)
        host.check(c.sg_close(&own))
        end_row(n, &found.best)
        return row, basins[:found.n_basins], found.best_degenerate

    def spectrum(self, run):
        """The rising eigenvalues, their directions, and how many have no information."""
        cdef c.sg_landscape own
        cdef c.sg_point point
        cdef c.sg_spectrum spectrum
        _row, room = new_row(self.landscape.n, &point, run), new_spectrum(self.landscape.n, &spectrum)
        host = self.open(&own)
        with nogil:
            c.sg_find_spectrum(&own, point.z, point.hessian, &spectrum)
        host.check(c.sg_close(&own))
        return spectrum_in(room, &spectrum)

    def settle(self, run, int n_level):
        """The run at its end, the number of level directions and the spectrum; or None if it turns degenerate."""
        cdef c.sg_landscape own
        cdef c.sg_point point
        cdef c.sg_spectrum spectrum
        cdef int is_proper
        row, room = new_row(self.landscape.n, &point, run), new_spectrum(self.landscape.n, &spectrum)
        host = self.open(&own)
        with nogil:
            is_proper = c.sg_settle(&own, &point, &n_level, &spectrum)
        host.check(c.sg_close(&own))
        end_row(own.n, &point)
        return (row, n_level, spectrum_in(room, &spectrum)) if is_proper else None


cdef class Walker:
    """One thread's walk along an axis. Any `search` takes a box's sides and some starts, and gives a point or None."""
    cdef c.sg_walk walk
    cdef Search on
    cdef object owners, search

    def __cinit__(self, Search on not None, int level, top, lower, upper, int axis, double tolerance, double narrowest,
                  search=None):
        cdef c.sg_walk *own = &self.walk
        cdef int n = on.landscape.n
        copies = []
        self.on, self.search, self.owners = on, search, (lower, upper, copies, new_row(n, &own.top, top))
        own.level, own.axis, own.searches = range(on.landscape.n_levels)[level], range(n)[axis], search is not None
        own.box, own.tolerance, own.narrowest = box_of(lower, upper, n, copies), tolerance, narrowest

    def __dealloc__(self):
        free(self.walk.known)

    def at(self, double position):
        cdef c.sg_landscape own
        cdef c.sg_point point
        row = new_row(self.on.landscape.n, &point)
        host = self.on.open(&own)
        host.search = self.search
        with nogil:
            c.sg_walk_to(&own, &self.walk, position, &point)
        host.check(c.sg_close(&own))
        end_row(own.n, &point)
        return row

    def end(self, int side, double drop, double se):
        cdef c.sg_landscape own
        cdef c.sg_point point
        cdef int is_open
        row = new_row(self.on.landscape.n, &point)
        host = self.on.open(&own)
        host.search = self.search
        with nogil:
            is_open = c.sg_walk_down(&own, &self.walk, side, drop, se, &point)
        host.check(c.sg_close(&own))
        end_row(own.n, &point)
        return row, is_open != 0
