/* The backward sweep: the exact gradient and Hessian in the slots, from the tape.
 *
 * A row's result is a function of the last y, plus `with_slope` times the sum of the steps' log
 * slopes. Going backwards, `first` and `second` are its derivatives in the current y, and
 * carried[j] is its mixed derivative in that y and a later slot j.
 */
#ifndef SG_SWEEP_H
#define SG_SWEEP_H

/* Where packed results go: added to LANES running sums each, or stored row by row. */
typedef struct {
    double *data;
    int is_sum;
} sink;

/* A local copy of the sums stays in a register. */
static void emit_product(const sink *to, int index, const double *a, const double *b, int n) {
    if (!to->is_sum) {
        double *out = TAPE(to->data, index);
        EACH_ROW(n) out[i] = a[i] * b[i];
        return;
    }
    double *sums = to->data + index * LANES, own[LANES] = {0.0};
    for (int i = 0; i < n; i += LANES) {
        INDEPENDENT for (int l = 0; l < LANES; l++) own[l] += a[i + l] * b[i + l];
    }
    INDEPENDENT for (int l = 0; l < LANES; l++) sums[l] += own[l];
}

static void emit(const sink *to, int index, const double *a, int n) {
    if (!to->is_sum) {
        double *out = TAPE(to->data, index);
        EACH_ROW(n) out[i] = a[i];
        return;
    }
    double *sums = to->data + index * LANES, own[LANES] = {0.0};
    for (int i = 0; i < n; i += LANES) {
        INDEPENDENT for (int l = 0; l < LANES; l++) own[l] += a[i + l];
    }
    INDEPENDENT for (int l = 0; l < LANES; l++) sums[l] += own[l];
}

typedef struct {
    ALIGNED double first[BLOCK], second[BLOCK], with_slope[BLOCK];
    double pending[BLOCK]; /* the slopes passed since `carried` was last brought up to date */
} adjoint;

INLINE int hessian_index(const machine *m, int j, int k) {
    return 1 + m->chain->n_slots + sg_pair(j, k);
}

static void pass_step(adjoint *d, const double *tape, int n) {
    EACH_ROW(n) {
        double s = TAPE(tape, PHI_Y)[i], l_y = TAPE(tape, L_Y)[i], first = d->first[i] * s;
        d->second[i] = d->second[i] * s * s + first * l_y + d->with_slope[i] * TAPE(tape, L_YY)[i];
        d->first[i] = first + d->with_slope[i] * l_y;
        d->pending[i] *= s;
    }
}

/* The Hessian between slot j, whose phi_u times the pending slopes is given, and slots from `later`. */
static void emit_mixed(const machine *m, const sink *to, int j, int later, const double *effect) {
    for (int k = later; k < m->chain->n_slots; k++)
        emit_product(to, hessian_index(m, j, k), TAPE(m->carried, k), effect, m->rows.n);
}

static void settle_pending(const machine *m, adjoint *d, int j) {
    if (j == 0) return;
    for (int k = j + 1; k < m->chain->n_slots; k++) {
        double *carried = TAPE(m->carried, k);
        EACH_ROW(m->rows.n) carried[i] *= d->pending[i];
    }
    EACH_ROW(m->rows.n) d->pending[i] = 1.0;
}

static void sweep_slot(const machine *m, adjoint *d, const sg_step *step, const double *tape,
                       const sink *to) {
    double gradient[BLOCK], curvature[BLOCK], effect[BLOCK];
    int n = m->rows.n, j = step->slot;
    double *carried = TAPE(m->carried, j);
    if (step->op == SG_SHIFT) {
        emit(to, 1 + j, d->first, n);
        emit(to, hessian_index(m, j, j), d->second, n);
        emit_mixed(m, to, j, j + 1, d->pending);
        EACH_ROW(n) carried[i] = d->second[i];
        return;
    }
    if (step->op == SG_POWER) EACH_ROW(n) {
        double y = tape[BLOCK + i], mixed = d->second[i] * y + d->first[i];
        gradient[i] = d->first[i] * y + d->with_slope[i];
        curvature[i] = mixed * y;
        carried[i] = mixed * tape[i];
        effect[i] = d->pending[i] * y;
    } else if (step->op == SG_GOMPERTZ) EACH_ROW(n) {
        double s = TAPE(tape, PHI_Y)[i], l_y = TAPE(tape, L_Y)[i], phi_u = TAPE(tape, PHI_U)[i];
        double shared = d->first[i] * s * l_y + d->with_slope[i] * TAPE(tape, L_YY)[i];
        gradient[i] = d->first[i] * phi_u + d->with_slope[i] * l_y;
        curvature[i] = d->second[i] * phi_u * phi_u + shared;
        carried[i] = d->second[i] * s * phi_u + shared;
        effect[i] = d->pending[i] * phi_u;
    } else EACH_ROW(n) {
        double s = TAPE(tape, PHI_Y)[i], phi_u = TAPE(tape, PHI_U)[i], l_u = TAPE(tape, L_U)[i];
        gradient[i] = d->first[i] * phi_u + d->with_slope[i] * l_u;
        curvature[i] = d->second[i] * phi_u * phi_u + d->first[i] * TAPE(tape, PHI_UU)[i] +
                       d->with_slope[i] * TAPE(tape, L_UU)[i];
        carried[i] = (d->second[i] * phi_u + d->first[i] * l_u) * s + d->with_slope[i] * TAPE(tape, L_YU)[i];
        effect[i] = d->pending[i] * phi_u;
    }
    emit(to, 1 + j, gradient, n);
    emit(to, hessian_index(m, j, j), curvature, n);
    emit_mixed(m, to, j, j + 1, effect);
}

/* For a step with several slots. The knotted steps' second derivatives follow from their first. */
static void sweep_slots(const machine *m, const adjoint *d, const sg_step *step, const double *tape, const sink *to) {
    double part[BLOCK];
    int n = m->rows.n, start = step->slot, count = sg_count_slots(m->chain, step->op);
    for (int k = 0; k < count; k++) {
        const double *phi_k = OF_SLOT(tape, PHI_K, k), *l_k = OF_SLOT(tape, L_K, k);
        EACH_ROW(n) part[i] = d->first[i] * phi_k[i] + d->with_slope[i] * l_k[i];
        emit(to, 1 + start + k, part, n);
        for (int j = 0; j <= k; j++) {
            const double *phi_j = OF_SLOT(tape, PHI_K, j), *l_j = OF_SLOT(tape, L_K, j);
            double is_same = j == k;
            if (step->op == SG_SPLINE) EACH_ROW(n) part[i] = -d->with_slope[i] * l_j[i] * l_k[i];
            else if (step->op == SG_PIECEWISE) EACH_ROW(n) {
                part[i] = (d->first[i] - d->with_slope[i]) * phi_k[i] * (is_same - phi_j[i]);
            } else {
                const double *pair = TAPE(tape, JOINT_ROWS(2) + 2 * sg_pair(j, k));
                EACH_ROW(n) part[i] = d->first[i] * pair[i] + d->with_slope[i] * pair[BLOCK + i];
            }
            EACH_ROW(n) part[i] += d->second[i] * phi_j[i] * phi_k[i];
            emit(to, hessian_index(m, start + j, start + k), part, n);
        }
        EACH_ROW(n) part[i] = d->pending[i] * phi_k[i];
        emit_mixed(m, to, start + k, start + count, part);
        if (start) EACH_ROW(n) {
            TAPE(m->carried, start + k)[i] = (d->second[i] * phi_k[i] + d->first[i] * l_k[i]) * TAPE(tape, PHI_Y)[i] +
                                             d->with_slope[i] * OF_SLOT(tape, L_YK, k)[i];
        }
    }
}

/* The part of a derivative that is linear in output `index` of the formula. */
static void head_part(const machine *m, const adjoint *d, int index, double *out) {
    const double *y = head_output(m, index, 0), *l = head_output(m, index, 1);
    EACH_ROW(m->rows.n) out[i] = d->first[i] * y[i];
    if (m->rows.wants_slope) EACH_ROW(m->rows.n) out[i] += d->with_slope[i] * l[i];
}

static void sweep_head(const machine *m, const adjoint *d, const sink *to) {
    double part[BLOCK];
    int n = m->rows.n, n_head = m->chain->head.n_slots;
    for (int k = 0; k < n_head; k++) {
        const double *y_k = head_output(m, 1 + k, 0);
        head_part(m, d, 1 + k, part);
        emit(to, 1 + k, part, n);
        for (int j = 0; j <= k; j++) {
            const double *y_j = head_output(m, 1 + j, 0);
            head_part(m, d, 1 + n_head + sg_pair(j, k), part);
            EACH_ROW(n) part[i] += d->second[i] * y_j[i] * y_k[i];
            emit(to, hessian_index(m, j, k), part, n);
        }
        EACH_ROW(n) part[i] = d->pending[i] * y_k[i];
        emit_mixed(m, to, k, n_head, part);
    }
}

static void sweep(const machine *m, adjoint *d, const sink *to) {
    int n = m->rows.n;
    EACH_ROW(n) d->pending[i] = 1.0;
    for (int k = m->n_done - 1; k >= 0; k--) {
        const sg_step *step = m->done[k];
        const double *tape = m->tapes[k];
        if (step->op >= SG_BETA) sweep_slots(m, d, step, tape, to);
        else if (step->slot >= 0) sweep_slot(m, d, step, tape, to);
        if (step->slot == 0) return;
        if (step->op == SG_RECIPROCAL) EACH_ROW(n) {
            d->first[i] = -d->first[i];
            d->pending[i] = -d->pending[i];
        } else if (step->op == SG_POWER) EACH_ROW(n) {
            d->first[i] *= tape[i];
            d->second[i] *= tape[i] * tape[i];
            d->pending[i] *= tape[i];
        } else if (step->op != SG_SHIFT) pass_step(d, tape, n);
        if (step->slot > 0) settle_pending(m, d, step->slot + sg_count_slots(m->chain, step->op) - 1);
    }
    sweep_head(m, d, to);
}

#endif
