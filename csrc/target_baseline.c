/* The kernel for every CPU of the platform: SSE2 on x86-64, NEON on arm64. */
#include "target.h"

#include "kernel.h"

const sg_target sg_baseline = TARGET_NAMED("baseline");
