import itertools

import jax
import mpmath
import numpy as np
import pytest
from scipy import optimize

import jaxsurv as js
from tests.inference.posterior.posterior_grid import Grid, log_likelihood

TIME = np.array([0.21, 0.34, 0.48, 0.62, 0.71, 0.93, 1.05, 1.31, 1.64, 2.2])
REMOVED = np.array([2, 0, 0, 1, 0, 0, 0, 0, 0, 1])
CAUSE = np.array([0, -1, 1, 0, -1, 0, 1, -1, 1, 0])
PRIOR = np.array([[3.0, 2], [2, 3], [3, 1]])


@jax.jit
def approximate(copies=1.0, cause=CAUSE, prior=PRIOR, time=TIME):
    sample = js.Sample.from_data(
        time, cause=cause, count=copies, removed=copies * REMOVED, causes=2
    )
    return js.lindley(
        js.Weibull,
        sample,
        prior=dict(zip(["rate1", "rate2", "shape"], prior, strict=True)),
        targets=["rate1", "shape", "survival(1.2)", "quantile(0.5)"],
        losses=["se", "linex(1.5)", "ge(0.5)"],
    ).targets


def test_the_error_falls_like_one_over_m_squared():
    """Copies of one sample keep the MLE still, so to first order the error is one `c / m**2`."""
    errors = []
    for copies in (16.0, 64.0):
        width = np.exp(5 / np.sqrt(copies))
        grid = Grid(
            lambda a, b, s, n=copies: log_likelihood(
                "weibull", [(a, s), (b, s)], TIME, CAUSE, n, n * REMOVED
            ),
            PRIOR,
            [(x / width, x * width) for x in (0.37, 0.28, 1.7)],
            60,
        )
        first, second, shape = grid.values
        values = {
            "rate1": first,
            "shape": shape,
            "survival(1.2)": np.exp(-(first + second) * 1.2**shape),
        }
        found = approximate(copies, CAUSE, PRIOR, TIME)
        errors.append(
            [
                found[name].losses[loss].estimate - exact
                for name, x in values.items()
                for loss, exact in grid.estimates(x).items()
            ]
        )
    np.testing.assert_allclose(np.log(np.divide(*errors)) / np.log(4), 2, atol=0.1)


@pytest.mark.parametrize(
    ("cause", "prior", "target", "status"),
    [
        (
            CAUSE,
            [[1, 100], [1, 1], [1, 1]],
            "rate1",
            js.Status.INVALID_APPROXIMATION,
        ),  # a negative mean
        (
            CAUSE,
            [[1, 100], [1, 100], [1, 1]],
            "survival(1.2)",
            js.Status.INVALID_APPROXIMATION,
        ),  # above 1
        (CAUSE, PRIOR, "quantile(0.5)", js.Status.DIVERGENT_EXPECTATION),
        (0 * CAUSE, PRIOR, "rate1", js.Status.CAUSE_WITHOUT_FAILURES),
        (0 * CAUSE, [[1, 1], [0, 0], [1, 1]], "rate1", js.Status.IMPROPER_POSTERIOR),
        (0 * CAUSE - 1, PRIOR, "rate1", js.Status.NOT_IDENTIFIABLE),
    ],
)
def test_a_failed_approximation_has_a_status_and_no_number(cause, prior, target, status):
    found = approximate(1.0, cause, np.array(prior, float), TIME)[target].losses["se"]
    assert found.status == status and np.isnan(found.estimate)


@pytest.mark.slow
def test_weibull_pareto_is_expanded_about_the_posterior_mode():
    """Against the formula written out in full, with mpmath's derivatives."""
    prior = {"delta": [4, 3], "beta": [5, 3], "theta": [6, 4]}

    def log_posterior(delta, beta, theta):
        total = sum(
            (a - 1) * mpmath.log(x) - b * x
            for (a, b), x in zip(prior.values(), (delta, beta, theta), strict=True)
        )
        for t, removed in zip(TIME.tolist(), REMOVED.tolist(), strict=True):
            cumulative = delta * (t / theta) ** beta
            total += mpmath.log(cumulative * beta / t) - (1 + removed) * cumulative
        return total

    def derivatives(function, point, order):
        axes = itertools.product(range(3), repeat=order)
        entries = [
            mpmath.diff(function, list(point), np.bincount(i, minlength=3).tolist()) for i in axes
        ]
        return np.array(entries, float).reshape((3,) * order)

    mode = optimize.root(lambda x: derivatives(log_posterior, x, 1), [1, 1.6, 1.3], tol=1e-12).x
    sigma, third = (
        np.linalg.inv(-derivatives(log_posterior, mode, 2)),
        derivatives(log_posterior, mode, 3),
    )
    data, method = {"time": TIME, "removed": REMOVED}, {"method": "lindley", "prior": prior}
    with pytest.warns(js.ResultWarning, match="expands about the posterior mode"):
        table = js.fit(
            data, "weibull_pareto", targets=["delta", "hazard(0.8)"], estimators=[method]
        ).table
    targets = [lambda d, b, s: d, lambda d, b, s: d * b / 0.8 * (0.8 / s) ** b]
    for u, found in zip(targets, table.query("measure == 'estimate'")["value"], strict=True):
        pull = np.einsum("ijk,ij,kl,l", third, sigma, sigma, derivatives(u, mode, 1))
        assert found == pytest.approx(
            u(*mode) + ((derivatives(u, mode, 2) * sigma).sum() + pull) / 2, rel=1e-8
        )
