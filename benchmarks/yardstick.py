"""Hand-written Numba versions of the studies in workloads/: the speed to beat on one core.

    python yardstick.py [NAME ...]

Prints, for each workload, nanoseconds per replication and a few result means, which
a correct run of the same workload matches within Monte Carlo error.
"""

import math
import sys
import time

import numpy as np
from numba import njit
from scipy import special

Z = 1.959963984540054
jit = njit(fastmath=True)


@jit
def record(out, row, estimate, truth):
    error = estimate - truth
    out[row, 0] += estimate
    out[row, 1] += error**2
    out[row, 2] += error**4


@jit
def progressive_log_times(rng, weights, rate, shape, y):
    at_risk, total = weights.sum(), 0.0
    for i in range(len(y)):
        total += rng.standard_exponential() / at_risk
        at_risk -= weights[i]
        y[i] = math.log(total / rate) / shape


@jit
def weibull_mle(rng, reps, weights):
    m, log_t = len(weights), math.log(0.3)
    truth = (0.5, 1.5, math.exp(-0.5 * 0.3**1.5), 0.75 * 0.3**0.5)
    y, out = np.empty(m), np.zeros((4, 5))
    for _ in range(reps):
        progressive_log_times(rng, weights, 0.5, 1.5, y)
        last, mean, square = y[m - 1], 0.0, 0.0
        for i in range(m):
            y[i] -= last
            mean += y[i] / m
            square += y[i] ** 2 / m
        shape = 1.28 / math.sqrt(square - mean**2)
        for _ in range(50):
            s0 = s1 = s2 = 0.0
            for i in range(m):
                e = weights[i] * math.exp(shape * y[i])
                s0, s1, s2 = s0 + e, s1 + e * y[i], s2 + e * y[i] ** 2
            centre = s1 / s0
            curvature = 1 / shape**2 + s2 / s0 - centre**2
            step = (1 / shape + mean - centre) / curvature
            shape += max(step, -shape / 2)
            if abs(step) < 1e-7 * shape:
                break
        rate, u = m / s0 * math.exp(-shape * last), log_t - last - centre
        cumulative = rate * math.exp(shape * log_t)
        survival, hazard, var = math.exp(-cumulative), cumulative * shape / 0.3, 1 / (m * curvature)
        estimates = (rate, shape, survival, hazard)
        errors = (
            rate * math.sqrt(1 / m + (last + centre) ** 2 * var),
            math.sqrt(var),
            survival * cumulative * math.sqrt(1 / m + u**2 * var),
            hazard * math.sqrt(1 / m + (u + 1 / shape) ** 2 * var),
        )
        for k in range(4):
            record(out, k, estimates[k], truth[k])
            out[k, 3] += abs(estimates[k] - truth[k]) < Z * errors[k]
            out[k, 4] += 2 * Z * errors[k]
    return {
        "shape mean": out[1, 0] / reps,
        "survival mean": out[2, 0] / reps,
        "shape coverage": out[1, 3] / reps,
    }


@jit
def adaptive1(rng, n, removals, rate1, rate2, limit):
    """Failures by cause and exposure, given one failure or more of each cause."""
    total = rate1 + rate2
    while True:
        at_risk, now, exposure, failures, first = n, 0.0, 0.0, 0, 0
        while at_risk > 0:
            gap = rng.standard_exponential() / (total * at_risk)
            if now + gap > limit:
                exposure += at_risk * (limit - now)
                break
            now, exposure = now + gap, exposure + at_risk * gap
            at_risk -= 1 + (removals[failures] if failures < len(removals) - 1 else 0)
            failures += 1
            first += rng.random() * total < rate1
        if 0 < first < failures:
            return first, failures - first, exposure


@jit
def ebayes_competing(rng, reps, removals, nodes, node_weights):
    out, truth = np.zeros((16, 3)), (0.4, 0.6)
    se, linex = np.empty(3), np.empty(3)
    for _ in range(reps):
        d1, d2, exposure = adaptive1(rng, 50, removals, 0.4, 0.6, 1.2**1.5)
        se[:], linex[:] = 0.0, 0.0
        for j in range(len(nodes)):
            inverse = 1 / (exposure + nodes[j])
            logarithm = math.log1p(1.5 * inverse) / 1.5
            for h in range(3):
                se[h] += node_weights[h, j] * inverse
                linex[h] += node_weights[h, j] * logarithm
        for k, d in enumerate((d1, d2)):
            record(out, 8 * k, d / exposure, truth[k])
            record(out, 8 * k + 1, (d + 0.8) / (exposure + 2), truth[k])
            for h in range(3):
                record(out, 8 * k + 2 + h, (d + 0.4) * se[h], truth[k])
                record(out, 8 * k + 5 + h, (d + 0.4) * linex[h], truth[k])
    return {"rate1 mle mean": out[0, 0] / reps, "rate1 ebayes se uniform mean": out[2, 0] / reps}


@jit
def ebayes_survival(rng, reps, m, a_nodes, a_weights, b_nodes, b_weights):
    g, out, estimates = math.log1p(0.75), np.zeros((9, 3)), np.empty((3, 3))
    logs, truth = np.empty(13), math.exp(-0.5 * math.log1p(0.75))
    for _ in range(reps):
        exposure = 0.0
        for _ in range(m):
            exposure += rng.standard_exponential() / 0.5
        estimates[:] = 0.0
        for j in range(len(b_nodes)):
            x = g / (exposure + b_nodes[j])
            for i in range(1, 13):
                logs[i] = math.log1p(i * x)
            entropy = math.log1p(-1.2 * x) / 1.2
            for k in range(len(a_nodes)):
                shape, series, term = m + a_nodes[k], 0.0, 1.0
                for i in range(1, 13):
                    term *= -0.5 / i
                    series += term * math.exp(-shape * logs[i])
                values = (
                    math.exp(-shape * logs[1]),
                    -math.log1p(series) / 0.5,
                    math.exp(shape * entropy),
                )
                for loss in range(3):
                    for h in range(3):
                        estimates[loss, h] += a_weights[k] * b_weights[h, j] * values[loss]
        for row in range(9):
            record(out, row, estimates[row // 3, row % 3], truth)
    return {
        "se uniform mean": out[0, 0] / reps,
        "linex uniform mean": out[3, 0] / reps,
        "ge uniform mean": out[6, 0] / reps,
    }


@jit
def bootstrap(rng, reps, removals, resamples):
    truth, out = (0.4, 0.6), np.zeros((2, 4))
    rates, pivots = np.empty((2, resamples)), np.empty((2, resamples))
    low, high = int(0.025 * resamples), int(0.975 * resamples) - 1
    for _ in range(reps):
        d1, d2, exposure = adaptive1(rng, 50, removals, 0.4, 0.6, 0.6)
        for b in range(resamples):
            e1, e2, total = adaptive1(rng, 50, removals, d1 / exposure, d2 / exposure, 0.6)
            for k, (e, d) in enumerate(((e1, d1), (e2, d2))):
                rates[k, b] = e / total
                pivots[k, b] = (e / total - d / exposure) * total / math.sqrt(e)
        for k, d in enumerate((d1, d2)):
            r, t = np.partition(rates[k], (low, high)), np.partition(pivots[k], (low, high))
            estimate, error = d / exposure, math.sqrt(d) / exposure
            out[k, 0] += r[low] < truth[k] < r[high]
            out[k, 1] += r[high] - r[low]
            out[k, 2] += estimate - t[high] * error < truth[k] < estimate - t[low] * error
            out[k, 3] += (t[high] - t[low]) * error
    return {"rate1 boot_p length": out[0, 1] / reps, "rate1 boot_p coverage": out[0, 0] / reps}


@jit
def power_sum(weights, y, beta):
    total = 0.0
    for i in range(len(y)):
        total += weights[i] * math.exp(beta * y[i])
    return total


@jit
def mcmc(rng, reps, weights, draws, burn_in):
    """Gibbs for delta, random-walk Metropolis for log beta and log theta."""
    m, truth = len(weights), (0.5, 1.5, 1.0)
    y, out = np.empty(m), np.zeros((3, 3))
    for _ in range(reps):
        progressive_log_times(rng, weights, 0.5, 1.5, y)
        log_sum, beta, log_theta, sums = y.sum(), 1.5, 0.0, np.zeros(3)
        total = power_sum(weights, y, beta)
        for i in range(draws + burn_in):
            delta = rng.standard_gamma(m + 5.0) / (5.0 + total * math.exp(-beta * log_theta))
            step = 0.35 * rng.standard_normal()
            new = beta * math.exp(step)
            new_total = power_sum(weights, y, new)
            gain = (m + 6) * step + (new - beta) * (log_sum - m * log_theta - 4)
            gain -= delta * (
                new_total * math.exp(-new * log_theta) - total * math.exp(-beta * log_theta)
            )
            if gain > -rng.standard_exponential():
                beta, total = new, new_total
            new = log_theta + 0.3 * rng.standard_normal()
            gain = (6 - m * beta) * (new - log_theta) - 5 * (math.exp(new) - math.exp(log_theta))
            gain -= delta * total * (math.exp(-beta * new) - math.exp(-beta * log_theta))
            if gain > -rng.standard_exponential():
                log_theta = new
            if i >= burn_in:
                sums[0] += delta
                sums[1] += beta
                sums[2] += math.exp(log_theta)
        for k in range(3):
            record(out, k, sums[k] / draws, truth[k])
    return {
        "delta mean": out[0, 0] / reps,
        "beta mean": out[1, 0] / reps,
        "theta mean": out[2, 0] / reps,
    }


def rate_rule(upper, nodes):
    """Gauss-Legendre nodes on (0, upper), with weights under the three hyperpriors."""
    x, w = special.roots_legendre(nodes)
    x = (x + 1) / 2
    return upper * x, np.array([w / 2, w * (1 - x), w * x])


def workloads():
    first = np.array([11.0] + [1.0] * 19)
    ones = np.array([1] * 9 + [31])
    a, wa = special.roots_legendre(4)
    return {
        "weibull-mle": (weibull_mle, 400_000, (first,)),
        "ebayes-competing": (ebayes_competing, 600_000, (ones, *rate_rule(15, 8))),
        "ebayes-survival": (ebayes_survival, 100_000, (20, (a + 1) / 2, wa / 2, *rate_rule(2, 6))),
        "bootstrap": (bootstrap, 1_500, (ones, 1000)),
        "mcmc": (mcmc, 200, (2 * first, 10_000, 1_000)),
    }


def measure(name):
    """Best of three: nanoseconds per replication, and the result means."""
    kernel, reps, args = workloads()[name]
    rng, best = np.random.default_rng(1), math.inf
    kernel(rng, 1, *args)
    for _ in range(3):
        start = time.perf_counter()
        means = kernel(rng, reps, *args)
        best = min(best, time.perf_counter() - start)
    return best / reps * 1e9, dict(means)


if __name__ == "__main__":
    for name in sys.argv[1:] or workloads():
        cost, means = measure(name)
        print(
            f"{name:18}{cost:12,.0f} ns/replication  ", {k: round(v, 5) for k, v in means.items()}
        )
