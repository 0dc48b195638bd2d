from libc.stdint cimport int32_t


cdef extern from "survgen.h" nogil:
    enum: SG_MAX_STEPS, SG_MAX_SLOTS, SG_OK, SG_NO_MEMORY, SG_STOPPED, SG_N_CURVES

    ctypedef struct sg_step:
        int32_t op, slot
        double constant

    ctypedef struct sg_instruction:
        int32_t op, a, b, c
        double constant

    ctypedef struct sg_formula:
        const sg_instruction *code
        const int32_t *outputs
        int n_code, n_value_code, n_slots

    ctypedef struct sg_chain:
        const sg_step *steps
        int n_steps, n_slots, ends_on_hazard
        sg_formula head
        const double *knots
        int n_knots

    ctypedef struct sg_model:
        const sg_chain *chain
        const double *slots
        const double **offsets
        int n_covariates
        const double *loadings

    ctypedef struct sg_term:
        int quantity
        size_t n
        const double *x
        const double *weights
        const double *other
        const double *covariates
        double ceiling
        const double *background

    ctypedef struct sg_monotonicity:
        int n_pieces, n_dimensions
        size_t n_patterns
        const double *patterns
        const double *rows
        double weight

    ctypedef struct sg_objective:
        const sg_chain *chain
        const sg_term *terms
        int n_terms, n_parameters, n_covariates, threads
        const double *matrix
        const double *base
        const double *loadings
        int n_penalty_rows
        const double *penalty_matrix
        const double *targets
        const double *linear_term
        sg_monotonicity monotonicity
        double constant

    ctypedef struct sg_curve_request:
        const double *t
        int from_log, to_log
        double *out[4]

    ctypedef struct sg_quantile_request:
        const double *level
        int kind, to_log
        double *out

    ctypedef double (*sg_of_one)(double, int) noexcept nogil
    ctypedef double (*sg_of_two)(double, double, int) noexcept nogil
    ctypedef double (*sg_of_three)(double, double, double, int) noexcept nogil

    ctypedef struct sg_special_functions:
        sg_of_two gammaincc
        sg_of_one gammaln
        sg_of_three betaincc
        sg_of_one ndtri_exp

    ctypedef struct sg_point:
        double *z
        double *gradient
        double *hessian
        double value
        int evaluations, converged

    ctypedef struct sg_probes:
        size_t n, n_events
        const double *x
        const double *log_hazard
        const double *log_survival
        double onset, finish

    enum: SG_MAX_STATES

    ctypedef struct sg_graph:
        int n_states, n_turns
        const int32_t *firsts
        const int32_t *sources
        const int32_t *targets

    ctypedef struct sg_life_table:
        const double *rates
        const double *cumulative
        size_t n_ages

    void sg_age(
        const sg_life_table *, size_t, const double *, const double *, const double *, const double *, size_t, size_t,
        double *, double *,
    )

    sg_special_functions sg_special

    int sg_count_slots(const sg_chain *, int op)
    int sg_slack(const sg_monotonicity *, int n, const double *z, double *least)
    int sg_packed_size(int n_slots)
    const char *sg_target_name(int index)
    const char *sg_current_target()
    int sg_select_target(const char *name)
    int sg_has_threads()
    int sg_evaluate(const sg_objective *, const double *z, double *value, double *gradient, double *hessian)
    int sg_rows(const sg_model *, const sg_term *, int n_outputs, double *out, int threads)
    int sg_curves(const sg_model *, const sg_curve_request *, size_t n, int threads, size_t *edges)
    int sg_quantiles(const sg_model *, const sg_quantile_request *, size_t n, int threads, size_t *edges)
    void sg_vector_math(int op, const double *x, double *out, size_t n)
    int sg_is_rough(const sg_probes *, int may_jump)
    int sg_probe(const sg_chain *, const double *slots, const sg_probes *, double log_background, int, int *)
    void sg_product_integral(const sg_graph *, const double *start, const double *increments, size_t, size_t, double *)


cdef extern from "search.h" nogil:
    enum: SG_MAX_LEVELS
    double SG_DOUBTFUL, SG_ROUNDING, SG_MATTERS

    ctypedef struct sg_box:
        const double *lower
        const double *upper

    ctypedef struct sg_rule:
        int evaluations
        double tolerance, radius

    ctypedef struct sg_host:
        void *context
        int (*poll)(void *) noexcept nogil
        int (*is_rough)(void *, const double *) noexcept nogil
        int (*search)(void *, sg_box, const double *, int, double *) noexcept nogil
        size_t unpolled

    ctypedef struct sg_curve_test:
        const sg_chain *chain
        const double *matrix
        const double *base
        sg_probes probes
        double log_background
        int may_jump

    ctypedef struct sg_landscape:
        int n, n_levels, ranking, is_unimodal
        sg_objective levels[SG_MAX_LEVELS]
        sg_box box
        double size, value_unit, least_slack
        const sg_curve_test *curve
        sg_host host

    ctypedef struct sg_plan:
        const double *starts
        const double *given
        int n_starts, n_given, finalists
        sg_rule screening

    ctypedef struct sg_found:
        sg_point best
        double *basins
        int n_basins
        double best_degenerate

    ctypedef struct sg_spectrum:
        int count, n_uninformed
        double *values
        double *directions

    ctypedef struct sg_walk:
        int level, axis, searches
        sg_box box
        double tolerance, narrowest
        sg_point top
        double *known

    int sg_climb_from_each(const sg_objective *, const double *, size_t, sg_box, sg_rule, sg_host *, double *)
    int sg_climb_reweighted(
        const sg_objective *, const double *, size_t, const double *, sg_box, sg_rule, sg_host *, double *
    )
    void sg_open(sg_landscape *)
    int sg_close(sg_landscape *)
    int sg_is_degenerate(sg_landscape *, const double *z)
    void sg_multistart(sg_landscape *, sg_box, const sg_plan *, sg_found *)
    void sg_find_spectrum(sg_landscape *, const double *z, const double *hessian, sg_spectrum *)
    int sg_settle(sg_landscape *, sg_point *, int *n_level, sg_spectrum *)
    void sg_walk_to(sg_landscape *, sg_walk *, double position, sg_point *)
    int sg_walk_down(sg_landscape *, sg_walk *, int side, double drop, double se, sg_point *)
    size_t sg_two_point_rule(const double *, const double *, const ptrdiff_t *, size_t, double *, double *)
