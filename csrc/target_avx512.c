/* The kernel for AVX-512. */
#include "target.h"

#ifdef SG_X86_TARGETS
#include <immintrin.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx512f,avx512dq,avx512vl,avx2,fma,prefer-vector-width=512")
#endif

#define SG_FOR_AVX512 1
#include "kernel.h"

#ifdef __clang__
#pragma clang attribute pop
#endif

const sg_target sg_avx512 = TARGET_NAMED("avx512");
#endif
