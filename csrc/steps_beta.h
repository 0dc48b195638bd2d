/* The incomplete beta function I_x(a, b), from the log odds of x to those of I; and the generalised F, which is the
 * same function of a standardised log time.
 *
 * Both work on w, the log odds of x less log(a / b), whose density g has its peak at 0. It is mirrored if need be, so
 * that a <= b. As in steps_special.h, rho is log(tail / g). The two variables of a jet are here the two slots, and
 * derivatives in y follow from d tail / dw = g.
 *
 * A log tail is tested to 1e-10 of its size, at shapes from 1e-6 to 1e7.
 */
#ifndef SG_STEPS_BETA_H
#define SG_STEPS_BETA_H

/* Near the peak the continued fraction needs ever more terms as both shapes grow, so a quadrature takes over. */
#define QUADRATURE_SHAPE 50.0
#define QUADRATURE_REACH 3.0 /* in standard deviations */
#define LEAST_LOG_P (-30.0)  /* the generalised gamma, to rounding */

INLINE double jet_size(jet a) { return fabs(a.value) + fabs(a.y) + fabs(a.u) + fabs(a.yy) + fabs(a.yu) + fabs(a.uu); }

INLINE jet jet_log1p(jet a) { return jet_apply(jet_times(a, 1.0 / (1.0 + a.value)), vlog1p(a.value), 1.0, -1.0); }

typedef struct {
    jets a, b, log_ratio;
    jets share, spread, log_peak; /* a / (a + b); the root of 1 / a + 1 / b; log g(0) */
    jets log_rate, offset;        /* w = mirror e^log_rate y + offset */
    jets w, log_g, x, rest, slope, rho; /* rest = 1 - x; the slope is that of log g */
    double mirror[BLOCK], side[BLOCK], by_fraction[BLOCK], log_tail[BLOCK];
} beta_rows;

typedef struct { jet a, b, log_ratio, share, spread, log_peak, log_rate, offset; double mirror; } beta_shapes;

/* From log a and log b; or from Prentice's Q and log P. */
static beta_shapes shapes_from_slots(int op, double first, double second) {
    jet log_a = jet_y(clamp(first, 80.0)), log_b = jet_u(clamp(second, 80.0));
    beta_shapes s = {.log_rate = jet_constant(0.0), .offset = jet_subtract(log_b, log_a)};
    if (op == SG_GENERALIZED_F) {
        jet q = jet_y(clamp(first, 1e15)), log_p = jet_u(at_least(log_b.value, LEAST_LOG_P));
        s.log_rate = jet_times(jet_log(jet_add(jet_multiply(q, q), jet_times(jet_exp(log_p), 2.0))), 0.5);
        jet larger = jet_plus(jet_log(jet_add(jet_exp(s.log_rate), jet_times(q, first < 0.0 ? -1.0 : 1.0))), -LN2);
        jet smaller = jet_subtract(jet_plus(log_p, -LN2), larger);
        log_a = jet_negate(jet_add(first < 0.0 ? smaller : larger, s.log_rate));
        log_b = jet_negate(jet_add(first < 0.0 ? larger : smaller, s.log_rate));
        s.offset = jet_constant(0.0);
    }
    s.mirror = log_a.value > log_b.value ? -1.0 : 1.0;
    s.offset = jet_times(s.offset, s.mirror);
    s.log_ratio = jet_times(jet_subtract(log_a, log_b), s.mirror);
    s.a = jet_exp(s.mirror > 0.0 ? log_a : log_b);
    s.b = jet_exp(s.mirror > 0.0 ? log_b : log_a);
    s.share = jet_exp(jet_log_sigmoid(s.log_ratio));
    jet over_a = jet_reciprocal(s.a), over_b = jet_reciprocal(s.b);
    jet log_spread = jet_times(jet_log(jet_add(over_a, over_b)), 0.5);
    jet errors = jet_subtract(jet_add(stirling_error(over_a), stirling_error(over_b)),
                              stirling_error(jet_reciprocal(jet_add(s.a, s.b))));
    s.spread = jet_exp(log_spread);
    s.log_peak = jet_plus(jet_negate(jet_add(errors, log_spread)), -LOG_ROOT_TWO_PI);
    return s;
}

/* log g(0) - log g(w), as a sum of positive terms. It suits a moderate w. */
INLINE jet fall_near_peak(const beta_rows *r, int i, jet w) {
    jet share = jet_in(&r->share, i), rest = jet_plus(jet_negate(share), 1.0);
    jet rising = jet_multiply(rest, w), falling = jet_multiply(share, w);
    jet bend = jet_add(jet_multiply(rest, gamma_h(rising)), jet_multiply(share, gamma_h(jet_negate(falling))));
    jet total = jet_add(jet_in(&r->a, i), jet_in(&r->b, i));
    return jet_multiply(total, jet_log1p(jet_multiply(jet_multiply(rising, falling), bend)));
}

static void find_density(beta_rows *r, const block *b) {
    jets near;
    EACH_ROW(b->n) {
        jet rate = jet_exp(jet_in(&r->log_rate, i));
        jet w = jet_add(jet_times(rate, r->mirror[i] * b->v[i]), jet_in(&r->offset, i));
        put_jet(&r->w, i, w);
        put_jet(&near, i, fall_near_peak(r, i, jet_if_less(fabs(w.value), 1.0, w, jet_constant(0.0))));
    }
    EACH_ROW(b->n) {
        jet w = jet_in(&r->w, i), a = jet_in(&r->a, i), log_ratio = jet_in(&r->log_ratio, i);
        jet log_odds = jet_add(w, log_ratio), minus_log_rest = jet_softplus(log_odds);
        jet far = jet_subtract(jet_multiply(jet_add(a, jet_in(&r->b, i)), jet_subtract(minus_log_rest, jet_softplus(log_ratio))),
                               jet_multiply(a, w));
        put_jet(&r->log_g, i, jet_subtract(jet_in(&r->log_peak, i), jet_if_less(fabs(w.value), 1.0, jet_in(&near, i), far)));
        put_jet(&r->rest, i, jet_exp(jet_negate(minus_log_rest)));
        put_jet(&r->x, i, jet_exp(jet_log_sigmoid(log_odds)));
    }
    EACH_ROW(b->n) {
        jet w = jet_in(&r->w, i), a = jet_in(&r->a, i), x = jet_in(&r->x, i);
        jet down = jet_if_less(w.value, 0.0, w, jet_negate(w));
        double change = vexpm1(at_least(down.value, -700.0)), left = vexp(at_least(down.value, -700.0));
        jet factor = jet_if_less(w.value, 0.0, jet_negate(jet_multiply(a, jet_in(&r->rest, i))), jet_multiply(jet_in(&r->b, i), x));
        jet slope = jet_multiply(factor, jet_apply(down, change, left, left));
        double distance = a.value > QUADRATURE_SHAPE ? fabs(w.value) / r->spread.value[i] : QUADRATURE_REACH;
        double by_fraction = distance < QUADRATURE_REACH ? 0.0 : 1.0;
        put_jet(&r->slope, i, slope);
        r->by_fraction[i] = by_fraction;
        r->side[i] = slope.value > by_fraction * (2.0 * x.value - 1.0) ? 1.0 : -1.0;
    }
}

/* g / tail is the even part of the usual continued fraction (DiDonato and Morris 1992), summed by Steed's method. A
 * row's terms stop where its own sum has converged, so that its neighbours cannot change it. */
static void rho_by_fraction(beta_rows *r, int n) {
    jets shapes, xs, far_xs, all_xs, slopes, ratios, inverses, denominators, carried, sums;
    EACH_ROW(n) {
        jet a = jet_in(&r->a, i), b = jet_in(&r->b, i), own = jet_if_less(0.0, r->side[i], a, b);
        jet x = jet_if_less(0.0, r->side[i], jet_in(&r->x, i), jet_in(&r->rest, i));
        jet slope = jet_plus(jet_times(jet_in(&r->slope, i), r->side[i]), 1.0), inverse = jet_reciprocal(jet_plus(own, 1.0));
        jet ratio = jet_multiply(own, inverse);
        put_jet(&shapes, i, own);
        put_jet(&xs, i, x);
        put_jet(&far_xs, i, jet_multiply(jet_if_less(0.0, r->side[i], b, a), x));
        put_jet(&all_xs, i, jet_multiply(jet_add(a, b), x));
        put_jet(&slopes, i, slope);
        put_jet(&inverses, i, inverse);
        put_jet(&ratios, i, ratio);
        put_jet(&denominators, i, jet_constant(0.0));
        put_jet(&carried, i, jet_constant(r->by_fraction[i]));
        put_jet(&sums, i, jet_multiply(ratio, slope));
    }
    for (int m = 1, is_open = 1; m < 400 && is_open; m++) {
        double open[BLOCK];
        EACH_ROW(n) {
            jet own = jet_in(&shapes, i), x = jet_in(&xs, i), inverse = jet_reciprocal(jet_plus(own, 2.0 * m + 1.0));
            jet ratio = jet_plus(jet_times(inverse, -1.0 - m), 1.0);
            jet shared = jet_times(jet_multiply(jet_subtract(jet_in(&far_xs, i), jet_times(x, m)), jet_in(&inverses, i)), m);
            jet above = jet_multiply(jet_multiply(shared, jet_in(&ratios, i)), jet_add(jet_in(&all_xs, i), jet_times(x, m - 1.0)));
            jet pull = jet_plus(jet_subtract(jet_in(&slopes, i), jet_times(x, m)), 2.0 * m);
            jet below = jet_add(jet_plus(shared, m), jet_multiply(ratio, pull));
            jet denominator = jet_reciprocal(jet_add(below, jet_multiply(above, jet_in(&denominators, i))));
            jet term = jet_multiply(jet_multiply(above, denominator), jet_in(&carried, i));
            jet sum = jet_add(jet_in(&sums, i), term);
            open[i] = at_least(fabs(term.value) - 2e-17 * sum.value, jet_size(term) - 1e-14 * jet_size(sum));
            put_jet(&inverses, i, inverse);
            put_jet(&ratios, i, ratio);
            put_jet(&denominators, i, denominator);
            put_jet(&carried, i, jet_if_less(0.0, open[i], jet_negate(jet_multiply(denominator, term)), jet_constant(0.0)));
            put_jet(&sums, i, sum);
        }
        is_open = 0;
        EACH_ROW(n) is_open |= open[i] > 0.0;
    }
    EACH_ROW(n) put_jet(&r->rho, i, jet_negate(jet_log(jet_in(&sums, i))));
}

/* The integral of g outwards, to where a density this near to the normal has fallen by e^-42. */
static void rho_near_peak(beta_rows *r, int n) {
    jets spans, sums;
    EACH_ROW(n) {
        double spread = r->spread.value[i], skew = spread * (1.0 - 2.0 * r->share.value[i]);
        double end = 9.2 + 14.0 * skew * r->side[i] + 40.0 * spread * spread;
        put_jet(&spans, i, jet_times(jet_in(&r->spread, i), at_least(end - fabs(r->w.value[i]) / spread, 1.0)));
        put_jet(&sums, i, jet_constant(0.0));
    }
    for (int node = 0; node < N_NODES; node++) EACH_ROW(n) {
        jet w = jet_add(jet_in(&r->w, i), jet_times(jet_in(&spans, i), -r->side[i] * NODE[node]));
        jet height = jet_exp(jet_negate(fall_near_peak(r, i, w)));
        put_jet(&sums, i, jet_add(jet_in(&sums, i), jet_times(height, NODE_WEIGHT[node])));
    }
    EACH_ROW(n) {
        jet log_tail = jet_add(jet_log(jet_multiply(jet_in(&sums, i), jet_in(&spans, i))), jet_in(&r->log_peak, i));
        put_jet(&r->rho, i, jet_if_less(0.0, r->by_fraction[i], jet_in(&r->rho, i), jet_subtract(log_tail, jet_in(&r->log_g, i))));
    }
}

INLINE void record_pair(double *tape, int pair, int i, double phi, double l) {
    TAPE(tape, JOINT_ROWS(2) + 2 * pair)[i] = phi;
    TAPE(tape, JOINT_ROWS(2) + 2 * pair + 1)[i] = l;
}

static void odds_from_beta_tail(const beta_rows *r, block *b, double *tape) {
    EACH_ROW(b->n) {
        jet rho = jet_in(&r->rho, i), log_g = jet_in(&r->log_g, i), log_rate = jet_in(&r->log_rate, i);
        jet tail = jet_add(log_g, rho), rate = jet_times(jet_exp(log_rate), r->mirror[i]), slope = jet_in(&r->slope, i);
        tail.value = at_most(r->log_tail[i], -1e-300);
        jet other = log_complement(tail);
        jet y = jet_times(jet_subtract(tail, other), r->side[i] * r->mirror[i]);
        jet l = jet_subtract(log_rate, jet_add(rho, other));
        /* The slopes in w of the two log tails. */
        jet tail_w = jet_times(jet_exp(jet_negate(rho)), r->side[i]);
        jet other_w = jet_times(jet_exp(jet_subtract(log_g, other)), -r->side[i]);
        jet l_y = jet_multiply(rate, jet_subtract(jet_subtract(slope, tail_w), other_w));
        double bend = (r->a.value[i] + r->b.value[i]) * r->x.value[i] * r->rest.value[i] +
                      tail_w.value * (slope.value - tail_w.value) + other_w.value * (slope.value - other_w.value);
        keep_value(b, i, (outcome){y, l});
        TAPE(tape, PHI_Y)[i] = vexp_any(l.value);
        TAPE(tape, L_Y)[i] = l_y.value;
        TAPE(tape, L_YY)[i] = -rate.value * rate.value * bend;
        record_slot(tape, 0, i, y.y, l.y, l_y.y);
        record_slot(tape, 1, i, y.u, l.u, l_y.u);
        record_pair(tape, 0, i, y.yy, l.yy);
        record_pair(tape, 1, i, y.yu, l.yu);
        record_pair(tape, 2, i, y.uu, l.uu);
    }
}

/* Makes good the derivatives in y of a row that is far out. One series runs in the slots, and another in w. */
static void sharpen_beta_row(const beta_rows *r, int i, double *tape) {
    double outwards = -r->side[i];
    jet x = jet_in(&r->x, i), rest = jet_in(&r->rest, i), variance = jet_multiply(x, rest);
    jet inverse = jet_reciprocal(jet_times(jet_in(&r->slope, i), r->side[i]));
    jet growth = jet_multiply(jet_multiply(jet_add(jet_in(&r->a, i), jet_in(&r->b, i)), variance), inverse);
    tail_rate in_slots = {inverse, growth, jet_times(jet_subtract(rest, x), outwards), -2.0 * variance.value};
    if (!(inverse.value > 0.0 && is_far_out(&in_slots))) return;
    double q = inverse.value, d = growth.value, bend = in_slots.bend.value;
    tail_rate in_w = {{.value = q, .y = -d * q}, {.value = d, .y = d * (bend - d)},
                      {.value = bend, .y = in_slots.bend_slope}, in_slots.bend_slope};
    jet rate = jet_times(jet_exp(jet_in(&r->log_rate, i)), r->mirror[i] * outwards);
    jet l_y = jet_multiply(rate, hazard_excess(&in_slots));
    TAPE(tape, L_Y)[i] = l_y.value;
    TAPE(tape, L_YY)[i] = rate.value * rate.value * hazard_excess(&in_w).y;
    OF_SLOT(tape, L_YK, 0)[i] = l_y.y;
    OF_SLOT(tape, L_YK, 1)[i] = l_y.u;
}

static void incomplete_beta(block *b, int op, const argument *slots) {
    beta_rows r;
    double buffers[2][BLOCK], unwanted[BETA_ROWS * BLOCK], *tape = take_tape(b, BETA_ROWS);
    const double *first = argument_rows(slots, buffers[0], b->n), *second = argument_rows(slots + 1, buffers[1], b->n);
    beta_shapes s = shapes_from_slots(op, first[0], second[0]);
    enter_jet_step(b);
    for (int i = 0; i < b->n; i++) {
        if (i && (first[i] != first[i - 1] || second[i] != second[i - 1])) s = shapes_from_slots(op, first[i], second[i]);
        put_jet(&r.a, i, s.a);
        put_jet(&r.b, i, s.b);
        put_jet(&r.log_ratio, i, s.log_ratio);
        put_jet(&r.share, i, s.share);
        put_jet(&r.spread, i, s.spread);
        put_jet(&r.log_peak, i, s.log_peak);
        put_jet(&r.log_rate, i, s.log_rate);
        put_jet(&r.offset, i, s.offset);
        r.mirror[i] = s.mirror;
    }
    find_density(&r, b);
    rho_by_fraction(&r, b->n);
    if (!all_within(r.by_fraction, b->n, 0.5, 2.0)) rho_near_peak(&r, b->n);
    for (int i = 0; i < b->n; i++) {
        r.log_tail[i] = r.log_g.value[i] + r.rho.value[i];
        if (r.log_tail[i] > NEAR_ONE && r.x.value[i] > 1e-300)
            r.log_tail[i] = log1p(-sg_special.betaincc(r.a.value[i], r.b.value[i], r.x.value[i], 0));
    }
    odds_from_beta_tail(&r, b, tape ? tape : unwanted);
    for (int i = 0; tape && i < b->n; i++)
        if (r.log_tail[i] < -FAR_LOG_ODDS) sharpen_beta_row(&r, i, tape);
}

#endif
