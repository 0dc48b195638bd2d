/* Runs a formula, one instruction at a time over a block: the way in for a user's own baseline. */
#ifndef SG_FORMULA_H
#define SG_FORMULA_H

INLINE double log_ndtr(double z) {
    double log_tail = vlog(mills_ratio(at_most(fabs(z), 1e200))) - (0.5 * z * z + LOG_ROOT_TWO_PI);
    return z < 0.0 ? log_tail : vlog1p(-vexp_any(log_tail));
}

static void apply_function(int op, const double *a, double *out, int n) {
    switch (op) {
    case SG_F_EXP:
        if (all_within(a, n, -708.0, 709.0)) exp_rows(a, out, n);
        else EACH_ROW(n) out[i] = vexp_any(a[i]);
        break;
    case SG_F_EXPM1:
        if (all_within(a, n, -708.0, 709.0)) expm1_rows(a, out, n);
        else EACH_ROW(n) out[i] = vexpm1_any(a[i]);
        break;
    case SG_F_LOG: /* adding 0 a keeps a NaN, which all_within may let through */
        if (all_within(a, n, SMALLEST, LARGEST)) EACH_ROW(n) out[i] = vlog(a[i]) + 0.0 * a[i];
        else EACH_ROW(n) out[i] = vlog_any(a[i]);
        break;
    case SG_F_LOG1P:
        if (all_within(a, n, -0.999, LARGEST)) log1p_rows(a, out, n);
        else EACH_ROW(n) out[i] = vlog1p_any(a[i]);
        break;
    case SG_F_SOFTPLUS: EACH_ROW(n) out[i] = vsoftplus(a[i]); break;
    case SG_F_LOG_NDTR: EACH_ROW(n) out[i] = log_ndtr(a[i]); break;
    case SG_F_SIN: for (int i = 0; i < n; i++) out[i] = sin(a[i]); break;
    case SG_F_COS: for (int i = 0; i < n; i++) out[i] = cos(a[i]); break;
    default: for (int i = 0; i < n; i++) out[i] = atan(a[i]); break;
    }
}

static void run_formula(const sg_instruction *code, int n_code, const double *x,
                        const argument *slots, double *registers, int n) {
    for (int k = 0; k < n_code; k++) {
        const sg_instruction *now = code + k;
        double *out = TAPE(registers, k);
        const double *a = TAPE(registers, now->a), *b = TAPE(registers, now->b);
        const double *c = TAPE(registers, now->c);
        switch (now->op) {
        case SG_F_CONSTANT: EACH_ROW(n) out[i] = now->constant; break;
        case SG_F_X: EACH_ROW(n) out[i] = x[i]; break;
        case SG_F_SLOT:
            a = argument_rows(slots + now->a, out, n);
            if (a != out) EACH_ROW(n) out[i] = a[i];
            break;
        case SG_F_ADD: EACH_ROW(n) out[i] = a[i] + b[i]; break;
        case SG_F_MULTIPLY: EACH_ROW(n) out[i] = a[i] * b[i]; break;
        case SG_F_DIVIDE: EACH_ROW(n) out[i] = a[i] / b[i]; break;
        case SG_F_LESS: EACH_ROW(n) out[i] = a[i] < b[i] ? 1.0 : 0.0; break;
        case SG_F_SELECT:
            EACH_ROW(n) {
                double chosen = b[i], otherwise = c[i];
                out[i] = a[i] != 0.0 ? chosen : otherwise;
            }
            break;
        default: apply_function(now->op, a, out, n); break;
        }
    }
}

#endif
