/* The functions that take most of the time, over a whole number of vectors. `out` may be `x` itself. */
#ifndef SG_ROWS_H
#define SG_ROWS_H

#define EACH_ROW(n) INDEPENDENT for (int i = 0, rows_ = (n) & -LANES; i < rows_; i++)
#define ALIGNED _Alignas(64) /* a vector that straddles two cache lines costs twice as much */

#ifdef SG_FOR_AVX512
#include "rows_avx512.h"
#else
INLINE void exp_rows(const double *x, double *out, int n) { EACH_ROW(n) out[i] = vexp(x[i]); }
INLINE void expm1_rows(const double *x, double *out, int n) { EACH_ROW(n) out[i] = vexpm1(x[i]); }
INLINE void reciprocal_rows(double *v, int n) { EACH_ROW(n) v[i] = 1.0 / v[i]; }
#endif

/* In two passes: each is short enough for the CPU to overlap its long division with the next rows. */
INLINE void logarithms(const double *x, double *out, int n, int of_one_plus) {
    double k[BLOCK], f[BLOCK], s[BLOCK];
    EACH_ROW(n) {
        reduced r = of_one_plus ? log1p_reduction(x[i]) : log_reduction(x[i]);
        k[i] = r.k;
        f[i] = r.f;
        s[i] = r.s;
    }
    EACH_ROW(n) out[i] = log_of_reduced((reduced){k[i], f[i], s[i]});
}

INLINE void log_rows(const double *x, double *out, int n) { logarithms(x, out, n, 0); }
INLINE void log1p_rows(const double *x, double *out, int n) { logarithms(x, out, n, 1); }

#endif
