/* Runs numbered tasks on a few threads. */
#ifndef SG_PARALLEL_H
#define SG_PARALLEL_H

#include <stddef.h>

typedef void (*sg_task)(void *context, size_t index, double *workspace);

/* Each thread gets `workspace_size` doubles of its own. */
int sg_run_tasks(sg_task task, void *context, size_t n_tasks, size_t workspace_size, int threads);

#endif
