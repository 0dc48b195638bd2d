/* The eigenvalues and eigenvectors of the information: Householder's reduction, and then shifted QR steps. */
#include <float.h>

#include "landscape.h"

static const double STIFF = 1e4; /* information for each subject, above which a coordinate's rounding would drown the others */
static const double NO_INFORMATION = 1e-8; /* a standard error of 10,000 on a log scale */
enum { MOST_SWEEPS = 60 };                 /* for each eigenvalue; two or three is usual */

static double dot(int n, const double *a, const double *b) {
    double sum = 0.0;
    for (int i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* Leaves the diagonal in `a` and the next one in `off`. The rows of `basis` are reflected alike. */
static void tridiagonalise(int n, double *a, double *off, double *basis, double *work) {
    for (int k = 0; k + 1 < n; k++) {
        int m = n - k - 1;
        double *v = a + k * n + k + 1, *rest = v + n, *rows = basis + (k + 1) * n, tail = dot(m - 1, v + 1, v + 1);
        off[k] = v[0];
        if (tail < 1e-300) continue;
        off[k] = -copysign(sqrt(v[0] * v[0] + tail), v[0]);
        v[0] -= off[k];
        double scale = 2.0 / (v[0] * v[0] + tail);
        for (int i = 0; i < m; i++) work[i] = scale * dot(m, rest + i * n, v);
        double along = 0.5 * scale * dot(m, work, v);
        for (int i = 0; i < m; i++) work[i] -= along * v[i];
        for (int i = 0; i < m; i++)
            for (int j = 0; j < m; j++) rest[i * n + j] -= v[i] * work[j] + work[i] * v[j];
        memset(work, 0, sizeof(double) * (size_t)n);
        for (int i = 0; i < m; i++)
            for (int j = 0; j < n; j++) work[j] += v[i] * rows[i * n + j];
        for (int i = 0; i < m; i++)
            for (int j = 0; j < n; j++) rows[i * n + j] -= scale * v[i] * work[j];
    }
}

static int is_split(const double *d, const double *off, int k) {
    return !(fabs(off[k]) > 0.5 * DBL_EPSILON * (fabs(d[k]) + fabs(d[k + 1])) + 1e-300);
}

/* One QR step from `low` to `high`, with Wilkinson's shift. */
static void sweep(int n, double *d, double *off, double *basis, int low, int high) {
    double half = 0.5 * (d[high - 1] - d[high]), last = off[high - 1];
    double x = d[low] - d[high] + last * (last / (half + copysign(hypot(half, last), half))), bulge = off[low];
    for (int k = low; k < high; k++) {
        double r = hypot(x, bulge), c = r > 0.0 ? x / r : 1.0, s = r > 0.0 ? bulge / r : 0.0;
        double first = d[k], second = d[k + 1], mixed = 2.0 * c * s * off[k];
        if (k > low) off[k - 1] = r;
        d[k] = c * c * first + mixed + s * s * second;
        d[k + 1] = s * s * first - mixed + c * c * second;
        x = off[k] = c * s * (second - first) + (c * c - s * s) * off[k];
        if (k + 1 < high) {
            bulge = s * off[k + 1];
            off[k + 1] *= c;
        }
        for (double *p = basis + k * n, *q = p + n, *end = q; p < end; p++, q++) {
            double kept = *p;
            *p = c * kept + s * *q;
            *q = c * *q - s * kept;
        }
    }
}

/* In no order. `work` has room for 2 n. */
static void decompose(int n, double *a, double *values, double *basis, double *work) {
    for (int i = 0; i < n; i++) basis[i * n + i] = 1.0;
    tridiagonalise(n, a, work, basis, work + n);
    for (int i = 0; i < n; i++) values[i] = a[i * n + i];
    for (int high = n - 1; high > 0; high--)
        for (int round = 0; round < MOST_SWEEPS && !is_split(values, work, high - 1); round++) {
            int low = high - 1;
            while (low > 0 && !is_split(values, work, low - 1)) low--;
            sweep(n, values, work, basis, low, high);
        }
}

/* Its largest element is positive, so that draws from a seed are the same on every machine. */
static void write_direction(const sg_landscape *landscape, const double *z, int m, const double *vector,
                            const double *stretch, double *out) {
    double largest = 0.0;
    for (int j = 0; j < m; j++) largest = fabs(vector[j]) > 1.001 * fabs(largest) ? vector[j] : largest;
    for (int i = 0, j = 0; i < landscape->n; i++) {
        out[i] = 0.0;
        if (touches(landscape->box, z, i)) continue;
        out[i] = copysign(1.0, largest) * vector[j] / stretch[j];
        j++;
    }
}

void sg_find_spectrum(sg_landscape *landscape, const double *z, const double *hessian, sg_spectrum *spectrum) {
    int n = landscape->n, m = 0;
    void *mark = landscape->scratch;
    double *stretch = sg_take(landscape, (size_t)n * (size_t)(2 * n + 4));
    spectrum->count = spectrum->n_uninformed = 0;
    if (!stretch) return;
    double *values = stretch + n, *work = values + n, *a = work + 2 * n, *basis = a + n * n, *next = a;
    for (int i = 0; i < n; i++)
        if (!touches(landscape->box, z, i))
            stretch[m++] = sqrt(fmax(fabs(hessian[i * n + i]) / (STIFF * landscape->size), 1.0));
    for (int i = 0, p = 0; i < n; i++) {
        if (touches(landscape->box, z, i)) continue;
        for (int j = 0, q = 0; j < n; j++)
            if (!touches(landscape->box, z, j)) *next++ = -hessian[i * n + j] / stretch[p] / stretch[q++];
        p++;
    }
    decompose(m, a, values, basis, work);
    for (int k = 0; k < m; k++) {
        int least = 0;
        for (int j = 1; j < m; j++) least = values[j] < values[least] ? j : least;
        spectrum->values[k] = values[least];
        values[least] = HUGE_VAL;
        write_direction(landscape, z, m, basis + least * m, stretch, spectrum->directions + k * n);
    }
    double floor = fmax(NO_INFORMATION * landscape->value_unit, m ? SG_ROUNDING * spectrum->values[m - 1] : 0.0);
    for (int k = 0; k < m; k++) spectrum->n_uninformed += !(spectrum->values[k] > floor);
    spectrum->count = m;
    sg_release(landscape, mark);
}
