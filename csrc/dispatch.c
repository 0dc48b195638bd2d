/* Chooses the instruction set at run time. */
#include "target.h"

sg_special_functions sg_special;

static const sg_target *active = &sg_baseline;

/* The targets that this CPU can run, slowest first. */
static const sg_target *runnable(int index) {
    if (index == 0) return &sg_baseline;
#ifdef SG_X86_TARGETS
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return NULL;
    if (index == 1) return &sg_avx2;
    if (index == 2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
        return &sg_avx512;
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
