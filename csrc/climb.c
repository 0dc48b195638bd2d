/* Newton's method on an objective: once, from many starts, or under many sets of weights. */
#include <stdlib.h>

#include "landscape.h"

/* The monotonicity constraint starts as a penalty this much softer than its weight, and is stiffened in steps. */
static const double SOFTENING = 1e9, STIFFENING = 1e3;
enum { ROWS_BETWEEN_POLLS = 500000, ROWS_OF_OVERHEAD = 64 };

typedef struct {
    sg_objective objective;
    sg_host *host;
    size_t cost;
} watched;

static int evaluate_watched(void *context, const double *z, double *value, double *gradient, double *hessian) {
    watched *w = context;
    if ((w->host->unpolled += w->cost) > ROWS_BETWEEN_POLLS) {
        w->host->unpolled = 0;
        if (w->host->poll(w->host->context) < 0) return SG_STOPPED;
    }
    return sg_evaluate(&w->objective, z, value, gradient, hessian);
}

int sg_climb(const sg_objective *objective, sg_box box, sg_rule rule, double cutoff, sg_host *host, sg_point *point) {
    watched w = {*objective, host, ROWS_OF_OVERHEAD};
    for (int k = 0; k < objective->n_terms; k++) w.cost += objective->terms[k].n * (size_t)(1 + objective->n_covariates);
    sg_newton_settings settings = {evaluate_watched, &w, objective->n_parameters, box.lower, box.upper,
                                   rule.evaluations, rule.tolerance, rule.radius, cutoff};
    double stiffest = objective->monotonicity.weight, *weight = &w.objective.monotonicity.weight, slack = 0.0;
    int status, evaluations = 0;
    for (*weight = stiffest / SOFTENING;; *weight *= STIFFENING) {
        status = sg_maximise(&settings, point);
        evaluations += point->evaluations;
        if (status == SG_OK && stiffest > 0.0) status = sg_slack(&objective->monotonicity, settings.n, point->z, &slack);
        if (status != SG_OK || slack >= 0.0 || 2.0 * *weight > stiffest) break;
    }
    point->evaluations = evaluations;
    return status;
}

static int climb_into(const sg_objective *objective, const double *start, sg_box box, sg_rule rule, sg_host *host,
                      double *table, size_t k) {
    size_t n = (size_t)objective->n_parameters, width = n * (n + 2);
    double *row = table + k * (width + 3);
    sg_point point = {row, row + n, row + 2 * n, 0.0, 0, 0};
    copy_values(row, start, (int)n);
    int status = sg_climb(objective, box, rule, -HUGE_VAL, host, &point);
    row[width] = point.value;
    row[width + 1] = point.evaluations;
    row[width + 2] = point.converged;
    return status;
}

int sg_climb_from_each(const sg_objective *objective, const double *starts, size_t count, sg_box box, sg_rule rule,
                       sg_host *host, double *table) {
    int status = SG_OK;
    for (size_t k = 0; k < count && status == SG_OK; k++)
        status = climb_into(objective, starts + k * (size_t)objective->n_parameters, box, rule, host, table, k);
    return status;
}

int sg_climb_reweighted(const sg_objective *objective, const double *weights, size_t count, const double *start,
                        sg_box box, sg_rule rule, sg_host *host, double *table) {
    sg_objective own = *objective;
    sg_term *terms = malloc(sizeof(sg_term) * (size_t)(own.n_terms + 1));
    int status = terms ? SG_OK : SG_NO_MEMORY;
    own.terms = terms;
    for (size_t k = 0; k < count && status == SG_OK; k++) {
        for (int j = 0; j < own.n_terms; weights += terms[j++].n) {
            terms[j] = objective->terms[j];
            terms[j].weights = weights;
        }
        status = climb_into(&own, start, box, rule, host, table, k);
    }
    free(terms);
    return status;
}
