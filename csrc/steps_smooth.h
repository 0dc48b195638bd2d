/* Elementary steps that are rarer, each written once on jets over the whole range of y = log v.
 * Where v is an odds, G = v / (1 + v) is its probability and S = 1 - G. */
#ifndef SG_STEPS_SMOOTH_H
#define SG_STEPS_SMOOTH_H

/* v -> expm1(u v) / u, for either sign of u. */
INLINE outcome signed_gompertz(jet y, jet u) {
    double v = vexp(clamp(y.value, 708.0));
    jet z = jet_multiply(u, jet_apply(y, v, v, v));
    z = jet_if_less(fabs(z.value), LOG_LIMIT, z, jet_constant(clamp(z.value, LOG_LIMIT)));
    /* On the plateau the general form would leave rounding noise of the size of y. */
    jet size = jet_if_less(u.value, -1e-305, jet_negate(u), jet_constant(1.0));
    jet level = jet_if_less(z.value, -40.0, jet_negate(jet_log(size)), jet_add(y, jet_log_exprel(z)));
    return (outcome){level, jet_negate(jet_log_exprel(jet_negate(z)))};
}

/* A rising Gompertz overflows as expm1 does, and is cut in the same way. */
static void cut_signed_gompertz(block *b, const double *u) {
    double over[BLOCK];
    EACH_ROW(b->n) {
        double amount = b->v[i] + vlog(at_least(u[i], SMALLEST)) - LOG_CUT;
        over[i] = u[i] > 0.0 ? at_least(amount, 0.0) : 0.0;
    }
    if (all_within(over, b->n, -1.0, 0.0)) return;
    open_excess(b);
    EACH_ROW(b->n) {
        double cut = LOG_CUT - vlog(at_least(u[i], SMALLEST));
        b->excess[i] += over[i];
        b->v[i] = over[i] > 0.0 ? cut : b->v[i];
    }
}

/* G -> expm1(-theta G) / expm1(-theta), with theta = e^u, on odds. */
INLINE outcome poisson(jet y, jet u) {
    jet theta_g = jet_exp(jet_add(u, jet_log_sigmoid(y)));
    jet theta_s = jet_exp(jet_subtract(u, jet_softplus(y)));
    jet from_g = jet_log_exprel(jet_negate(theta_g)), from_s = jet_log_exprel(jet_negate(theta_s));
    return (outcome){jet_add(jet_add(y, theta_g), jet_subtract(from_g, from_s)),
                     jet_subtract(jet_log_exprel(jet_negate(jet_exp(u))), jet_add(from_g, from_s))};
}

/* G -> G (1 + lam S), with lam = tanh(u / 2), on odds. Only sums of positive terms appear. */
INLINE outcome transmuted(jet y, jet u) {
    jet log_g = jet_log_sigmoid(y), log_s = jet_log_sigmoid(jet_negate(y));
    jet early = jet_plus(jet_add(jet_log_sigmoid(u), log_s), LN2);            /* (1 + lam) S */
    jet late = jet_plus(jet_add(jet_log_sigmoid(jet_negate(u)), log_g), LN2); /* (1 - lam) G */
    jet on_g = jet_logaddexp(log_g, early), on_s = jet_logaddexp(log_s, late);
    return (outcome){jet_add(y, jet_subtract(on_g, on_s)),
                     jet_subtract(jet_logaddexp(early, late), jet_add(on_g, on_s))};
}

/* log(1 - log1p(a) / a), from log a. */
INLINE jet log_lindley_share(jet log_a) {
    jet small = jet_if_less(log_a.value, -4.0, log_a, jet_constant(-4.0));
    jet large = jet_if_less(log_a.value, -4.0, jet_constant(-4.0), log_a);
    jet minus_a = jet_negate(jet_exp(small));
    jet series = jet_plus(jet_times(minus_a, 1.0 / 10), 1.0 / 9);
    series = jet_plus(jet_multiply(series, minus_a), 1.0 / 8);
    series = jet_plus(jet_multiply(series, minus_a), 1.0 / 7);
    series = jet_plus(jet_multiply(series, minus_a), 1.0 / 6);
    series = jet_plus(jet_multiply(series, minus_a), 1.0 / 5);
    series = jet_plus(jet_multiply(series, minus_a), 1.0 / 4);
    series = jet_plus(jet_multiply(series, minus_a), 1.0 / 3);
    series = jet_plus(jet_multiply(series, minus_a), 1.0 / 2);
    jet ratio = jet_multiply(jet_softplus(large), jet_exp(jet_negate(large)));
    return jet_if_less(log_a.value, -4.0, jet_add(small, jet_log(series)),
                       jet_log(jet_plus(jet_negate(ratio), 1.0)));
}

/* v -> v - log1p(c v), with c = 1 / (1 + e^-u). */
INLINE outcome lindley(jet y, jet u) {
    jet log_c = jet_log_sigmoid(u), log_rest = jet_log_sigmoid(jet_negate(u));
    jet log_a = jet_add(y, log_c);
    jet ratio = jet_logaddexp(log_rest, jet_add(log_c, log_lindley_share(log_a)));
    jet slope = jet_logaddexp(log_rest, jet_add(log_c, jet_log_sigmoid(log_a)));
    return (outcome){jet_add(y, ratio), jet_subtract(slope, ratio)};
}

/* S -> p + (1 - p) S, with p = 1 / (1 + e^-u), on odds. */
INLINE outcome mixture_cure(jet y, jet u) {
    return (outcome){jet_negate(jet_logaddexp(jet_subtract(jet_softplus(u), y), u)),
                     jet_negate(jet_softplus(jet_add(y, jet_log_sigmoid(u))))};
}

/* S -> p^G, with p = 1 / (1 + e^-u), from odds to cumulative hazard. */
INLINE outcome nonmixture_cure(jet y, jet u) {
    return (outcome){jet_add(jet_log(jet_softplus(jet_negate(u))), jet_log_sigmoid(y)),
                     jet_negate(jet_softplus(y))};
}

static void enter_jet_step(block *b) {
    to_log(b);
    b->is_ordered = 0; /* on a plateau, rounding could undo the order */
    if (!b->wants_slope) EACH_ROW(b->n) b->log_slope[i] = 0.0;
}

INLINE void keep_value(block *b, int i, outcome result) {
    b->v[i] = clamp(result.y.value, LOG_LIMIT);
    b->log_slope[i] += result.log_slope.value;
}

INLINE void keep_all(block *b, double *tape, int i, outcome result) {
    keep_value(b, i, result);
    TAPE(tape, PHI_Y)[i] = vexp_any(result.log_slope.value);
    TAPE(tape, L_Y)[i] = result.log_slope.y;
    TAPE(tape, L_YY)[i] = result.log_slope.yy;
    TAPE(tape, PHI_U)[i] = result.y.u;
    TAPE(tape, PHI_UU)[i] = result.y.uu;
    TAPE(tape, L_U)[i] = result.log_slope.u;
    TAPE(tape, L_UU)[i] = result.log_slope.uu;
    TAPE(tape, L_YU)[i] = result.log_slope.yu;
}

/* One loop per step and per use, so that each inlines and vectorises. */
#define DEFINE_JET_LOOPS(step)                                                         \
    static void step##_rows(block *b, const double *u, double *tape) {                 \
        if (tape) EACH_ROW(b->n) keep_all(b, tape, i, step(jet_y(b->v[i]), jet_u(u[i]))); \
        else EACH_ROW(b->n) keep_value(b, i, step(jet_y(b->v[i]), jet_u(u[i])));       \
    }

DEFINE_JET_LOOPS(signed_gompertz)
DEFINE_JET_LOOPS(poisson)
DEFINE_JET_LOOPS(transmuted)
DEFINE_JET_LOOPS(lindley)
DEFINE_JET_LOOPS(mixture_cure)
DEFINE_JET_LOOPS(nonmixture_cure)

#endif
