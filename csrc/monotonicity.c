/* Keeps a spline rising, at every point and for every subject.
 *
 * Between two knots its slope is a quadratic, given by three Bernstein coefficients that are linear in z. The penalty
 * is the integral of the square of the quadratic's negative part. So it is convex and has a gradient everywhere, any
 * start will do, and it is exactly 0 for a spline that rises.
 */
#include "monotonicity.h"

#include <math.h>
#include <stdlib.h>

static const double NODE[] = {0.1127016653792583, 0.5, 0.8872983346207417}; /* Gauss-Legendre: exact to degree 5 */
static const double NODE_WEIGHT[] = {5.0 / 18, 8.0 / 18, 5.0 / 18};

static int count_controls(const sg_monotonicity *constraint) { return 2 * constraint->n_pieces + 1; }

/* The controls' parts for each dimension of a pattern, with room after them for one pattern's controls and 3 rows. */
static double *parts_at(const sg_monotonicity *constraint, int n, const double *z) {
    int count = constraint->n_dimensions * count_controls(constraint);
    double *parts = malloc(sizeof(double) * (size_t)(count + count_controls(constraint) + 3 * n));
    for (int k = 0; parts && k < count; k++) {
        const double *row = constraint->rows + (size_t)k * (size_t)(n + 1);
        parts[k] = row[n];
        for (int p = 0; p < n; p++) parts[k] += row[p] * z[p];
    }
    return parts;
}

static void combine(const sg_monotonicity *constraint, const double *pattern, const double *parts, double *controls) {
    for (int c = 0, count = count_controls(constraint); c < count; c++) {
        controls[c] = 0.0;
        for (int d = 0; d < constraint->n_dimensions; d++) controls[c] += pattern[d] * parts[d * count + c];
    }
}

static double least_of(const double *q) {
    double ends = q[0] < q[2] ? q[0] : q[2];
    return q[1] < ends ? (q[0] * q[2] - q[1] * q[1]) / (q[0] - 2.0 * q[1] + q[2]) : ends;
}

/* The penalty of one piece, with its derivatives in the three coefficients. */
static double integrate_piece(const double *q, double *first, double second[3][3]) {
    double lean = q[1] - q[0], bend = q[0] - 2.0 * q[1] + q[2], total = 0.0;
    double far = -(lean + copysign(sqrt(fmax(q[1] * q[1] - q[0] * q[2], 0.0)), lean));
    double one = fmin(fmax(far / bend, 0.0), 1.0), other = fmin(fmax(q[0] / far, 0.0), 1.0);
    double edges[] = {0.0, fmin(one, other), fmax(one, other), 1.0}; /* the sign is constant between them */
    for (int k = 0; k < 9; k++) {
        double width = edges[k / 3 + 1] - edges[k / 3], s = edges[k / 3] + width * NODE[k % 3];
        double basis[] = {(1.0 - s) * (1.0 - s), 2.0 * s * (1.0 - s), s * s}, weight = width * NODE_WEIGHT[k % 3];
        double height = basis[0] * q[0] + basis[1] * q[1] + basis[2] * q[2];
        if (!(height < 0.0)) continue;
        total += 0.5 * weight * height * height;
        for (int a = 0; a < 3; a++) {
            first[a] += weight * height * basis[a];
            for (int b = 0; b < 3; b++) second[a][b] += weight * basis[a] * basis[b];
        }
    }
    return total;
}

int sg_penalise_violation(const sg_monotonicity *constraint, int n, const double *z, double *value,
                          double *gradient, double *hessian) {
    int count = count_controls(constraint);
    double *parts = parts_at(constraint, n, z), weight = constraint->weight;
    if (!parts) return SG_NO_MEMORY;
    double *controls = parts + constraint->n_dimensions * count, *rows = controls + count;
    for (size_t k = 0; k < constraint->n_patterns; k++) {
        const double *pattern = constraint->patterns + k * (size_t)constraint->n_dimensions;
        combine(constraint, pattern, parts, controls);
        for (int c = 0; c + 2 < count; c += 2) {
            if (least_of(controls + c) >= 0.0) continue;
            double first[3] = {0}, second[3][3] = {{0}};
            *value -= weight * integrate_piece(controls + c, first, second);
            for (int j = 0; gradient && j < 3 * n; j++) {
                rows[j] = 0.0;
                for (int d = 0; d < constraint->n_dimensions; d++)
                    rows[j] += pattern[d] *
                               constraint->rows[(size_t)(d * count + c + j / n) * (size_t)(n + 1) + (size_t)(j % n)];
            }
            for (int j = 0; gradient && j < 3 * n; j++) {
                const double *with = second[j / n];
                gradient[j % n] -= weight * first[j / n] * rows[j];
                for (int q = 0; q < n; q++)
                    hessian[j % n * n + q] -= weight * rows[j] * (with[0] * rows[q] + with[1] * rows[n + q] + with[2] * rows[2 * n + q]);
            }
        }
    }
    free(parts);
    return SG_OK;
}

int sg_slack(const sg_monotonicity *constraint, int n, const double *z, double *least) {
    int count = count_controls(constraint);
    double *parts = parts_at(constraint, n, z);
    if (!parts) return SG_NO_MEMORY;
    double *controls = parts + constraint->n_dimensions * count;
    *least = HUGE_VAL;
    for (size_t k = 0; k < constraint->n_patterns; k++) {
        combine(constraint, constraint->patterns + k * (size_t)constraint->n_dimensions, parts, controls);
        for (int c = 0; c + 2 < count; c += 2) *least = fmin(*least, least_of(controls + c));
    }
    free(parts);
    return SG_OK;
}
