/* A number with its first and second derivatives in two variables, called y and u.
 * A step written on jets needs no derivatives by hand; unused ones are compiled away. */
#ifndef SG_JET_H
#define SG_JET_H

typedef struct { double value, y, u, yy, yu, uu; } jet;

INLINE jet jet_constant(double value) { return (jet){value, 0, 0, 0, 0, 0}; }
INLINE jet jet_y(double value) { return (jet){value, 1, 0, 0, 0, 0}; }
INLINE jet jet_u(double value) { return (jet){value, 0, 1, 0, 0, 0}; }

INLINE jet jet_plus(jet a, double c) { a.value += c; return a; }
INLINE jet jet_times(jet a, double c) {
    return (jet){a.value * c, a.y * c, a.u * c, a.yy * c, a.yu * c, a.uu * c};
}
INLINE jet jet_negate(jet a) { return jet_times(a, -1.0); }
INLINE jet jet_add(jet a, jet b) {
    return (jet){a.value + b.value, a.y + b.y, a.u + b.u, a.yy + b.yy, a.yu + b.yu, a.uu + b.uu};
}
INLINE jet jet_subtract(jet a, jet b) { return jet_add(a, jet_negate(b)); }
INLINE jet jet_multiply(jet a, jet b) {
    return (jet){a.value * b.value,
                 a.y * b.value + a.value * b.y,
                 a.u * b.value + a.value * b.u,
                 a.yy * b.value + 2.0 * a.y * b.y + a.value * b.yy,
                 a.yu * b.value + a.y * b.u + a.u * b.y + a.value * b.yu,
                 a.uu * b.value + 2.0 * a.u * b.u + a.value * b.uu};
}

/* a if left < right, else b. */
INLINE jet jet_if_less(double left, double right, jet a, jet b) {
    return (jet){left < right ? a.value : b.value, left < right ? a.y : b.y,
                 left < right ? a.u : b.u,         left < right ? a.yy : b.yy,
                 left < right ? a.yu : b.yu,       left < right ? a.uu : b.uu};
}

/* f(a), given f and its two derivatives at a. */
INLINE jet jet_apply(jet a, double f, double f1, double f2) {
    return (jet){f, f1 * a.y, f1 * a.u, f1 * a.yy + f2 * a.y * a.y, f1 * a.yu + f2 * a.y * a.u,
                 f1 * a.uu + f2 * a.u * a.u};
}

/* Saturates at e^LOG_CUT, so that squares of derivatives stay finite. */
INLINE jet jet_exp(jet a) {
    double e = vexp(at_least(at_most(a.value, LOG_CUT), -708.0));
    return jet_apply(a, e, e, e);
}

INLINE jet jet_log(jet a) {
    double inverse = 1.0 / a.value;
    jet relative = jet_times(a, inverse);
    return jet_apply(relative, vlog(a.value), 1.0, -1.0);
}

INLINE jet jet_reciprocal(jet a) {
    double r = 1.0 / a.value;
    return jet_apply(a, r, -r * r, 2.0 * r * r * r);
}

/* log(1 + e^a) */
INLINE jet jet_softplus(jet a) {
    double e = vexp(-at_most(fabs(a.value), 708.0)), large = 1.0 / (1.0 + e), small = e * large;
    return jet_apply(a, at_least(a.value, 0.0) + vlog1p(e), a.value > 0.0 ? large : small, small * large);
}

/* log(1 / (1 + e^-a)): the log of a probability whose log odds are a. */
INLINE jet jet_log_sigmoid(jet a) { return jet_negate(jet_softplus(jet_negate(a))); }

INLINE jet jet_logaddexp(jet a, jet b) {
    jet larger = jet_if_less(a.value, b.value, b, a), smaller = jet_if_less(a.value, b.value, a, b);
    return jet_add(larger, jet_softplus(jet_subtract(smaller, larger)));
}

/* log(expm1(a) / a), for either sign of a and through 0. */
INLINE jet jet_log_exprel(jet a) {
    double z = a.value, size = at_least(fabs(z), 1e-150), w = at_most(z * z, 1.0);
    double m = -vexpm1(-at_most(size, 700.0)), inverse = 1.0 / size, tail = (1.0 - m) / m;
    double first = z > 0.0 ? 1.0 + tail - inverse : inverse - tail;
    double second = inverse * inverse - tail * (1.0 + tail);
    double first_series =
        0.5 + z * (1.0 / 12 - w * (1.0 / 720 - w * (1.0 / 30240 - w * (1.0 / 1209600 - w / 47900160))));
    double second_series =
        1.0 / 12 - w * (1.0 / 240 - w * (1.0 / 6048 - w * (1.0 / 172800 - w / 5322240)));
    return jet_apply(a, at_least(z, 0.0) + vlog(m * inverse), size < 0.2 ? first_series : first,
                     size < 0.2 ? second_series : second);
}

/* A jet for each row, laid out so that loops over rows vectorise. */
typedef struct { double value[BLOCK], y[BLOCK], u[BLOCK], yy[BLOCK], yu[BLOCK], uu[BLOCK]; } jets;

INLINE jet jet_in(const jets *a, int i) { return (jet){a->value[i], a->y[i], a->u[i], a->yy[i], a->yu[i], a->uu[i]}; }

INLINE void put_jet(jets *a, int i, jet value) {
    a->value[i] = value.value;
    a->y[i] = value.y;
    a->u[i] = value.u;
    a->yy[i] = value.yy;
    a->yu[i] = value.yu;
    a->uu[i] = value.uu;
}

/* The outcome of a step: the new y, and the log of its slope in the old one. */
typedef struct { jet y, log_slope; } outcome;

#endif
