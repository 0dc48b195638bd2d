/* A block of rows on its way down a chain.
 *
 * The block holds v itself while every row is in range, which is fast, and y = log v otherwise,
 * which cannot overflow. Slopes and derivatives always refer to y, so they are the same in both.
 */
#ifndef SG_BLOCK_H
#define SG_BLOCK_H

#define LOG_RANGE 690.0 /* v may be held itself between e^-690 and e^690 */
#define SMALLEST 2.2e-300
#define LARGEST 4.6e299
/* log expm1(v) would overflow with v, so y is cut here and the rest is set aside as "excess". */
#define LOG_CUT 300.0
#define CUT_MARK 1e60 /* only a row that was cut has a larger |y| */
#define LOG_LIMIT 1e150

typedef struct {
    ALIGNED double v[BLOCK];
    /* dy/dx = slope * exp(log_slope + log_slope_constant) */
    double slope[BLOCK], log_slope[BLOCK];
    double excess[BLOCK];
    double log_slope_constant;
    double *tape; /* where the next step records its derivatives; NULL if none are wanted */
    int n;        /* a multiple of LANES */
    int is_log, wants_slope, has_excess;
    int is_ordered; /* v is monotone down the rows, so its extremes are at the ends */
} block;

/* The value of a step's slot: one number, or one per row. */
typedef struct {
    double u, exp_u;
    const double *rows;
} argument;

static void start_block(block *b, int n, int wants_slope, double *tape) {
    b->n = n;
    b->is_log = 1;
    b->has_excess = b->is_ordered = 0;
    b->wants_slope = wants_slope;
    b->tape = tape;
    b->log_slope_constant = 0.0;
    if (wants_slope) EACH_ROW(n) { b->slope[i] = 1.0; b->log_slope[i] = 0.0; }
}

/* Copy `count` rows, and repeat the last one up to n. */
static void load_rows(double *to, const double *from, int count, int n) {
    if (count == BLOCK) {
        memcpy(to, from, sizeof(double) * BLOCK);
        return;
    }
    memcpy(to, from, sizeof(double) * (size_t)count);
    for (int i = count; i < n; i++) to[i] = from[count - 1];
}

INLINE int padded(int count) { return (count + LANES - 1) & -LANES; }

/* Sign bits rather than comparisons, because an integer OR is a reduction that vectorises. */
static int all_within(const double *v, int n, double low, double high) {
    uint64_t signs = 0;
    EACH_ROW(n) signs |= to_bits(v[i] - low) | to_bits(high - v[i]);
    return !(signs >> 63);
}

INLINE int holds_within(const block *b, double low, double high) {
    if (!b->is_ordered) return all_within(b->v, b->n, low, high);
    double first = b->v[0], last = b->v[b->n - 1];
    return first >= low && first <= high && last >= low && last <= high;
}

static int is_rising(const double *x, int n) {
    uint64_t signs = 0;
    EACH_ROW(n - LANES) signs |= to_bits(x[i + 1] - x[i]);
    EACH_ROW(LANES) signs |= to_bits(x[n - LANES + i] - x[n - LANES + i - (n > LANES)]);
    return n > LANES && !(signs >> 63);
}

static void to_log(block *b) {
    if (b->is_log) return;
    log_rows(b->v, b->v, b->n);
    b->is_log = 1;
}

/* Hold v itself if every row allows it. */
static int try_linear(block *b) {
    if (!b->is_log) return 1;
    if (!holds_within(b, -LOG_RANGE, LOG_RANGE)) return 0;
    exp_rows(b->v, b->v, b->n);
    b->is_log = 0;
    return 1;
}

/* Multiply in slopes of any size without overflow. */
static void gather_large_slopes(block *b, const double *s) {
    if (!b->wants_slope) return;
    EACH_ROW(b->n) {
        double product = b->slope[i] * s[i];
        b->log_slope[i] += LN2 * exponent(product);
        b->slope[i] = mantissa(product);
    }
}

static void open_excess(block *b) {
    if (!b->has_excess) EACH_ROW(b->n) b->excess[i] = 0.0;
    b->has_excess = 1;
    b->is_ordered = 0;
}

/* Give back what was set aside to the rows whose y is still of the size that the cut left. */
static void restore_excess(block *b) {
    if (!b->has_excess || !b->is_log) return;
    EACH_ROW(b->n) {
        double y = b->v[i], restored = clamp(y * vexp(at_most(b->excess[i], 700.0)), 1e308);
        b->v[i] = fabs(y) > CUT_MARK ? restored : y;
    }
}

/* A step y' = phi(y, u) with l = log phi_y records these rows of its tape, or the first three. */
enum { PHI_Y, L_Y, L_YY, PHI_U, PHI_UU, L_U, L_UU, L_YU, TAPE_ROWS };
#define TAPE(tape, row) ((tape) + (row) * BLOCK)

/* A step with several slots records the first three, and then these three for each slot k. The incomplete beta adds
 * the second derivatives of phi and l in each pair of its slots. */
enum { PHI_K = PHI_U, L_K, L_YK };
#define OF_SLOT(tape, row, k) TAPE(tape, (row) + 3 * (k))
#define JOINT_ROWS(n_slots) (3 + 3 * (n_slots))
#define BETA_ROWS (JOINT_ROWS(2) + 6)

INLINE void record_slot(double *tape, int k, int i, double phi_k, double l_k, double l_yk) {
    OF_SLOT(tape, PHI_K, k)[i] = phi_k;
    OF_SLOT(tape, L_K, k)[i] = l_k;
    OF_SLOT(tape, L_YK, k)[i] = l_yk;
}

static double *take_tape(block *b, int rows) {
    double *tape = b->tape;
    if (tape) b->tape += rows * BLOCK;
    return tape;
}

static const double *argument_rows(const argument *arg, double *buffer, int n) {
    if (arg->rows) return arg->rows;
    EACH_ROW(n) buffer[i] = arg->u;
    return buffer;
}

#endif
