"""With parameters drawn from the prior, a Bayes interval covers at exactly its level.

The samples are drawn here, in NumPy, by inverting each family's `H`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from scipy import special, stats

import jaxsurv as js
from tests.dense import MEDIAN
from tests.dense.agreement import LEVEL, STANDARD_ERRORS, Miss

REMOVED = np.array([2, 0, 0, 1, 0, 0, 0, 2])


class Experiment(NamedTuple):
    prior: dict[str, list[float]]
    time_at: Callable  # the time at which H has a given value


def _exponentiated_weibull(hazard, scale, shape, power):
    return scale * (-np.log1p(-((-np.expm1(-hazard)) ** (1 / power)))) ** (1 / shape)


EXPERIMENTS = {
    "weibull": Experiment(
        {"rate": [2, 2], "shape": [3, 2]},
        lambda hazard, rate, shape: (hazard / rate) ** (1 / shape),
    ),
    "lognormal": Experiment(
        {"mu": [0, 2], "sigma": [2, 2]},
        lambda hazard, mu, sigma: np.exp(mu - sigma * special.ndtri_exp(-hazard)),
    ),
    "gumbel": Experiment(
        {"mu": [0, 2], "sigma": [2, 2]},
        lambda hazard, mu, sigma: mu + sigma * np.log(hazard),
    ),
    "exponential2": Experiment(
        {"rate": [2, 2], "threshold": [3, 2]},
        lambda hazard, rate, threshold: threshold + hazard / rate,
    ),
    "weibull3": Experiment(
        {"rate": [2, 2], "shape": [8, 4], "threshold": [3, 2]},
        lambda hazard, rate, shape, threshold: threshold + (hazard / rate) ** (1 / shape),
    ),
    "weibull_pareto": Experiment(
        {"delta": [2, 2], "beta": [3, 2], "theta": [3, 2]},
        lambda hazard, delta, beta, theta: theta * (hazard / delta) ** (1 / beta),
    ),
    "exponentiated_weibull": Experiment(
        {"scale": [3, 2], "shape": [4, 2], "power": [4, 2]}, _exponentiated_weibull
    ),
}


def _drawn(experiment, count):
    """Each replication's true targets and failure times."""
    generator = np.random.default_rng(0)
    truth = {
        name: generator.normal(a, b, count) if name == "mu" else generator.gamma(a, 1 / b, count)
        for name, (a, b) in experiment.prior.items()
    }
    at_risk = np.cumsum(1 + REMOVED[::-1])[::-1]
    hazards = np.cumsum(generator.exponential(size=(count, len(REMOVED))) / at_risk, axis=1)
    times = experiment.time_at(hazards.T, **truth).T
    return {**truth, MEDIAN: experiment.time_at(np.log(2), **truth)}, times


def _count_miss(happened, probability, description):
    """The binomial tail as a normal deviate, which is fair to rare events too."""
    count = stats.binom(happened.size, probability)
    tail = min(count.cdf(happened.sum()), count.sf(happened.sum() - 1), 0.5)
    description = f"{description} in {happened.mean():.4f} of the samples, not {probability:.3f}"
    return Miss.of(stats.norm.isf(tail), STANDARD_ERRORS, description)


def coverage_misses(family, replications=1000):
    experiment = EXPERIMENTS[family]
    truths, times = _drawn(experiment, replications)

    def intervals(time):
        result = js.bayes(
            family,
            js.Sample.from_data(time, removed=REMOVED),
            prior=experiment.prior,
            targets=list(truths),
            intervals=["credible", "hpd"],
        )
        return {target: summary.intervals for target, summary in result.targets.items()}

    with jax.enable_x64(True):
        found = jax.device_get(jax.lax.map(intervals, times))
    for target, truth in truths.items():
        for kind, interval in found[target].items():
            name = f"the {kind} interval of {target}"
            if withheld := np.isnan(interval.upper - interval.lower).sum():
                yield Miss(np.inf, f"{name} is withheld in {withheld} samples")
            covers = (interval.lower <= truth) & (truth <= interval.upper)
            yield _count_miss(covers, LEVEL, f"{name} covers")
            if kind == "credible":
                yield _count_miss(truth < interval.lower, (1 - LEVEL) / 2, f"{name} is too high")
                yield _count_miss(truth > interval.upper, (1 - LEVEL) / 2, f"{name} is too low")
