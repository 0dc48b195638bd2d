/* Far out in a tail, a hazard is nearly the rate r at which the log density falls. The derivatives of the log hazard
 * are the small difference of the two, which subtraction would lose. Here it comes from an asymptotic series instead.
 *
 * A huge cumulative hazard usually swamps that loss, but not after a tiny hazard ratio has scaled it down again.
 */
#ifndef SG_FAR_TAIL_H
#define SG_FAR_TAIL_H

#define FAR_LOG_ODDS 300.0 /* beyond it, the other tail is 1 and has no derivatives */
#define SERIES_ERROR 1e-15 /* over r; subtraction does as well */

/* With ' for a derivative outwards: 1 / r, r' / r, r'' / r', and the derivative of the last. */
typedef struct { jet inverse, growth, bend; double bend_slope; } tail_rate;

INLINE int is_far_out(const tail_rate *r) {
    double ratio = at_least(r->growth.value, fabs(r->bend.value)) * r->inverse.value;
    return r->growth.value * r->inverse.value * ratio * ratio * ratio < SERIES_ERROR;
}

/* The hazard less r. It solves e (r + e) = r' + e', to the third order in 1 / r. */
static jet hazard_excess(const tail_rate *r) {
    jet first = jet_subtract(r->bend, jet_times(r->growth, 2.0));
    jet mixed = jet_multiply(r->growth, jet_subtract(jet_times(r->growth, 10.0), jet_times(r->bend, 8.0)));
    jet second = jet_plus(jet_add(mixed, jet_multiply(r->bend, r->bend)), r->bend_slope);
    jet series = jet_multiply(r->inverse, jet_add(first, jet_multiply(r->inverse, second)));
    return jet_multiply(r->growth, jet_plus(series, 1.0));
}

#endif
