/* The steps that are not elementary: from a standardised log time z to the log odds of the normal
 * and of the generalised gamma with shape lam, of which the normal is the case lam = 0.
 *
 * The density of z is g = exp(c(lam) - z^2 h(lam z)), with h(w) = (e^w - 1 - w) / w^2. Both steps
 * work with rho = log(tail / g), which keeps its accuracy however small the tail is. The host's
 * incomplete gamma has no derivative in the shape and no far tail, so those come from a series or a
 * quadrature.
 */
#ifndef SG_STEPS_SPECIAL_H
#define SG_STEPS_SPECIAL_H

#define NORMAL_REACH 30.0 /* within it, the normal's cumulative hazard can be held itself */
#define Z_LIMIT 1e60
#define SERIES_SHAPE 0.14 /* below it the series needs too many terms */
#define LEAST_SHARED 0.03 /* and likewise for a block's shared series, whose terms are cheaper */
#define MOST_SHARED 3.0
#define NEAR_ONE (-0.05)  /* a log tail above which its complement would lose more than a digit */

/* Gauss-Legendre on [0, 1]. */
enum { N_NODES = 32 };
static const double NODE[N_NODES] = {
    0.0013680690752592183, 0.007194244227365833, 0.017618872206246784, 0.03254696203113015,
    0.05183942211697394, 0.07531619313371501, 0.1027581020160288, 0.13390894062985517,
    0.1684778665348924, 0.20614212137961885, 0.2465500455338853, 0.2893243619346823,
    0.33406569885893617, 0.38035631887393145, 0.42776401920860174, 0.4758461671561308,
    0.5241538328438692, 0.5722359807913983, 0.6196436811260685, 0.6659343011410638,
    0.7106756380653176, 0.7534499544661147, 0.7938578786203812, 0.8315221334651076,
    0.8660910593701449, 0.8972418979839712, 0.9246838068662849, 0.9481605778830261,
    0.9674530379688698, 0.9823811277937532, 0.9928057557726342, 0.9986319309247408,
};
static const double NODE_WEIGHT[N_NODES] = {
    0.003509305004735048, 0.008137197365452835, 0.01269603265463103, 0.017136931456510716,
    0.02141794901111334, 0.025499029631188087, 0.029342046739267772, 0.032911111388180925,
    0.03617289705442425, 0.039096947893535156, 0.041655962113473374, 0.043826046502201906,
    0.045586939347881945, 0.04692219954040228, 0.04781936003963743, 0.0482700442573639,
    0.0482700442573639, 0.04781936003963743, 0.04692219954040228, 0.045586939347881945,
    0.043826046502201906, 0.041655962113473374, 0.039096947893535156, 0.03617289705442425,
    0.032911111388180925, 0.029342046739267772, 0.025499029631188087, 0.02141794901111334,
    0.017136931456510716, 0.01269603265463103, 0.008137197365452835, 0.003509305004735048,
};

INLINE jet gamma_h(jet a) {
    double w = a.value, t = clamp(w, 0.25);
    /* h'' by its series; h' and h follow from exact relations that do not cancel near 0. */
    double second_series = 1.0 / 12 + t * (1.0 / 20 + t * (1.0 / 60 + t * (1.0 / 252 + t * (1.0 / 1344 +
        t * (1.0 / 8640 + t * (1.0 / 64800 + t * (1.0 / 554400 + t * (1.0 / 5322240 +
        t * (1.0 / 56609280 + t * (1.0 / 660441600 + t / 8382528000.0))))))))));
    double determinant = t * t - 4.0 * t + 6.0;
    double first_series = (1.0 - t * (2.0 - t) * second_series) / determinant;
    double h_series = (1.0 - t * first_series) / (2.0 - t);
    double far = fabs(w) < 0.25 ? 1.0 : w, e = vexpm1(clamp(far, 700.0)), inverse = 1.0 / (far * far);
    double h = (e - far) * inverse, first = (e - 2.0 * far * h) * inverse;
    double second = (e + 1.0 - 2.0 * h - 4.0 * far * first) * inverse;
    return jet_apply(a, fabs(w) < 0.25 ? h_series : h, fabs(w) < 0.25 ? first_series : first,
                     fabs(w) < 0.25 ? second_series : second);
}

/* The error of Stirling's formula for log Gamma(1 / w), by its series above 15 and its recurrence below. */
static jet stirling_error(jet w) {
    enum { SERIES_FROM = 15, RUNGS = 16 };
    jet error = jet_constant(0.0);
    if (w.value > 1.0 / SERIES_FROM) {
        jet k = jet_reciprocal(w);
        double values[RUNGS], firsts[RUNGS], seconds[RUNGS], value = 0.0, first = 0.0, second = 0.0;
        EACH_ROW(RUNGS) { /* the error at k + i less that at k + i + 1 */
            double x = k.value + i, over_both = 1.0 / (x * (x + 1.0)), log_ratio = vlog1p((x + 1.0) * over_both);
            values[i] = (x + 0.5) * log_ratio - 1.0;
            firsts[i] = log_ratio - (x + 0.5) * over_both;
            seconds[i] = 0.5 * over_both * over_both;
        }
        int count = 0;
        for (; k.value + count < SERIES_FROM; count++) {
            value += values[count];
            first += firsts[count];
            second += seconds[count];
        }
        error = jet_apply(k, value, first, second);
        w = jet_reciprocal(jet_plus(k, count));
    }
    static const double stirling[] = {1.0 / 1188, -1.0 / 1680, 1.0 / 1260, -1.0 / 360, 1.0 / 12};
    jet series = jet_constant(0.0), w2 = jet_multiply(w, w);
    for (int j = 0; j < 5; j++) series = jet_plus(jet_multiply(series, w2), stirling[j]);
    return jet_add(error, jet_multiply(series, w));
}

/* c(lam) */
static jet gamma_constant(jet lam) { return jet_plus(jet_negate(stirling_error(jet_multiply(lam, lam))), -LOG_ROOT_TWO_PI); }

/* Jets in the shape alone. */
typedef struct { double value[BLOCK], u[BLOCK], uu[BLOCK]; } shape_jets;

INLINE jet jet_at(const shape_jets *a, int i) { return (jet){a->value[i], 0, a->u[i], 0, 0, a->uu[i]}; }

INLINE void set_jet(shape_jets *a, int i, jet value) {
    a->value[i] = value.value;
    a->u[i] = value.u;
    a->uu[i] = value.uu;
}

/* The rows of a block whose rho is found in one way. */
typedef struct {
    int n, row[BLOCK];
    double z[BLOCK];
    shape_jets lam;
} selection;

INLINE void select_row(selection *s, int row, double z, jet lam) {
    s->row[s->n] = row;
    s->z[s->n] = z;
    set_jet(&s->lam, s->n++, lam);
}

/* Repeats the last row to fill a vector. */
static void pad_selection(selection *s) {
    while (s->n % LANES) select_row(s, s->row[s->n - 1], s->z[s->n - 1], jet_at(&s->lam, s->n - 1));
}

/* rho of the tail above z >= 0, as the integral of g(z + s) / g(z) until it has fallen by e^-40. */
static void rho_by_quadrature(const selection *rows, shape_jets *rho) {
    shape_jets rates, curvatures, sums;
    double spans[BLOCK];
    EACH_ROW(rows->n) {
        jet lam = jet_at(&rows->lam, i), w = jet_times(lam, rows->z[i]), curvature = jet_exp(w);
        jet rate = jet_if_less(fabs(w.value), 0.5, jet_times(jet_plus(jet_multiply(w, gamma_h(w)), 1.0), rows->z[i]),
                               jet_multiply(jet_plus(curvature, -1.0), jet_reciprocal(lam)));
        spans[i] = 80.0 / (rate.value + sqrt(rate.value * rate.value + 80.0 * curvature.value));
        set_jet(&rates, i, rate);
        set_jet(&curvatures, i, curvature);
        set_jet(&sums, i, jet_constant(0.0));
    }
    for (int j = 0, moving = 1; j < 12 && moving; j++) {
        double steps[BLOCK];
        EACH_ROW(rows->n) {
            double span = spans[i], t = rows->lam.value[i] * span, h = gamma_h(jet_constant(t)).value;
            double excess = rates.value[i] * span + curvatures.value[i] * span * span * h - 40.0;
            steps[i] = fabs(excess) < 2.0 ? 0.0
                                          : excess / (rates.value[i] + curvatures.value[i] * span * (1.0 + t * h));
            spans[i] -= steps[i];
        }
        moving = 0;
        EACH_ROW(rows->n) moving |= steps[i] != 0.0;
    }
    for (int node = 0; node < N_NODES; node++) {
        EACH_ROW(rows->n) {
            double s = spans[i] * NODE[node];
            jet bend = jet_multiply(jet_at(&curvatures, i), gamma_h(jet_times(jet_at(&rows->lam, i), s)));
            jet term = jet_exp(jet_negate(jet_add(jet_times(jet_at(&rates, i), s), jet_times(bend, s * s))));
            set_jet(&sums, i, jet_add(jet_at(&sums, i), jet_times(term, NODE_WEIGHT[node])));
        }
    }
    EACH_ROW(rows->n) set_jet(&sums, i, jet_plus(jet_log(jet_at(&sums, i)), vlog(spans[i])));
    for (int i = 0; i < rows->n; i++) set_jet(rho, rows->row[i], jet_at(&sums, i));
}

/* rho of the incomplete gamma's lower tail P(k, k e^(lam z)), by its power series. A row's terms stop
 * where its own sum has converged, so that its neighbours cannot change it. */
static void rho_by_series(const selection *rows, shape_jets *rho) {
    shape_jets squares, growths, terms, sums;
    EACH_ROW(rows->n) {
        jet lam = jet_at(&rows->lam, i);
        set_jet(&squares, i, jet_multiply(lam, lam));
        set_jet(&growths, i, jet_exp(jet_times(lam, rows->z[i])));
        set_jet(&terms, i, jet_constant(1.0));
        set_jet(&sums, i, jet_constant(1.0));
    }
    for (int n = 1, growing = 1; n < 500 && growing; n++) {
        EACH_ROW(rows->n) {
            jet ratio = jet_multiply(jet_at(&growths, i),
                                     jet_reciprocal(jet_plus(jet_times(jet_at(&squares, i), n), 1.0)));
            jet term = jet_if_less(1e-18 * sums.value[i], terms.value[i], jet_multiply(jet_at(&terms, i), ratio),
                                   jet_constant(0.0));
            set_jet(&terms, i, term);
            set_jet(&sums, i, jet_add(jet_at(&sums, i), term));
        }
        growing = 0;
        EACH_ROW(rows->n) growing |= terms.value[i] > 0.0;
    }
    EACH_ROW(rows->n)
        set_jet(&sums, i, jet_add(jet_log(jet_at(&sums, i)), jet_times(jet_log(jet_at(&squares, i)), 0.5)));
    for (int i = 0; i < rows->n; i++) set_jet(rho, rows->row[i], jet_at(&sums, i));
}

/* The same series for a whole block that has one shape, so that its coefficients are worked out once. It serves up to
 * lam z = reach. The number of terms follows from the shape alone, so that no row depends on its neighbours. */
static void rho_by_shared_series(const block *b, jet lam, double reach, int wants_derivatives, shape_jets *rho) {
    enum { TERMS = 4 }; /* in one pass over the block */
    double growth[BLOCK], term[BLOCK], z[BLOCK], *sum = rho->value, *first = rho->u, *second = rho->uu;
    double square = lam.value * lam.value, most = vexp(reach), largest_term = 1.0, largest_sum = 1.0;
    double slope = 0.0, bend = 0.0; /* of the log of a term's coefficient, in lam */
    EACH_ROW(b->n) {
        double w = at_most(lam.value * b->v[i], reach);
        growth[i] = w < -60.0 ? 0.0 : vexp(at_least(w, -60.0));
        z[i] = b->v[i];
        term[i] = sum[i] = 1.0;
        first[i] = second[i] = 0.0;
    }
    for (int n = 1; largest_term > 1e-18 * largest_sum; n += TERMS) {
        double ratios[TERMS], slopes[TERMS], bends[TERMS];
        for (int j = 0; j < TERMS; j++) {
            double ratio = ratios[j] = 1.0 / (1.0 + (n + j) * square), own = 2.0 * (n + j) * ratio;
            slopes[j] = slope -= own * lam.value;
            bends[j] = bend += own * (own * square - 1.0);
            largest_sum += largest_term *= most * ratio;
        }
        if (wants_derivatives) EACH_ROW(b->n) {
            double t = term[i] < 1e-30 ? 0.0 : term[i], s = sum[i], s1 = first[i], s2 = second[i];
            for (int j = 0; j < TERMS; j++) {
                double rise = (n + j) * z[i] + slopes[j];
                s += t *= growth[i] * ratios[j];
                s1 += t * rise;
                s2 += t * (rise * rise + bends[j]);
            }
            term[i] = t, sum[i] = s, first[i] = s1, second[i] = s2;
        } else EACH_ROW(b->n) {
            double t = term[i] < 1e-30 ? 0.0 : term[i], s = sum[i];
            for (int j = 0; j < TERMS; j++) s += t *= growth[i] * ratios[j];
            term[i] = t, sum[i] = s;
        }
    }
    EACH_ROW(b->n) {
        double inverse = 1.0 / sum[i], mean = first[i] * inverse, value = vlog(fabs(lam.value) * sum[i]);
        set_jet(rho, i, jet_apply(lam, value, mean + 1.0 / lam.value, second[i] * inverse - mean * mean - 1.0 / square));
    }
}

/* log P(k, x) for a P close to 1, which the series gives too coarsely. */
static double log_gammainc_near_one(double k, double log_x) {
    if (log_x < -600.0) return k * log_x - sg_special.gammaln(1.0 + k, 0);
    return vlog1p(-sg_special.gammaincc(k, vexp(log_x), 0));
}

/* log(1 - e^a), for a < 0. */
INLINE jet log_complement(jet a) {
    double small = vexp_any(a.value), rest = -vexpm1(at_least(a.value, -700.0));
    return jet_apply(jet_times(a, small / rest), vlog(rest), -1.0, -1.0 / at_least(small, 1e-300));
}

/* The outcome, from log g and from rho for the tail below z (side 1) or above it (side -1). rho
 * arrives with its derivatives in the shape; those in z follow from d tail / dz = side g. */
INLINE outcome odds_from_tail(jet log_g, jet rho, double log_tail, double side) {
    double m = side * vexp(clamp(-rho.value, 350.0));
    rho.y = m - log_g.y;
    rho.yy = -m * rho.y - log_g.yy;
    rho.yu = -m * rho.u - log_g.yu;
    jet tail = jet_add(log_g, rho);
    tail.value = at_most(log_tail, -1e-300);
    jet other = log_complement(tail);
    return (outcome){jet_times(jet_subtract(tail, other), side), jet_negate(jet_add(rho, other))};
}

/* Of the tail that each row's rho is for. */
typedef struct {
    shape_jets rho, lam, constant;
    jets log_g;
    double side[BLOCK], log_tail[BLOCK];
} tails;

/* The derivatives in z are those of (e^w - 1) / lam, with w = lam z. The product rule would cancel below w = -1. */
INLINE jet log_density(const tails *t, int i, double z) {
    jet lam = jet_at(&t->lam, i);
    double w = lam.value * z, square = z * z, far = fabs(w) < 0.25 ? 1.0 : w, e = vexpm1(clamp(far, 700.0));
    jet h = gamma_h(jet_y(w));
    double over_w = far * (1.0 / (far * far)), rate = w < -1.0 ? e * over_w : 1.0 + w * h.value;
    double growth = w < -1.0 ? e + 1.0 : 1.0 + w * rate, cross = w < -1.0 ? (growth - rate) * over_w : h.value + w * h.y;
    jet fall = jet_apply(lam, square * h.value, square * z * h.y, square * square * h.yy);
    fall.y = z * rate;
    fall.yy = growth;
    fall.yu = square * cross * lam.u;
    return jet_subtract(jet_at(&t->constant, i), fall);
}

INLINE outcome normal(double z) {
    jet log_g = {-0.5 * z * z - LOG_ROOT_TWO_PI, -z, 0, -1.0, 0, 0};
    double rho = vlog(mills_ratio(fabs(z)));
    return odds_from_tail(log_g, jet_constant(rho), log_g.value + rho, z < 0.0 ? 1.0 : -1.0);
}

/* The log slope l of a row with these log odds, with its derivatives in z made good if the row is far out. */
static jet sharpened(jet l, double log_odds, double z, jet lam) {
    if (!(fabs(log_odds) > FAR_LOG_ODDS && z * log_odds > 0.0)) return l;
    double outwards = z < 0.0 ? -1.0 : 1.0;
    jet distance = jet_y(fabs(z)), bend = jet_times(lam, outwards), w = jet_multiply(bend, distance);
    jet inverse = jet_exp(jet_negate(jet_add(jet_log_exprel(w), jet_log(distance))));
    jet growth = jet_exp(jet_negate(jet_add(jet_log_exprel(jet_negate(w)), jet_log(distance))));
    tail_rate rate = {inverse, growth, bend, 0.0};
    if (!is_far_out(&rate)) return l;
    jet excess = hazard_excess(&rate);
    return (jet){l.value, outwards * excess.value, l.u, excess.y, outwards * excess.u, l.uu};
}

/* The same on the tape of a step from z. The normal has no shapes. */
static void sharpen_rows(const block *b, double *tape, const double *z, const shape_jets *shapes) {
    if (all_within(b->v, b->n, -FAR_LOG_ODDS, FAR_LOG_ODDS)) return;
    for (int i = 0; i < b->n; i++) {
        jet l = {.y = TAPE(tape, L_Y)[i], .yy = TAPE(tape, L_YY)[i], .yu = TAPE(tape, L_YU)[i]};
        l = sharpened(l, b->v[i], z[i], shapes ? jet_at(shapes, i) : jet_constant(0.0));
        TAPE(tape, L_Y)[i] = l.y;
        TAPE(tape, L_YY)[i] = l.yy;
        TAPE(tape, L_YU)[i] = l.yu;
    }
}

static void normal_rows(block *b, double *tape) {
    double z[BLOCK];
    EACH_ROW(b->n) z[i] = clamp(b->v[i], Z_LIMIT);
    if (tape) EACH_ROW(b->n) keep_all(b, tape, i, normal(z[i]));
    else EACH_ROW(b->n) keep_value(b, i, normal(z[i]));
    if (tape) sharpen_rows(b, tape, z, NULL);
}

/* The normal's step and log1p in one, from z to the cumulative hazard. It declines a block that reaches too far. */
static int try_normal_hazard(block *b) {
    double *z = b->v, ratio[BLOCK], density[BLOCK], total[BLOCK];
    int n = b->n;
    to_log(b);
    if (!holds_within(b, -NORMAL_REACH, NORMAL_REACH)) return 0;
    double *tape = take_tape(b, 3);
    EACH_ROW(n) ratio[i] = mills_ratio(fabs(z[i]));
    EACH_ROW(n) density[i] = 0.3989422804014327 * vexp(-0.5 * z[i] * z[i]);
    EACH_ROW(n) { /* one logarithm serves both sides: of 1 - F below 0, and of the ratio above */
        reduced below = log1p_reduction(-density[i] * ratio[i]), above = log_reduction(ratio[i]);
        double k = z[i] < 0.0 ? below.k : above.k, f = z[i] < 0.0 ? below.f : above.f;
        double known = z[i] < 0.0 ? 0.0 : 0.5 * z[i] * z[i] + LOG_ROOT_TWO_PI;
        total[i] = known - log_of_reduced((reduced){k, f, f / (2.0 + f)});
    }
    if (tape || b->wants_slope) EACH_ROW(n) {
        double lower = 1.0 - density[i] * ratio[i];
        ratio[i] = (z[i] < 0.0 ? density[i] : 1.0) / ((z[i] < 0.0 ? lower : ratio[i]) * total[i]);
    }
    if (tape) EACH_ROW(n) {
        double slope = ratio[i], hazard = slope * total[i], l_y = (hazard - slope) - z[i];
        TAPE(tape, PHI_Y)[i] = slope;
        TAPE(tape, L_Y)[i] = l_y;
        TAPE(tape, L_YY)[i] = hazard * (hazard - z[i]) - 1.0 - slope * l_y;
    }
    if (b->wants_slope) EACH_ROW(n) b->slope[i] *= ratio[i];
    EACH_ROW(n) b->v[i] = total[i];
    b->is_log = 0;
    return 1;
}

/* The inverse of the normal's step. */
static void probit_rows(block *b, double *tape) {
    for (int i = 0; i < b->n; i++) {
        double z = copysign(at_most(-sg_special.ndtri_exp(-vsoftplus(fabs(b->v[i])), 0), Z_LIMIT), b->v[i]);
        jet l = sharpened(normal(z).log_slope, b->v[i], z, jet_constant(0.0));
        double slope = vexp_any(-l.value);
        outcome inverse = {jet_y(z), {-l.value, -l.y * slope, 0, (l.y * l.y - l.yy) * slope * slope, 0, 0}};
        if (tape) keep_all(b, tape, i, inverse);
        else keep_value(b, i, inverse);
    }
}

INLINE outcome generalized_gamma(const tails *t, int i) {
    return odds_from_tail(jet_in(&t->log_g, i), jet_at(&t->rho, i), t->log_tail[i], t->side[i]);
}

INLINE jet gamma_shape(int op, double u) { return op == SG_GAMMA ? jet_exp(jet_u(clamp(u, 80.0))) : jet_u(clamp(u, 1e35)); }

/* Fills in every row if they share a moderate shape, and gives the lam z up to which that holds. */
static double shared_tails(const block *b, int op, const double *u, int wants_derivatives, tails *t) {
    jet lam = gamma_shape(op, u[0]);
    double size = fabs(lam.value);
    int is_shared = size >= LEAST_SHARED && size <= MOST_SHARED;
    EACH_ROW(b->n) is_shared &= u[i] == u[0] && fabs(b->v[i]) <= Z_LIMIT;
    if (!is_shared) return -HUGE_VAL;
    /* By Wilson and Hilferty, this leaves 2% above. Further out, 1 - P would lose more than two digits. */
    double reach = 3.0 * vlog(1.0 + size * (2.05 / 3 - size / 9));
    jet constant = gamma_constant(lam);
    rho_by_shared_series(b, lam, reach, wants_derivatives, &t->rho);
    EACH_ROW(b->n) {
        t->side[i] = lam.value > 0.0 ? 1.0 : -1.0;
        set_jet(&t->lam, i, lam);
        set_jet(&t->constant, i, constant);
    }
    return reach;
}

static void gamma_rows(block *b, int op, const double *u, double *tape) {
    tails t;
    selection by_series, by_quadrature;
    jet lam = jet_constant(0.0), constant = lam;
    double log_k = 0.0, reach = shared_tails(b, op, u, tape != NULL, &t);
    by_series.n = by_quadrature.n = 0;
    for (int i = 0, last = -1; i < b->n; i++) {
        if (reach > -HUGE_VAL && t.lam.value[i] * b->v[i] <= reach) continue;
        if (last < 0 || u[i] != u[last]) {
            lam = gamma_shape(op, u[i]);
            constant = reach > -HUGE_VAL ? jet_at(&t.constant, i) : gamma_constant(lam);
            log_k = -2.0 * vlog(at_least(fabs(lam.value), SERIES_SHAPE));
            last = i;
        }
        if (lam.value * b->v[i] > LOG_CUT) {
            open_excess(b);
            b->excess[i] += lam.value * b->v[i] - LOG_CUT;
            b->v[i] = LOG_CUT / lam.value;
        }
        double z = b->v[i] = clamp(b->v[i], Z_LIMIT), w = lam.value * z;
        int is_series = fabs(lam.value) > SERIES_SHAPE && (w < 0.0 || log_k + w < LN2);
        t.side[i] = (is_series ? lam.value > 0.0 : z < 0.0) ? 1.0 : -1.0;
        if (is_series) select_row(&by_series, i, z, lam);
        else select_row(&by_quadrature, i, fabs(z), jet_times(lam, -t.side[i]));
        set_jet(&t.lam, i, lam);
        set_jet(&t.constant, i, constant);
    }
    int n_series = by_series.n;
    pad_selection(&by_series);
    pad_selection(&by_quadrature);
    if (by_series.n) rho_by_series(&by_series, &t.rho);
    if (by_quadrature.n) rho_by_quadrature(&by_quadrature, &t.rho);
    if (tape) EACH_ROW(b->n) put_jet(&t.log_g, i, log_density(&t, i, b->v[i]));
    else EACH_ROW(b->n) put_jet(&t.log_g, i, jet_constant(log_density(&t, i, b->v[i]).value));
    EACH_ROW(b->n) t.log_tail[i] = t.log_g.value[i] + t.rho.value[i];
    for (int j = 0; j < n_series; j++) {
        int i = by_series.row[j];
        double k = 1.0 / (t.lam.value[i] * t.lam.value[i]);
        if (t.log_tail[i] > NEAR_ONE) t.log_tail[i] = log_gammainc_near_one(k, vlog(k) + t.lam.value[i] * b->v[i]);
    }
    double z[BLOCK];
    memcpy(z, b->v, sizeof z);
    if (tape) EACH_ROW(b->n) keep_all(b, tape, i, generalized_gamma(&t, i));
    else EACH_ROW(b->n) keep_value(b, i, generalized_gamma(&t, i));
    if (tape) sharpen_rows(b, tape, z, &t.lam);
}

static void special_rows(block *b, int op, const double *u, double *tape) {
    if (op == SG_NORMAL) normal_rows(b, tape);
    else if (op == SG_PROBIT) probit_rows(b, tape);
    else gamma_rows(b, op, u, tape);
}

#endif
