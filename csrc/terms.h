/* The quantities that objectives are made of, with their derivatives, summed or row by row. */
#ifndef SG_TERMS_H
#define SG_TERMS_H

typedef struct {
    ALIGNED double x[BLOCK], weights[BLOCK], other[BLOCK], background[BLOCK];
    int n, is_unweighted, has_background;
} term_rows;

static void load_term(machine *m, const sg_term *term, size_t first, int count, term_rows *rows) {
    int n = rows->n = padded(count);
    load_row_slots(m, first, count);
    if (m->model->n_covariates) load_covariates(m, term, first, count);
    load_rows(rows->x, term->x + first, count, n);
    if (term->other) load_rows(rows->other, term->other + first, count, n);
    else if (term->background) EACH_ROW(n) rows->other[i] = 0.0;
    if (term->background) load_rows(rows->background, term->background + first, count, n);
    rows->has_background = term->background != NULL;
    if (term->weights) load_rows(rows->weights, term->weights + first, count, n);
    else EACH_ROW(n) rows->weights[i] = 1.0;
    for (int i = count; i < n; i++) rows->weights[i] = 0.0;
    rows->is_unweighted = !term->weights && count == BLOCK;
}

/* The sum of a whole block's log densities with LANES logarithms: a sum of logs is the log of a
 * product, and mantissas cannot overflow it. */
static void sum_log_densities(const block *b, const double *x, double *sums) {
    double rest[BLOCK], factors[BLOCK], constant = b->log_slope_constant;
    EACH_ROW(BLOCK) {
        double product = b->slope[i] * mantissa(b->v[i]);
        factors[i] = mantissa(product);
        rest[i] = b->log_slope[i] + constant - x[i] - b->v[i] +
                  LN2 * (exponent(product) + exponent(b->v[i]));
    }
    INDEPENDENT for (int l = 0; l < LANES; l++) {
        double product = 1.0, sum = 0.0;
        for (int i = 0; i < BLOCK; i += LANES) {
            product *= factors[i + l];
            sum += rest[i + l];
        }
        sums[l] += sum + vlog(product);
    }
}

static void emit_weighted(const sink *to, int index, double *values, const term_rows *rows) {
    /* A padding row has weight 0, and must add nothing even if its value is infinite. */
    EACH_ROW(rows->n) {
        double weighted = values[i] * rows->weights[i];
        values[i] = rows->weights[i] == 0.0 ? 0.0 : weighted;
    }
    emit(to, index, values, rows->n);
}

static int ends_on_wrong_tail(const sg_chain *chain, int quantity) {
    if (quantity == SG_LOG_DENSITY || quantity == SG_CDF_DISTANCE) return 0;
    return chain->ends_on_hazard == (quantity == SG_LOG_CDF);
}

/* A quantity that needs the chain at one time only. */
static void point_term(machine *m, int quantity, const term_rows *rows, int wants_derivatives,
                       const sink *to) {
    double values[BLOCK], v[BLOCK];
    adjoint d;
    block *b = &m->rows;
    const double *w = rows->weights;
    int n = rows->n, wants_slope = quantity == SG_LOG_DENSITY || quantity == SG_LOG_HAZARD;
    int is_summed = 0;
    run_chain(m, rows->x, n, wants_slope, wants_derivatives);
    if (ends_on_wrong_tail(m->chain, quantity)) switch_tail(m);
    restore_excess(b);
    switch (quantity) {
    case SG_LOG_DENSITY:
        is_summed = to->is_sum && rows->is_unweighted && !m->chain->head.n_code && try_linear(b);
        final_value(b, v);
        if (is_summed) {
            sum_log_densities(b, rows->x, to->data);
        } else {
            final_log_rate(b, rows->x, values);
            EACH_ROW(n) values[i] -= v[i];
        }
        if (wants_derivatives) EACH_ROW(n) {
            d.second[i] = -w[i] * v[i];
            d.first[i] = w[i] + d.second[i];
        }
        break;
    case SG_LOG_SURVIVAL:
    case SG_LOG_CDF:
        final_value(b, v);
        EACH_ROW(n) values[i] = -v[i];
        if (wants_derivatives) EACH_ROW(n) d.first[i] = d.second[i] = -w[i] * v[i];
        break;
    case SG_CDF_DISTANCE: {
        double on_hazard = m->chain->ends_on_hazard, sign = on_hazard ? -1.0 : 1.0;
        final_value(b, v);
        EACH_ROW(n) {
            double size = at_most(v[i], 700.0), p = vexp(-size);
            double gap = on_hazard + sign * p - rows->other[i], rate = -sign * p * size;
            values[i] = -gap * gap;
            d.first[i] = -2.0 * w[i] * gap * rate;
            d.second[i] = -2.0 * w[i] * rate * (rate + gap * (1.0 - size));
        }
        break;
    }
    case SG_HAZARD_DISTANCE:
        to_log(b);
        EACH_ROW(n) {
            double gap = b->v[i] - rows->other[i];
            values[i] = -gap * gap;
            d.first[i] = -2.0 * w[i] * gap;
            d.second[i] = -2.0 * w[i];
        }
        break;
    default:
        to_log(b);
        if (wants_slope) final_log_rate(b, rows->x, values);
        else EACH_ROW(n) values[i] = b->v[i];
        EACH_ROW(n) { d.first[i] = w[i]; d.second[i] = 0.0; }
        break;
    }
    if (!is_summed) {
        mark_undefined(m, values);
        emit_weighted(to, 0, values, rows);
    }
    if (!wants_derivatives) return;
    EACH_ROW(n) d.with_slope[i] = wants_slope ? w[i] : 0.0;
    sweep(m, &d, to);
}

/* Unweighted packed rows of `quantity` a share of the way along each interval. */
static void along_interval(machine *m, int quantity, const term_rows *rows, double share,
                           int wants_derivatives, double *out) {
    term_rows at;
    at.n = rows->n;
    at.is_unweighted = 0;
    EACH_ROW(at.n) {
        at.x[i] = rows->x[i] + share * rows->other[i];
        at.weights[i] = 1.0;
    }
    point_term(m, quantity, &at, wants_derivatives, &(sink){out, 0});
    if (quantity == SG_LOG_HAZARD) EACH_ROW(at.n) out[i] += at.x[i]; /* per unit of log t */
}

/* log(1 - exp(-D)), from log D. */
INLINE jet log_chance(jet log_d) {
    jet result = jet_add(log_d, jet_log_exprel(jet_negate(jet_exp(log_d))));
    return jet_if_less(4.0, log_d.value, jet_constant(0.0), result);
}

/* The log hazard or the log cdf, with the background's hazard added to the chain's. */
static void background_term(machine *m, int quantity, const term_rows *rows, int wants_derivatives, const sink *to) {
    int n = rows->n, is_hazard = quantity == SG_LOG_HAZARD;
    double *own = m->scratch, values[BLOCK], first[BLOCK], second[BLOCK];
    along_interval(m, is_hazard ? SG_LOG_HAZARD : SG_LOG_CUMULATIVE_HAZARD, rows, 0.0, wants_derivatives, own);
    EACH_ROW(n) {
        jet total = jet_logaddexp(jet_y(own[i]), jet_constant(rows->background[i]));
        values[i] = total.value;
        first[i] = total.y;
        second[i] = total.yy;
    }
    if (is_hazard) EACH_ROW(n) values[i] -= rows->x[i];
    else EACH_ROW(n) {
        jet chance = log_chance(jet_y(values[i]));
        values[i] = chance.value;
        second[i] = chance.y * second[i] + chance.yy * first[i] * first[i];
        first[i] *= chance.y;
    }
    EACH_ROW(n) {
        double level = own[i], value = values[i];
        values[i] = level == level ? value : level;
    }
    emit_weighted(to, 0, values, rows);
    for (int k = 0; wants_derivatives && k < m->chain->n_slots; k++) {
        const double *own_k = TAPE(own, 1 + k);
        EACH_ROW(n) values[i] = first[i] * own_k[i];
        emit_weighted(to, 1 + k, values, rows);
        for (int j = 0; j <= k; j++) {
            int index = hessian_index(m, j, k);
            EACH_ROW(n) values[i] = first[i] * TAPE(own, index)[i] + second[i] * TAPE(own, 1 + j)[i] * own_k[i];
            emit_weighted(to, index, values, rows);
        }
    }
}

/* log(1 - exp(-D)), where D is the hazard gathered over the interval. D is a difference of
 * cumulative hazards, or, where that would cancel, a two-point Gauss rule on the hazard. */
static void interval_term(machine *m, const term_rows *rows, int wants_derivatives, const sink *to) {
    const double gauss = 0.21132486540518713;
    int n = rows->n, n_slots = m->chain->n_slots, size = sg_packed_size(n_slots);
    double *p = m->scratch, *q = TAPE(p, size), *p_narrow = TAPE(q, size), *q_narrow = TAPE(p_narrow, size);
    double narrow[BLOCK], values[BLOCK], partial[5][BLOCK];
    const double *background = rows->has_background ? rows->background : rows->x; /* the latter goes unused */
    along_interval(m, SG_LOG_CUMULATIVE_HAZARD, rows, 0.0, wants_derivatives, p);
    along_interval(m, SG_LOG_CUMULATIVE_HAZARD, rows, 1.0, wants_derivatives, q);
    EACH_ROW(n) { values[i] = q[i] - p[i]; narrow[i] = 0.0; }
    if (!all_within(values, n, 1e-5, HUGE_VAL)) {
        along_interval(m, SG_LOG_HAZARD, rows, gauss, wants_derivatives, p_narrow);
        along_interval(m, SG_LOG_HAZARD, rows, 1.0 - gauss, wants_derivatives, q_narrow);
        for (int i = 0; i < n; i++) {
            /* On a plateau the interval may be wide although H hardly moves: take the lesser error. */
            double bend = rows->other[i] + fabs(q_narrow[i] - p_narrow[i]);
            if (!(values[i] < 1e-5) || values[i] * pow(bend, 4.0) > 1e-13) continue;
            narrow[i] = 1.0;
            for (int k = 0; k < (wants_derivatives ? size : 1); k++) {
                TAPE(p, k)[i] = TAPE(p_narrow, k)[i];
                TAPE(q, k)[i] = TAPE(q_narrow, k)[i];
            }
        }
    }
    /* From here p is the gap q - p, so that its large derivatives never have to cancel. */
    for (int k = 0; k < (wants_derivatives ? size : 1); k++) EACH_ROW(n) TAPE(p, k)[i] = TAPE(q, k)[i] - TAPE(p, k)[i];
    EACH_ROW(n) {
        jet gap = jet_y(p[i]), right = jet_u(q[i]), left = jet_subtract(right, gap);
        gap = jet_if_less(gap.value, 1e-150, jet_constant(1e-150), gap);
        jet direct = jet_add(right, jet_add(jet_log(gap), jet_log_exprel(jet_negate(gap))));
        jet gauss_rule = jet_plus(jet_logaddexp(left, right), vlog(0.5 * rows->other[i]));
        jet log_d = jet_if_less(0.0, narrow[i], gauss_rule, direct);
        jet with_background = jet_logaddexp(log_d, jet_constant(background[i]));
        jet result = log_chance(jet_if_less(0.0, rows->has_background, with_background, log_d));
        values[i] = result.value;
        partial[0][i] = result.y;
        partial[1][i] = result.u;
        partial[2][i] = result.yy;
        partial[3][i] = result.yu;
        partial[4][i] = result.uu;
    }
    emit_weighted(to, 0, values, rows);
    if (!wants_derivatives) return;
    for (int k = 0; k < n_slots; k++) {
        const double *p_k = TAPE(p, 1 + k), *q_k = TAPE(q, 1 + k);
        EACH_ROW(n) values[i] = partial[0][i] * p_k[i] + partial[1][i] * q_k[i];
        emit_weighted(to, 1 + k, values, rows);
        for (int j = 0; j <= k; j++) {
            int index = hessian_index(m, j, k);
            const double *p_j = TAPE(p, 1 + j), *q_j = TAPE(q, 1 + j);
            EACH_ROW(n) {
                values[i] = partial[0][i] * TAPE(p, index)[i] + partial[1][i] * TAPE(q, index)[i] +
                            (partial[2][i] * p_j[i] + partial[3][i] * q_j[i]) * p_k[i] +
                            (partial[3][i] * p_j[i] + partial[4][i] * q_j[i]) * q_k[i];
            }
            emit_weighted(to, index, values, rows);
        }
    }
}

/* Rows [first, last) of some terms, as far as each has them: their n_outputs sums, or else each row's outputs. */
static void run_terms(const sg_model *model, const sg_term *terms, int n_terms, size_t first, size_t last,
                      int n_outputs, int is_sum, double *out, double *workspace) {
    machine m;
    term_rows rows;
    start_machine(&m, model, workspace);
    sink sums = {m.sums, 1}, by_row = {TAPE(m.scratch, 4 * sg_packed_size(model->chain->n_slots)), 0};
    sink to = is_sum && !model->n_covariates ? sums : by_row;
    if (is_sum) memset(sums.data, 0, sizeof(double) * LANES * (size_t)n_outputs);
    for (const sg_term *term = terms; term < terms + n_terms; term++) {
        for (size_t start = first, end = last < term->n ? last : term->n; start < end; start += BLOCK) {
            int count = end - start < BLOCK ? (int)(end - start) : BLOCK;
            load_term(&m, term, start, count, &rows);
            if (term->quantity == SG_LOG_INTERVAL) interval_term(&m, &rows, n_outputs > 1, &to);
            else if (term->background) background_term(&m, term->quantity, &rows, n_outputs > 1, &to);
            else point_term(&m, term->quantity, &rows, n_outputs > 1, &to);
            if (model->n_covariates) contract(&m, to.data, n_outputs > 1, &sums);
            for (int k = 0; !is_sum && k < n_outputs; k++)
                memcpy(out + (size_t)k * term->n + start, TAPE(to.data, k), sizeof(double) * (size_t)count);
        }
    }
    for (int k = 0; is_sum && k < n_outputs; k++) {
        const double *s = sums.data + k * LANES;
        out[k] = ((s[0] + s[4]) + (s[1] + s[5])) + ((s[2] + s[6]) + (s[3] + s[7]));
    }
}

#endif
