"""An infinite expectation has a status if a sampler could meet it, and otherwise a warning."""

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxsurv as js

TIMES = np.array([0.21, 0.35, 0.48, 0.61, 0.77, 0.93, 1.10, 1.34, 1.62, 2.05, 2.90, 4.40])
TWELVE = {"time": TIMES}
FIVE = {"time": [0.31, 0.62, 0.95, 1.40, 2.10], "removed": [2, 0, 1, 0, 2]}
THIRTY = stats.weibull_min.ppf((np.arange(30) + 0.5) / 30, 1.5)
GAMMA = [2, 1]
LOGNORMAL = {"mu": [0, 5], "sigma": GAMMA}
WITH_RATE = {"rate": GAMMA, "shape": GAMMA}
WITH_SCALE = {"scale": GAMMA, "shape": GAMMA}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "family", "prior", "targets", "loss"),
    [
        (TWELVE, "lognormal", LOGNORMAL, ["mean", "quantile(0.9)"], "se"),
        (FIVE, "lognormal", LOGNORMAL, ["quantile(0.9)"], "se"),
        (TWELVE, "chen", WITH_RATE, ["hazard(10)"], "se"),
        (TWELVE, "generalized_exponential", WITH_SCALE, ["survival(30)"], "ge(1)"),
    ],
)
def test_an_infinity_within_reach_has_no_number(data, family, prior, targets, loss):
    """Against a density of `exp(-sigma)`, the mean has `exp(sigma**2 / 2)` and the quantile
    `exp(1.28 sigma)`. Chen's `exp(10**shape)` outgrows `exp(-14 * 4.4**shape)`, and 30 is above the
    sum of the times.
    """
    sample = js.Sample.from_data(**data)
    result = js.lindley(family, sample, prior=prior, targets=targets, losses=[loss])
    for target in targets:
        assert result.targets[target].losses[loss].status == js.Status.DIVERGENT_EXPECTATION
        assert not result.remote[target][loss]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "family", "scale", "shape"),
    [
        (TWELVE, "generalized_exponential", 1.27964902, 1.76147237),
        (FIVE, "inverse_weibull", 1.31959859, 1.02919235),
    ],
)
def test_what_the_prior_holds_down_has_a_number_and_no_warning(data, family, scale, shape):
    """The values are those of a 1500 by 1500 grid in the logs."""
    loss = "linex(-0.5)"
    result = js.bayes(family, js.Sample.from_data(**data), prior=WITH_SCALE, losses=[loss])
    for target, expected in (("scale", scale), ("shape", shape)):
        assert result.targets[target].losses[loss].estimate == pytest.approx(expected, rel=1e-7)
        assert not result.remote[target][loss]


def weibull_scale_within_edge(times):
    """`E[rate**(-1 / shape)]` has a closed form given the shape, under Gamma(2, 1) priors."""
    shape = np.exp(np.linspace(-2, 2, 4001))
    count = len(times) + 2
    log_divisor = np.log((times[:, None] ** shape).sum(0) + 1)
    logs = count * np.log(shape) + shape * (np.log(times).sum() - 1) - count * log_divisor
    given = np.exp(log_divisor / shape) * special.poch(count, -1 / shape)
    return np.average(given, weights=special.softmax(logs))


@pytest.mark.slow
def test_every_method_warns_of_a_weibull_scale_and_gives_it():
    estimators = [{"method": name, "prior": WITH_RATE} for name in ("bayes", "lindley", "mcmc")]
    with pytest.warns(js.ResultWarning, match="scale under se.*`absolute`") as caught:
        result = js.fit(THIRTY, "weibull", targets=["shape", "scale"], estimators=estimators)
    assert [str(each.message).split(":")[0] for each in caught] == ["bayes", "lindley", "mcmc"]
    assert not any("shape under" in str(each.message) for each in caught)
    assert "scale under se" in result.notes[-1]
    assert not result.table["measure"].str.contains("remote").any()

    values = result.table.query("target == 'scale' and measure == 'estimate'")["value"].tolist()
    expected = weibull_scale_within_edge(THIRTY)
    assert values[0] == pytest.approx(expected, rel=1e-7)
    assert values[1:] == pytest.approx([expected] * 2, rel=5e-3)


@pytest.mark.slow
def test_a_weibull_cv_is_remote_for_twelve_failures_and_diverges_for_five():
    """`log cv` is about `0.69 / shape`: 15 at the edge of the first, and hundreds of the second."""
    for data, is_remote in ((TWELVE, True), (FIVE, False)):
        sample = js.Sample.from_data(**data)
        result = js.lindley("weibull", sample, prior=WITH_RATE, targets=["cv"])
        assert bool(result.remote["cv"]["se"]) == is_remote
        assert np.isfinite(result.targets["cv"].losses["se"].estimate) == is_remote


def test_a_burr_median_with_a_known_shape_is_averaged_over_the_rates_within_the_edge():
    """The median is `(2**(1 / rate) - 1)**(1 / shape)`, which no gamma holds down near 0."""

    @jax.jit
    def fitted(time, count):
        sample = js.Sample.from_data(time, count=count)
        keys = {"known": {"shape": 1.5}, "prior": {"rate": GAMMA}, "targets": ["median"]}
        return js.bayes("burr12", sample, **keys)

    rate = stats.gamma(10 * 3 + 2, scale=1 / (10 * np.log1p(TIMES[3:6] ** 1.5).sum() + 1))
    expected, _ = integrate.quad(
        lambda x: (2 ** (1 / x) - 1) ** (1 / 1.5) * rate.pdf(x), 0.15, 8, epsrel=1e-12
    )
    many = fitted(TIMES[3:6], 10.0)
    assert many.remote["median"]["se"]
    assert many.targets["median"].losses["se"].estimate == pytest.approx(expected, rel=1e-9)
    few = fitted(TIMES[3:6], 1.0)
    assert not few.remote["median"]["se"]
    assert few.status == js.Status.DIVERGENT_EXPECTATION


@pytest.mark.slow
def test_a_masked_hazard_diverges_where_it_passes_the_exposure():
    """`E[exp(3 h)]` needs `3 shape t**(shape - 1) < T + b` at every shape.

    At `t` = 0.3 the left side is below 3.1 and `T` is above 11. At 5, which is past the last time,
    it passes `T + b` at a shape between 2 and 3.
    """
    sample = js.Sample.from_data(TIMES, cause=[0, 1, -1] * 4)
    targets = ["hazard(0.3)", "hazard(5)"]
    result = js.lindley("weibull", sample, prior=WITH_RATE, targets=targets, losses=["linex(-3)"])
    early, late = (result.targets[name].losses["linex(-3)"].status for name in targets)
    assert early != js.Status.DIVERGENT_EXPECTATION
    assert not result.remote["hazard(0.3)"]["linex(-3)"]
    assert late == js.Status.DIVERGENT_EXPECTATION
