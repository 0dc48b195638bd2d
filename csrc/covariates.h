/* Covariates: they move the slots of each row, and its derivatives are contracted with them.
 * Both happen a block at a time, while the rows are still in the L1 cache. */
#ifndef SG_COVARIATES_H
#define SG_COVARIATES_H

INLINE const double *loading_of(const sg_model *model, int c) {
    return model->loadings + c * model->chain->n_slots;
}

/* Covariates of one parameter come together, and share their products with the derivatives. */
INLINE int starts_group(const sg_model *model, int c) {
    for (int j = 0; c > 0 && j < model->chain->n_slots; j++)
        if (loading_of(model, c)[j] != loading_of(model, c - 1)[j]) return 1;
    return c == 0;
}

static void load_covariates(machine *m, const sg_term *term, size_t first, int count) {
    const sg_model *model = m->model;
    int n = padded(count), n_slots = m->chain->n_slots;
    for (int j = 0; j < n_slots; j++)
        if (m->slots[j].rows) EACH_ROW(n) TAPE(m->row_slots, j)[i] = m->slots[j].u;
    for (int c = 0; c < model->n_covariates; c++) {
        double *x = TAPE(m->covariates, c);
        load_rows(x, term->covariates + (size_t)c * term->n + first, count, n);
        for (int j = 0; j < n_slots; j++) {
            double effect = loading_of(model, c)[j] * model->slots[n_slots + c];
            if (effect != 0.0) EACH_ROW(n) TAPE(m->row_slots, j)[i] += effect * x[i];
        }
    }
}

/* out = the sum over slots j of loading[j] times row first + j of `rows`, or, if `with` is a slot,
 * times the row of its pair with j. */
static void along_loading(const machine *m, const double *loading, const double *rows, int first, int with, double *out) {
    EACH_ROW(m->rows.n) out[i] = 0.0;
    for (int j = 0; j < m->chain->n_slots; j++) {
        if (loading[j] == 0.0) continue;
        const double *row = TAPE(rows, first + (with < 0 ? j : j < with ? sg_pair(j, with) : sg_pair(with, j)));
        EACH_ROW(m->rows.n) out[i] += loading[j] * row[i];
    }
}

/* Add a block's packed rows to sums in which the coefficients follow the slots. */
static void contract(const machine *m, const double *rows, int wants_derivatives, const sink *sums) {
    const sg_model *model = m->model;
    int n = m->rows.n, n_slots = m->chain->n_slots, hessian = 1 + n_slots + model->n_covariates;
    double gradient[BLOCK], weighted[BLOCK], *mixed = m->carried;
    emit(sums, 0, rows, n);
    if (!wants_derivatives) return;
    for (int j = 0; j < n_slots; j++) emit(sums, 1 + j, TAPE(rows, 1 + j), n);
    for (int k = 0; k < sg_pair(0, n_slots); k++) emit(sums, hessian + k, TAPE(rows, 1 + n_slots + k), n);
    for (int c = 0; c < model->n_covariates; c++) {
        const double *x = TAPE(m->covariates, c);
        if (starts_group(model, c)) {
            along_loading(m, loading_of(model, c), rows, 1, -1, gradient);
            for (int j = 0; j < n_slots; j++) along_loading(m, loading_of(model, c), rows, 1 + n_slots, j, TAPE(mixed, j));
        }
        emit_product(sums, 1 + n_slots + c, x, gradient, n);
        for (int j = 0; j < n_slots; j++) emit_product(sums, hessian + sg_pair(j, n_slots + c), x, TAPE(mixed, j), n);
        for (int d = 0; d <= c; d++) {
            if (starts_group(model, d)) {
                along_loading(m, loading_of(model, d), mixed, 0, -1, weighted);
                EACH_ROW(n) weighted[i] *= x[i];
            }
            emit_product(sums, hessian + sg_pair(n_slots + d, n_slots + c), weighted, TAPE(m->covariates, d), n);
        }
    }
}

#endif
