/* The product integral of a Markov process, over cells of time. survgen/inference/states/flows.py chooses the cells.
 *
 * In a cell each state empties by exactly its own cumulative hazard, and its leavers go each way in proportion to that
 * way's part of it. The states take turns in a symmetric order (Strang 1968), so the error is even in the cell's width.
 * No share can turn negative and none is lost, however large or singular a hazard is. */
#include <math.h>
#include <string.h>

#include "survgen.h"

/* `ways` has a row for each transition, and each row is `stride` after the last. */
static void empty_state(const sg_graph *graph, int turn, const double *ways, size_t stride, double part, double *shares)
{
    const int first = graph->firsts[turn], last = graph->firsts[turn + 1];
    double *own = shares + graph->sources[first], total = 0;
    if (*own == 0)
        return;
    for (int k = first; k < last; k++)
        total += ways[k * stride];
    if (!(total > 0))
        return;
    const double leaving = -*own * expm1(-part * total);
    for (int k = first; k < last; k++)
        shares[graph->targets[k]] += leaving * (ways[k * stride] / total);
    *own -= leaving;
}

void sg_product_integral(const sg_graph *graph, const double *start, const double *increments, size_t n_subjects,
                         size_t n_cells, double *out)
{
    const size_t n_states = graph->n_states, stride = n_subjects * n_cells;
    const int middle = graph->n_turns - 1;
    double shares[SG_MAX_STATES];
    for (size_t subject = 0; subject < n_subjects; subject++) {
        memcpy(shares, start, n_states * sizeof(double));
        for (size_t cell = 0;; cell++) {
            for (size_t state = 0; state < n_states; state++)
                out[(state * n_subjects + subject) * (n_cells + 1) + cell] = shares[state];
            if (cell == n_cells)
                break;
            const double *ways = increments + subject * n_cells + cell;
            for (int step = 0; step <= 2 * middle; step++)
                empty_state(graph, step <= middle ? step : 2 * middle - step, ways, stride, step == middle ? 1 : 0.5,
                            shares);
        }
    }
}
