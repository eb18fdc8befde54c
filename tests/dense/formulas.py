"""The families' likelihoods, typed from docs/models.md in logarithms, with no jaxsurv code.

Each family has a *pivot*: a rate, location or power in which `H(t)` is monotone. Its other
parameters are *shapes*. A form is made from the rows and from arrays of shapes, and gives:

    log_likelihood(pivot)
    at_hazard(t, u)    the pivot at which `log H(t) = u`, and `log |d pivot / d u|`
    at_median(t)       the pivot at which `t` is the median, and `log |d pivot / d t|`

A pivot is given as its logarithm, unless it may be negative.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

MEDIAN_U = np.log(np.log(2))


class Rows(NamedTuple):
    time: np.ndarray
    failed: np.ndarray
    withdrawn: np.ndarray

    def over_failures(self, term):
        return sum(term(t) for t in self.time[self.failed > 0])

    def over_withdrawals(self, term):
        pairs = zip(self.time, self.withdrawn, strict=True)
        return sum(units * term(t) for t, units in pairs if units)


class Shape(NamedTuple):
    """`log_gap` is the logarithm of `high - value`, exact where that difference would be 0."""

    value: np.ndarray
    log: np.ndarray | None = None
    log_gap: np.ndarray | None = None
    high: float = np.inf


def softplus(x):
    return np.logaddexp(0, x)


def log_softplus(x):
    return np.where(x < -40, x, np.log(softplus(x)))


def log_failed(u):
    """`log(1 - exp(-exp(u)))`: the log of `F`, from the log of `H`."""
    hazard = np.exp(u)
    small = np.where(u < -40, u, np.log(-np.expm1(-hazard)))
    return np.where(u < 0, small, np.log1p(-np.exp(-hazard)))


def log_expm1_exp(u):
    return np.exp(u) + log_failed(u)


def reverse(u):
    """`log(-log F)`, from `log(-log S)`."""
    return np.where(u > 4, -np.exp(u), np.log(-log_failed(u)))


# H = rate * G(t). Each function gives log G and log G'.


def exponential(t):
    return np.log(t), 0.0


def rayleigh(t):
    return 2 * np.log(t), np.log(2 * t)


def _power(log_t, shape):
    return shape.value * log_t, shape.log + (shape.value - 1) * log_t


def weibull(t, shape):
    return _power(np.log(t), shape)


def weibull_pareto(t, beta, theta):
    log_g, log_slope = _power(np.log(t) - theta.log, beta)
    return log_g, log_slope - theta.log


def burr12(t, shape):
    w, log_slope = weibull(t, shape)
    return log_softplus(w), log_slope - softplus(w)


def lomax(t, scale):
    return log_softplus(np.log(t) - scale.log), -np.logaddexp(np.log(t), scale.log)


def gompertz(t, shape):
    w = shape.value * t
    return np.log(t) + np.maximum(w, 0) + np.log(special.exprel(-abs(w))), w


def chen(t, shape):
    w, log_slope = weibull(t, shape)
    return log_expm1_exp(w), log_slope + np.exp(w)


def kumaraswamy(t, a):
    u = a.log + np.log(-np.log(t))  # t**a = exp(-exp(u))
    return reverse(u), weibull(t, a)[1] - log_failed(u)


def _log_age(t, threshold):
    """`log(t - threshold)`, or -inf before the threshold."""
    after_first_failure = np.logaddexp(np.log(t - threshold.high), threshold.log_gap)
    before = np.log(np.maximum(t - threshold.value, 0))
    return np.where(t >= threshold.high, after_first_failure, before)


def pareto(t, threshold):
    return log_softplus(_log_age(t, threshold) - threshold.log), -np.log(t)


def exponential2(t, threshold):
    return _log_age(t, threshold), 0.0


def weibull3(t, shape, threshold):
    return _power(_log_age(t, threshold), shape)


class Proportional:
    """The pivot is the rate."""

    def __init__(self, formula, rows, *shapes):
        self.formula = lambda t: formula(t, *shapes)
        self.failures = rows.failed.sum()
        self.log_slopes = 0.0
        self.log_exposure = -np.inf
        for t, failed, withdrawn in zip(*rows, strict=True):
            log_g, log_slope = self.formula(t)
            self.log_exposure = np.logaddexp(self.log_exposure, np.log(failed + withdrawn) + log_g)
            if failed:
                self.log_slopes = self.log_slopes + log_slope

    def log_likelihood(self, log_rate):
        return self.failures * log_rate + self.log_slopes - np.exp(log_rate + self.log_exposure)

    def at_hazard(self, t, u):
        return u - self.formula(t)[0], 0.0

    def at_median(self, t):
        log_g, log_slope = self.formula(t)
        return MEDIAN_U - log_g, log_slope - log_g


class WeibullParetoByTheta:
    """The pivot is `theta`, so that `delta` can be an axis."""

    def __init__(self, rows, delta, beta):
        self.weibull = Proportional(weibull, rows, beta)
        self.delta = delta
        self.beta = beta

    def log_likelihood(self, log_theta):
        return self.weibull.log_likelihood(self.delta.log - self.beta.value * log_theta)

    def at_hazard(self, t, u):
        return np.log(t) + (self.delta.log - u) / self.beta.value, -self.beta.log


class Exponentiated:
    """`F = (1 - exp(-(t/scale)**shape))**power = exp(-power * K(t))`. The pivot is the power."""

    def __init__(self, rows, scale, shape=None):
        self.rows = rows
        self.scale = scale
        self.shape = shape or Shape(1.0, 0.0)
        self.log_k = {t: self._curve(t)[0] for t in rows.time[rows.withdrawn > 0]}
        self.total_k = 0.0
        self.log_slopes = 0.0
        for t in rows.time[rows.failed > 0]:
            log_k, log_slope = self._curve(t)
            self.total_k = self.total_k + np.exp(log_k)
            self.log_slopes = self.log_slopes + log_slope

    def _curve(self, t):
        """`log K` and `log(-K')`."""
        w = self.shape.value * (np.log(t) - self.scale.log)
        return reverse(w), self.shape.log - np.log(t) + (w - log_expm1_exp(w))

    def log_likelihood(self, log_power):
        power = np.exp(log_power)
        failures = self.rows.failed.sum() * log_power + self.log_slopes - power * self.total_k
        return failures + self.rows.over_withdrawals(
            lambda t: np.log(-np.expm1(-np.exp(log_power + self.log_k[t])))
        )

    def at_hazard(self, t, u):
        return reverse(u) - self._curve(t)[0], u - log_expm1_exp(u) - reverse(u)

    def at_median(self, t):
        log_k, log_slope = self._curve(t)
        return MEDIAN_U - log_k, log_slope - log_k


# Families with a location, on the clock `t` or `log t`. `w` is the time less the location.


class Stretched:
    """A standard distribution of `w * shape`, or of `w / sigma`."""

    def __init__(self, shape):
        self.log_factor = self.exponent * shape.log
        self.factor = np.exp(self.log_factor)

    def log_density(self, w):
        return self.log_factor + self.standard_log_density(self.factor * w)

    def log_survival(self, w):
        return self.standard_log_survival(self.factor * w)

    def inverse(self, u):
        return self.standard_inverse(u) / self.factor


class Logistic(Stretched):
    exponent = 1
    standard_log_density = staticmethod(lambda z: -abs(z) - 2 * np.log1p(np.exp(-abs(z))))
    standard_log_survival = staticmethod(lambda z: -softplus(z))
    standard_inverse = staticmethod(log_expm1_exp)


class LargestExtreme(Stretched):
    exponent = 1
    standard_log_density = staticmethod(lambda z: -z - np.exp(-z))
    standard_log_survival = staticmethod(lambda z: log_failed(-z))
    standard_inverse = staticmethod(lambda u: -reverse(u))


class SmallestExtreme(Stretched):
    exponent = -1
    standard_log_density = staticmethod(lambda z: z - np.exp(z))
    standard_log_survival = staticmethod(lambda z: -np.exp(z))
    standard_inverse = staticmethod(lambda u: u)


class Gaussian(Stretched):
    exponent = -1
    standard_log_density = staticmethod(lambda z: -(z**2 + np.log(2 * np.pi)) / 2)
    standard_log_survival = staticmethod(lambda z: special.log_ndtr(-z))
    standard_inverse = staticmethod(lambda u: special.ndtri_exp(log_failed(u)))


class LogGamma:
    """Below `w = -40` the series of `F` has one term, and `exp(w)` may underflow."""

    def __init__(self, shape):
        self.shape = shape.value
        self.log_gamma = special.gammaln(shape.value)
        self.log_factorial = special.gammaln(shape.value + 1)

    def log_density(self, w):
        return self.shape * w - np.exp(w) - self.log_gamma

    def log_survival(self, w):
        series = -np.expm1(self.shape * w - self.log_factorial)
        return np.log(np.where(w < -40, series, special.gammaincc(self.shape, np.exp(w))))

    def inverse(self, u):
        series = (log_failed(u) + self.log_factorial) / self.shape
        direct = np.log(special.gammainccinv(self.shape, np.exp(-np.exp(u))))
        return np.where(series < -40, series, direct)


class Located:
    """The pivot is `mu`, or the logarithm of the scale."""

    def __init__(self, law, in_logs, rows, shape):
        self.law = law(shape)
        self.in_logs = in_logs
        self.clock = np.log if in_logs else np.asarray
        self.rows = rows

    def log_likelihood(self, location):
        failed = self.rows.over_failures(lambda t: self.law.log_density(self.clock(t) - location))
        left = self.rows.over_withdrawals(lambda t: self.law.log_survival(self.clock(t) - location))
        return failed + left

    def at_hazard(self, t, u):
        w = self.law.inverse(u)
        return self.clock(t) - w, u - np.exp(u) - self.law.log_density(w)

    def at_median(self, t):
        return self.clock(t) - self.law.inverse(MEDIAN_U), -np.log(t) if self.in_logs else 0.0


class Lindley:
    """The pivot is `theta`, found by bisection."""

    def __init__(self, rows):
        self.rows = rows

    @staticmethod
    def _cumulative(t, theta):
        return theta * t - np.log1p(theta * t / (1 + theta))

    @staticmethod
    def _log_hazard(t, theta):
        return np.log(theta**2 * (1 + t) / (1 + theta + theta * t))

    def log_likelihood(self, log_theta):
        theta = np.exp(log_theta)
        failed = self.rows.over_failures(
            lambda t: self._log_hazard(t, theta) - self._cumulative(t, theta)
        )
        return failed - self.rows.over_withdrawals(lambda t: self._cumulative(t, theta))

    def at_hazard(self, t, u):
        log_theta = 0.0
        for step in 256 * 0.5 ** np.arange(64):
            is_high = self._cumulative(t, np.exp(log_theta)) > np.exp(u)
            log_theta = log_theta + np.where(is_high, -step, step)
        theta = np.exp(log_theta)
        slope = theta * t * (1 - 1 / ((1 + theta) * (1 + theta + theta * t)))
        return log_theta, u - np.log(slope)

    def at_median(self, t):
        log_theta, log_jacobian = self.at_hazard(t, MEDIAN_U)
        return log_theta, log_jacobian + self._log_hazard(t, np.exp(log_theta)) - MEDIAN_U
