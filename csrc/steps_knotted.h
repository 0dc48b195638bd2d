/* The steps that are written in pieces between the chain's knots, with a slot for each coefficient. */
#ifndef SG_STEPS_KNOTTED_H
#define SG_STEPS_KNOTTED_H

#define KNOT_ROUNDING 1e-15 /* two logarithms of one time can differ by this share */

/* One function of a natural cubic spline's basis and its three derivatives, at x between the outer knots. */
typedef struct { double value, slope, bend, jerk; } cubic;

INLINE cubic spline_basis(double x, double knot, double first, double share) {
    double own = at_least(x - knot, 0.0), all = x - first;
    return (cubic){own * own * own - share * all * all * all, 3.0 * (own * own - share * all * all),
                   6.0 * (own - share * all), 6.0 * ((x > knot ? 1.0 : 0.0) - share)};
}

/* y -> u_0 + u_1 y + the sum of u_(j+1) times basis function j. It is a line beyond the outer knots. Where it
 * falls, the log of its slope is NaN. */
static void spline(block *b, const sg_chain *chain, const argument *slots) {
    int n = b->n, n_knots = chain->n_knots;
    double first = chain->knots[0], last = chain->knots[n_knots - 1], *y = b->v;
    double *tape = take_tape(b, JOINT_ROWS(n_knots)), buffer[BLOCK];
    double x[BLOCK], level[BLOCK], slope[BLOCK], bend[BLOCK], jerk[BLOCK];
    to_log(b);
    b->is_ordered = 0;
    const double *u = argument_rows(slots, buffer, n);
    EACH_ROW(n) level[i] = u[i];
    u = argument_rows(slots + 1, buffer, n);
    EACH_ROW(n) {
        x[i] = at_least(at_most(y[i], last), first);
        level[i] += u[i] * x[i];
        slope[i] = u[i];
        bend[i] = jerk[i] = 0.0;
    }
    for (int j = 1; j < n_knots - 1; j++) {
        double knot = chain->knots[j], share = (last - knot) / (last - first);
        u = argument_rows(slots + 1 + j, buffer, n);
        EACH_ROW(n) {
            cubic part = spline_basis(x[i], knot, first, share);
            level[i] += u[i] * part.value;
            slope[i] += u[i] * part.slope;
            bend[i] += u[i] * part.bend;
            jerk[i] += u[i] * part.jerk;
        }
    }
    if (tape) {
        double inverse[BLOCK], *l_y = TAPE(tape, L_Y);
        EACH_ROW(n) {
            TAPE(tape, PHI_Y)[i] = fabs(slope[i]) < 1e-100 ? 1e-100 : slope[i];
            inverse[i] = 1.0 / TAPE(tape, PHI_Y)[i];
            l_y[i] = bend[i] * inverse[i];
            TAPE(tape, L_YY)[i] = (x[i] == y[i] ? jerk[i] : 0.0) * inverse[i] - l_y[i] * l_y[i];
            record_slot(tape, 0, i, 1.0, 0.0, 0.0);
            record_slot(tape, 1, i, y[i], inverse[i], -l_y[i] * inverse[i]);
        }
        for (int j = 1; j < n_knots - 1; j++) {
            double knot = chain->knots[j], share = (last - knot) / (last - first);
            EACH_ROW(n) {
                cubic part = spline_basis(x[i], knot, first, share);
                record_slot(tape, 1 + j, i, part.value + part.slope * (y[i] - x[i]), part.slope * inverse[i],
                            (part.bend - l_y[i] * part.slope) * inverse[i]);
            }
        }
    }
    EACH_ROW(n) y[i] = clamp(level[i] + slope[i] * (y[i] - x[i]), LOG_LIMIT);
    if (b->wants_slope) EACH_ROW(n) {
        b->log_slope[i] += slope[i] > 0.0 ? 0.0 : (double)NAN;
        slope[i] = at_least(slope[i], 1e-200);
    }
    gather_large_slopes(b, slope);
}

/* v -> the sum of e^(u_j) times the part of (0, v] that lies in piece j. A knot ends its piece. */
static void piecewise(block *b, const sg_chain *chain, const argument *slots) {
    int n = b->n, n_pieces = chain->n_knots + 1;
    double *y = b->v, *tape = take_tape(b, JOINT_ROWS(n_pieces)), buffer[BLOCK];
    double total[BLOCK], term[BLOCK], piece[BLOCK], log_slope[BLOCK];
    to_log(b);
    b->is_ordered = 0;
    for (int j = 0; j < n_pieces; j++) {
        const double *u = argument_rows(slots + j, buffer, n);
        double end = j < chain->n_knots ? chain->knots[j] : HUGE_VAL, start = j ? chain->knots[j - 1] : 0.0;
        double least = KNOT_ROUNDING * (1.0 + fabs(start));
        if (j == 0) EACH_ROW(n) {
            total[i] = term[i] = u[i] + at_most(y[i], end);
            log_slope[i] = u[i];
            piece[i] = 0.0;
        } else EACH_ROW(n) {
            double reach = at_most(y[i], end), width = at_most(at_least(reach - start, least), 700.0);
            double own = u[i] + (reach + vlog(-vexpm1(-width))), before = total[i], rate = u[i];
            term[i] = y[i] - start > least ? own : -1e300;
            total[i] = at_least(before, term[i]) + vlog1p(vexp_any(-fabs(before - term[i])));
            log_slope[i] = y[i] - start > least ? rate : log_slope[i];
            piece[i] += y[i] - start > least ? 1.0 : 0.0;
        }
        if (tape) EACH_ROW(n) OF_SLOT(tape, PHI_K, j)[i] = term[i];
    }
    EACH_ROW(n) {
        log_slope[i] = (log_slope[i] + y[i]) - total[i];
        y[i] = total[i];
    }
    if (b->wants_slope) EACH_ROW(n) b->log_slope[i] += log_slope[i];
    if (!tape) return;
    double *slope = TAPE(tape, PHI_Y);
    EACH_ROW(n) {
        slope[i] = vexp_any(log_slope[i]);
        TAPE(tape, L_Y)[i] = 1.0 - slope[i];
        TAPE(tape, L_YY)[i] = slope[i] * (slope[i] - 1.0);
    }
    for (int j = 0; j < n_pieces; j++) EACH_ROW(n) {
        double share = vexp_any(OF_SLOT(tape, PHI_K, j)[i] - y[i]), l_k = (piece[i] == j ? 1.0 : 0.0) - share;
        record_slot(tape, j, i, share, l_k, -slope[i] * l_k);
    }
}

#endif
