/* The penalty that keeps a spline rising. */
#ifndef SG_MONOTONICITY_H
#define SG_MONOTONICITY_H

#include "survgen.h"

/* Subtracts it from the value, and from the derivatives unless they are NULL. */
int sg_penalise_violation(const sg_monotonicity *constraint, int n, const double *z, double *value,
                          double *gradient, double *hessian);

#endif
