# A chain of steps, and its curves, quantiles and terms row by row.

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

    def is_rough(self, slots, probes, double log_background, bint may_jump):
        copies = []
        cdef c.sg_probes places = probes_of(probes, copies)
        cdef const double *own = address(slots, self.chain.n_slots, copies)
        cdef int verdict, status
        with nogil:
            status = c.sg_probe(&self.chain, own, &places, log_background, may_jump, &verdict)
        check(status)
        return verdict != 0
