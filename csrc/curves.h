/* Density, survival, cdf and hazard from one pass down the chain. */
#ifndef SG_CURVES_H
#define SG_CURVES_H

/* Replace what is outside the open interval (low, high) by a harmless value. 1 if any was. */
static size_t set_aside_edges(double *v, int n, double low, double high, double harmless) {
    uint64_t edges = 0;
    EACH_ROW(n) {
        double kept = v[i] > low ? v[i] : high;
        edges |= to_bits(kept < high ? 0.0 : 1.0);
        v[i] = kept < high ? kept : harmless;
    }
    return edges != 0;
}

static void store_curve(const machine *m, const sg_curve_request *request, int curve,
                        double *values, size_t start, int count) {
    if (!request->out[curve]) return;
    mark_undefined(m, values);
    if (!request->to_log) apply_function(SG_F_EXP, values, values, m->rows.n);
    memcpy(request->out[curve] + start, values, sizeof(double) * (size_t)count);
}

/* The curves that can be read where the block now stands: on -log S, or on -log F. */
static void store_tail(const machine *m, const sg_curve_request *request, const double *x,
                       int on_hazard, int with_density, size_t start, int count) {
    double log_tail[BLOCK], log_rate[BLOCK], log_density[BLOCK];
    block end = m->rows;
    restore_excess(&end);
    final_value(&end, log_tail);
    EACH_ROW(end.n) log_tail[i] = -log_tail[i];
    with_density = with_density && request->out[SG_CURVE_PDF];
    if (with_density || (on_hazard && request->out[SG_CURVE_HAZARD])) final_log_rate(&end, x, log_rate);
    if (with_density) {
        EACH_ROW(end.n) log_density[i] = log_rate[i] + log_tail[i];
        store_curve(m, request, SG_CURVE_PDF, log_density, start, count);
    }
    if (on_hazard) store_curve(m, request, SG_CURVE_HAZARD, log_rate, start, count);
    store_curve(m, request, on_hazard ? SG_CURVE_SF : SG_CURVE_CDF, log_tail, start, count);
}

static size_t run_curves(const sg_model *model, const sg_curve_request *request, size_t first,
                         size_t last, double *workspace) {
    machine m;
    double x[BLOCK];
    size_t edges = 0;
    double *const *out = request->out;
    int on_hazard = model->chain->ends_on_hazard;
    int wants_other = on_hazard ? !!out[SG_CURVE_CDF] : out[SG_CURVE_SF] || out[SG_CURVE_HAZARD];
    start_machine(&m, model, workspace);
    for (size_t start = first; start < last; start += BLOCK) {
        int count = last - start < BLOCK ? (int)(last - start) : BLOCK, n = padded(count);
        load_row_slots(&m, start, count);
        load_rows(x, request->t + start, count, n);
        edges += set_aside_edges(x, n, request->from_log ? -HUGE_VAL : 0.0, HUGE_VAL, 1.0);
        if (!request->from_log) apply_function(SG_F_LOG, x, x, n);
        run_chain(&m, x, n, out[SG_CURVE_PDF] || out[SG_CURVE_HAZARD], 0);
        store_tail(&m, request, x, on_hazard, 1, start, count);
        if (!wants_other) continue;
        switch_tail(&m);
        store_tail(&m, request, x, !on_hazard, 0, start, count);
    }
    return edges;
}

#endif
