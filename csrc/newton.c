/* Newton's method in a trust region, within a box.
 *
 * These likelihoods have long, narrow, curved ridges, which a straight step soon leaves. So a step
 * that disappoints is not thrown away: a few steps at right angles to it return to the ridge,
 * and the whole move is judged. That lets the region stay large.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "inline.h"
#include "survgen.h"
#include "trust_region.h"

/* A step is judged by its gain over the model's promise. It shrinks the region below POOR, and grows it above GOOD. */
static const double POOR = 0.1, GOOD = 0.5, SHRINK = 0.3, GROW = 2.0;
static const double MAX_RADIUS = 16.0;   /* one step may go from a typical shape almost to its limit */
static const double SMALL_RADIUS = 0.25; /* below this, a small promise may be the region's doing */
static const double SNAP = 1e-9;         /* a coordinate this near to its bound is put on it */
static const double MAX_NOISE = 1e-5;    /* however stiff the problem, a larger promise is real */
/* A corrector step is at most half as long as the step that it mends, and is tried if twice its promise would do. */
static const double CORRECTION_LENGTH = 0.5, OPTIMISM = 2.0;
/* A run is abandoned if HORIZON more spans of PATIENCE steps, at the pace of the last, would not reach the cutoff. */
enum { MAX_CORRECTIONS = 3, PATIENCE = 4, HORIZON = 8 };

typedef struct {
    const sg_newton_settings *settings;
    double *matrix, *gradient, *reduced_step, *work;
    int *free;
    int evaluations, status;
} optimiser;

static int evaluate(optimiser *c, sg_point *point) {
    const sg_newton_settings *s = c->settings;
    c->evaluations++;
    c->status = s->function(s->context, point->z, &point->value, point->gradient, point->hessian);
    double check = c->status == SG_OK ? point->value : NAN;
    for (int i = 0; check == check && i < s->n; i++) {
        check += point->gradient[i] * point->gradient[i];
        for (int j = 0; j <= i; j++) check += point->hessian[i * s->n + j];
    }
    if (!isfinite(check)) point->value = -HUGE_VAL;
    return isfinite(check);
}

static int is_blocked(const sg_newton_settings *s, const double *z, int i, double direction) {
    return (z[i] <= s->lower[i] && direction <= 0.0) || (z[i] >= s->upper[i] && direction >= 0.0);
}

/* The model's best step over the coordinates that no bound blocks, at right angles to the unit
 * vector `across` if there is one. Returns 1 if the radius did not limit it. */
static int free_step(optimiser *c, const sg_point *at, double radius, const double *across, double *step) {
    const sg_newton_settings *s = c->settings;
    int n = s->n, m = 0, is_newton = 1;
    double stiffness = 0.0;
    for (int i = 0; i < n; i++) {
        if (is_blocked(s, at->z, i, at->gradient[i])) continue;
        c->free[m++] = i;
        if (across) stiffness += fabs(at->hessian[i * n + i]);
    }
    for (int before = -1; m && m != before;) {
        for (int i = 0; i < m; i++) {
            int p = c->free[i];
            c->gradient[i] = at->gradient[p];
            for (int j = 0; j < m; j++) {
                int q = c->free[j];
                c->matrix[i * m + j] = -at->hessian[p * n + q] + (across ? stiffness * across[p] * across[q] : 0.0);
            }
        }
        is_newton = sg_trust_region_step(m, c->matrix, c->gradient, radius, c->reduced_step, c->work);
        before = m;
        m = 0;
        for (int i = 0; i < before; i++)
            if (!is_blocked(s, at->z, c->free[i], c->reduced_step[i])) c->free[m++] = c->free[i];
    }
    memset(step, 0, sizeof(double) * (size_t)n);
    for (int i = 0; i < m; i++) step[c->free[i]] = c->reduced_step[i];
    return is_newton;
}

static double predicted_gain(int n, const sg_point *at, const double *step) {
    double gain = 0.0;
    for (int i = 0; i < n; i++) {
        double bend = 0.0;
        for (int j = 0; j < n; j++) bend += at->hessian[i * n + j] * step[j];
        gain += step[i] * (at->gradient[i] + 0.5 * bend);
    }
    return gain;
}

/* Go along `step` until it ends or meets a bound, shorten it to match, and return its length. */
static double advance(const sg_newton_settings *s, const double *from, double *step, double *to) {
    double share = 1.0, length = 0.0;
    for (int i = 0; i < s->n; i++) {
        if (step[i] == 0.0) continue;
        share = at_most(share, ((step[i] > 0.0 ? s->upper[i] : s->lower[i]) - from[i]) / step[i]);
    }
    for (int i = 0; i < s->n; i++) {
        double z = from[i] + share * step[i];
        if (step[i] > 0.0 && z > s->upper[i] - SNAP) z = s->upper[i];
        if (step[i] < 0.0 && z < s->lower[i] + SNAP) z = s->lower[i];
        step[i] = z - from[i];
        to[i] = z;
        length += step[i] * step[i];
    }
    return sqrt(length);
}

static void swap(sg_point *a, sg_point *b) {
    sg_point kept = *a;
    *a = *b;
    *b = kept;
}

/* Return to the ridge from `trial`, for as long as that may still bring it above `floor`. */
static void correct(optimiser *c, sg_point *trial, sg_point *spare, const double *across, double length,
                    double floor, double enough, double *step) {
    for (int round = 0; round < MAX_CORRECTIONS && trial->value < enough; round++) {
        free_step(c, trial, CORRECTION_LENGTH * length, across, step);
        advance(c->settings, trial->z, step, spare->z);
        double gain = predicted_gain(c->settings->n, trial, step);
        if (trial->value + OPTIMISM * gain < floor || gain < POOR * (enough - floor)) return;
        if (!evaluate(c, spare) || spare->value <= trial->value) return;
        swap(trial, spare);
    }
}

/* In the value. A stiff coordinate magnifies the rounding of the coordinates themselves. */
static double rounding_noise(int n, const sg_point *at) {
    double stiffest = 0.0;
    for (int i = 0; i < n; i++) stiffest = at_least(stiffest, fabs(at->hessian[i * n + i]));
    return 2e-15 * fabs(at->value) + fmin(1e-14 * sqrt(stiffest), MAX_NOISE);
}

static int iterate(optimiser *c, sg_point *best, sg_point *trial, sg_point *spare, double *step, double *across) {
    const sg_newton_settings *s = c->settings;
    int n = s->n, accepted = 0;
    double radius = s->radius, history[PATIENCE];
    while (c->status == SG_OK) {
        int is_newton = free_step(c, best, radius, NULL, step);
        double tolerance = s->tolerance + rounding_noise(n, best);
        if (predicted_gain(n, best, step) < tolerance) {
            /* A small promise means the top only if the region is not what made it small. */
            if (is_newton || radius >= SMALL_RADIUS || accepted < 0) return 1;
            radius = 1.0;
            accepted = -PATIENCE;
            continue;
        }
        if (c->evaluations >= s->max_evaluations) return 0;
        double whole = 0.0;
        for (int i = 0; i < n; i++) whole += step[i] * step[i];
        double length = advance(s, best->z, step, trial->z), promised = predicted_gain(n, best, step);
        if (evaluate(c, trial) && n > 1 && length > 0.0) {
            for (int i = 0; i < n; i++) across[i] = step[i] / length;
            correct(c, trial, spare, across, length, best->value, best->value + GOOD * promised, step);
        }
        double gain = trial->value - best->value;
        int meets_bound = length * length < 0.99 * whole;
        if (meets_bound && promised < tolerance && gain > -tolerance) {
            swap(best, trial);
            continue;
        }
        if (!(gain > POOR * promised)) radius = SHRINK * length;
        else if (gain > GOOD * promised) radius = fmin(fmax(radius, GROW * length), MAX_RADIUS);
        if (!(gain > 0.0)) continue;
        swap(best, trial);
        if (accepted >= PATIENCE) {
            double pace = best->value - history[accepted % PATIENCE];
            if (best->value + HORIZON * pace < s->cutoff) return 0;
        }
        if (accepted >= 0) history[accepted % PATIENCE] = best->value;
        accepted++;
    }
    return 0;
}

int sg_maximise(const sg_newton_settings *settings, sg_point *point) {
    size_t n = (size_t)settings->n, point_size = n * (n + 2);
    double *memory = malloc(sizeof(double) * (5 * point_size + 3 * n + 1));
    if (!memory) return SG_NO_MEMORY;
    sg_point points[3];
    for (size_t k = 0; k < 3; k++) {
        double *own = memory + k * point_size;
        points[k] = (sg_point){own, own + n, own + 2 * n, 0.0, 0, 0};
    }
    double *rest = memory + 3 * point_size, *step = rest + 2 * point_size;
    optimiser c = {settings, rest + 2 * n, rest, rest + n, rest + point_size, (int *)(void *)(step + 2 * n), 0, SG_OK};
    for (size_t i = 0; i < n; i++)
        points[0].z[i] = fmin(fmax(point->z[i], settings->lower[i]), settings->upper[i]);
    point->converged = evaluate(&c, points) && iterate(&c, points, points + 1, points + 2, step, step + n);
    point->value = points[0].value;
    point->evaluations = c.evaluations;
    memcpy(point->z, points[0].z, sizeof(double) * n);
    memcpy(point->gradient, points[0].gradient, sizeof(double) * n);
    memcpy(point->hessian, points[0].hessian, sizeof(double) * n * n);
    free(memory);
    return c.status;
}
