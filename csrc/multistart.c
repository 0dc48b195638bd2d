/* The global search: screen many starts with short runs, polish the best, and take the winner to convergence. */
#include "landscape.h"

/* Each stage has fewer runs than the last, and so can afford longer and tighter ones. */
static const sg_rule POLISH = {150, 1e-6, 1.0}, FINISH = {600, 1e-9, 1.0};
enum { COARSEST = 0, PACE_SETTERS = 3 }; /* the best starts run first, to set a cutoff for the rest */
/* The margin is how far behind a short run may be and still win. A coarse level errs more as the sample grows, so
 * beside a fixed part it has the lesser of a part for each subject and a part for the square root of their number. */
static const double MARGIN = 2.0, MARGIN_A_SUBJECT = 0.01, MARGIN_A_ROOT = 0.3;
static const double OUT_OF_REACH = 2.0; /* margins behind the best candidate, where a run is not even kept */
static const double LATE_SHARE = 0.1;   /* of the margin, once a run has had its screening and has little left to gain */
/* Two runs share a basin if they are at one point, or on one level ridge, or fairly near in both senses. */
static const double SAME_POINT = 0.2, SAME_VALUE = 1e-4, NEAR_POINT = 2.0, NEAR_VALUE = 0.02;

/* A row of a table is these, and then z. The score is the value at the ranking level. */
enum { VALUE, SCORE, CONVERGED, MARK, Z };
enum { UNSEEN, PASSED_OVER, DISTINCT }; /* marks */

typedef struct {
    double *rows;
    int count;
} table;

typedef struct {
    sg_landscape *landscape;
    sg_box box;
    double margin, best_degenerate;
    table runs, candidates, waiting; /* the candidates are the best distinct runs that are not degenerate, best first */
    sg_point point;
} state;

static double *row(const state *s, const table *t, int k) { return t->rows + (size_t)k * (size_t)(Z + s->landscape->n); }

static void append(const state *s, table *t, const double *own) {
    copy_values(row(s, t, t->count++), own, Z + s->landscape->n);
}

/* A run is abandoned if it will not come within so many margins of the second candidate. */
static void run_from(state *s, int level, const double *start, sg_rule rule, double margins) {
    sg_landscape *landscape = s->landscape;
    double cutoff = s->candidates.count ? row(s, &s->candidates, 0)[VALUE] : -HUGE_VAL;
    if (s->candidates.count > 1) cutoff = fmin(cutoff, row(s, &s->candidates, 1)[VALUE]);
    sg_run(landscape, level, start, s->box, rule, cutoff - margins * s->margin, &s->point);
    double *own = row(s, &s->runs, s->runs.count++);
    own[VALUE] = s->point.value;
    /* A sharp curve can profit from the gaps of a compressed sample, so runs are ranked on a finer one. */
    own[SCORE] = level == landscape->ranking ? own[VALUE] : sg_value(landscape, landscape->ranking, s->point.z);
    own[CONVERGED] = s->point.converged;
    copy_values(own + Z, s->point.z, landscape->n);
}

static double *best_unseen(const state *s, const table *t) {
    double *best = NULL;
    for (int k = 0; k < t->count; k++) {
        double *own = row(s, t, k);
        if (own[MARK] == UNSEEN && (!best || own[SCORE] > best[SCORE])) best = own;
    }
    return best;
}

static int is_in_known_basin(const state *s, const double *own) {
    for (int k = 0; k < s->runs.count; k++) {
        const double *other = row(s, &s->runs, k);
        if (other[MARK] != DISTINCT) continue;
        double squares = 0.0;
        for (int i = Z; i < Z + s->landscape->n; i++) squares += (own[i] - other[i]) * (own[i] - other[i]);
        double near = squares < NEAR_POINT * NEAR_POINT ? NEAR_VALUE : SAME_VALUE;
        if (squares < SAME_POINT * SAME_POINT || other[SCORE] - own[SCORE] < near * s->landscape->value_unit) return 1;
    }
    return 0;
}

/* Replace the candidates with up to `count` of the runs. */
static void choose(state *s, int count) {
    double floor = -HUGE_VAL, *own;
    for (int k = 0; k < s->runs.count; k++) row(s, &s->runs, k)[MARK] = UNSEEN;
    s->candidates.count = 0;
    while (s->candidates.count < count && (own = best_unseen(s, &s->runs)) && own[SCORE] > floor) {
        if ((own[MARK] = is_in_known_basin(s, own) ? PASSED_OVER : DISTINCT) == PASSED_OVER) continue;
        if (sg_is_degenerate(s->landscape, own + Z)) {
            s->best_degenerate = fmax(s->best_degenerate, own[SCORE]);
        } else {
            append(s, &s->candidates, own);
            floor = fmax(floor, own[SCORE] - OUT_OF_REACH * s->margin);
        }
    }
}

/* A short run from every start. Twice the finalists are kept, since polishing merges many. */
static void screen(state *s, const sg_plan *plan) {
    int n = s->landscape->n;
    for (s->waiting.count = 0; s->waiting.count < plan->n_starts; s->waiting.count++) {
        double *own = row(s, &s->waiting, s->waiting.count);
        copy_values(own + Z, plan->starts + (size_t)s->waiting.count * (size_t)n, n);
        own[SCORE] = sg_value(s->landscape, COARSEST, own + Z);
        own[MARK] = UNSEEN;
    }
    for (double *own; (own = best_unseen(s, &s->waiting)); own[MARK] = PASSED_OVER) {
        if (s->runs.count == PACE_SETTERS) choose(s, 1);
        run_from(s, COARSEST, own + Z, plan->screening, 1.0);
    }
    choose(s, 2 * plan->finalists);
}

/* Run on from the given points and the best candidate to the end, and from the others while they may catch up. */
static void refine(state *s, int level, const double *given, int n_given, sg_rule rule, int count, double margins) {
    s->waiting.count = s->runs.count = 0;
    for (int k = 0; k < s->candidates.count; k++) append(s, &s->waiting, row(s, &s->candidates, k));
    for (int k = 0; k < n_given; k++) run_from(s, level, given + k * s->landscape->n, rule, HUGE_VAL);
    if (s->waiting.count) run_from(s, level, row(s, &s->waiting, 0) + Z, rule, HUGE_VAL);
    choose(s, count);
    for (int k = 1; k < s->waiting.count; k++) run_from(s, level, row(s, &s->waiting, k) + Z, rule, margins);
    choose(s, count);
}

void sg_multistart(sg_landscape *landscape, sg_box box, const sg_plan *plan, sg_found *found) {
    int n = landscape->n;
    size_t room = (size_t)(plan->n_starts + plan->n_given) * (size_t)(Z + n);
    double for_size = fmin(MARGIN_A_SUBJECT * landscape->size, MARGIN_A_ROOT * sqrt(landscape->size));
    state s = {landscape, box, MARGIN * landscape->value_unit + for_size, -HUGE_VAL,
               {NULL, 0}, {NULL, 0}, {NULL, 0}, found->best};
    s.runs.rows = sg_take(landscape, room);
    s.candidates.rows = sg_take(landscape, room);
    s.waiting.rows = sg_take(landscape, room);
    if (landscape->status != SG_OK) return;
    screen(&s, plan);
    found->n_basins = s.candidates.count;
    for (int k = 0; k < found->n_basins; k++) copy_values(found->basins + k * n, row(&s, &s.candidates, k) + Z, n);
    refine(&s, COARSEST, NULL, 0, POLISH, plan->finalists, LATE_SHARE);
    refine(&s, landscape->ranking, plan->given, plan->n_given, FINISH, 1, 0.0);
    found->best_degenerate = s.best_degenerate;
    found->best.value = -HUGE_VAL;
    if (!s.candidates.count) return;
    const double *best = row(&s, &s.candidates, 0);
    sg_run(landscape, landscape->ranking, best + Z, box, (sg_rule){1, HUGE_VAL, 1.0}, -HUGE_VAL, &found->best);
    found->best.converged = best[CONVERGED] != 0.0;
}
