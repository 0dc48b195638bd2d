/* Runs the C core without Python, so that other compilers and CPUs can be checked.
 *
 * Each case on standard input is: n_steps ends_on_hazard n_slots n_knots n_rows; op slot constant for each step;
 * the slots; the knots; log t for each row. For each case and instruction set it prints one line: the value,
 * gradient and Hessian of a likelihood that uses every row as an event, as censored and as an interval; then
 * quantiles.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "survgen.h"

enum { MAX_ROWS = 1000 };

static double number(void) {
    double value;
    if (scanf("%lf", &value) != 1) exit(0);
    return value;
}

static void print_case(const sg_chain *chain, const double *slots, const double *x, size_t n) {
    int k = chain->n_slots;
    double identity[SG_MAX_SLOTS * SG_MAX_SLOTS] = {0}, zeros[SG_MAX_SLOTS] = {0};
    double widths[MAX_ROWS], levels[MAX_ROWS], out[MAX_ROWS];
    double value, gradient[SG_MAX_SLOTS], hessian[SG_MAX_SLOTS * SG_MAX_SLOTS];
    size_t edges;
    for (int j = 0; j < k; j++) identity[j * k + j] = 1.0;
    for (size_t i = 0; i < n; i++) {
        widths[i] = 0.1;
        levels[i] = ((double)i + 0.5) / (double)n;
    }
    sg_term terms[] = {{SG_LOG_DENSITY, n, x, NULL, NULL, NULL, HUGE_VAL, NULL},
                       {SG_LOG_SURVIVAL, n, x, NULL, NULL, NULL, HUGE_VAL, NULL},
                       {SG_LOG_INTERVAL, n, x, NULL, widths, NULL, HUGE_VAL, NULL}};
    sg_evaluate(&(sg_objective){chain, terms, 3, k, 0, 2, .matrix = identity, .base = zeros}, slots, &value, gradient, hessian);
    sg_quantiles(&(sg_model){chain, slots, NULL, 0, NULL}, &(sg_quantile_request){levels, SG_FROM_CDF, 1, out}, n, 2, &edges);
    printf("%.17g", value);
    for (int j = 0; j < k; j++) printf(" %.17g", gradient[j]);
    for (int j = 0; j < k * k; j++) printf(" %.17g", hessian[j]);
    for (size_t i = 0; i < n; i++) printf(" %.17g", out[i]);
    printf("\n");
}

int main(void) {
    for (;;) {
        sg_step steps[SG_MAX_STEPS];
        double slots[SG_MAX_SLOTS], knots[SG_MAX_SLOTS], x[MAX_ROWS];
        sg_chain chain = {.steps = steps, .knots = knots};
        chain.n_steps = (int)number();
        chain.ends_on_hazard = (int)number();
        chain.n_slots = (int)number();
        chain.n_knots = (int)number();
        size_t n = (size_t)number();
        for (int k = 0; k < chain.n_steps; k++) {
            steps[k].op = (int)number();
            steps[k].slot = (int)number();
            steps[k].constant = number();
        }
        for (int j = 0; j < chain.n_slots; j++) slots[j] = number();
        for (int j = 0; j < chain.n_knots; j++) knots[j] = number();
        for (size_t i = 0; i < n; i++) x[i] = number();
        for (int target = 0; sg_target_name(target); target++) {
            sg_select_target(sg_target_name(target));
            print_case(&chain, slots, x, n);
        }
    }
}
