/* Branch-free exp, expm1, log, log1p and Mills' ratio, written so that a loop over them vectorises.
 *
 * The coefficients are Chebyshev fits computed in high precision. The stated errors hold with and
 * without fused multiply-add, and tests/kernels/test_vector_math.py checks them.
 */
#ifndef SG_VMATH_H
#define SG_VMATH_H

#include "inline.h"

#define LN2 0.6931471805599453
#define LN2_HIGH 0.6931471803691238 /* its product with any exponent is exact */
#define LN2_LOW 1.9082149292705877e-10
#define LOG2_E 1.4426950408889634
#define LOG_ROOT_TWO_PI 0.9189385332046728
#define ROUNDER 6755399441055744.0 /* 1.5 * 2^52: adding it rounds to an integer */
#define EXPONENT_BITS UINT64_C(0xfff0000000000000)
#define ONE_BITS UINT64_C(0x3ff0000000000000)
#define HALF_ROOT_TWO_BITS UINT64_C(0x3fe6a09e667f3bcd)

INLINE uint64_t to_bits(double x) { uint64_t bits; memcpy(&bits, &x, 8); return bits; }
INLINE double from_bits(uint64_t bits) { double x; memcpy(&x, &bits, 8); return x; }

/* x = mantissa(x) 2^exponent(x), for a positive normal x. */
INLINE double exponent_of_bits(uint64_t bits) {
    return from_bits((bits >> 52) | UINT64_C(0x4330000000000000)) - (4503599627370496.0 + 1023.0);
}
INLINE double exponent(double x) { return exponent_of_bits(to_bits(x)); }
INLINE double mantissa(double x) { return from_bits((to_bits(x) & ~EXPONENT_BITS) | ONE_BITS); }

/* expm1 of what is left of x after taking out k log 2, where rounded = ROUNDER + k. */
INLINE double expm1_remainder(double x, double rounded) {
    double k = rounded - ROUNDER;
    double r = (x - k * LN2_HIGH) - k * LN2_LOW;
    double r2 = r * r, r4 = r2 * r2;
    double low = (0.5000000000000001 + r * 0.16666666666666669) +
                 r2 * (0.04166666666662413 + r * 0.008333333333330062);
    double middle = (0.0013888888917213717 + r * 0.00019841269863053618) +
                    r2 * (2.4801521295954376e-05 + r * 2.7557268459997064e-06);
    double high = 2.7620088445409746e-07 + r * 2.510038549551032e-08;
    return r + r2 * (low + r4 * (middle + r4 * high));
}
INLINE double round_to_octave(double x) { return x * LOG2_E + ROUNDER; }
INLINE double power_of_two(double rounded) { return from_bits((to_bits(rounded) << 52) + ONE_BITS); }

/* Within 1.5 ULP on [-708, 709]. */
INLINE double vexp(double x) {
    double rounded = round_to_octave(x), scale = power_of_two(rounded);
    return scale * expm1_remainder(x, rounded) + scale;
}

/* Within 2.5 ULP on [-708, 709]. */
INLINE double vexpm1(double x) {
    double rounded = round_to_octave(x), scale = power_of_two(rounded);
    return scale * expm1_remainder(x, rounded) + (scale - 1.0);
}

/* The number 2^k (1 + f), with 1 + f within a factor sqrt(2) of 1, and s = f / (2 + f). */
typedef struct { double k, f, s; } reduced;

INLINE reduced reduction(uint64_t octave, double f) { return (reduced){exponent_of_bits(octave), f, f / (2.0 + f)}; }

INLINE double log_of_reduced(reduced r) {
    double k = r.k, f = r.f, s = r.s, z = s * s, z2 = z * z;
    double low = (0.666666666666667 + z * 0.39999999999899444) +
                 z2 * (0.2857142862600327 + z * 0.22222211130259878);
    double high = (0.18182889455674947 + z * 0.15331710618210773) + z2 * 0.14616585424888623;
    return k * LN2_HIGH + (f - (s * (f - z * (low + z2 * z2 * high)) - k * LN2_LOW));
}

INLINE reduced log_reduction(double x) {
    uint64_t octave = (to_bits(x) + (ONE_BITS - HALF_ROOT_TWO_BITS)) & EXPONENT_BITS;
    return reduction(octave, from_bits(to_bits(x) - octave + ONE_BITS) - 1.0);
}

/* Within 1.5 ULP for every positive normal x. */
INLINE double vlog(double x) { return log_of_reduced(log_reduction(x)); }

INLINE reduced log1p_reduction(double x) {
    uint64_t octave = (to_bits(1.0 + x) + (ONE_BITS - HALF_ROOT_TWO_BITS)) & EXPONENT_BITS;
    double shrink = from_bits(2 * ONE_BITS - octave);
    return reduction(octave, x * shrink + (shrink - 1.0));
}

/* Within 2 ULP on (-1, 1e307]. */
INLINE double vlog1p(double x) { return log_of_reduced(log1p_reduction(x)); }

/* The _any forms take every double, with the same errors and the C library's special values. */
INLINE double vexp_any(double x) {
    double inside = clamp(x, 800.0), rounded = round_to_octave(inside);
    double half = (rounded - ROUNDER) * 0.5 + ROUNDER;
    double rest = (rounded - half) + ROUNDER;
    return (expm1_remainder(inside, rounded) + 1.0) * power_of_two(half) * power_of_two(rest);
}

INLINE double vexpm1_any(double x) {
    double near = vexpm1(clamp(x, 700.0)), far = vexp_any(x);
    return x > 700.0 ? far : near;
}

INLINE double vlog_any(double x) {
    double lifted = x * 18014398509481984.0; /* 2^54 */
    double result = vlog(x < 1e-300 ? lifted : x) - (x < 1e-300 ? 54.0 * LN2 : 0.0);
    double edge = x == 0.0 ? -HUGE_VAL : (x > 0.0 ? HUGE_VAL : (double)NAN);
    result = x > 0.0 ? result : edge;
    return x < HUGE_VAL ? result : edge;
}

INLINE double vlog1p_any(double x) {
    double near = vlog1p(clamp(x, 1e300)), far = vlog_any(1.0 + x);
    near = x > -1.0 ? near : far;
    return x < 1e300 ? near : far;
}

/* log(1 + e^x), within 3 ULP for every x. */
INLINE double vsoftplus(double x) { return at_least(x, 0.0) + vlog1p(vexp_any(-fabs(x))); }

/* Mills' ratio, the normal's upper tail over its density, within 4 ULP for every finite a >= 0. The polynomial is
 * (a + 5) times it, in t = (a - 5) / (a + 5). */
INLINE double mills_ratio(double a) {
    double r = 1.0 / (a + 5.0), t = (a - 5.0) * r, w = t * t;
    double even = 1.0865133209531299e-06 + w * (-1.6895078588786814e-07 + w * (2.3233082810126316e-08 -
                  w * 1.9658975117262993e-09));
    double odd = 9.714014063729512e-08 + w * (-1.7716963082651302e-08 + w * (3.314020668482012e-09 -
                 w * 3.5573872689803867e-10));
    even = -0.001999962068763271 + w * (-0.00014883252059344195 + w * (4.1812674011026156e-05 +
           w * (-6.940506858753588e-06 + w * even)));
    odd = 0.0013658591836822514 + w * (-0.00012473575030704642 + w * (9.975019887056722e-06 +
          w * (-8.364769829555506e-07 + w * odd)));
    even = 1.9280810471531575 + w * (1.2415470615738775 + w * (0.4136447157321585 + w * (0.05212550242204108 + w * even)));
    odd = -1.66786659518896 + w * (-0.7859110755465564 + w * (-0.17325473408686237 + w * (-0.007503282824110726 + w * odd)));
    return (even + t * odd) * r;
}

#endif
