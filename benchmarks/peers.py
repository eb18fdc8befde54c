"""The `weibull-mle` workload without jaxsurv: NumPy in blocks, and one fit at a time by other
libraries.
"""

import numpy as np

RATE, SHAPE, AGE, Z = 0.5, 1.5, 0.3, 1.959963984540054
LEAVING = np.array([11.0] + [1.0] * 19)
M, BLOCK = len(LEAVING), 1024


def simulate(rng: np.random.Generator, count: int) -> np.ndarray:
    """Log failure times, (m, count)."""
    at_risk = LEAVING[::-1].cumsum()[::-1, None]
    return np.log((rng.standard_exponential((M, count)) / at_risk).cumsum(0) / RATE) / SHAPE


def numpy_fit(log_times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Newton on the profile likelihood: the estimates of rate, shape, survival and hazard, and
    their errors.
    """
    last = log_times[-1]
    y = log_times - last
    mean, shape = y.mean(0), 1.28 / y.std(0)
    for _ in range(50):
        power = np.exp(shape * y)
        weighted = power * y
        exposure = LEAVING @ power
        centre = LEAVING @ weighted / exposure
        curvature = 1 / shape**2 + LEAVING @ (weighted * y) / exposure - centre**2
        step = (1 / shape + mean - centre) / curvature
        shape = shape + np.maximum(step, -shape / 2)
        if (np.abs(step) < 1e-7 * shape).all():
            break
    rate, variance = M / exposure * np.exp(-shape * last), 1 / (M * curvature)
    cumulative, distance = rate * np.exp(shape * np.log(AGE)), np.log(AGE) - last - centre
    survival, hazard = np.exp(-cumulative), cumulative * shape / AGE
    errors = [
        rate * np.sqrt(1 / M + (last + centre) ** 2 * variance),
        np.sqrt(variance),
        survival * cumulative * np.sqrt(1 / M + distance**2 * variance),
        hazard * np.sqrt(1 / M + (distance + 1 / shape) ** 2 * variance),
    ]
    return np.array([rate, shape, survival, hazard]), np.array(errors)


def numpy_study(replications: int) -> dict[str, tuple[float, float]]:
    """Keeps the same sums as the yardstick."""
    rng, sums = np.random.default_rng(5), np.zeros((5, 4))
    truth = np.array([RATE, SHAPE, np.exp(-RATE * AGE**SHAPE), RATE * SHAPE * AGE ** (SHAPE - 1)])
    for start in range(0, replications, BLOCK):
        estimates, errors = numpy_fit(simulate(rng, min(BLOCK, replications - start)))
        miss = estimates - truth[:, None]
        squared = miss * miss
        sums += [
            term.sum(1)
            for term in (
                miss,
                squared,
                squared * squared,
                np.abs(miss) < Z * errors,
                2 * Z * errors,
            )
        ]
    bias, mse, _, coverage, _ = sums / replications
    mean, error = truth + bias, np.sqrt((mse - bias**2) / replications)
    return {
        "shape mean": (mean[1], error[1]),
        "survival mean": (mean[2], error[2]),
        "shape coverage": (coverage[1], np.sqrt(coverage[1] * (1 - coverage[1]) / replications)),
    }


# The failures, then one row for the ten units withdrawn at the first.
_FAILED, _COUNTS = np.array([1] * M + [0]), np.array([1] * M + [10])


def _lifelines(times: np.ndarray) -> float:
    from lifelines import WeibullFitter

    return WeibullFitter().fit(np.append(times, times[0]), _FAILED, weights=_COUNTS).rho_


def _surpyval(times: np.ndarray) -> float:
    from surpyval import Weibull

    return Weibull.fit(x=np.append(times, times[0]), c=1 - _FAILED, n=_COUNTS).params[1]


def _scipy(times: np.ndarray) -> float:
    from scipy import stats

    return stats.weibull_min.fit(stats.CensoredData(times, right=np.full(10, times[0])), floc=0)[0]


FITS = {"lifelines": _lifelines, "surpyval": _surpyval, "SciPy": _scipy}
"""One sample's failure times to its fitted shape."""
