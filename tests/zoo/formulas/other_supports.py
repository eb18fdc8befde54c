"""Families on the unit interval or the real line, or with an end that has to be estimated."""

from math import inf, pi

import numpy as np

from tests.zoo.entry import printed

# The unit interval


def _unit_interval(*parameters):
    return 0, 1


@printed("cdf", "Topp and Leone 1955", (0.3,), (2.0,), (40.0,), ends=_unit_interval)
def topp_leone(m, t, nu):
    return (2 * t - t**2) ** nu


@printed("cdf", "Kumaraswamy 1980", (0.5, 0.6), (2.0, 5.0), (3.0, 2000.0), ends=_unit_interval)
def kumaraswamy(m, t, a, b):
    return 1 - (1 - t**a) ** b


@printed(
    "cdf",
    "Mazucheli, Menezes and Ghitany 2018",
    *[(0.01, 3.0), (1.0, 0.8), (60.0, 2.0)],
    ends=_unit_interval,
)
def unit_weibull(m, t, alpha, beta):
    return m.exp(-alpha * (-m.log(t)) ** beta)


@printed(
    "cdf",
    "Mazucheli, Menezes and Dey 2019",
    *[(0.02, 1.0), (0.5, 2.0), (1.0, 12.0)],
    ends=_unit_interval,
)
def unit_gompertz(m, t, alpha, beta):
    return m.exp(-alpha * (t**-beta - 1))


@printed(
    "cdf", "Mazucheli, Menezes and Chakraborty 2019", (0.1,), (1.5,), (50.0,), ends=_unit_interval
)
def unit_lindley(m, t, theta):
    return 1 - (1 - theta * t / ((1 + theta) * (t - 1))) * m.exp(-theta * t / (1 - t))


@printed("cdf", "Pearson 1895", (0.6, 0.8), (2.0, 5.0), (3.0, 400.0), ends=_unit_interval)
def beta(m, t, a, b):
    return m.betainc(a, b, t)


# Thresholds


def _from_the_last(*parameters):
    return parameters[-1], inf


@printed(
    "survival", "Pareto 1897", (2.0, 1.5), ends=_from_the_last, threshold="k", peaks_at_edge=True
)
def pareto(m, t, alpha, k):
    return (k / t) ** alpha


@printed(
    "cdf",
    "Epstein and Sobel 1954",
    (1.0, 2.0),
    ends=_from_the_last,
    threshold="mu",
    peaks_at_edge=True,
)
def shifted_exponential(m, t, theta, mu):
    return 1 - m.exp(-(t - mu) / theta)


@printed("cdf", "Weibull 1951", (2.2, 1.0, 2.0), ends=_from_the_last, threshold="gamma")
def shifted_weibull(m, t, beta, eta, gamma):
    return 1 - m.exp(-(((t - gamma) / eta) ** beta))


@printed(
    "cdf",
    "Cohen 1951",
    (0.0, 0.6, 2.0),
    bounds={"mu": "real"},
    ends=_from_the_last,
    threshold="gamma",
)
def shifted_lognormal(m, t, mu, sigma, gamma):
    return m.ndtr((m.log(t - gamma) - mu) / sigma)


@printed("cdf", "Dey, Dey and Kundu 2014", (1.0, 2.0), ends=_from_the_last, threshold="mu")
def shifted_rayleigh(m, t, lam, mu):
    return 1 - m.exp(-lam * (t - mu) ** 2)


@printed("cdf", "Benini 1905", (1.5, 2.0), ends=_from_the_last, threshold="sigma")
def benini(m, t, beta, sigma):
    return 1 - m.exp(-beta * m.log(t / sigma) ** 2)


# Ends that move with the parameters


def _up_to_the_last(*parameters):
    return 0, parameters[-1]


def _pareto_ends(sigma, xi):
    return 0, np.where(xi < 0, -sigma / xi, inf)


def _extreme_value_ends(mu, sigma, xi):
    end = mu - sigma / xi
    return np.where(xi > 0, end, -inf), np.where(xi < 0, end, inf)


@printed(
    "cdf",
    "Meniconi and Barry 1996",
    (1.8, 2.0),
    ends=_up_to_the_last,
    ceiling="theta",
    peaks_at_edge=True,
)
def power_function(m, t, alpha, theta):
    return (t / theta) ** alpha


@printed("cdf", "Pickands 1975", (1.0, -0.2), bounds={"xi": "real"}, ends=_pareto_ends)
def generalized_pareto(m, t, sigma, xi):
    return 1 - (1 + xi * t / sigma) ** (-1 / xi)


@printed(
    "cdf",
    "Jenkinson 1955",
    (5.0, 1.0, 0.1),
    bounds={"mu": "real", "xi": "real"},
    ends=_extreme_value_ends,
    location="mu",
)
def generalized_extreme_value(m, t, mu, sigma, xi):
    return m.exp(-((1 + xi * (t - mu) / sigma) ** (-1 / xi)))


# The real line


def _real_line(*parameters):
    return -inf, inf


@printed("cdf", "Berkson 1944", (0.5, 1.0), bounds={"mu": "real"}, ends=_real_line, location="mu")
def logistic(m, t, mu, s):
    return 1 / (1 + m.exp(-(t - mu) / s))


@printed("cdf", "Gumbel 1958", (10.0, 1.0), bounds={"mu": "real"}, ends=_real_line, location="mu")
def gumbel(m, t, mu, beta):
    return m.exp(-m.exp(-(t - mu) / beta))


@printed("cdf", "Cauchy 1853", (-2.0, 0.5), bounds={"mu": "real"}, ends=_real_line, location="mu")
def cauchy(m, t, mu, sigma):
    return 1 / 2 + m.arctan((t - mu) / sigma) / pi


@printed(
    "cdf",
    "Balakrishnan and Leung 1988",
    (1.0, 1.0, 0.5),
    bounds={"mu": "real"},
    ends=_real_line,
    location="mu",
)
def generalized_logistic(m, t, mu, sigma, b):
    return (1 + m.exp(-(t - mu) / sigma)) ** -b
