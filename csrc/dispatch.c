/* Chooses the instruction set at run time. */
#include "target.h"

sg_special_functions sg_special;

static const sg_target *active = &sg_baseline;

#ifdef SG_X86_TARGETS
#include <cpuid.h>

/* 0 for the baseline, 1 for AVX2 and 2 for AVX-512. A cross compiler's __builtin_cpu_supports can be a stub, so this
 * asks the CPU, and then whether the system saves the wider registers. */
static int widest(void) {
    const unsigned first = bit_OSXSAVE | bit_AVX | bit_FMA, wide = bit_AVX512F | bit_AVX512DQ | bit_AVX512VL;
    const unsigned ymm = 0x06, zmm = 0xe6;
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & first) != first) return 0;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if ((saved & ymm) != ymm || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2)) return 0;
    return (saved & zmm) == zmm && (b & wide) == wide ? 2 : 1;
}
#endif

/* The targets that this CPU can run, slowest first. */
static const sg_target *runnable(int index) {
    if (index == 0) return &sg_baseline;
#ifdef SG_X86_TARGETS
    if (index > 0 && index <= widest()) return index == 1 ? &sg_avx2 : &sg_avx512;
#endif
    return NULL;
}

const sg_target *sg_active_target(void) { return active; }

const char *sg_current_target(void) { return active->name; }

const char *sg_target_name(int index) { return runnable(index) ? runnable(index)->name : NULL; }

int sg_select_target(const char *name) {
    for (int index = 0; runnable(index); index++) {
        if (strcmp(runnable(index)->name, name) == 0) {
            active = runnable(index);
            return 0;
        }
    }
    return 1;
}
