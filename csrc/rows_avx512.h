/* Three functions of rows.h in AVX-512's own instructions, which read a table of 16 or set an exponent in one step.
 * Their domains and errors are those of vmath.h. Logarithms gain nothing this way. */
#ifndef SG_ROWS_AVX512_H
#define SG_ROWS_AVX512_H

#define EACH_VECTOR(n) for (int i = 0; i < (n); i += LANES)
#define ALL(x) _mm512_set1_pd(x)
#define SIXTEENTHS (ROUNDER / 16) /* adding it rounds to one, and leaves their number in the lowest bits */

/* 2^(j / 16), and the log of what rounding took from each. */
static const double STEPS[16] = {
    1.0, 1.0442737824274138, 1.0905077326652577, 1.1387886347566916,
    1.189207115002721, 1.241857812073484, 1.2968395546510096, 1.3542555469368927,
    1.4142135623730951, 1.4768261459394993, 1.5422108254079407, 1.6104903319492543,
    1.681792830507429, 1.7562521603732995, 1.8340080864093424, 1.9152065613971474,
};
static const double STEP_ERRORS[16] = {
    0.0, 8.189317638195514e-17, -2.7939114859515733e-17, 7.826573258636076e-17,
    3.3484623336251524e-17, 3.750854201303127e-17, 1.9572585293112036e-17, 5.68648095791174e-17,
    -6.835808657661923e-17, -2.3591094770850053e-17, 5.1548301170786783e-17, 1.5341410053603723e-17,
    4.875160526227062e-17, 1.685487290628973e-17, 1.790126907604513e-17, -5.5450656186394274e-17,
};
/* (e^r - 1 - r) / r^2 within half a step of 0, from the highest power. exp needs one term fewer than expm1. */
static const double FOR_EXP[5] = {
    0.0013889034377693012, 0.008333449724528355, 0.041666666664959766,
    0.16666666665301144, 0.5,
};
static const double FOR_EXPM1[6] = {
    0.00019841463826261545, 0.001388906347556763, 0.008333333332991954,
    0.04166666666359425, 0.16666666666666669, 0.5000000000000001,
};

INLINE __m512d polynomial(const double *coefficients, int count, __m512d x) {
    __m512d sum = ALL(coefficients[0]);
    for (int k = 1; k < count; k++) sum = _mm512_fmadd_pd(sum, x, ALL(coefficients[k]));
    return sum;
}

INLINE __m512d entry(const double *table, __m512d rounded) {
    return _mm512_permutex2var_pd(_mm512_loadu_pd(table), _mm512_castpd_si512(rounded), _mm512_loadu_pd(table + 8));
}

INLINE void exp_rows(const double *x, double *out, int n) {
    EACH_VECTOR(n) {
        __m512d own = _mm512_loadu_pd(x + i), rounded = own * LOG2_E + SIXTEENTHS, k = rounded - SIXTEENTHS;
        __m512d r = (own - k * LN2_HIGH) - k * LN2_LOW, step = entry(STEPS, rounded);
        _mm512_storeu_pd(out + i, _mm512_scalef_pd(step * r * (polynomial(FOR_EXP, 5, r) * r + 1.0) + step, k));
    }
}

INLINE void expm1_rows(const double *x, double *out, int n) {
    EACH_VECTOR(n) {
        __m512d own = _mm512_loadu_pd(x + i), rounded = own * LOG2_E + SIXTEENTHS, k = rounded - SIXTEENTHS;
        __m512d r = (own - k * LN2_HIGH) + (entry(STEP_ERRORS, rounded) - k * LN2_LOW);
        __m512d scale = _mm512_scalef_pd(entry(STEPS, rounded), k);
        _mm512_storeu_pd(out + i, scale * (r * r * polynomial(FOR_EXPM1, 6, r) + r) + (scale - 1.0));
    }
}

/* From 14 bits by two of Newton's steps, in half the time of a division. */
INLINE void reciprocal_rows(double *v, int n) {
    EACH_VECTOR(n) {
        __m512d own = _mm512_loadu_pd(v + i), y = _mm512_rcp14_pd(own);
        y += y * (1.0 - own * y);
        _mm512_storeu_pd(v + i, y + y * (1.0 - own * y));
    }
}

#endif
