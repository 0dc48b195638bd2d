/* Cuts rows into chunks, hands them to the active target, and adds up the results.
 * Chunks have a fixed size and are added in order, so threads cannot change a bit of a result. */
#include <stdlib.h>

#include "parallel.h"
#include "target.h"
#include "monotonicity.h"

enum { CHUNK = 8192 };

typedef struct {
    const sg_target *target;
    const sg_model *model;
    size_t n;
    const sg_term *terms;
    const sg_curve_request *curves;
    const sg_quantile_request *quantiles;
    int n_terms, n_outputs, is_sum;
    double *out; /* the rows of a term, or else n_outputs numbers for each chunk */
} job;

static size_t count_chunks(size_t n) { return (n + CHUNK - 1) / CHUNK; }

static void run_chunk(void *context, size_t index, double *workspace) {
    const job *j = context;
    size_t first = index * CHUNK, last = j->n - first < CHUNK ? j->n : first + CHUNK;
    double *out = j->is_sum ? j->out + index * (size_t)j->n_outputs : j->out;
    if (j->terms) j->target->terms(j->model, j->terms, j->n_terms, first, last, j->n_outputs, j->is_sum, out, workspace);
    else if (j->curves) *out = (double)j->target->curves(j->model, j->curves, first, last, workspace);
    else *out = (double)j->target->quantiles(j->model, j->quantiles, first, last, workspace);
}

static int run_job(job *j, int threads) {
    size_t chunks = count_chunks(j->n);
    /* Starting a thread costs about as much as a chunk, so each must have several to do. */
    if ((size_t)threads > chunks / 3) threads = (int)(chunks / 3);
    j->target = sg_active_target();
    return sg_run_tasks(run_chunk, j, chunks, j->target->workspace_size(j->model), threads);
}

static int sum_job(job *j, int threads, double *sums) {
    size_t chunks = count_chunks(j->n), width = (size_t)j->n_outputs;
    j->is_sum = 1;
    j->out = chunks == 1 ? sums : malloc(sizeof(double) * (width * chunks + 1));
    if (!j->out) return SG_NO_MEMORY;
    int status = run_job(j, threads);
    if (chunks == 1) return status;
    memset(sums, 0, sizeof(double) * width);
    for (size_t c = 0; status == SG_OK && c < chunks; c++)
        for (size_t k = 0; k < width; k++) sums[k] += j->out[c * width + k];
    free(j->out);
    return status;
}

/* From packed derivatives in the slots to derivatives in z. The matrix is mostly zeros, and each is passed over. */
static void pull_back(const sg_objective *objective, const double *packed, double *half, double *gradient,
                      double *hessian) {
    int n = objective->n_parameters, n_slots = objective->chain->n_slots + objective->n_covariates;
    const double *matrix = objective->matrix, *second = packed + 1 + n_slots;
    memset(half, 0, sizeof(double) * (size_t)(n * n_slots));
    memset(gradient, 0, sizeof(double) * (size_t)n);
    memset(hessian, 0, sizeof(double) * (size_t)(n * n));
    for (int k = 0; k < n_slots; k++)
        for (int p = 0; p < n; p++) {
            double weight = matrix[k * n + p];
            if (weight == 0.0) continue;
            gradient[p] += weight * packed[1 + k];
            for (int j = 0, at = sg_pair(0, k); j < n_slots; at += j < k ? 1 : j + 1, j++)
                half[j * n + p] += weight * second[at];
        }
    for (int j = 0; j < n_slots; j++)
        for (int q = 0; q < n; q++) {
            double weight = matrix[j * n + q];
            if (weight == 0.0) continue;
            for (int p = q; p < n; p++) hessian[q * n + p] = hessian[p * n + q] += weight * half[j * n + p];
        }
}

static void penalise(const sg_objective *objective, const double *z, double *value, double *gradient,
                     double *hessian) {
    int n = objective->n_parameters;
    if (objective->linear_term) *value -= objective->linear_term[n];
    for (int p = 0; objective->linear_term && p < n; p++) {
        *value -= objective->linear_term[p] * z[p];
        if (gradient) gradient[p] -= objective->linear_term[p];
    }
    for (int r = 0; r < objective->n_penalty_rows; r++) {
        const double *row = objective->penalty_matrix + r * n;
        double gap = -objective->targets[r];
        for (int p = 0; p < n; p++) gap += row[p] * z[p];
        *value -= 0.5 * gap * gap;
        for (int p = 0; gradient && p < n; p++) {
            gradient[p] -= gap * row[p];
            for (int q = 0; q < n; q++) hessian[p * n + q] -= row[p] * row[q];
        }
    }
}

/* Such terms share one job, since setting it up costs as much as a few rows. */
static int is_light(const sg_term *term) { return term->n <= CHUNK && term->ceiling == HUGE_VAL; }

int sg_evaluate(const sg_objective *objective, const double *z, double *value, double *gradient,
                double *hessian) {
    int n = objective->n_parameters, n_slots = objective->chain->n_slots + objective->n_covariates;
    int n_outputs = gradient ? sg_packed_size(n_slots) : 1, status = SG_OK;
    double *slots = malloc(sizeof(double) * (size_t)(n_slots + 2 * n_outputs + (gradient ? n * n_slots : 0)));
    if (!slots) return SG_NO_MEMORY;
    double *total = slots + n_slots, *sums = total + n_outputs;
    for (int j = 0; j < n_slots; j++) {
        slots[j] = objective->base[j];
        for (int p = 0; p < n; p++) slots[j] += objective->matrix[j * n + p] * z[p];
    }
    sg_model model = {objective->chain, slots, NULL, objective->n_covariates, objective->loadings};
    memset(total, 0, sizeof(double) * (size_t)n_outputs);
    for (const sg_term *term = objective->terms, *end = term + objective->n_terms, *next; term < end; term = next) {
        for (next = term + 1; next < end && is_light(term) && is_light(next);) next++;
        int n_terms = (int)(next - term);
        job j = {.model = &model, .n = n_terms > 1 ? CHUNK : term->n, .terms = term, .n_terms = n_terms,
                 .n_outputs = n_outputs};
        status = sum_job(&j, objective->threads, sums);
        if (status != SG_OK) break;
        if (sums[0] > term->ceiling) sums[0] = NAN;
        for (int k = 0; k < n_outputs; k++) total[k] += sums[k];
    }
    *value = total[0] + objective->constant;
    if (gradient) pull_back(objective, total, sums + n_outputs, gradient, hessian);
    penalise(objective, z, value, gradient, hessian);
    if (status == SG_OK && objective->monotonicity.weight > 0.0)
        status = sg_penalise_violation(&objective->monotonicity, n, z, value, gradient, hessian);
    free(slots);
    return status;
}

int sg_rows(const sg_model *model, const sg_term *term, int n_outputs, double *out, int threads) {
    job j = {.model = model, .n = term->n, .terms = term, .n_terms = 1, .n_outputs = n_outputs, .out = out};
    return run_job(&j, threads);
}

static int count_edges(job *j, int threads, size_t *edges) {
    double count = 0.0;
    j->n_outputs = 1;
    int status = sum_job(j, threads, &count);
    *edges = (size_t)count;
    return status;
}

int sg_curves(const sg_model *model, const sg_curve_request *request, size_t n, int threads,
              size_t *edges) {
    return count_edges(&(job){.model = model, .n = n, .curves = request}, threads, edges);
}

int sg_quantiles(const sg_model *model, const sg_quantile_request *request, size_t n, int threads,
                 size_t *edges) {
    return count_edges(&(job){.model = model, .n = n, .quantiles = request}, threads, edges);
}

void sg_vector_math(int op, const double *x, double *out, size_t n) {
    size_t start = 0;
    for (; start + BLOCK <= n; start += BLOCK) sg_active_target()->function(op, x + start, out + start, BLOCK);
    if (start == n) return;
    double rest[BLOCK];
    for (size_t i = 0; i < BLOCK; i++) rest[i] = x[start + i < n ? start + i : start];
    sg_active_target()->function(op, rest, rest, BLOCK);
    memcpy(out + start, rest, sizeof(double) * (n - start));
}
