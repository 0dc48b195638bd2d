/* The penalty that keeps a spline rising. */
#ifndef SG_WALLS_H
#define SG_WALLS_H

#include "survgen.h"

/* Subtracts it from the value, and from the derivatives unless they are NULL. */
int sg_press_on_walls(const sg_walls *walls, int n, const double *z, double *value, double *gradient, double *hessian);

#endif
