"""A posterior on a grid of log parameters, in NumPy, from the hazards as a textbook writes them."""

import numpy as np

HAZARDS = {  # cumulative hazard and hazard of one cause
    "weibull": lambda t, rate, shape: (rate * t**shape, rate * shape * t ** (shape - 1)),
    "burr12": lambda t, rate, shape: (
        rate * np.log1p(t**shape),
        rate * shape * t ** (shape - 1) / (1 + t**shape),
    ),
    "weibull_pareto": lambda t, d, b, s: (d * (t / s) ** b, d * b / t * (t / s) ** b),
    "loglogistic": lambda t, s, b: (np.log1p((t / s) ** b), b / t / (1 + (t / s) ** -b)),
}


def log_likelihood(family, causes, time, cause=0, count=1, removed=0):
    """`causes` has each cause's parameters; `cause` is -1 where it is masked."""
    total = 0
    for t, k, n, r in np.broadcast(time, cause, count, removed):
        cumulative, hazards = zip(
            *(HAZARDS[family](t, *parameters) for parameters in causes), strict=True
        )
        total = (
            total + n * np.log(sum(hazards) if k < 0 else hazards[k]) - (n + r) * sum(cumulative)
        )
    return total


class Grid:
    def __init__(self, log_likelihood, priors, ranges, points):
        axes = [np.geomspace(low, high, points) for low, high in ranges]
        self.values = np.meshgrid(*axes, indexing="ij", sparse=True)
        log_prior = sum(
            a * np.log(x) - b * x for (a, b), x in zip(priors, self.values, strict=True)
        )
        log_density = log_likelihood(*self.values) + log_prior
        weights = np.exp(log_density - log_density.max())
        self.weights = weights / weights.sum()
        rim = 1 - self.weights[(slice(1, -1),) * len(axes)].sum()
        assert rim < 1e-6, f"the grid is too narrow: {rim}"

    def mean(self, values):
        return (self.weights * values).sum()

    def estimates(self, x):
        """The Bayes estimates of a target with these values."""
        return {
            "se": self.mean(x),
            "linex(1.5)": -np.log(self.mean(np.exp(-1.5 * x))) / 1.5,
            "ge(0.5)": self.mean(x**-0.5) ** -2,
        }
