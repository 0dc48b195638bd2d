/* Runs a chain forwards over one block. */
#ifndef SG_CHAIN_H
#define SG_CHAIN_H

/* Three more steps turn -log S into -log F, or back. */
static const sg_step OTHER_TAIL[] = {{SG_EXPM1, -1, 0}, {SG_RECIPROCAL, -1, 0}, {SG_LOG1P, -1, 0}};
enum { N_OTHER_TAIL = 3 };

typedef struct {
    block rows;
    const sg_model *model;
    const sg_chain *chain;
    argument slots[SG_MAX_SLOTS], arguments[SG_MAX_STEPS];
    /* The steps that have run on this block, and where each one's tape starts. */
    const sg_step *done[SG_MAX_STEPS + N_OTHER_TAIL];
    const double *tapes[SG_MAX_STEPS + N_OTHER_TAIL];
    int n_done;
    double *tape, *registers, *row_slots, *carried, *scratch, *covariates, *sums;
} machine;

/* A step needs TAPE_ROWS at most, unless it has several slots. */
static int count_tape_rows(const sg_chain *chain) { return TAPE_ROWS * (chain->n_steps + N_OTHER_TAIL) + 4 * chain->n_slots; }

/* In doubles. The scratch holds the packed rows of a result, and of the four that an interval needs. */
static size_t workspace_size(const sg_model *model) {
    const sg_chain *chain = model->chain;
    int rows = count_tape_rows(chain) + chain->head.n_code + 2 * chain->n_slots +
               5 * sg_packed_size(chain->n_slots) + model->n_covariates;
    return BLOCK * (size_t)rows + LANES * (size_t)sg_packed_size(chain->n_slots + model->n_covariates);
}

static void start_machine(machine *m, const sg_model *model, double *workspace) {
    const sg_chain *chain = model->chain;
    m->model = model;
    m->chain = chain;
    m->row_slots = workspace;
    m->carried = TAPE(m->row_slots, chain->n_slots);
    m->tape = TAPE(m->carried, chain->n_slots);
    m->registers = TAPE(m->tape, count_tape_rows(chain));
    m->scratch = TAPE(m->registers, chain->head.n_code);
    m->covariates = TAPE(m->scratch, 5 * sg_packed_size(chain->n_slots));
    m->sums = TAPE(m->covariates, model->n_covariates);
    for (int j = 0; j < chain->n_slots; j++) {
        int varies = model->offsets && model->offsets[j];
        for (int c = 0; c < model->n_covariates; c++) varies |= model->loadings[c * chain->n_slots + j] != 0.0;
        double u = model->slots[j];
        m->slots[j] = (argument){u, exp(u), varies ? TAPE(m->row_slots, j) : NULL};
    }
    for (int k = 0; k < chain->n_steps; k++) {
        const sg_step *step = chain->steps + k;
        double u = step->constant;
        m->arguments[k] =
            step->slot >= 0 ? m->slots[step->slot] : (argument){u, u == 0.0 ? 1.0 : exp(u), NULL};
    }
}

static void load_row_slots(machine *m, size_t first, int count) {
    if (!m->model->offsets) return;
    for (int j = 0; j < m->chain->n_slots; j++) {
        if (!m->slots[j].rows) continue;
        double *u = TAPE(m->row_slots, j), base = m->slots[j].u;
        load_rows(u, m->model->offsets[j] + first, count, padded(count));
        EACH_ROW(padded(count)) u[i] += base;
    }
}

static void jet_step(block *b, int op, const argument *arg) {
    double buffer[BLOCK], *tape = take_tape(b, TAPE_ROWS);
    const double *u = argument_rows(arg, buffer, b->n);
    enter_jet_step(b);
    switch (op) {
    case SG_SIGNED_GOMPERTZ:
        cut_signed_gompertz(b, u);
        signed_gompertz_rows(b, u, tape);
        break;
    case SG_POISSON: poisson_rows(b, u, tape); break;
    case SG_TRANSMUTED: transmuted_rows(b, u, tape); break;
    case SG_LINDLEY: lindley_rows(b, u, tape); break;
    case SG_MIXTURE_CURE: mixture_cure_rows(b, u, tape); break;
    case SG_NONMIXTURE_CURE: nonmixture_cure_rows(b, u, tape); break;
    default: special_rows(b, op, u, tape); break;
    }
}

/* Any step but those of steps_scale.h. */
static void rare_step(const machine *m, block *b, const sg_step *step, const argument *arg) {
    switch (step->op) {
    case SG_BETA:
    case SG_GENERALIZED_F: incomplete_beta(b, step->op, m->slots + step->slot); break;
    case SG_SPLINE: spline(b, m->chain, m->slots + step->slot); break;
    case SG_PIECEWISE: piecewise(b, m->chain, m->slots + step->slot); break;
    default: jet_step(b, step->op, arg); break;
    }
}

static void run_steps(machine *m, const sg_step *steps, const argument *arguments, int n_steps) {
    block *b = &m->rows;
    for (int k = 0; k < n_steps; k++) {
        m->done[m->n_done] = steps + k;
        m->tapes[m->n_done++] = b->tape;
        switch (steps[k].op) {
        case SG_SHIFT: shift(b, arguments + k, 1.0); break;
        case SG_POWER: power(b, arguments + k, 1.0); break;
        case SG_EXPM1: expm1_step(b); break;
        case SG_LOG1P: log1p_step(b); break;
        case SG_RECIPROCAL: reciprocal(b); break;
        case SG_SQUARE: square(b); break;
        case SG_GOMPERTZ: gompertz(b, arguments + k); break;
        default:
            if (steps[k].op == SG_NORMAL && k + 1 < n_steps && steps[k + 1].op == SG_LOG1P && try_normal_hazard(b)) k++;
            else rare_step(m, b, steps + k, arguments + k);
            break;
        }
    }
}

/* Output `index` of the formula: for y (which = 0) or for the log of its slope (which = 1). */
static const double *head_output(const machine *m, int index, int which) {
    return TAPE(m->registers, m->chain->head.outputs[2 * index + which]);
}

static void run_head(machine *m, block *b) {
    const sg_formula *head = &m->chain->head;
    run_formula(head->code, b->tape ? head->n_code : head->n_value_code, b->v, m->slots,
                m->registers, b->n);
    const double *y = head_output(m, 0, 0), *log_slope = head_output(m, 0, 1);
    EACH_ROW(b->n) {
        double level = y[i], slope = log_slope[i];
        b->v[i] = level == level ? clamp(level, LOG_LIMIT) : 0.0;
        b->log_slope[i] = fabs(level) < LOG_LIMIT ? slope : 0.0;
    }
}

/* Where the formula is undefined, so is every result. */
static void mark_undefined(const machine *m, double *values) {
    if (!m->chain->head.n_code) return;
    const double *y = head_output(m, 0, 0);
    EACH_ROW(m->rows.n) {
        double level = y[i], value = values[i];
        values[i] = level == level ? value : level;
    }
}

static void run_chain(machine *m, const double *x, int n, int wants_slope, int wants_tape) {
    block *b = &m->rows;
    start_block(b, n, wants_slope, wants_tape ? m->tape : NULL);
    EACH_ROW(n) b->v[i] = x[i];
    m->n_done = 0;
    if (m->chain->head.n_code) run_head(m, b);
    else b->is_ordered = !m->model->offsets && !m->model->n_covariates && is_rising(x, n);
    run_steps(m, m->chain->steps, m->arguments, m->chain->n_steps);
}

static void switch_tail(machine *m) { run_steps(m, OTHER_TAIL, NULL, N_OTHER_TAIL); }

/* v at the end of the chain; 0 or infinity where it is out of range. */
static void final_value(const block *b, double *v) {
    if (!b->is_log) EACH_ROW(b->n) v[i] = b->v[i];
    else apply_function(SG_F_EXP, b->v, v, b->n);
}

/* log |dv/dt| at the end of the chain. */
static void final_log_rate(const block *b, const double *x, double *out) {
    double constant = b->log_slope_constant;
    if (b->is_log) EACH_ROW(b->n) {
        out[i] = vlog(b->slope[i]) + b->log_slope[i] + constant - x[i] + b->v[i];
    } else EACH_ROW(b->n) {
        double octaves = exponent(b->v[i]);
        out[i] = vlog(b->slope[i] * mantissa(b->v[i])) + b->log_slope[i] + constant - x[i] + LN2 * octaves;
    }
}

#endif
