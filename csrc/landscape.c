/* Runs on a landscape, and its verdicts on points. */
#include "landscape.h"

#include <stdlib.h>

typedef struct piece {
    struct piece *earlier;
    double values[];
} piece;

double *sg_take(sg_landscape *landscape, size_t count) {
    piece *taken = calloc(1, sizeof(piece) + sizeof(double) * count);
    if (!taken) {
        landscape->status = SG_NO_MEMORY;
        return NULL;
    }
    taken->earlier = landscape->scratch;
    landscape->scratch = taken;
    return taken->values;
}

void sg_release(sg_landscape *landscape, void *mark) {
    while (landscape->scratch != mark) {
        piece *last = landscape->scratch;
        landscape->scratch = last->earlier;
        free(last);
    }
}

void sg_open(sg_landscape *landscape) {
    landscape->judged = sg_take(landscape, SG_VERDICTS * (size_t)(landscape->n + 1));
}

int sg_close(sg_landscape *landscape) {
    sg_release(landscape, NULL);
    return landscape->status;
}

sg_point sg_new_point(sg_landscape *landscape) {
    size_t n = (size_t)landscape->n;
    double *own = sg_take(landscape, n * (n + 2));
    return own ? (sg_point){own, own + n, own + 2 * n, -HUGE_VAL, 0, 0} : (sg_point){0};
}

void sg_copy_point(int n, sg_point *to, const sg_point *from) {
    copy_values(to->z, from->z, n);
    copy_values(to->gradient, from->gradient, n);
    copy_values(to->hessian, from->hessian, n * n);
    to->value = from->value;
    to->evaluations = from->evaluations;
    to->converged = from->converged;
}

sg_box sg_holding(int n, sg_box box, int axis, double position, double *sides) {
    copy_values(sides, box.lower, n);
    copy_values(sides + n, box.upper, n);
    sides[axis] = sides[n + axis] = position;
    return (sg_box){sides, sides + n};
}

void sg_run(sg_landscape *landscape, int level, const double *start, sg_box box, sg_rule rule, double cutoff,
            sg_point *point) {
    copy_values(point->z, start, landscape->n);
    rule.tolerance *= landscape->value_unit;
    if (landscape->status == SG_OK)
        landscape->status = sg_climb(landscape->levels + level, box, rule, cutoff, &landscape->host, point);
    if (landscape->status != SG_OK) point->value = -HUGE_VAL;
}

void sg_stay(sg_landscape *landscape, int level, const double *z, sg_point *point) {
    sg_run(landscape, level, z, landscape->box, (sg_rule){1, HUGE_VAL, 1.0}, -HUGE_VAL, point);
}

double sg_value(sg_landscape *landscape, int level, const double *z) {
    double value = -HUGE_VAL;
    if (landscape->status == SG_OK) landscape->status = sg_evaluate(landscape->levels + level, z, &value, NULL, NULL);
    return value == value ? value : -HUGE_VAL;
}

double sg_slack_at(sg_landscape *landscape, const double *z) {
    const sg_monotonicity *constraint = &landscape->levels[exact_level(landscape)].monotonicity;
    double slack = HUGE_VAL;
    if (landscape->status == SG_OK && constraint->weight > 0.0)
        landscape->status = sg_slack(constraint, landscape->n, z, &slack);
    return slack;
}

static int is_rough(sg_landscape *landscape, const double *z) {
    const sg_curve_test *test = landscape->curve;
    int verdict = 0;
    if (test) {
        double slots[SG_MAX_SLOTS];
        for (int j = 0; j < test->chain->n_slots; j++) {
            slots[j] = test->base[j];
            for (int p = 0; p < landscape->n; p++) slots[j] += test->matrix[j * landscape->n + p] * z[p];
        }
        landscape->status = sg_probe(test->chain, slots, &test->probes, test->log_background, test->may_jump, &verdict);
    } else if (landscape->host.is_rough && (verdict = landscape->host.is_rough(landscape->host.context, z)) < 0) {
        landscape->status = SG_STOPPED;
    }
    return verdict != 0;
}

/* Each stage of a search asks again about the runs that had already ended. */
int sg_is_degenerate(sg_landscape *landscape, const double *z) {
    size_t n = (size_t)landscape->n;
    if (landscape->status != SG_OK) return 1;
    for (size_t k = 0; k < landscape->n_judged && k < SG_VERDICTS; k++) {
        const double *known = landscape->judged + k * (n + 1);
        if (!memcmp(known, z, sizeof(double) * n)) return known[n] != 0.0;
    }
    int verdict = sg_slack_at(landscape, z) <= landscape->least_slack || landscape->status || is_rough(landscape, z);
    double *place = landscape->judged + landscape->n_judged++ % SG_VERDICTS * (n + 1);
    copy_values(place, z, landscape->n);
    place[n] = verdict;
    return verdict;
}
