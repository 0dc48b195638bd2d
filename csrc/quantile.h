/* Quantiles: the chain run backwards. */
#ifndef SG_QUANTILE_H
#define SG_QUANTILE_H

enum { FORMULA_HEAD = -1 };
static const sg_step HEAD = {FORMULA_HEAD, -1, 0};

/* A point between two others, even on a log scale when they are far apart. */
static double between(double low, double high) {
    if (high - low <= 4.0 + 0.5 * fmin(fabs(low), fabs(high))) return 0.5 * (low + high);
    return sinh(0.5 * (asinh(low) + asinh(high)));
}

/* Undo a step that has no inverse in closed form, by Newton's method inside a bracket. A level that
 * the step never reaches, as past a plateau, is marked in `never`. */
static void solve_step(machine *m, const sg_step *step, const argument *arg, double *never) {
    block *b = &m->rows, trial;
    double y[BLOCK], low[BLOCK], high[BLOCK], last_move[BLOCK];
    int op = step->op, n = b->n, open = n, is_done[BLOCK] = {0};
    double start = op >= SG_SPLINE ? m->chain->knots[m->chain->n_knots / 2] : 0.0;
    to_log(b);
    for (int i = 0; i < n; i++) {
        y[i] = op == FORMULA_HEAD || op >= SG_NORMAL ? start : b->v[i];
        high[i] = last_move[i] = 4.0 * LOG_LIMIT;
        low[i] = -high[i];
    }
    for (int round = 0; open && round < 400; round++) {
        start_block(&trial, n, 1, NULL);
        EACH_ROW(n) trial.v[i] = y[i];
        if (op == FORMULA_HEAD) {
            run_head(m, &trial);
            mark_undefined(m, trial.v);
        } else {
            rare_step(m, &trial, step, arg);
            restore_excess(&trial);
        }
        for (int i = 0; i < n; i++) {
            if (is_done[i]) continue;
            double gap = trial.v[i] - b->v[i], move = -gap * exp(-trial.log_slope[i]) / trial.slope[i];
            if (gap != gap ? y[i] > 0.0 : gap > 0.0) high[i] = y[i];
            else low[i] = y[i];
            double next = y[i] + move, resolution = 4e-16 * (1.0 + fabs(y[i]));
            int is_close = fabs(gap) <= 1e-13 * (1.0 + fabs(b->v[i])) && fabs(move) <= 1e-7 * (1.0 + fabs(y[i]));
            if (!is_close && !(next > low[i] && next < high[i] && fabs(move) < 0.5 * last_move[i]))
                next = between(low[i], high[i]);
            last_move[i] = fabs(next - y[i]);
            y[i] = next;
            is_done[i] = is_close || high[i] - low[i] <= resolution || low[i] >= LOG_LIMIT ||
                         high[i] <= -LOG_LIMIT;
            open -= is_done[i];
        }
    }
    EACH_ROW(n) b->v[i] = clamp(y[i], LOG_LIMIT);
    if (op == SG_SIGNED_GOMPERTZ || op == SG_MIXTURE_CURE || op == SG_NONMIXTURE_CURE)
        EACH_ROW(n) never[i] += y[i] >= LOG_LIMIT ? HUGE_VAL : 0.0;
}

static void undo_step(machine *m, const sg_step *step, const argument *arg, double *never) {
    block *b = &m->rows;
    switch (step->op) {
    case SG_SHIFT: shift(b, arg, -1.0); break;
    case SG_POWER: power(b, arg, -1.0); break;
    case SG_EXPM1: log1p_step(b); break;
    case SG_LOG1P: expm1_step(b); break;
    case SG_RECIPROCAL: reciprocal(b); break;
    case SG_SQUARE: square_inverse(b); break;
    case SG_GOMPERTZ:
        shift(b, arg, 1.0);
        log1p_step(b);
        shift(b, arg, -1.0);
        break;
    case SG_PROBIT: jet_step(b, SG_NORMAL, arg); break;
    default: solve_step(m, step, arg, never); break;
    }
}

/* Turn the block's levels into the chain's last v. */
static size_t enter_levels(block *b, int kind, int on_hazard) {
    double *v = b->v;
    if (kind == SG_FROM_LOG_ODDS) {
        size_t edges = set_aside_edges(v, b->n, -HUGE_VAL, HUGE_VAL, 0.0);
        if (!on_hazard) reciprocal(b);
        log1p_step(b);
        return edges;
    }
    size_t edges = set_aside_edges(v, b->n, 0.0, 1.0, 0.5);
    if (on_hazard == (kind == SG_FROM_SF)) apply_function(SG_F_LOG, v, v, b->n);
    else EACH_ROW(b->n) v[i] = vlog1p(-v[i]);
    EACH_ROW(b->n) v[i] = -v[i];
    b->is_log = !all_within(v, b->n, SMALLEST, LARGEST);
    if (b->is_log) apply_function(SG_F_LOG, v, v, b->n);
    return edges;
}

static size_t run_quantiles(const sg_model *model, const sg_quantile_request *request, size_t first,
                            size_t last, double *workspace) {
    machine m;
    block *b = &m.rows;
    const sg_chain *chain = model->chain;
    size_t edges = 0;
    start_machine(&m, model, workspace);
    for (size_t start = first; start < last; start += BLOCK) {
        int count = last - start < BLOCK ? (int)(last - start) : BLOCK;
        double never[BLOCK] = {0};
        load_row_slots(&m, start, count);
        start_block(b, padded(count), 0, NULL);
        load_rows(b->v, request->level + start, count, b->n);
        edges += enter_levels(b, request->kind, chain->ends_on_hazard);
        for (int k = chain->n_steps - 1; k >= 0; k--) undo_step(&m, chain->steps + k, m.arguments + k, never);
        if (chain->head.n_code) solve_step(&m, &HEAD, NULL, never);
        restore_excess(b);
        if (request->to_log) to_log(b);
        else final_value(b, b->v);
        EACH_ROW(b->n) b->v[i] += never[i];
        memcpy(request->out + start, b->v, sizeof(double) * (size_t)count);
    }
    return edges;
}

#endif
