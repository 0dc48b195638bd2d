#include "trust_region.h"

#include <math.h>

#include "inline.h"

/* A step within these shares of the radius is near enough to the edge: each better one costs a factorisation. */
static const double SHORTEST = 0.7, LONGEST = 1.2;
/* The damping is found to this share of itself; and a gradient step of this share stands in until there is one. */
static const double PRECISION = 1e-3;
enum { MAX_ROUNDS = 40 }; /* more than bisection alone needs */

INLINE double norm(int n, const double *v) {
    double sum = 0.0;
    for (int i = 0; i < n; i++) sum += v[i] * v[i];
    return sqrt(sum);
}

/* A + damping I = L D L', with the reciprocals of D on the diagonal of l. 0 unless D > 0. */
INLINE int factorise(int n, const double *a, double damping, double *l, double *row) {
    for (int i = 0; i < n; i++) {
        double pivot = a[i * n + i] + damping;
        for (int j = 0; j < i; j++) {
            double sum = a[i * n + j];
            for (int k = 0; k < j; k++) sum -= row[k] * l[j * n + k];
            row[j] = sum;
            l[i * n + j] = sum * l[j * n + j];
            pivot -= sum * l[i * n + j];
        }
        if (!(pivot > 1e-300)) return 0;
        l[i * n + i] = 1.0 / pivot;
    }
    return 1;
}

INLINE void solve_lower(int n, const double *l, const double *b, double *x) {
    for (int i = 0; i < n; i++) {
        double sum = b[i];
        for (int k = 0; k < i; k++) sum -= l[i * n + k] * x[k];
        x[i] = sum;
    }
}

INLINE void solve(int n, const double *l, const double *b, double *x) {
    solve_lower(n, l, b, x);
    for (int i = n - 1; i >= 0; i--) {
        double sum = x[i] * l[i * n + i];
        for (int k = i + 1; k < n; k++) sum -= l[k * n + i] * x[k];
        x[i] = sum;
    }
}

/* The step is (A + damping I)^-1 g. Newton's method on 1 / |d| finds the damping that puts it near
 * the edge, within a bracket that also rules out dampings which leave the matrix indefinite. */
INLINE int damped_step(int n, const double *a, const double *g, double radius, double *d, double *work) {
    double *l = work, *row = work + n * n, *trial = row + n;
    double size = norm(n, g), spread = 0.0;
    for (int i = 0; i < n; i++) {
        double deficit = -2.0 * a[i * n + i];
        for (int j = 0; j < n; j++) deficit += fabs(a[i * n + j]);
        if (a[i * n + i] < 0.0) deficit += 2.0 * a[i * n + i];
        spread = at_least(spread, deficit);
        d[i] = size > 0.0 ? PRECISION * radius * g[i] / size : 0.0;
    }
    if (size == 0.0) return 1;
    double low = 0.0, high = 1.01 * (spread + size / radius), damping = 0.0;
    for (int round = 0; round < MAX_ROUNDS; round++) {
        double next = -1.0;
        if (factorise(n, a, damping, l, row)) {
            solve(n, l, g, trial);
            double length = norm(n, trial), curve = 0.0;
            if (length <= LONGEST * radius) {
                for (int i = 0; i < n; i++) d[i] = trial[i];
                if (damping == 0.0 || length >= SHORTEST * radius) return damping == 0.0;
                high = damping;
            } else {
                low = damping;
            }
            solve_lower(n, l, trial, row);
            for (int i = 0; i < n; i++) curve += row[i] * row[i] * l[i * n + i];
            next = damping + length * length / curve * (length - radius) / radius;
        } else {
            low = damping;
        }
        if (high - low <= PRECISION * high && high == damping) break;
        damping = next > low && next < high ? next : at_least(PRECISION * high, sqrt(low * high));
    }
    return 0;
}

/* Loops of a known length are unrolled, which halves the time at the sizes that a search meets most. */
int sg_trust_region_step(int n, const double *a, const double *g, double radius, double *d, double *work) {
    double own[6 * (6 + 2)];
    switch (n) {
    case 3: return damped_step(3, a, g, radius, d, own);
    case 4: return damped_step(4, a, g, radius, d, own);
    case 5: return damped_step(5, a, g, radius, d, own);
    case 6: return damped_step(6, a, g, radius, d, own);
    default: return damped_step(n, a, g, radius, d, work);
    }
}
