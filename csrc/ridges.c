/* Follows a ridge of the objective by predictor-corrector continuation, to see whether it leads to a bound.
 *
 * Curvature alone cannot tell: near a bound the likelihood flattens just as it does on a level ridge.
 */
#include "landscape.h"

enum { SETTLING_STEPS = 4 };
static const double SETTLED = 0.05; /* information has settled when a step changes it by less than this share */
static const double LEVEL = 1e-7;   /* values this near count as equal: a hundred times the search's final tolerance */
/* A step is rejected if it falls by more than so many times the noise, or by more than a fall that is always real. */
static const double NOISY_FALL = 100.0, REAL_FALL = 1e-3;
/* The stride grows after each step, so that these few cross any box. A rejected step undoes two such growths. */
static const double FIRST_STRIDE = 0.5, GROWTH = 2.0, RETREAT = 4.0;
enum { MOST_STEPS = 40, MOST_REJECTIONS = 3 };
static const double SHORTEST_RETRY = 1.0; /* a fall within a stride this short is the objective's, not the predictor's */
static const double MOVING = 0.05; /* a coordinate that changes more slowly along the ridge is not on its way to a bound */
static const sg_rule CORRECTOR = {80, 1e-10, 1.0}; /* it starts beside the ridge, but must resolve LEVEL */
/* Each evaluation is now a pass over all rows, and it starts beside the maximum. A flexible fit stops a pass sooner. */
static const sg_rule ON_ALL_ROWS = {200, 1e-7, 0.5}, ON_ALL_ROWS_UNIMODAL = {200, 1e-9, 0.5};

typedef struct {
    sg_landscape *landscape;
    int level;
    sg_point ahead, ends[2];
    sg_spectrum *spectrum, moved; /* the former is the run's */
    double *start, *current, *tangent, *before, *sides;
} follower;

static int count_touched(const sg_landscape *landscape, const double *z, int counts_held) {
    int count = 0;
    for (int i = 0; i < landscape->n; i++)
        count += touches(landscape->box, z, i) && (counts_held || landscape->box.lower[i] < landscape->box.upper[i]);
    return count;
}

/* Whether the information in all but the `n_held` weakest directions settles under Newton steps along them. */
static int settles(follower *f, const sg_point *run, int n_held) {
    int n = f->landscape->n;
    const sg_point *at = run;
    const sg_spectrum *own = f->spectrum;
    for (int step = 0; step < SETTLING_STEPS; step++, at = &f->ahead, own = &f->moved) {
        copy_values(f->start, at->z, n);
        copy_values(f->before, own->values, own->count);
        for (int k = n_held; k < own->count; k++) {
            double slope = 0.0, *direction = own->directions + k * n;
            for (int i = 0; i < n; i++) slope += direction[i] * at->gradient[i];
            for (int i = 0; i < n; i++) f->start[i] += slope / own->values[k] * direction[i];
        }
        sg_stay(f->landscape, f->level, f->start, &f->ahead);
        if (f->ahead.value == -HUGE_VAL) return 0;
        sg_find_spectrum(f->landscape, run->z, f->ahead.hessian, &f->moved);
        int k = n_held;
        while (k < f->moved.count && fabs(f->moved.values[k] - f->before[k]) <= SETTLED * f->before[k]) k++;
        if (k >= f->moved.count) return 1;
        if (f->moved.n_uninformed > n_held) return 0;
    }
    return 0;
}

/* How many of the weakest directions must be held for the information in the others to settle.
 *
 * At a maximum it settles at once, or within a few steps. Beside a curved ridge, what is left of the slope across it
 * passes for curvature along it, and every step changes that wholly. The same goes for information that is only
 * rounding. A step along such a direction can land far off the ridge, so the others are judged without it. */
static int count_unconfirmed(follower *f, const sg_point *run) {
    if (f->landscape->is_unimodal || sg_slack_at(f->landscape, run->z) < 0.0) return 0;
    int count = f->spectrum->n_uninformed;
    while (count < f->spectrum->count && !settles(f, run, count)) count++;
    return count;
}

/* How far apart two values may be and still count as equal. A stiff coordinate magnifies rounding. */
static double noise_at(const sg_landscape *landscape, const sg_point *run) {
    double stiffest = 0.0;
    for (int i = 0; i < landscape->n; i++) stiffest = fmax(stiffest, fabs(run->hessian[i * landscape->n + i]));
    return LEVEL * landscape->value_unit + SG_ROUNDING * (fabs(run->value) + sqrt(stiffest * landscape->size));
}

/* Go along the tangent, then back to the ridge with one coordinate held, and give the length. That coordinate stays as
 * it is given, unless another meets its bound within the stride. */
static double step_ahead(follower *f, double stride, int *held) {
    int n = f->landscape->n, meets_bound = 0;
    sg_box box = f->landscape->box;
    double length = stride;
    for (int i = n - 1; i >= 0; i--) {
        double rate = fabs(f->tangent[i]), room = fabs((f->tangent[i] > 0.0 ? box.upper : box.lower)[i] - f->current[i]);
        if (!(rate > MOVING && room > 0.0 && room / rate <= length)) continue;
        length = room / rate;
        meets_bound = 1;
        *held = i;
    }
    for (int i = 0; i < n; i++) f->start[i] = fmin(fmax(f->current[i] + length * f->tangent[i], box.lower[i]), box.upper[i]);
    double place = (!meets_bound ? f->start : f->tangent[*held] > 0.0 ? box.upper : box.lower)[*held];
    sg_run(f->landscape, f->level, f->start, sg_holding(n, box, *held, place, f->sides), CORRECTOR, -HUGE_VAL, &f->ahead);
    return length;
}

/* The ridge's best or last point along `direction`. It gives 1 if that is at a bound. */
static int follow(follower *f, const sg_point *run, const double *direction, double sign, sg_point *best) {
    sg_landscape *landscape = f->landscape;
    const sg_point *ahead = &f->ahead;
    int n = landscape->n, axis = 0, rejections = 0;
    double stride = FIRST_STRIDE;
    for (int i = 1; i < n; i++) axis = fabs(direction[i]) > fabs(direction[axis]) ? i : axis;
    for (int i = 0; i < n; i++) f->tangent[i] = sign * direction[i] / fabs(direction[axis]);
    copy_values(f->current, run->z, n);
    sg_copy_point(n, best, run);
    for (int step = 0; step < MOST_STEPS; step++) {
        int held = axis;
        double length = step_ahead(f, stride, &held), noise = ahead->value > -HUGE_VAL ? noise_at(landscape, ahead) : 0.0;
        if (ahead->value < best->value - fmin(NOISY_FALL * noise, REAL_FALL) || sg_is_degenerate(landscape, ahead->z)) {
            if (stride <= SHORTEST_RETRY || ++rejections > MOST_REJECTIONS) break;
            stride = length / RETREAT;
            continue;
        }
        double progress = fmax(fabs(ahead->z[axis] - f->current[axis]), 1e-9);
        for (int i = 0; i < n; i++) f->tangent[i] = (ahead->z[i] - f->current[i]) / progress;
        copy_values(f->current, ahead->z, n);
        stride *= GROWTH;
        int has_arrived = touches(landscape->box, ahead->z, held) ||
                          count_touched(landscape, ahead->z, 1) > count_touched(landscape, run->z, 1);
        int is_at_bound = has_arrived && ahead->value >= best->value - fmin(noise, REAL_FALL);
        if (is_at_bound || ahead->value > best->value) sg_copy_point(n, best, ahead);
        if (has_arrived) return is_at_bound;
    }
    return 0;
}

/* The least eigenvalue, once the `n_level` nearest to 0 are left out; or -1 if none is left. */
static int weakest(const sg_spectrum *spectrum, int n_level) {
    for (int k = 0; k < spectrum->count; k++) {
        int nearer = 0;
        double size = fabs(spectrum->values[k]);
        for (int j = 0; j < spectrum->count; j++)
            nearer += fabs(spectrum->values[j]) < size || (j < k && fabs(spectrum->values[j]) == size);
        if (nearer >= n_level) return k;
    }
    return -1;
}

static int is_sharp(const follower *f, const sg_point *run, int k) {
    return run->converged && f->spectrum->values[k] > SG_DOUBTFUL * f->landscape->value_unit;
}

/* Move to a bound wherever the objective never falls on the way. `n_level` directions are known to be level. It gives
 * their count, with any more that were found; and it leaves the spectrum of the run. */
static int follow_to_bounds(follower *f, sg_point *run, int n_level) {
    sg_landscape *landscape = f->landscape;
    int n = landscape->n, k;
    sg_find_spectrum(landscape, run->z, run->hessian, f->spectrum);
    /* Each coordinate may reach a bound, and leave it again. */
    for (int round = 0; round < 2 * n && (k = weakest(f->spectrum, n_level)) >= 0; round++) {
        if (is_sharp(f, run, k) && count_unconfirmed(f, run) <= n_level) return n_level;
        int at_bound[2];
        for (int side = 0; side < 2; side++)
            at_bound[side] = follow(f, run, f->spectrum->directions + k * n, 1.0 - 2.0 * side, f->ends + side);
        double noise = fmax(noise_at(landscape, f->ends), noise_at(landscape, f->ends + 1));
        if (at_bound[0] && at_bound[1] && fabs(f->ends[0].value - f->ends[1].value) <= noise) {
            n_level++;
            continue;
        }
        /* A tie goes to a bound. */
        int side = f->ends[1].value + noise * at_bound[1] > f->ends[0].value + noise * at_bound[0];
        const sg_point *end = f->ends + side;
        if (!at_bound[side] && end->value <= run->value + noise) break;
        sg_run(landscape, f->level, end->z, landscape->box, SG_TO_CONVERGENCE, -HUGE_VAL, &f->ahead);
        int is_proper = !sg_is_degenerate(landscape, f->ahead.z);
        if (!is_proper && !at_bound[side]) break;
        sg_copy_point(n, run, is_proper && f->ahead.value > end->value + noise ? &f->ahead : end);
        sg_find_spectrum(landscape, run->z, run->hessian, f->spectrum);
    }
    int unconfirmed = count_touched(landscape, run->z, 0) ? 0 : count_unconfirmed(f, run);
    return unconfirmed > n_level ? unconfirmed : n_level;
}

int sg_settle(sg_landscape *landscape, sg_point *run, int *n_level, sg_spectrum *spectrum) {
    int n = landscape->n, n_redundant = *n_level, is_settled = 0, exact = exact_level(landscape);
    double *room = sg_take(landscape, (size_t)n * (size_t)(n + 7));
    if (!room) return 0;
    follower f = {landscape, landscape->ranking, {0}, {{0}}, spectrum, {0, 0, room + 6 * n, room + 7 * n},
                  room, room + n, room + 2 * n, room + 3 * n, room + 4 * n};
    f.ahead = sg_new_point(landscape);
    f.ends[0] = sg_new_point(landscape);
    f.ends[1] = sg_new_point(landscape);
    if (landscape->status != SG_OK) return 0;
    if (f.level != exact) {
        /* Ridges are followed where that is cheap, and again on all rows only if those move the fit. */
        *n_level = follow_to_bounds(&f, run, n_redundant);
        copy_values(f.current, run->z, n);
        sg_rule rule = landscape->is_unimodal ? ON_ALL_ROWS_UNIMODAL : ON_ALL_ROWS;
        sg_run(landscape, f.level = exact, run->z, landscape->box, rule, -HUGE_VAL, run);
        /* The former is a spike on a rounded time. */
        if (run->value == -HUGE_VAL || sg_is_degenerate(landscape, run->z)) return 0;
        is_settled = run->converged;
        for (int i = 0; i < n; i++) is_settled &= fabs(run->z[i] - f.current[i]) < rule.radius;
    }
    sg_find_spectrum(landscape, run->z, run->hessian, spectrum);
    if (!is_settled && spectrum->count && (!is_sharp(&f, run, 0) || count_unconfirmed(&f, run)))
        *n_level = follow_to_bounds(&f, run, n_redundant);
    if (run->converged) return 1;
    sg_run(landscape, exact, run->z, landscape->box, SG_TO_CONVERGENCE, -HUGE_VAL, &f.ahead);
    return !sg_is_degenerate(landscape, f.ahead.z);
}
