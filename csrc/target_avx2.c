/* The kernel for AVX2 with fused multiply-add. */
#include "target.h"

#ifdef SG_X86_TARGETS
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#include "kernel.h"

#ifdef __clang__
#pragma clang attribute pop
#endif

const sg_target sg_avx2 = TARGET_NAMED("avx2");
#endif
