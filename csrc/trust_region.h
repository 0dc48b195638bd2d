/* The step that maximises a quadratic model within a ball. */
#ifndef SG_TRUST_REGION_H
#define SG_TRUST_REGION_H

/* Maximise g'd - d'Ad / 2 over about |d| <= radius, for a symmetric n by n matrix A.
 * `work` holds n (n + 2) doubles. Returns 1 if d is the unconstrained maximum. */
int sg_trust_region_step(int n, const double *a, const double *g, double radius, double *d, double *work);

#endif
