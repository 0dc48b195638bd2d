/* Looks for a jump, a kink or a spike in a hazard. survgen/search/degeneracy.py chooses where. */
#include <math.h>
#include <stdlib.h>

#include "inline.h"
#include "survgen.h"

static const double MAX_BEND = 0.01; /* a jump of 1%, or a smooth bump a tenth of the spread wide; a log-normal has 1e-4 */
/* Lifetimes do begin and end steeply. In an end zone, a hazard that keeps steepening outwards may bend as much as a
 * generalised gamma's with a lambda of 7. */
static const double MAX_END_BEND = 0.64;
/* A spike is a peak that holds only a few event times. At its reach, the hazard has halved on average over the two
 * sides, and has clearly fallen on both. */
static const double MAX_PEAK = 0.6931471805599453, CLEAR_FALL = 0.1;
static const double NEGLIGIBLE = 5.0; /* a log hazard this far below every event's has no shape worth judging */
static const double IMPOSSIBLE = -1e300;

enum { BEFORE, AT, AFTER, FAR_BEFORE, FAR_AFTER, GRID };

/* The log hazard in a unit of log t. */
INLINE double height(const sg_probes *p, size_t i) { return at_least(IMPOSSIBLE, p->log_hazard[i] + p->x[i]); }

INLINE int sign(double x) { return (x > 0.0) - (x < 0.0); }

static int is_spike(const sg_probes *p, size_t before, size_t at, size_t after) {
    /* It must be the density's peak too, as that of a hazard which dies away with the last to fail is not. */
    double left = height(p, at) - height(p, before) + (p->log_survival[at] - p->log_survival[before]);
    double right = height(p, at) - height(p, after);
    return left > CLEAR_FALL && right > CLEAR_FALL && left + right > 2.0 * MAX_PEAK;
}

INLINE int is_kink(const sg_probes *p, size_t at, size_t stride, double floor) {
    double before = height(p, at - stride), after = height(p, at + stride);
    double bend = before + after - 2.0 * height(p, at), rise = after - before;
    if (fabs(bend) <= MAX_BEND || !(at_least(before, after) > floor)) return 0;
    int is_onset = p->x[at] < p->onset && bend < 0.0 && rise > 0.0;
    int is_finish = p->x[at] > p->finish && sign(bend) == sign(rise);
    return !((is_onset || is_finish) && fabs(bend) <= MAX_END_BEND);
}

int sg_is_rough(const sg_probes *p, int may_jump) {
    size_t n = p->n_events, before = may_jump ? BEFORE : FAR_BEFORE, after = may_jump ? AFTER : FAR_AFTER;
    double floor = IMPOSSIBLE;
    for (size_t i = GRID * n; i < p->n; i++) floor = at_least(floor, height(p, i));
    for (size_t i = 0; i < n; i++) {
        double own = height(p, AT * n + i);
        if (own == IMPOSSIBLE || is_spike(p, before * n + i, AT * n + i, after * n + i)) return 1;
        floor = at_most(floor, own);
    }
    if (may_jump) return 0;
    for (size_t i = 0; i < n; i++)
        if (is_kink(p, AT * n + i, n, floor - NEGLIGIBLE)) return 1;
    for (size_t i = GRID * n + 1; i + 1 < p->n; i++)
        if (is_kink(p, i, 1, floor - NEGLIGIBLE)) return 1;
    return 0;
}

int sg_probe(const sg_chain *chain, const double *slots, const sg_probes *places, double log_background, int may_jump,
             int *is_rough) {
    size_t n = places->n, edges;
    double *log_hazard = malloc(sizeof(double) * (2 * n + 1));
    if (!log_hazard) return SG_NO_MEMORY;
    sg_probes probes = *places;
    sg_curve_request request = {places->x, 1, 1, {NULL}};
    probes.log_hazard = request.out[SG_CURVE_HAZARD] = log_hazard;
    probes.log_survival = request.out[SG_CURVE_SF] = log_hazard + n;
    int status = sg_curves(&(sg_model){chain, slots, NULL, 0, NULL}, &request, n, 1, &edges);
    if (status == SG_OK && log_background > -HUGE_VAL) {
        for (size_t i = 0; i < n; i++) log_hazard[i] = at_least(IMPOSSIBLE, log_hazard[i] - log_background);
        sg_vector_math(SG_F_SOFTPLUS, log_hazard, log_hazard, n);
        for (size_t i = 0; i < n; i++) log_hazard[i] += log_background;
    }
    *is_rough = status == SG_OK && sg_is_rough(&probes, may_jump);
    free(log_hazard);
    return status;
}
