/* Stands a few weighted rows in for many. */
#include <math.h>

#include "inline.h"
#include "search.h"

/* The nodes match their bin's weight and first three moments, and so are exact for cubics. */
size_t sg_two_point_rule(const double *x, const double *weights, const ptrdiff_t *starts, size_t n_bins, double *nodes,
                         double *shares) {
    size_t count = 0;
    for (size_t bin = 0; bin < n_bins; bin++) {
        ptrdiff_t first = starts[bin], end = starts[bin + 1];
        double low = x[first], high = x[end - 1], middle = 0.5 * (low + high), sums[4] = {0.0};
        for (ptrdiff_t i = first; i < end; i++) {
            double weight = weights ? weights[i] : 1.0, offset = x[i] - middle;
            sums[0] += weight;
            sums[1] += weight * offset;
            sums[2] += weight * offset * offset;
            sums[3] += weight * offset * offset * offset;
        }
        if (end - first == 1) {
            nodes[count] = low;
            shares[count++] = sums[0];
            continue;
        }
        double mean = sums[1] / sums[0], variance = at_least(sums[2] / sums[0] - mean * mean, 1e-300);
        double lean = clamp((sums[3] / sums[0] - mean * (3.0 * variance + mean * mean)) / (2.0 * variance), high - low);
        double reach = sqrt(lean * lean + variance);
        for (int side = -1; side <= 1; side += 2) {
            nodes[count] = at_most(at_least(middle + mean + lean + side * reach, low), high);
            shares[count] = 0.5 * sums[0] * (1.0 - side * lean / reach);
            count += shares[count] != 0.0;
        }
    }
    return count;
}
