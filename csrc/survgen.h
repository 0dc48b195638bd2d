/* The interface of the C core.
 *
 * A family is a chain of monotone steps from x = log t to a positive number v: either the
 * cumulative hazard -log S, or -log F. A step may read "slots", real numbers that are linear
 * in the unconstrained parameters. docs/architecture.md explains the design.
 */
#ifndef SURVGEN_H
#define SURVGEN_H

#include <stddef.h>
#include <stdint.h>

enum { SG_MAX_STEPS = 96, SG_MAX_SLOTS = 128 };
enum { SG_OK = 0, SG_NO_MEMORY = 1, SG_STOPPED = 2 };

/* What each step does to v, with u the value of its slot. */
typedef enum {
    SG_SHIFT,           /* v e^u */
    SG_POWER,           /* v^(e^u) */
    SG_EXPM1,           /* e^v - 1 */
    SG_LOG1P,           /* log(1 + v) */
    SG_RECIPROCAL,      /* 1 / v */
    SG_SQUARE,          /* (1 + v)^2 - 1 */
    SG_GOMPERTZ,        /* expm1(v e^u) / e^u */
    SG_SIGNED_GOMPERTZ, /* the steps from here to SG_NORMAL are in steps_smooth.h */
    SG_POISSON,
    SG_TRANSMUTED,
    SG_LINDLEY,
    SG_MIXTURE_CURE,
    SG_NONMIXTURE_CURE,
    SG_NORMAL,          /* four in steps_special.h */
    SG_GAMMA,
    SG_GENERALIZED_GAMMA,
    SG_PROBIT,
    SG_BETA,            /* the rest read several slots: two in steps_beta.h, and two in steps_knotted.h */
    SG_GENERALIZED_F,
    SG_SPLINE,
    SG_PIECEWISE
} sg_op;

typedef struct {
    int32_t op;
    int32_t slot; /* its first, which rises along the chain; -1 when u is the constant */
    double constant;
} sg_step;

typedef enum {
    SG_F_CONSTANT, SG_F_X, SG_F_SLOT, SG_F_ADD, SG_F_MULTIPLY, SG_F_DIVIDE, SG_F_EXP, SG_F_EXPM1,
    SG_F_LOG, SG_F_LOG1P, SG_F_SOFTPLUS, SG_F_LESS, SG_F_SELECT, SG_F_LOG_NDTR, SG_F_SIN, SG_F_COS,
    SG_F_ARCTAN
} sg_formula_op;

/* Instruction k writes register k; a, b and c name earlier registers (a slot, for SG_F_SLOT). */
typedef struct {
    int32_t op, a, b, c;
    double constant;
} sg_instruction;

/* An optional formula that runs before the steps and reads the first n_slots slots. `outputs`
 * holds pairs of registers (log v, log of its slope in x): the value, then each first derivative,
 * then each second derivative in sg_pair order. */
typedef struct {
    const sg_instruction *code;
    const int32_t *outputs;
    int n_code, n_value_code, n_slots;
} sg_formula;

typedef struct {
    const sg_step *steps;
    int n_steps, n_slots;
    int ends_on_hazard; /* else on -log F */
    sg_formula head;
    const double *knots; /* rising, in x */
    int n_knots;
} sg_chain;

/* Of a step that has any. */
static inline int sg_count_slots(const sg_chain *chain, int op) {
    return op == SG_PIECEWISE ? chain->n_knots + 1 : op == SG_SPLINE ? chain->n_knots : op >= SG_BETA ? 2 : 1;
}

/* A chain with its slots filled in. offsets, or any of its entries, may be NULL; otherwise
 * offsets[j][i] is added to slot j in row i. A sum may use covariates in place of offsets: their
 * coefficients then follow the slots, and covariate c adds to slot j its value, times its
 * coefficient, times loadings[c * n_slots + j]. */
typedef struct {
    const sg_chain *chain;
    const double *slots;
    const double *const *offsets;
    int n_covariates;
    const double *loadings;
} sg_model;

typedef enum {
    SG_LOG_DENSITY,
    SG_LOG_SURVIVAL,
    SG_LOG_CDF,
    SG_LOG_HAZARD,
    SG_LOG_CUMULATIVE_HAZARD,
    SG_LOG_INTERVAL,   /* log P(T <= t e^other | T > t) */
    SG_CDF_DISTANCE,   /* -(F - other)^2 */
    SG_HAZARD_DISTANCE /* -(log H - other)^2 */
} sg_quantity;

/* A weighted sum of one quantity over rows. weights may be NULL, and so may background. That is the log of a known
 * hazard which adds to the chain's: for SG_LOG_HAZARD in a unit of log t, and for SG_LOG_CDF and SG_LOG_INTERVAL
 * over the row's interval. */
typedef struct {
    int quantity;
    size_t n;
    const double *x, *weights, *other;
    const double *covariates; /* n values for each */
    double ceiling; /* a larger sum would cancel against another term and leave only noise */
    const double *background;
} sg_term;

/* Quadratic pieces that must not be negative; monotonicity.c says more. Neighbours share an end, so they have
 * 2 n_pieces + 1 coefficients. For each pattern, coefficient c is the sum over dimensions d of
 * pattern[d] rows[d][c] . (z, 1). */
typedef struct {
    int n_pieces, n_dimensions;
    size_t n_patterns;
    const double *patterns, *rows;
    double weight;
} sg_monotonicity;

/* A constant and a sum of terms as a function of z, where the slots and any coefficients are base + matrix z; less half
 * the squared length of penalty_matrix z - targets; less linear_term . (z, 1) unless that is NULL; and less the
 * penalty for any violation of monotonicity. */
typedef struct {
    const sg_chain *chain;
    const sg_term *terms;
    int n_terms, n_parameters, n_covariates, threads;
    const double *matrix, *base, *loadings;
    int n_penalty_rows;
    const double *penalty_matrix, *targets, *linear_term;
    sg_monotonicity monotonicity;
    double constant;
} sg_objective;

enum { SG_CURVE_PDF, SG_CURVE_SF, SG_CURVE_CDF, SG_CURVE_HAZARD, SG_N_CURVES };

typedef struct {
    const double *t;
    int from_log, to_log;
    double *out[SG_N_CURVES]; /* NULL where not wanted */
} sg_curve_request;

typedef enum { SG_FROM_CDF, SG_FROM_SF, SG_FROM_LOG_ODDS } sg_level;

typedef struct {
    const double *level;
    int kind, to_log;
    double *out;
} sg_quantile_request;

/* As SciPy exports them: each takes a last argument that it does not use. */
typedef double (*sg_of_one)(double, int);
typedef double (*sg_of_two)(double, double, int);
typedef double (*sg_of_three)(double, double, double, int);

typedef struct {
    sg_of_two gammaincc;
    sg_of_one gammaln;
    sg_of_three betaincc;
    sg_of_one ndtri_exp;
} sg_special_functions;

/* The host fills this in before it runs a step that needs them. */
extern sg_special_functions sg_special;

/* Results are packed as the value, the gradient, then the Hessian's upper triangle by columns. */
static inline int sg_pair(int j, int k) { return k * (k + 1) / 2 + j; }
static inline int sg_packed_size(int n_slots) { return 1 + n_slots + sg_pair(0, n_slots); }

const char *sg_target_name(int index); /* NULL past the last target that this CPU can run */
const char *sg_current_target(void);
int sg_select_target(const char *name); /* nonzero if this CPU cannot run it */
int sg_has_threads(void);

/* gradient and hessian are both NULL or both given. */
int sg_evaluate(const sg_objective *objective, const double *z, double *value, double *gradient,
                double *hessian);
/* The least value of any piece. */
int sg_slack(const sg_monotonicity *monotonicity, int n, const double *z, double *least);
/* out holds n_outputs rows of term->n packed results: 1, 1 + n_slots, or all of them. */
int sg_rows(const sg_model *model, const sg_term *term, int n_outputs, double *out, int threads);
/* These two leave inputs outside the open domain for the caller, and then set *edges above 0. */
int sg_curves(const sg_model *model, const sg_curve_request *request, size_t n, int threads,
              size_t *edges);
int sg_quantiles(const sg_model *model, const sg_quantile_request *request, size_t n, int threads,
                 size_t *edges);
/* One of SG_F_EXP to SG_F_SOFTPLUS, or SG_F_LOG_NDTR, over an array, for tests and benchmarks. */
void sg_vector_math(int op, const double *x, double *out, size_t n);

/* A curve at n log times: five rows of points about n_events events, and then an even grid. The rows are a step before
 * each event, on it, a step after, and its reach before and after. Steep ends are allowed outside onset and finish. */
typedef struct {
    size_t n, n_events;
    const double *x, *log_hazard, *log_survival;
    double onset, finish;
} sg_probes;

/* A family that is written in pieces may jump, so that only a spike counts. */
int sg_is_rough(const sg_probes *probes, int may_jump);
/* The same for a chain's curve, with the log of a constant background added to its hazard. */
int sg_probe(const sg_chain *chain, const double *slots, const sg_probes *places, double log_background, int may_jump,
             int *is_rough);

enum { SG_MAX_STATES = 64 };

/* The transitions are grouped by the state that they leave, and the groups take their turns in this order. */
typedef struct {
    int n_states, n_turns;
    const int32_t *firsts; /* each turn's first transition, and then their number */
    const int32_t *sources, *targets;
} sg_graph;

/* `increments` of cumulative hazard are by transition, subject and cell. `out` is by state, subject and edge. */
void sg_product_integral(const sg_graph *, const double *start, const double *increments, size_t n_subjects,
                         size_t n_cells, double *out);

/* A row for each sex and New Year's Day of birth, with the rate at each age and the cumulative hazard before it. */
typedef struct {
    const double *rates, *cumulative;
    size_t n_ages;
} sg_life_table;

/* Each life lies a share `late` of the way from its row to the next. Its `years` from now on start `stride` after the
 * last one's, and its results fill a row of n_times. */
void sg_age(const sg_life_table *table, size_t n_lives, const double *rows, const double *late, const double *ages,
            const double *years, size_t n_times, size_t stride, double *cumulative, double *rates);

typedef int (*sg_function)(void *context, const double *z, double *value, double *gradient,
                           double *hessian);

typedef struct {
    sg_function function;
    void *context;
    int n;
    const double *lower, *upper; /* equal bounds hold a coordinate still */
    int max_evaluations;
    double tolerance; /* stop when a step promises less than this */
    double radius;    /* of the first trust region */
    double cutoff;    /* give up on a run that gains too slowly to reach this value */
} sg_newton_settings;

typedef struct {
    double *z, *gradient, *hessian;
    double value;
    int evaluations, converged;
} sg_point;

/* Maximise from point->z within the box. The value is -inf if the start cannot be evaluated. */
int sg_maximise(const sg_newton_settings *settings, sg_point *point);

#endif
