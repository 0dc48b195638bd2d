/* What one build of the kernel, for one instruction set, offers to the driver. */
#ifndef SG_TARGET_H
#define SG_TARGET_H

#include <math.h>
#include <string.h>

#include "survgen.h"

/* A block's working rows fit the L1 cache. Sums keep LANES partial results on every target. */
enum { BLOCK = 64, LANES = 8 };

typedef struct {
    const char *name;
    size_t (*workspace_size)(const sg_model *);
    void (*terms)(const sg_model *, const sg_term *, int, size_t, size_t, int, int, double *, double *);
    size_t (*curves)(const sg_model *, const sg_curve_request *, size_t, size_t, double *);
    size_t (*quantiles)(const sg_model *, const sg_quantile_request *, size_t, size_t, double *);
    void (*function)(int, const double *, double *, int);
} sg_target;

#if defined(__x86_64__) && defined(__GNUC__)
#define SG_X86_TARGETS 1
#endif

extern const sg_target sg_baseline, sg_avx2, sg_avx512;
const sg_target *sg_active_target(void);

#endif
