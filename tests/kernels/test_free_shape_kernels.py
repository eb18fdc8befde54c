"""Free shapes in the public kernel and in a study."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, special

import jaxsurv as js
from jaxsurv.inference.posterior import marginal
from jaxsurv.kernels.bayes import bayes


def exact_figures(times, b):
    """A Weibull shape's mean and shortest 90% interval: the rate is 0.5, the prior Gamma(3, b)."""

    def log_density(shape):
        return (
            (len(times) + 2) * np.log(shape)
            + shape * (np.log(times).sum() - b)
            - 0.5 * (times**shape).sum()
        )

    def area(low, high, power=0):
        return integrate.quad(
            lambda x: x**power * np.exp(log_density(x)), low, high, epsabs=0, epsrel=1e-12
        )[0]

    def conditions(ends):
        return area(*ends) / total - 0.9, log_density(ends[0]) - log_density(ends[1])

    total = area(0, 20)
    mean = area(0, 20, 1) / total
    return np.array([mean, *optimize.fsolve(conditions, [0.6 * mean, 1.4 * mean], xtol=1e-12)])


@pytest.mark.slow
def test_known_rate_under_jit_vmap_and_grad_with_the_rows_summed_in_chunks(monkeypatch):
    monkeypatch.setattr(marginal, "_MOST_ELEMENTS", 40)
    times = np.random.default_rng(0).weibull(1.5, (2, 10)) * 1.6

    def figures(b, times):
        keys = {
            "prior": {"shape": [3, b]},
            "known": {"rate": 0.5},
            "intervals": ["hpd"],
            "level": 0.9,
        }
        shape = bayes(js.Weibull, js.Sample.from_data(times), **keys).targets["shape"]
        values = jnp.stack([shape.losses["se"].estimate, *shape.intervals["hpd"][:2]])
        return values, values

    slopes, values = jax.jit(jax.vmap(jax.jacrev(figures, has_aux=True), (None, 0)))(2.0, times)
    for each, value, slope in zip(times, values, slopes, strict=True):
        np.testing.assert_allclose(value, exact_figures(each, 2), rtol=1e-6)
        np.testing.assert_allclose(
            slope, (exact_figures(each, 2.001) - exact_figures(each, 1.999)) / 0.002, rtol=1e-4
        )


def simulated_coverage(leaving, count):
    """How often the posterior puts 10% to 90% below the true shape, and the true 10% quantile.

    The prior is 1 / (rate * shape), under which neither depends on the truth: here a standard
    exponential.
    """
    at_risk = np.cumsum(leaving[::-1])[::-1]
    times = np.cumsum(
        np.random.default_rng(0).exponential(size=(count, len(leaving))) / at_risk, axis=1
    )
    shapes = np.exp(0.08 * (np.arange(-40, 40) + 0.5))
    exposure = times[:, None] ** shapes[:, None] @ leaving
    logs = len(leaving) * np.log(shapes / exposure) + shapes * np.log(times).sum(1, keepdims=True)
    weights = special.softmax(logs, axis=1)
    hazard = -np.log(0.9)
    below = (shapes < 1, special.gammaincc(len(leaving), exposure * hazard ** (1 - shapes)))
    return [np.mean(np.abs((weights * each).sum(1) - 0.5) < 0.4) for each in below]


@pytest.mark.slow
def test_a_study_covers_as_often_as_a_plain_simulation():
    spec = {
        "replications": 2000,
        "seed": 1,
        "level": 0.8,
        "targets": ["shape", "quantile(0.1)"],
        "models": [{"family": "weibull", "rate": 0.01, "shape": 2.5}],
        "plans": [{"scheme": "progressive", "removals": "4 0*6 3"}],
        "estimators": [
            {
                "method": "bayes",
                "prior": {"rate": [0, 0], "shape": [0, 0]},
                "intervals": ["credible"],
            }
        ],
    }
    table = js.run_study(spec).table
    coverage = table[table["measure"] == "coverage"]
    assert coverage["used"].tolist() == [2000, 2000]
    expected = simulated_coverage(np.array([5, 1, 1, 1, 1, 1, 1, 4]), 10000)
    assert coverage["value"].tolist() == pytest.approx(
        expected, abs=3 * np.sqrt(0.8 * 0.2 * (1 / 2000 + 1 / 10000))
    )
    assert table[table["measure"] == "mean"].set_index("target")["used"][
        ["shape", "quantile(0.1)"]
    ].tolist() == [
        2000,
        0,
    ]
