/* The steps that are not elementary: from a standardised log time z to the log odds of the normal
 * and of the generalised gamma with shape lam, of which the normal is the case lam = 0.
 *
 * The density of z is g = exp(c(lam) - z^2 h(lam z)), with h(w) = (e^w - 1 - w) / w^2. Both steps
 * work with rho = log(tail / g), which keeps its accuracy however small the tail is. The host's
 * special functions give values; they have no derivative in the shape and no far tail, so those
 * come from a series or a quadrature.
 */
#ifndef SG_STEPS_SPECIAL_H
#define SG_STEPS_SPECIAL_H

#define LOG_ROOT_TWO_PI 0.9189385332046728
#define Z_LIMIT 1e60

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

/* c(lam): minus the error of Stirling's formula at k = 1 / lam^2, by its series above 15 and its
 * recurrence below. */
static jet gamma_constant(jet lam) {
    jet w = jet_multiply(lam, lam), error = jet_constant(0.0);
    while (w.value > 1.0 / 15) {
        jet k = jet_reciprocal(w);
        double r = 1.0 / (1.0 + w.value);
        jet log_ratio = jet_apply(w, vlog1p(w.value), r, -r * r);
        error = jet_add(error, jet_plus(jet_multiply(jet_plus(k, 0.5), log_ratio), -1.0));
        w = jet_reciprocal(jet_plus(k, 1.0));
    }
    static const double stirling[] = {1.0 / 1188, -1.0 / 1680, 1.0 / 1260, -1.0 / 360, 1.0 / 12};
    jet series = jet_constant(0.0), w2 = jet_multiply(w, w);
    for (int j = 0; j < 5; j++) series = jet_plus(jet_multiply(series, w2), stirling[j]);
    return jet_plus(jet_negate(jet_add(error, jet_multiply(series, w))), -LOG_ROOT_TWO_PI);
}

/* rho of the tail above z >= 0, as the integral of g(z + s) / g(z) until it has fallen by e^-40. */
static jet rho_by_quadrature(double z, jet lam) {
    jet w = jet_times(lam, z), curvature = jet_exp(w);
    jet rate = fabs(w.value) < 0.5 ? jet_times(jet_plus(jet_multiply(w, gamma_h(w)), 1.0), z)
                                   : jet_multiply(jet_plus(curvature, -1.0), jet_reciprocal(lam));
    double span = 80.0 / (rate.value + sqrt(rate.value * rate.value + 80.0 * curvature.value));
    for (int j = 0; j < 12; j++) {
        double t = lam.value * span, h = gamma_h(jet_constant(t)).value;
        double fall = rate.value * span + curvature.value * span * span * h;
        if (fabs(fall - 40.0) < 2.0) break;
        span -= (fall - 40.0) / (rate.value + curvature.value * span * (1.0 + t * h));
    }
    double value[N_NODES], first[N_NODES], second[N_NODES];
    EACH_ROW(N_NODES) {
        double s = span * NODE[i];
        jet bend = jet_multiply(curvature, gamma_h(jet_times(lam, s)));
        jet term = jet_exp(jet_negate(jet_add(jet_times(rate, s), jet_times(bend, s * s))));
        value[i] = NODE_WEIGHT[i] * term.value;
        first[i] = NODE_WEIGHT[i] * term.u;
        second[i] = NODE_WEIGHT[i] * term.uu;
    }
    jet sum = jet_constant(0.0);
    for (int i = 0; i < N_NODES; i++) {
        sum.value += value[i];
        sum.u += first[i];
        sum.uu += second[i];
    }
    return jet_plus(jet_log(sum), vlog(span));
}

/* rho of the incomplete gamma's lower tail P(k, k e^(lam z)), by its power series. */
static jet rho_by_series(double z, jet lam) {
    jet w = jet_multiply(lam, lam), growth = jet_exp(jet_times(lam, z));
    jet term = jet_constant(1.0), sum = term;
    for (int n = 1; n < 500 && term.value > 1e-18 * sum.value; n++) {
        term = jet_multiply(jet_multiply(term, growth), jet_reciprocal(jet_plus(jet_times(w, n), 1.0)));
        sum = jet_add(sum, term);
    }
    return jet_add(jet_log(sum), jet_times(jet_log(w), 0.5));
}

/* log P(k, x), which the series gives too coarsely when P is close to 1. */
static double log_gammainc(double k, double log_x, double estimate) {
    if (log_x < -600.0) return k * log_x - sg_special.gammaln(1.0 + k);
    if (estimate < -600.0) return estimate;
    double x = vexp(log_x);
    return estimate < -LN2 ? vlog(sg_special.gammainc(k, x))
                           : vlog1p(-sg_special.gammaincc(k, x));
}

/* The outcome, from log g and from rho for the tail below z (side 1) or above it (side -1). rho
 * arrives with its derivatives in the shape; those in z follow from d tail / dz = side g. */
static outcome odds_from_tail(jet log_g, jet rho, double log_tail, double side) {
    double m = side * vexp(clamp(-rho.value, 350.0));
    rho.y = m - log_g.y;
    rho.yy = -m * rho.y - log_g.yy;
    rho.yu = -m * rho.u - log_g.yu;
    jet tail = jet_add(log_g, rho);
    tail.value = at_most(log_tail, -1e-300);
    double small = vexp_any(tail.value), rest = -vexpm1(at_least(tail.value, -700.0));
    jet relative = jet_times(tail, small / rest);
    jet other = jet_apply(relative, vlog(rest), -1.0, -1.0 / at_least(small, 1e-300));
    return (outcome){jet_times(jet_subtract(tail, other), side), jet_negate(jet_add(rho, other))};
}

static outcome normal(double z) {
    z = clamp(z, Z_LIMIT);
    jet log_g = {-0.5 * z * z - LOG_ROOT_TWO_PI, -z, 0, -1.0, 0, 0};
    double rho = vlog(1.2533141373155003 * sg_special.erfcx(fabs(z) * 0.7071067811865476));
    return odds_from_tail(log_g, jet_constant(rho), log_g.value + rho, z < 0.0 ? 1.0 : -1.0);
}

static outcome generalized_gamma(double z, jet lam, jet constant) {
    z = clamp(z, Z_LIMIT);
    double w = lam.value * z, side = z < 0.0 ? 1.0 : -1.0;
    jet zj = jet_y(z), product = jet_multiply(lam, zj);
    jet fall = jet_multiply(jet_multiply(zj, zj), gamma_h(product));
    if (w < -1.0) /* there the product rule would cancel */
        fall = jet_multiply(jet_plus(jet_subtract(jet_exp(product), product), -1.0),
                            jet_reciprocal(jet_multiply(lam, lam)));
    jet log_g = jet_subtract(constant, fall);
    if (fabs(lam.value) > 0.14) {
        double k = 1.0 / (lam.value * lam.value), log_x = vlog(k) + w;
        if (w < 0.0 || log_x < LN2) {
            jet rho = rho_by_series(z, lam);
            return odds_from_tail(log_g, rho, log_gammainc(k, log_x, log_g.value + rho.value),
                                  lam.value > 0.0 ? 1.0 : -1.0);
        }
    }
    jet rho = rho_by_quadrature(fabs(z), jet_times(lam, -side));
    return odds_from_tail(log_g, rho, log_g.value + rho.value, side);
}

static void special_rows(block *b, int op, const double *u, double *tape) {
    jet lam = jet_constant(0.0), constant = lam;
    for (int i = 0; i < b->n; i++) {
        if (op != SG_NORMAL && (i == 0 || u[i] != u[i - 1])) {
            lam = op == SG_GAMMA ? jet_exp(jet_u(clamp(u[i], 80.0))) : jet_u(clamp(u[i], 1e35));
            constant = gamma_constant(lam);
        }
        if (lam.value * b->v[i] > LOG_CUT) {
            open_excess(b);
            b->excess[i] += lam.value * b->v[i] - LOG_CUT;
            b->v[i] = LOG_CUT / lam.value;
        }
        outcome result = op == SG_NORMAL ? normal(b->v[i]) : generalized_gamma(b->v[i], lam, constant);
        if (tape) keep_all(b, tape, i, result);
        else keep_value(b, i, result);
    }
}

#endif
