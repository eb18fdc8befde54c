"""Causes that each have their own parameters, in any family."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import jaxsurv as js
from jaxsurv.model.families.base import FAMILIES, Parameters, find_family
from jaxsurv.model.families.formula import define
from jaxsurv.model.targets.names import find_target
from tests.oracles import gather

PLAN = {"n": 60, "m": 50}


def lognormal(mu, sigma):
    return stats.lognorm(sigma, scale=np.exp(mu))


def life_test(causes, masking=0.0, units=150):
    """The first of the latent lifetimes, censored when nine in ten have failed."""
    random = np.random.default_rng(0)
    latent = np.array([each.rvs(units, random_state=random) for each in causes])
    end = np.quantile(latent.min(0), 0.9)
    labels = np.where(random.uniform(size=units) < masking, "?", latent.argmin(0) + 1)
    event = latent.min(0) < end
    columns = {"time": np.minimum(latent.min(0), end), "event": event}
    return pd.DataFrame({**columns, "cause": np.where(event, labels, "")})


def log_likelihood(data, causes):
    hazards = np.array([each.pdf(data.time) / each.sf(data.time) for each in causes])
    own = [hazard[data.cause == str(cause)] for cause, hazard in enumerate(hazards, 1)]
    seen = np.concatenate([*own, hazards.sum(0)[data.cause == "?"]])
    return np.log(seen).sum() + sum(each.logsf(data.time).sum() for each in causes)


def scipy_maximum(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxfev": 5000}
    return optimize.minimize(lambda x: -function(x), start, method="Nelder-Mead", options=options).x


def errors_from_curvature(function, peak, step=1e-4):
    steps = step * np.diag(np.maximum(np.abs(peak), 1))

    def second(a, b):
        values = [i * j * function(peak + i * a + j * b) for i in (1, -1) for j in (1, -1)]
        return sum(values) / (4 * a.sum() * b.sum())

    return np.sqrt(np.diag(np.linalg.inv([[-second(a, b) for a in steps] for b in steps])))


def measured(result, measure):
    return result.table.query("measure == @measure").set_index("target")["value"]


def test_lists_give_each_cause_its_own_parameters():
    model = js.LogLogistic(scale=[1, 2], shape=[2, 3])
    assert model.name == "competing_loglogistic"
    assert model.values == {"scale1": 1, "scale2": 2, "shape1": 2, "shape2": 3}
    assert model.shape.tolist() == [2, 3]
    assert isinstance(model, find_family("competing_loglogistic"))
    assert js.LogLogistic([1, 2], 3).arguments == {"scale": [1, 2], "shape": [3, 3]}


def test_a_list_of_rates_alone_keeps_the_shapes_common():
    assert type(js.Lomax([1, 2], 3)) is js.Lomax
    assert js.Lomax([1, 2], [3, 4]).parameters == ("rate1", "rate2", "scale1", "scale2")
    assert isinstance(js.Weibull([1, 2], [3, 4]), js.CompetingWeibull)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        (lambda t, a, a1: a * t**a1, ("a_1", "a_2", "a1_1", "a1_2")),
        (lambda t, a, a_1: a * t**a_1, ("a__1", "a__2", "a_1_1", "a_1_2")),
    ],
)
def test_names_stay_distinct_when_a_parameter_ends_in_a_digit(formula, names):
    assert define(formula, name="mine")([1, 2], [3, 4]).parameters == names


def test_a_numbered_rate_does_not_take_a_shapes_name():
    family = define(lambda t, a, a1: a * t**a1, name="mine", rate="a")
    assert family.labels(2) == ("a_1", "a_2", "a1")


def test_a_users_family_is_found_after_the_prefix_unless_the_whole_name_is_theirs(monkeypatch):
    mine = define(lambda t, a: (t / a) ** 2, name="mine")
    monkeypatch.setitem(FAMILIES, "mine", mine)
    assert find_family("competing_mine").for_causes(3) is mine.for_causes(3)
    monkeypatch.setitem(FAMILIES, "competing_mine", js.Lomax)
    assert find_family("competing_mine") is js.Lomax


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: js.LogNormal([0, 1], [1, 2, 3]), "sigma has 3 values, but there are 2 causes"),
        (lambda: js.LogNormal([0, 1], [1, -2]), r"sigma must be positive.*\(position 2\)"),
        (lambda: js.LogNormal([0], [1]), "from 2 to 8 causes, not 1; for one, use lognormal"),
        (lambda: js.LogNormal([0] * 9, 1), "from 2 to 8 causes, not 9"),
        (lambda: js.LogNormal([0, 1]), "needs a value for sigma1 and sigma2"),
        (lambda: js.Lomax(1, [1, 2]), "scale must be one number"),
        (lambda: find_family("competing_lomx"), "did you mean 'lomax'"),
        (lambda: find_family("competing_competing_weibull"), "own parameters already"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(js.InputError, match=message):
        make()


def test_a_threshold_for_each_cause_needs_every_failures_cause():
    data = life_test([stats.expon(10, 5), stats.expon(12, 3)], masking=0.3)
    with pytest.raises(js.InputError, match="threshold1 passes a masked failure"):
        js.fit(data, "competing_exponential2")


@pytest.mark.slow
def test_each_causes_threshold_is_its_first_failure():
    data = life_test([stats.expon(10, 5), stats.expon(12, 3)])
    result = js.fit(data, "competing_exponential2")
    found, status = gather(result.table), gather(result.table, value="status")
    for cause in "12":
        own = data.time[data.cause == cause]
        rate = len(own) / np.maximum(data.time - own.min(), 0).sum()
        assert found[f"threshold{cause}", "estimate"] == pytest.approx(own.min(), rel=1e-10)
        assert status[f"threshold{cause}", "se"] == "on boundary"
        assert found[f"rate{cause}", "estimate"] == pytest.approx(rate, rel=1e-8)
        assert found[f"rate{cause}", "se"] == pytest.approx(rate / len(own) ** 0.5, rel=1e-8)


@pytest.mark.slow
def test_a_relative_risk_has_the_right_slopes_where_a_hazard_jumps():
    family = find_family("competing_exponential2")

    def found(rates):
        model = family(rate=rates, threshold=[10.0, 12.0])
        return find_target("relative_risk2", type(model), 2).value(Parameters.of(model))

    def by_hand(rates):
        return jax.numpy.exp(-2 * rates[0]) * rates[1] / rates.sum()

    rates = np.array([0.2, 0.3])
    value, slopes = jax.jit(jax.value_and_grad(found))(rates)
    assert value == pytest.approx(float(by_hand(rates)), rel=1e-8)
    np.testing.assert_allclose(slopes, jax.grad(by_hand)(rates), rtol=1e-6)


def test_a_study_may_know_one_causes_parameter():
    model = {"family": "lognormal", "mu": [0, 1], "sigma": [1, 2], "known": ["sigma2"]}
    spec = js.Study(models=[model], plans=[PLAN])
    assert js.Study(**spec.to_dict()).models == spec.models
    with pytest.raises(js.InputError, match="unknown competing_lognormal parameter 'sigma3'"):
        js.Study(models=[model | {"known": ["sigma3"]}], plans=[PLAN])


@jax.jit
def summaries(model):
    names = ("relative_risk1", "mean", "cv")
    return [find_target(name, type(model), 2).value(Parameters.of(model)) for name in names]


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.7, 0.05, 0.01])
def test_risks_and_moments_are_right_when_one_cause_is_sudden(sigma):
    slow, sudden = stats.norm(1, 1.5), stats.norm(0.6, sigma)

    def integral(function):
        ends = (-12, 0.6 + 12 * sigma)
        return integrate.quad(function, *ends, points=[0.6 - 8 * sigma, 0.6], epsabs=1e-13)[0]

    def density(x):
        return slow.pdf(x) * sudden.sf(x) + sudden.pdf(x) * slow.sf(x)

    risk = integral(lambda x: slow.pdf(x) * sudden.sf(x))
    mean = integral(lambda x: np.exp(x) * density(x))
    square = integral(lambda x: np.exp(2 * x) * density(x))
    found = summaries(js.LogNormal(mu=[1, 0.6], sigma=[1.5, sigma]))
    np.testing.assert_allclose(found, [risk, mean, np.sqrt(square / mean**2 - 1)], rtol=1e-7)


@pytest.mark.parametrize(
    ("family", "distribution", "truth"),
    [
        ("lognormal", lognormal, [(7.5, 1.5), (7.0, 0.1)]),
        pytest.param(
            "gumbel", stats.gumbel_l, [(-1, 2), (-2, 0.5), (-1.5, 1)], marks=pytest.mark.slow
        ),
        pytest.param(
            "competing_gompertz",
            lambda rate, shape: stats.gompertz(rate / shape, scale=1 / shape),
            [(0.1, 1.0), (0.01, 3.0)],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_each_cause_is_fitted_as_if_the_others_were_censored(family, distribution, truth):
    data = life_test([distribution(*each) for each in truth])
    result = js.fit(data, family)
    for cause, start in enumerate(truth):
        alone = data.assign(cause=np.where(data.cause == str(cause + 1), "1", ""))

        def height(values, alone=alone):
            return log_likelihood(alone, [distribution(*values)])

        peak = scipy_maximum(height, start)
        own = slice(cause, None, len(truth))
        np.testing.assert_allclose(measured(result, "estimate").iloc[own], peak, rtol=1e-5)
        errors = errors_from_curvature(height, peak, step=1e-5)
        np.testing.assert_allclose(measured(result, "se").iloc[own], errors, rtol=1e-3)


@pytest.mark.slow
def test_masked_causes_match_a_direct_likelihood():
    data = life_test([lognormal(7.5, 1.5), lognormal(7.0, 0.1)], masking=0.3)

    def height(free):
        mu1, mu2, sigma1, sigma2 = free
        return log_likelihood(data, [lognormal(mu1, sigma1), lognormal(mu2, sigma2)])

    peak = scipy_maximum(height, [7.5, 7.0, 1.5, 0.1])
    result = js.fit(data, "lognormal")
    np.testing.assert_allclose(measured(result, "estimate"), peak, rtol=1e-5)
    errors = errors_from_curvature(height, peak, step=1e-5)
    np.testing.assert_allclose(measured(result, "se"), errors, rtol=1e-3)


def test_samples_are_those_of_the_first_latent_lifetime():
    model = js.LogLogistic(scale=[2.0, 1.5], shape=[0.8, 6.0])
    sample = jax.jit(lambda key: js.simulate(key, model, js.Progressive(n=4000)))(jax.random.key(0))
    causes = [stats.fisk(0.8, scale=2.0), stats.fisk(6.0, scale=1.5)]
    latent = np.array([each.rvs(20_000, random_state=seed) for seed, each in enumerate(causes)])
    for cause in (0, 1):
        expected = latent.min(0)[latent.argmin(0) == cause]
        assert stats.ks_2samp(sample.time[sample.cause == cause], expected).pvalue > 1e-3
    assert sample.cause.mean() == pytest.approx(latent.argmin(0).mean(), abs=4 * 0.5 / 4000**0.5)


@pytest.mark.slow
def test_a_study_replays_to_the_fits_of_its_samples():
    model = {"family": "lognormal", "mu": [1.0, 0.8], "sigma": [1.0, 0.3], "known": ["sigma2"]}
    spec = {"replications": 200, "models": [model], "plans": [PLAN]}
    table = js.run_study(spec).table
    assert set(table["target"]) == {"mu1", "mu2", "sigma1", "failures"}
    assert (table["used"] == 200).all()

    test = js.replay(spec, 1, 7)
    units = test.data.loc[test.data.index.repeat(1 + test.data["removed"])]
    data = units.assign(cause=units["cause"].mask(units.index.duplicated(), ""))
    data = data.reset_index(drop=True)
    peak = scipy_maximum(
        lambda x: log_likelihood(data, [lognormal(x[0], x[2]), lognormal(x[1], 0.3)]), [1, 1, 1]
    )
    np.testing.assert_allclose(measured(test, "estimate"), peak, rtol=1e-5)
