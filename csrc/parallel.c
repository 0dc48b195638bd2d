/* Threads live for one call only, so nothing can be left locked by a fork. Windows has no fork and starts a thread
 * slowly, so there they are borrowed from the system's pool. */
#include "parallel.h"

#include <stdlib.h>

#include "survgen.h"

#if defined(SG_THREADS) && defined(_WIN32)
#define WIN32_LEAN_AND_MEAN
#include <windows.h>
#elif defined(SG_THREADS)
#include <pthread.h>
#endif

enum { MAX_THREADS = 64, CACHE_LINE = 64 };

typedef struct {
    sg_task task;
    void *context;
    size_t n_tasks, workspace_size, next;
} queue;

static size_t take(queue *tasks) {
#if defined(SG_THREADS) && defined(_WIN32)
    return InterlockedIncrementSizeT(&tasks->next) - 1;
#elif defined(SG_THREADS)
    return __atomic_fetch_add(&tasks->next, 1, __ATOMIC_RELAXED);
#else
    return tasks->next++;
#endif
}

/* A worker that gets no memory takes no task, and leaves them to the others. */
static void *work(void *shared) {
    queue *tasks = shared;
    char *memory = malloc(tasks->workspace_size * sizeof(double) + CACHE_LINE);
    if (!memory) return NULL;
    double *workspace = (double *)(void *)(memory + CACHE_LINE - (uintptr_t)memory % CACHE_LINE);
    for (size_t index = take(tasks); index < tasks->n_tasks; index = take(tasks))
        tasks->task(tasks->context, index, workspace);
    free(memory);
    return NULL;
}

#if defined(SG_THREADS) && defined(_WIN32)
typedef PTP_WORK thread;
static void CALLBACK work_on_windows(PTP_CALLBACK_INSTANCE instance, void *shared, PTP_WORK own) {
    (void)instance, (void)own;
    work(shared);
}
static int start(thread *own, queue *tasks) {
    if ((*own = CreateThreadpoolWork(work_on_windows, tasks, NULL))) SubmitThreadpoolWork(*own);
    return *own != NULL;
}
static void join(thread own) {
    WaitForThreadpoolWorkCallbacks(own, TRUE); /* one that has not begun would find no task left */
    CloseThreadpoolWork(own);
}
#elif defined(SG_THREADS)
typedef pthread_t thread;
static int start(thread *own, queue *tasks) { return pthread_create(own, NULL, work, tasks) == 0; }
static void join(thread own) { pthread_join(own, NULL); }
#endif

int sg_has_threads(void) {
#ifdef SG_THREADS
    return 1;
#else
    return 0;
#endif
}

int sg_run_tasks(sg_task task, void *context, size_t n_tasks, size_t workspace_size, int threads) {
    queue tasks = {task, context, n_tasks, workspace_size, 0};
#ifdef SG_THREADS
    thread helpers[MAX_THREADS];
    int started = 0;
    while (started + 1 < threads && started < MAX_THREADS && (size_t)started + 1 < n_tasks &&
           start(helpers + started, &tasks))
        started++;
    work(&tasks);
    while (started) join(helpers[--started]);
#else
    (void)threads;
    work(&tasks);
#endif
    return tasks.next >= n_tasks ? SG_OK : SG_NO_MEMORY;
}
