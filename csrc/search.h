/* The interface of the search: from many starts to a maximum, along ridges, and down a profile.
 * docs/search.md explains the design. */
#ifndef SG_SEARCH_H
#define SG_SEARCH_H

#include "survgen.h"

#define SG_DOUBTFUL 1e-2  /* information below this, a standard error of 10 on a log scale, may be a ridge */
#define SG_ROUNDING 1e-14 /* the relative error of a long sum, or of an eigenvalue beside the largest */
#define SG_MATTERS 1e-3   /* in log-likelihood, or in its slope */

typedef struct { const double *lower, *upper; } sg_box;

/* For one run of Newton's method; the fields are those of sg_newton_settings. */
typedef struct {
    int evaluations;
    double tolerance, radius;
} sg_rule;

/* What the caller does for a search. Each function gives a negative number to stop it. */
typedef struct {
    void *context;
    int (*poll)(void *context);
    int (*is_rough)(void *context, const double *z); /* may be NULL */
    /* A global search from these starts and its own. It gives 1 if it has put a point in `found`. */
    int (*search)(void *context, sg_box box, const double *starts, int n_starts, double *found);
    size_t unpolled; /* rows since the last poll */
} sg_host;

/* Maximise from point->z, with any monotonicity constraint stiffened for as long as the run ends in violation. */
int sg_climb(const sg_objective *objective, sg_box box, sg_rule rule, double cutoff, sg_host *host, sg_point *point);

/* The same from one start, with each of `count` rows of weights in place of the terms' own, which lie end to end in a
 * row. A row of `table` is z, the gradient, the Hessian, the value, the evaluations and whether the run converged. */
int sg_climb_reweighted(const sg_objective *objective, const double *weights, size_t count, const double *start,
                        sg_box box, sg_rule rule, sg_host *host, double *table);
/* Or with its own weights, from each of `count` starts. */
int sg_climb_from_each(const sg_objective *objective, const double *starts, size_t count, sg_box box, sg_rule rule,
                       sg_host *host, double *table);

/* One curve's test for roughness. Its slots are base + matrix z. */
typedef struct {
    const sg_chain *chain;
    const double *matrix, *base;
    sg_probes probes;
    double log_background;
    int may_jump;
} sg_curve_test;

enum { SG_MAX_LEVELS = 3, SG_VERDICTS = 32 };

/* An objective at levels of detail that rise to the exact one. Each call takes its own copy, with the rest zero. */
typedef struct {
    int n, n_levels, ranking, is_unimodal;
    sg_objective levels[SG_MAX_LEVELS];
    sg_box box;
    double size, value_unit, least_slack;
    const sg_curve_test *curve; /* may be NULL */
    sg_host host;

    int status; /* once it is not SG_OK, every run ends at once and every point is degenerate */
    void *scratch;
    double *judged; /* the latest points, each followed by its verdict */
    size_t n_judged;
} sg_landscape;

/* A call starts and ends with these. The second gives the status. */
void sg_open(sg_landscape *landscape);
int sg_close(sg_landscape *landscape);

int sg_is_degenerate(sg_landscape *landscape, const double *z);

typedef struct {
    const double *starts, *given; /* the former are screened, and the latter followed to the end */
    int n_starts, n_given, finalists;
    sg_rule screening;
} sg_plan;

typedef struct {
    sg_point best;  /* at the ranking level; its value is -inf if every run was degenerate */
    double *basins; /* the distinct ends of the screening, best first; there is room for twice the finalists */
    int n_basins;
    double best_degenerate;
} sg_found;

void sg_multistart(sg_landscape *landscape, sg_box box, const sg_plan *plan, sg_found *found);

/* Of the information in the coordinates that are at no bound: rising eigenvalues, and directions in rows of n. */
typedef struct {
    int count, n_uninformed;
    double *values, *directions;
} sg_spectrum;

void sg_find_spectrum(sg_landscape *landscape, const double *z, const double *hessian, sg_spectrum *spectrum);

/* Takes a run on the ranking level to the exact one, and along any ridge to its end. `n_level` directions are known to
 * be level, and more may be found. It gives 0 if the run turns out to be on its way to a degenerate fit. */
int sg_settle(sg_landscape *landscape, sg_point *run, int *n_level, sg_spectrum *spectrum);

/* A profile along one axis. An end is found when its value is within `tolerance`, or its bracket within `narrowest` of
 * its distance. If it `searches`, the host's global search checks each end. */
typedef struct {
    int level, axis, searches;
    sg_box box;
    double tolerance, narrowest;
    sg_point top;
    double *known; /* each point's z, value and convergence; it grows, and the caller frees it */
    size_t n_known, capacity;
} sg_walk;

/* The value is -inf where only degenerate fits are found. */
void sg_walk_to(sg_landscape *landscape, sg_walk *walk, double position, sg_point *found);
/* Where the profile has fallen by `drop`. It gives 1 if it never does, and `end` is then the last point in the box. */
int sg_walk_down(sg_landscape *landscape, sg_walk *walk, int side, double drop, double se, sg_point *end);

/* Two Gauss points for each bin of rising x. `starts` has each bin's first row and then the number of rows. It gives
 * the number of nodes, since a bin of one row has one. */
size_t sg_two_point_rule(const double *x, const double *weights, const ptrdiff_t *starts, size_t n_bins, double *nodes,
                         double *shares);

#endif
