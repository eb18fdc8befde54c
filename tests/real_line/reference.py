"""A censored sample with times of both signs, and SciPy's view of it."""

import numpy as np
from scipy import optimize, stats

LAWS = {"normal": stats.norm, "gumbel": stats.gumbel_l}

TIME = np.array([-4.1, -3.2, -2.6, -2.0, -1.7, -1.1, -0.9, -0.4, 0.0, 0.3, 0.8, 1.5, 1.9, 2.4])
EVENT = np.array([1, 1, 0, 1, 1, 1, 0, 1, 1, 1, 1, 0, 1, 0])


def log_likelihood(law, mu, sigma, time=TIME, event=EVENT):
    """`mu` and `sigma` may be grids."""
    return sum(
        (law.logpdf if failed else law.logsf)(t, mu, sigma)
        for t, failed in zip(time, event, strict=True)
    )


def scipy_fit(law, time=TIME, event=EVENT):
    def simplex(function, start, args=(), disp=0):
        return optimize.fmin(function, start, args, xtol=1e-10, ftol=1e-13, disp=0)

    data = stats.CensoredData.right_censored(time, event == 0)
    return np.array(law.fit(data, optimizer=simplex))


def scipy_covariance(law):
    """Of `(mu, sigma)`: the inverse of the observed information, by central differences."""
    best, steps = scipy_fit(law), 1e-4 * np.eye(2)

    def curvature(one, other):
        corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
        return sum(a * b * log_likelihood(law, *best + a * one + b * other) for a, b in corners)

    return np.linalg.inv([[-curvature(one, other) / 4e-8 for one in steps] for other in steps])
