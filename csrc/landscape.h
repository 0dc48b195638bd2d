/* What the parts of the search share. */
#ifndef SG_LANDSCAPE_H
#define SG_LANDSCAPE_H

#include <math.h>
#include <string.h>

#include "inline.h"
#include "search.h"

/* Near the rounding error of a value, with a budget that lets a run follow a ridge to the box. */
#define SG_TO_CONVERGENCE ((sg_rule){400, 1e-10, 1.0})

/* Memory that lasts until sg_release is given an earlier landscape->scratch. Without any, the status says so. */
double *sg_take(sg_landscape *landscape, size_t count);
void sg_release(sg_landscape *landscape, void *mark);
sg_point sg_new_point(sg_landscape *landscape);
void sg_copy_point(int n, sg_point *to, const sg_point *from);

/* `sides` has room for both. */
sg_box sg_holding(int n, sg_box box, int axis, double position, double *sides);

/* A run whose tolerance is in value units. `start` may be point->z. */
void sg_run(sg_landscape *landscape, int level, const double *start, sg_box box, sg_rule rule, double cutoff,
            sg_point *point);
void sg_stay(sg_landscape *landscape, int level, const double *z, sg_point *point);
double sg_value(sg_landscape *landscape, int level, const double *z);
/* Of any monotonicity constraint. It is negative where that binds. */
double sg_slack_at(sg_landscape *landscape, const double *z);

INLINE int exact_level(const sg_landscape *landscape) { return landscape->n_levels - 1; }
INLINE int touches(sg_box box, const double *z, int i) { return z[i] <= box.lower[i] || z[i] >= box.upper[i]; }
INLINE void copy_values(double *to, const double *from, int n) { memmove(to, from, sizeof(double) * (size_t)n); }

#endif
