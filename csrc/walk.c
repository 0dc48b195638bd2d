/* Walks from a maximum along one coordinate, with the others refitted, to where the objective has fallen enough. */
#include <stdlib.h>

#include "landscape.h"

enum { NEWTON_STEPS = 12, MOST_STEPS = 60 }; /* after which only bisection is trusted; and by which it has no bits left */
/* Steps outward start at a standard error or this, if less, and grow gently enough to stay on one ridge. */
static const double FIRST_STRIDE = 0.5, GROWTH = 1.5;
enum { MOST_STRIDES = 200, EVALUATIONS = 300 };
static const double ROUNDING = 1e-9; /* in a position */
enum { VALUE, CONVERGED, Z };        /* a known point is these, and then z */

static double *known(const sg_landscape *landscape, const sg_walk *walk, size_t k) {
    return walk->known + k * (size_t)(Z + landscape->n);
}

/* It replaces any other at its position. */
static void remember(sg_landscape *landscape, sg_walk *walk, const sg_point *run) {
    size_t k = 0;
    while (k < walk->n_known && known(landscape, walk, k)[Z + walk->axis] != run->z[walk->axis]) k++;
    if (k == walk->capacity) {
        double *larger = realloc(walk->known, sizeof(double) * (2 * k + 16) * (size_t)(Z + landscape->n));
        if (!larger) {
            landscape->status = SG_NO_MEMORY;
            return;
        }
        walk->known = larger;
        walk->capacity = 2 * k + 16;
    }
    double *own = known(landscape, walk, k);
    own[VALUE] = run->value;
    own[CONVERGED] = run->converged;
    copy_values(own + Z, run->z, landscape->n);
    walk->n_known += k == walk->n_known;
}

static const double *nearest(const sg_landscape *landscape, const sg_walk *walk, double position, const double *but) {
    const double *best = NULL;
    for (size_t k = 0; k < walk->n_known; k++) {
        const double *own = known(landscape, walk, k);
        if (own != but && (!best || fabs(own[Z + walk->axis] - position) < fabs(best[Z + walk->axis] - position))) best = own;
    }
    return best;
}

/* The nearest point known, and the line through it and the next. It gives their number. */
static int continuations(sg_landscape *landscape, sg_walk *walk, sg_box box, int searches, double *starts) {
    int n = landscape->n, axis = walk->axis, count = 1;
    double position = box.lower[axis];
    const double *near = nearest(landscape, walk, position, NULL), *other = nearest(landscape, walk, position, near);
    copy_values(starts, near + Z, n);
    if (other && fabs(other[Z + axis] - near[Z + axis]) > ROUNDING) {
        double share = (position - near[Z + axis]) / (other[Z + axis] - near[Z + axis]);
        for (int i = 0; i < n; i++) starts[n + i] = near[Z + i] + share * (other[Z + i] - near[Z + i]);
        count++;
    }
    if (!searches || (landscape->is_unimodal && near[CONVERGED] && near[Z + axis] == position)) return count;
    int is_found = landscape->host.search(landscape->host.context, box, starts, count, starts);
    if (is_found < 0) landscape->status = SG_STOPPED;
    return is_found ? 1 : count;
}

static void walk_to(sg_landscape *landscape, sg_walk *walk, double position, int searches, sg_point *found) {
    int n = landscape->n, is_proper = 0;
    void *mark = landscape->scratch;
    double *starts = sg_take(landscape, 4 * (size_t)n);
    sg_point run = sg_new_point(landscape);
    if (!walk->n_known) remember(landscape, walk, &walk->top);
    if (landscape->status == SG_OK) {
        sg_box box = sg_holding(n, walk->box, walk->axis, position, starts + 2 * n);
        sg_rule rule = {EVALUATIONS, walk->tolerance / 10.0, 1.0};
        int count = continuations(landscape, walk, box, searches, starts);
        starts[walk->axis] = starts[n + walk->axis] = position;
        /* The higher start goes first, and the other is needed only if that leads nowhere. */
        int first = count > 1 && sg_value(landscape, walk->level, starts + n) > sg_value(landscape, walk->level, starts);
        for (int k = 0; k < count && !(is_proper && found->converged); k++) {
            sg_run(landscape, walk->level, starts + (k ^ first) * n, box, rule, -HUGE_VAL, &run);
            int is_smooth = !sg_is_degenerate(landscape, run.z);
            if (!is_proper || (is_smooth && run.value > found->value)) sg_copy_point(n, found, &run);
            is_proper |= is_smooth;
        }
    }
    sg_release(landscape, mark);
    if (is_proper) remember(landscape, walk, found);
    else if (walk->searches && !searches) walk_to(landscape, walk, position, 1, found);
    else found->value = -HUGE_VAL;
}

void sg_walk_to(sg_landscape *landscape, sg_walk *walk, double position, sg_point *found) {
    walk_to(landscape, walk, position, 0, found);
}

/* Moves `inside` to where the profile meets the cutoff, by Newton's method and bisection. A usual root finder expects a
 * fixed function, but this one rises whenever a better ridge is found. */
static void narrow(sg_landscape *landscape, sg_walk *walk, sg_point *inside, sg_point *latest, double cutoff) {
    int axis = walk->axis;
    double outer = latest->z[axis], top = walk->top.value;
    for (int step = 0; step < MOST_STEPS && landscape->status == SG_OK; step++) {
        double low = fmin(inside->z[axis], outer), high = fmax(inside->z[axis], outer);
        double slope = latest->gradient[axis], fall = top - latest->value, position = NAN;
        if (high - low < walk->narrowest * fmin(fabs(outer - walk->top.z[axis]), 1.0) + ROUNDING) return;
        /* The root of the fall is nearly linear, and exactly so for a quadratic. */
        if (slope != 0.0 && fall > 0.0 && fall < HUGE_VAL && step < NEWTON_STEPS)
            position = latest->z[axis] + 2.0 * (fall - sqrt(fall * (top - cutoff))) / slope;
        walk_to(landscape, walk, low < position && position < high ? position : 0.5 * (low + high), 0, latest);
        int is_near = fabs(latest->value - cutoff) < walk->tolerance;
        if (is_near || latest->value > cutoff) sg_copy_point(landscape->n, inside, latest);
        else outer = latest->z[axis];
        if (is_near) return;
    }
}

int sg_walk_down(sg_landscape *landscape, sg_walk *walk, int side, double drop, double se, sg_point *end) {
    int axis = walk->axis;
    double cutoff = walk->top.value - drop, bound = (side > 0 ? walk->box.upper : walk->box.lower)[axis];
    double stride = se > 0.0 && se < FIRST_STRIDE ? se : FIRST_STRIDE;
    sg_point outside = sg_new_point(landscape);
    sg_copy_point(landscape->n, end, &walk->top);
    for (int step = 0; step < MOST_STRIDES && end->z[axis] != bound && landscape->status == SG_OK; step++) {
        walk_to(landscape, walk, stride < fabs(bound - end->z[axis]) ? end->z[axis] + side * stride : bound, 0, &outside);
        if (outside.value < cutoff) {
            narrow(landscape, walk, end, &outside, cutoff);
            if (!walk->searches) return 0;
            /* Another ridge may be higher here than the one that was followed. */
            walk_to(landscape, walk, end->z[axis], 1, &outside);
            if (outside.value < fmax(cutoff, end->value) + SG_MATTERS) return 0;
            walk->n_known = 0;
            remember(landscape, walk, &walk->top);
            remember(landscape, walk, &outside);
        }
        sg_copy_point(landscape->n, end, &outside);
        stride *= GROWTH;
    }
    return 1;
}
