"""The published formulas in mpmath, sharing nothing with the kernel.

A formula returns the pair (F, S). Each member is computed without subtracting from 1, so that 60 digits
suffice however far into a tail the point lies.
"""

import mpmath as mp

mp.mp.dps = 60


def log_of(p, q):
    return mp.log(p) if p < 0.5 else mp.log1p(-q)


def from_hazard(h):
    return -mp.expm1(-h), mp.exp(-h)


def from_odds(odds):
    return odds / (1 + odds), 1 / (1 + odds)


def exponentiated(pair, a):
    return from_hazard(-a * log_of(*pair))[::-1]


def proportional_hazards(pair, a):
    return exponentiated(pair[::-1], a)[::-1]


def marshall_olkin(pair, delta):
    g, s = pair
    return g / (g + delta * s), delta * s / (g + delta * s)


def half_logistic(pair):
    g, s = pair
    return g / (1 + s), 2 * s / (1 + s)


def exponentiated_half_logistic(pair, alpha):
    return exponentiated(half_logistic(pair), alpha)


def topp_leone(pair, b):
    g, s = pair
    return exponentiated((g * (1 + s), s**2), b)


def kumaraswamy(pair, a, b):
    return proportional_hazards(exponentiated(pair, a), b)


def gompertz(pair, gamma):
    return from_hazard(mp.expm1(-gamma * log_of(*pair[::-1])) / gamma)


def weibull(pair, beta):
    return from_hazard((-log_of(*pair[::-1])) ** beta)


def odd_weibull(pair, a, b):
    return from_hazard(a * (pair[0] / pair[1]) ** b)


def odd_log_logistic(pair, theta):
    return from_odds((pair[0] / pair[1]) ** theta)


def odd_burr_iii(pair, a, b):
    return from_hazard(b * mp.log1p((pair[0] / pair[1]) ** -a))[::-1]


def poisson(pair, theta):
    g, s = pair
    return mp.expm1(-theta * g) / mp.expm1(-theta), mp.expm1(theta * s) / mp.expm1(theta)


def transmuted(pair, lam):
    g, s = pair
    return g * (g + (1 + lam) * s), s * (s + (1 - lam) * g)


def mixture_cure(pair, cure):
    return (1 - cure) * pair[0], cure + (1 - cure) * pair[1]


def nonmixture_cure(pair, cure):
    return from_hazard(-mp.log(cure) * pair[0])


def _beta_tail(x, rest, a, b):
    """By the plain continued fraction, DLMF 8.17.22. mpmath's own betainc is too slow for large shapes."""
    value, upper, lower, k = mp.mpf(1), mp.inf, mp.mpf(1), 0
    while k < 3 or abs(upper * lower - 1) > 1e4 * mp.eps:
        k, m = k + 1, (k + 1) // 2
        term = (-(a + m) * (a + b + m) if k % 2 else m * (b - m)) * x / ((a + k - 1) * (a + k))
        upper, lower = 1 + term / upper, 1 / (1 + term * lower)
        value *= upper * lower
    return value * mp.exp(a * mp.log(x) + b * mp.log(rest)) / (a * mp.beta(a, b))


def beta(pair, a, b):
    g, s = pair
    if g * (a + b + 2) < a + 1:
        return (tail := _beta_tail(g, s, a, b)), 1 - tail
    return 1 - (tail := _beta_tail(s, g, b, a)), tail


def gamma(pair, a):
    return gamma_pair(a, -log_of(*pair[::-1]))


def probit_shift(pair, shift):
    side = int(pair[1] < pair[0])
    z = mp.findroot(lambda z: mp.log(mp.ncdf(z) / pair[side]), -mp.sqrt(-2 * mp.log(2 * pair[side]))) * (1 - 2 * side)
    return mp.ncdf(z + shift), mp.ncdf(-z - shift)


def generalized_f(t, mu, sigma, q, p):
    delta = mp.sqrt(q**2 + 2 * p)
    a, b = 2 / (delta**2 + q * delta), 2 / (delta**2 - q * delta)
    return beta(from_odds(a / b * mp.exp(delta * (mp.log(t) - mu) / sigma)), a, b)


def spline(link, knots):
    """Royston and Parmar's, with these knots in time."""

    def formula(t, *gammas):
        u, (first, *inner, last) = mp.log(t), [mp.log(knot) for knot in knots]
        eta = gammas[0] + gammas[1] * u
        for coefficient, knot in zip(gammas[2:], inner, strict=True):
            own, early, late = (max(u - point, 0) ** 3 for point in (knot, first, last))
            share = (last - knot) / (last - first)
            eta += coefficient * (own - share * early - (1 - share) * late)
        if link == "normal":
            return mp.ncdf(eta), mp.ncdf(-eta)
        return (from_hazard if link == "hazard" else from_odds)(mp.exp(eta))

    return formula


def piecewise(breakpoints):
    def formula(t, *scales):
        pieces = zip([0, *breakpoints], [*breakpoints, mp.inf], scales, strict=True)
        return from_hazard(sum(max(min(t, end) - start, 0) / scale for start, end, scale in pieces))

    return formula


def w(t, lam):
    return from_hazard(t**lam)


def llog(t, c):
    return from_odds(t**c)


def burr(t, c, k):
    return from_hazard(k * mp.log1p(t**c))


def gamma_pair(k, x):
    return mp.gammainc(k, 0, x, regularized=True), mp.gammainc(k, x, mp.inf, regularized=True)


def generalized_gamma(t, mu, ln_sigma, lam):
    z = (mp.log(t) - mu) / mp.exp(ln_sigma)
    if lam == 0:
        return mp.ncdf(z), mp.ncdf(-z)
    pair = gamma_pair(lam**-2, mp.exp(lam * z) / lam**2)
    return pair if lam > 0 else pair[::-1]


def tlmogom(pair, delta, b, gamma):
    return topp_leone(marshall_olkin(gompertz(pair, gamma), delta), b)


def tlehlgom(pair, b, gamma, alpha):
    return topp_leone(ehl(gompertz(pair, gamma), alpha), b)


def mowehl(pair, delta, alpha, beta):
    return marshall_olkin(weibull(ehl(pair, alpha), beta), delta)


def elollw(t, beta, lam, theta, gamma):
    z = (lam * t) ** gamma
    return from_hazard(theta * z - mp.log1p(theta * beta * z / (theta + beta)))


def ehlol(t, alpha, lam, a, b):
    odds = mp.expm1((t / b) ** a)
    return ehl(from_hazard(lam * odds - mp.log1p(lam * odds / (1 + lam))), alpha)


ehl, mo, tl, hazard = exponentiated_half_logistic, marshall_olkin, topp_leone, from_hazard

FORMULAS = {
    "TLMOGom-W": lambda t, d, b, g, lam: tlmogom(w(t, lam), d, b, g),
    "TLMOGom-P": lambda t, d, b, g, omega: tlmogom(burr(t, 1, omega), d, b, g),
    "TLMOGom-LLoG": lambda t, d, b, g, c: tlmogom(llog(t, c), d, b, g),
    "TL-EHL-Gom-W": lambda t, b, g, a, lam: tlehlgom(w(t, lam), b, g, a),
    "TL-EHL-Gom-BXII": lambda t, b, g, a, c, k: tlehlgom(burr(t, c, k), b, g, a),
    "TL-EHL-Gom-LLoG": lambda t, b, g, a, c: tlehlgom(llog(t, c), b, g, a),
    "TL-EHL-Gom-Lomax": lambda t, b, g, a, k: tlehlgom(burr(t, 1, k), b, g, a),
    "MO-WEHL-LLoG": lambda t, d, a, b, c: mowehl(llog(t, c), d, a, b),
    "MO-WEHL-W": lambda t, d, a, b, lam: mowehl(w(t, lam), d, a, b),
    "MO-WEHL-SHL": lambda t, d, a, b: mowehl((mp.tanh(t / 2), 2 / (1 + mp.exp(t))), d, a, b),
    "Exponential": lambda t, scale: hazard(t / scale),
    "Weibull": lambda t, scale, rho: w(t / scale, rho),
    "Gompertz": lambda t, shape, rate: hazard(rate * (mp.expm1(shape * t) / shape if shape else t)),
    "LogNormal": lambda t, mu, sigma: generalized_gamma(t, mu, mp.log(sigma), 0),
    "LogLogistic": lambda t, scale, c: llog(t / scale, c),
    "GeneralizedGamma": generalized_gamma,
    "Gamma": lambda t, k, scale: gamma_pair(k, t / scale),
    "Lomax": lambda t, omega, scale: burr(t / scale, 1, omega),
    "BurrXII": lambda t, c, k, scale: burr(t / scale, c, k),
    "HalfLogistic": lambda t, scale: (mp.tanh(t / scale / 2), 2 / (1 + mp.exp(t / scale))),
    "Frechet": lambda t, shape, scale: hazard((t / scale) ** -shape)[::-1],
    "GeneralizedF": generalized_f,
    "TLOBIIILLoG": lambda t, a, beta, b, lam: tl(hazard(beta * mp.log1p(t ** (-a * lam)))[::-1], b),
    "ELOLLW": elollw,
    "EWE": lambda t, alpha, lam, beta, a: exponentiated(hazard(alpha * mp.expm1(lam * t) ** beta), a),
    "MOEW": lambda t, alpha, beta, lam, k: mo(hazard(lam * t + beta * t**k), alpha),
    "MOGomW": lambda t, d, theta, lam, g: mo(hazard(theta * mp.expm1(g * t**lam) / g), d),
    "OEHLBXII": lambda t, alpha, lam, a, b: ehl(hazard(lam * mp.expm1(b * mp.log1p(t**a))), alpha),
    "TLW": lambda t, b, lam: exponentiated(hazard(2 * t**lam), b),
    "GomW": lambda t, g, lam: hazard(mp.expm1(g * t**lam) / g),
    "TLGomEHLW": lambda t, b, g, alpha, lam: tl(gompertz(ehl(w(t, lam), alpha), g), b),
    "TLOEHLW": lambda t, b, lam, g, omega: tl(half_logistic(hazard(lam * mp.expm1(g * t**omega))), b),
    "EHLWP": lambda t, alpha, beta, d, theta: poisson(ehl(hazard(beta * t**d), alpha), theta),
    "TLHTLLoGP": lambda t, b, theta, d, c: poisson(exponentiated(hazard(2 * d * mp.log1p(d * t**c)), b), theta),
    "MOLLW": lambda t, c, alpha, beta, d: mo(hazard(alpha * t**beta + mp.log1p(t**c)), d),
    "MOEGo": lambda t, alpha, lam, b, theta: mo(poisson(hazard(theta * mp.expm1(b * t) / b), lam), alpha),
    "MOG-LL": lambda t, d, a, alpha, beta: mo(burr(t / alpha, beta, a), d),
    "MOMW": lambda t, alpha, d, lam, g: mo(hazard(alpha * t**g * mp.exp(lam * t)), d),
    "WEHL-LLoG": lambda t, alpha, beta, c: mowehl(llog(t, c), 1, alpha, beta),
    "OLLEW": lambda t, alpha, beta, g, theta: odd_log_logistic(exponentiated(w(t / alpha, beta), g), theta),
    "WL": lambda t, a, b, alpha, beta: hazard(a * mp.expm1(alpha * mp.log1p(t / beta)) ** b),
    "EHLOL-W": ehlol,
}


def log_curves(formula, t, params):
    """log f, log F and log S. The density is a central difference of the smaller tail."""
    t, params = mp.mpf(t), [mp.mpf(value) for value in params]
    cdf, sf = formula(t, *params)
    side, step = int(sf < cdf), mp.mpf(10) ** -(mp.mp.dps // 3)
    rise = formula(t * (1 + step), *params)[side] - formula(t * (1 - step), *params)[side]
    return mp.log(abs(rise) / (2 * step * t)), log_of(cdf, sf), log_of(sf, cdf)


def log_likelihood(formula, params, lower, upper, entry, weights):
    """Equal bounds are an exact time."""
    total, params = 0, [mp.mpf(value) for value in params]

    def tails(t):
        return (0, 1) if t == 0 else (1, 0) if t == mp.inf else formula(mp.mpf(t), *params)

    for low, high, start, weight in zip(lower, upper, entry, weights, strict=True):
        before, after = tails(max(low, start)), tails(high)
        chance = before[1] - after[1] if before[1] < 0.5 else after[0] - before[0]
        value = log_curves(formula, low, params)[0] if low == high else mp.log(chance)
        total += mp.mpf(float(weight)) * (value - mp.log(tails(start)[1]))
    return total


def derivatives(function, point):
    """The value, gradient and Hessian by central differences."""
    point, n, h = [mp.mpf(value) for value in point], len(point), mp.mpf(10) ** -10

    def at(*moves):
        return function([x + h * sum(sign for j, sign in moves if j == i) for i, x in enumerate(point)])

    centre, up, down = at(), [at((i, 1)) for i in range(n)], [at((i, -1)) for i in range(n)]
    hessian = [[0.0] * n for _ in range(n)]
    for i in range(n):
        hessian[i][i] = float((up[i] - 2 * centre + down[i]) / h**2)
        for j in range(i):
            both = at((i, 1), (j, 1)) + at((i, -1), (j, -1)) + 2 * centre
            hessian[i][j] = hessian[j][i] = float((both - up[i] - down[i] - up[j] - down[j]) / (2 * h**2))
    return float(centre), [float((u - d) / (2 * h)) for u, d in zip(up, down, strict=True)], hessian
