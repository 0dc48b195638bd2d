/* The steps that change scale, multiply or raise to a power. Nearly every family needs no other.
 * Each has a fast form on v and a full-range form on y = log v. */
#ifndef SG_STEPS_SCALE_H
#define SG_STEPS_SCALE_H

/* v -> v e^(direction u) */
static void shift(block *b, const argument *arg, double direction) {
    double *v = b->v;
    if (arg->rows) {
        to_log(b);
        EACH_ROW(b->n) v[i] += direction * arg->rows[i];
        return;
    }
    if (!b->is_log && fabs(arg->u) < LOG_RANGE) {
        double factor = direction > 0 ? arg->exp_u : 1.0 / arg->exp_u;
        int safe = factor > 1.0 ? holds_within(b, 0.0, LARGEST / factor)
                                : holds_within(b, SMALLEST / factor, HUGE_VAL);
        if (safe) {
            EACH_ROW(b->n) v[i] *= factor;
            return;
        }
    }
    to_log(b);
    double u = direction * arg->u;
    EACH_ROW(b->n) v[i] += u;
}

/* y -> y e^(direction u). The tape holds the factor and the new y. */
static void power(block *b, const argument *arg, double direction) {
    double *y = b->v, *tape = take_tape(b, 2);
    to_log(b);
    if (arg->rows) {
        EACH_ROW(b->n) y[i] = clamp(y[i] * vexp(clamp(direction * arg->rows[i], 700.0)), LOG_LIMIT);
        if (b->wants_slope) EACH_ROW(b->n) b->log_slope[i] += arg->rows[i];
        if (tape) EACH_ROW(b->n) tape[i] = vexp(clamp(arg->rows[i], 700.0));
    } else {
        double factor = at_most(direction > 0 ? arg->exp_u : 1.0 / arg->exp_u, 1e308);
        EACH_ROW(b->n) y[i] = clamp(y[i] * factor, LOG_LIMIT);
        b->log_slope_constant += arg->u;
        if (tape) EACH_ROW(b->n) tape[i] = factor;
    }
    if (tape) EACH_ROW(b->n) tape[BLOCK + i] = y[i];
}

static void reciprocal(block *b) {
    double *v = b->v;
    if (b->is_log) EACH_ROW(b->n) v[i] = -v[i];
    else reciprocal_rows(v, b->n);
}

/* Where v is below e^-690 in every row, expm1 and log1p change nothing. */
static int is_negligible(const block *b, double *tape) {
    if (!b->is_log || !holds_within(b, -HUGE_VAL, -LOG_RANGE)) return 0;
    if (tape) EACH_ROW(b->n) {
        TAPE(tape, PHI_Y)[i] = 1.0;
        TAPE(tape, L_Y)[i] = TAPE(tape, L_YY)[i] = 0.0;
    }
    return 1;
}

/* With r = v / expm1(v), the slope is v + r. 1 - r cancels near 0, hence the series. */
INLINE void record_expm1(double *tape, int i, double v, double r) {
    double v2 = v * v;
    double series = 0.5 * v - v2 * (1.0 / 12 - v2 * (1.0 / 720 - v2 * (1.0 / 30240)));
    double l_y = v < 1e-2 ? series : 1.0 - r;
    TAPE(tape, PHI_Y)[i] = v + r;
    TAPE(tape, L_Y)[i] = l_y;
    TAPE(tape, L_YY)[i] = r * (v - l_y);
}

static void expm1_full_range(block *b, double *tape) {
    double v[BLOCK], m[BLOCK], below[BLOCK], *y = b->v;
    int n = b->n;
    if (is_negligible(b, tape)) return;
    if (!b->is_log && !holds_within(b, 0.0, 1e130)) to_log(b);
    int is_cut = b->is_log && !holds_within(b, -HUGE_VAL, LOG_CUT);
    if (is_cut) {
        open_excess(b);
        EACH_ROW(n) b->excess[i] += at_least(y[i] - LOG_CUT, 0.0);
    }
    if (b->is_log) EACH_ROW(n) {
        below[i] = at_most(y[i] + LOG_RANGE, 0.0);
        v[i] = vexp(at_least(at_most(y[i], LOG_CUT), -LOG_RANGE));
    } else EACH_ROW(n) {
        below[i] = 0.0;
        v[i] = y[i];
    }
    EACH_ROW(n) m[i] = -vexpm1(-at_most(v[i], 700.0));
    log_rows(m, y, n);
    EACH_ROW(n) y[i] += v[i] + below[i];
    b->is_log = 1;
    if (tape) EACH_ROW(n) record_expm1(tape, i, v[i], v[i] / m[i] * (1.0 - m[i]));
    if (b->wants_slope) EACH_ROW(n) m[i] = v[i] / m[i];
    gather_large_slopes(b, m);
}

static void expm1_step(block *b) {
    double *v = b->v, *tape = take_tape(b, 3), out[BLOCK];
    int n = b->n;
    if (!try_linear(b) || !holds_within(b, 0.0, LOG_RANGE)) {
        expm1_full_range(b, tape);
        return;
    }
    if (!tape && !b->wants_slope) {
        expm1_rows(v, v, n);
        return;
    }
    expm1_rows(v, out, n);
    if (tape) {
        EACH_ROW(n) {
            record_expm1(tape, i, v[i], v[i] / out[i]);
            v[i] = out[i];
        }
        if (b->wants_slope) EACH_ROW(n) b->slope[i] *= tape[i];
    } else EACH_ROW(n) {
        b->slope[i] *= v[i] + v[i] / out[i];
        v[i] = out[i];
    }
}

/* q = v / (1 + v), rest = 1 - q, and s = q / log1p(v) is the slope. */
INLINE void record_log1p(double *tape, int i, double q, double rest, double s) {
    double l_y = rest - s;
    TAPE(tape, PHI_Y)[i] = s;
    TAPE(tape, L_Y)[i] = l_y;
    TAPE(tape, L_YY)[i] = -q * rest - s * l_y;
}

static void log1p_full_range(block *b, double *tape) {
    double e[BLOCK], out[BLOCK], s[BLOCK], *y = b->v;
    int n = b->n;
    if (is_negligible(b, tape)) return;
    EACH_ROW(n) e[i] = vexp(-at_most(fabs(y[i]), LOG_RANGE));
    log1p_rows(e, out, n);
    EACH_ROW(n) out[i] += at_least(y[i], 0.0);
    if (tape || b->wants_slope) EACH_ROW(n) s[i] = (y[i] > 0.0 ? 1.0 : e[i]) / ((1.0 + e[i]) * out[i]);
    if (tape) EACH_ROW(n) {
        double large = 1.0 / (1.0 + e[i]), small = e[i] * large;
        record_log1p(tape, i, y[i] > 0.0 ? large : small, y[i] > 0.0 ? small : large, s[i]);
    }
    gather_large_slopes(b, s);
    if (b->has_excess) EACH_ROW(n) {
        double released = y[i] > CUT_MARK ? b->excess[i] : 0.0;
        b->excess[i] -= released;
        y[i] = vlog(out[i]) + at_most(y[i] + LOG_RANGE, 0.0) + released;
    } else if (holds_within(b, -LOG_RANGE, HUGE_VAL)) {
        EACH_ROW(n) y[i] = out[i];
        b->is_log = 0;
    } else {
        log_rows(out, out, n);
        EACH_ROW(n) y[i] = out[i] + at_most(y[i] + LOG_RANGE, 0.0);
    }
}

static void log1p_step(block *b) {
    double *v = b->v, *tape = take_tape(b, 3), out[BLOCK];
    int n = b->n;
    if (!try_linear(b)) {
        log1p_full_range(b, tape);
        return;
    }
    if (!tape && !b->wants_slope) {
        log1p_rows(v, v, n);
        return;
    }
    log1p_rows(v, out, n);
    if (tape) {
        EACH_ROW(n) {
            double both = 1.0 / ((1.0 + v[i]) * out[i]), rest = out[i] * both;
            record_log1p(tape, i, v[i] * rest, rest, v[i] * both);
            v[i] = out[i];
        }
        if (b->wants_slope) EACH_ROW(n) b->slope[i] *= tape[i];
    } else EACH_ROW(n) {
        b->slope[i] *= v[i] / ((1.0 + v[i]) * out[i]);
        v[i] = out[i];
    }
}

/* v -> v (2 + v). With q = v / (2 + v), the slope is 1 + q. */
static void square(block *b) {
    double *v = b->v, *tape = take_tape(b, 3), q[BLOCK];
    int n = b->n, wants_q = tape || b->wants_slope;
    if (!b->is_log && !holds_within(b, 0.0, 1e149)) to_log(b);
    if (b->is_log) {
        double e[BLOCK];
        EACH_ROW(n) e[i] = vexp(-at_most(fabs(v[i] - LN2), LOG_RANGE));
        if (wants_q) EACH_ROW(n) q[i] = (v[i] > LN2 ? 1.0 : e[i]) / (1.0 + e[i]);
        EACH_ROW(n) v[i] += at_least(v[i], LN2) + vlog1p(e[i]);
    } else {
        if (wants_q) EACH_ROW(n) q[i] = v[i] / (2.0 + v[i]);
        EACH_ROW(n) v[i] *= 2.0 + v[i];
    }
    if (b->wants_slope) EACH_ROW(n) b->slope[i] *= 1.0 + q[i];
    if (tape) EACH_ROW(n) {
        double l_y = q[i] * (1.0 - q[i]) / (1.0 + q[i]);
        TAPE(tape, PHI_Y)[i] = 1.0 + q[i];
        TAPE(tape, L_Y)[i] = l_y;
        TAPE(tape, L_YY)[i] = l_y * (1.0 - 2.0 * q[i] - l_y);
    }
}

/* v -> sqrt(1 + v) - 1 */
static void square_inverse(block *b) {
    double *v = b->v;
    if (try_linear(b)) {
        EACH_ROW(b->n) v[i] /= 1.0 + sqrt(1.0 + v[i]);
        return;
    }
    EACH_ROW(b->n) {
        double y = v[i], e = vexp(-at_most(fabs(y), LOG_RANGE));
        v[i] = (y > 0.0 ? 0.5 * y : y) - vlog(sqrt(y > 0.0 ? e : 1.0) + sqrt(1.0 + e));
    }
}

/* v -> expm1(v e^u) / e^u. One step rather than three, because its derivative in u is the slope
 * minus 1, which would cancel as u falls. */
static void gompertz(block *b, const argument *arg) {
    double *tape = b->tape;
    shift(b, arg, 1.0);
    expm1_step(b);
    shift(b, arg, -1.0);
    if (!take_tape(b, 1)) return;
    EACH_ROW(b->n) {
        double l_y = TAPE(tape, L_Y)[i], small = TAPE(tape, L_YY)[i] / (1.0 - at_most(l_y, 0.5));
        TAPE(tape, PHI_U)[i] = l_y < 0.5 ? small : TAPE(tape, PHI_Y)[i] - 1.0;
    }
}

#endif
