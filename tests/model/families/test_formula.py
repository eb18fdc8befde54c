"""Families made from one formula."""

import inspect
import pydoc

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import jaxsurv as js
from jaxsurv.model.families.base import FAMILIES, Parameters
from jaxsurv.model.families.formula import FormulaFamily
from jaxsurv.model.families.vetting import vet
from jaxsurv.model.targets.names import find_target

CATALOGUE = [
    name for name, family in FAMILIES.built_in.items() if issubclass(family, FormulaFamily)
]


@pytest.fixture(autouse=True)
def families_restored():
    before = dict(FAMILIES)
    yield
    FAMILIES.clear()
    FAMILIES.update(before)


def plain_weibull(t, rate, shape):
    return rate * t**shape


def values(result):
    return result.table.set_index(["target", "interval", "measure"])["value"]


def test_a_weibull_with_no_hints_matches_the_built_in_one():
    own = js.family(plain_weibull)
    targets = ["rate", "shape", "survival(0.8)", "hazard(0.8)", "quantile(0.1)", "mean", "cv"]
    for unit in (1, 1e-6, 1e9):
        data = js.load_dataset("gastric").assign(time=lambda frame, unit=unit: frame["time"] * unit)
        ours, theirs = (
            values(js.fit(data, family, group_size=2, targets=targets))
            for family in (own, "weibull")
        )
        np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def test_help_shows_a_formulas_parameters():
    assert str(inspect.signature(js.family(plain_weibull))) == "(rate, shape)"
    assert "Lomax(rate, scale)" in pydoc.plain(pydoc.render_doc(js.Lomax))


def test_it_simulates_the_same_times_and_gradients_through_the_numerical_inverse():
    own, plan = js.family(plain_weibull), js.Adaptive2("2*10", 0.7)

    def times(model):
        return js.simulate(jax.random.key(3), model, plan).time

    both = jax.jit(
        lambda *models: [
            (times(model), jax.tree.leaves(jax.jacrev(times)(model))) for model in models
        ]
    )
    ours, theirs = both(own(0.5, 1.5), js.Weibull(0.5, 1.5))
    np.testing.assert_allclose(jax.tree.leaves(ours), jax.tree.leaves(theirs), rtol=1e-10)


def test_a_model_that_is_not_identifiable_names_its_parameters_and_keeps_the_rest():
    @js.family
    def stretched(t, level, power, unit):
        return level * (t / unit) ** power

    result = js.fit(
        "gastric", "stretched", group_size=2, targets=["level", "unit", "power", "survival(0.8)"]
    )
    status = result.table.groupby("target")["status"].unique().map(list).to_dict()
    assert status == {
        "level": ["not identifiable"],
        "unit": ["not identifiable"],
        "power": ["ok"],
        "survival(0.8)": ["ok"],
    }
    assert "level and unit" in result.notes[0]
    # tests/reference/gastric_mle.expected.csv
    found = values(result)
    assert found["power", "", "estimate"] == pytest.approx(1.5184464237, rel=1e-8)
    assert found["survival(0.8)", "", "se"] == pytest.approx(0.0398731856447, rel=1e-7)


def test_real_and_bounded_parameters_match_scipy():
    @js.family(bounds={"log_rate": "real", "share": (0, 1)})
    def mixed(t, log_rate, share):
        return jnp.exp(log_rate) * jnp.stack([share * t, (1 - share) * t**3]).sum()

    rng = np.random.default_rng(5)
    time = np.minimum(rng.exponential(4, 60), 1.6 * rng.weibull(3, 60))

    def deviance(x):
        hazard, cumulative = x[1] + 3 * (1 - x[1]) * time**2, x[1] * time + (1 - x[1]) * time**3
        return np.sum(np.exp(x[0]) * cumulative - x[0] - np.log(hazard))

    best = optimize.minimize(
        deviance, [-1, 0.5], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13}
    ).x
    np.testing.assert_allclose(values(js.fit(time, mixed))[:, "", "estimate"], best, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "declared", "reason"),
    [
        (lambda t, a: jnp.exp(a * t), {}, "must be 0 at t = 0"),
        (lambda t, a: a * t * jnp.exp(-t), {}, "must be increasing"),
        (lambda t, a: a * (1 - jnp.sqrt(1 - t)), {}, "NaN"),
        (lambda t, a: a * np.log1p(t), {}, "jax.numpy"),
        (lambda t, a: t**a, {"rate": "a"}, "does not double"),
        (lambda t, a: a * t, {"inverse": lambda hazard, a: hazard * a}, "inverse"),
        (lambda t, a: t**a, {"start": {"a": -1.0}}, "starting value"),
        (lambda t, a: a * t, {"rate": "b"}, "unknown own parameter 'b'"),
        (lambda t, a: a * t, {"bounds": {"a": (1, 0)}}, "low < high"),
        (lambda t, a: a * t, {"invers": None}, "did you mean 'inverse'"),
        (lambda t, mean: t / mean, {}, "cannot be called 'mean'"),
        (lambda t: t, {}, "each parameter by name"),
        (lambda t, a: a * t, {"name": "weibull"}, "built-in"),
    ],
)
def test_what_is_no_cumulative_hazard_is_refused_with_the_reason(formula, declared, reason):
    with pytest.raises(js.InputError, match=reason):
        js.family(formula, **{"name": "own", **declared})
    assert "own" not in FAMILIES


def test_a_declared_start_that_is_far_out_does_no_harm():
    own = js.family(plain_weibull, start={"rate": 1.0, "shape": 120.0})
    time = js.load_dataset("fibre10mm")["time"].to_numpy()
    shape, _, _ = stats.weibull_min.fit(time, floc=0)
    assert values(js.fit(time, own))["shape", "", "estimate"] == pytest.approx(shape, rel=1e-4)


# Each family as SciPy has it, from our parameters; and values to draw data from.
SCIPY = {
    "rayleigh": (lambda rate: stats.rayleigh(scale=(2 * rate) ** -0.5), (2e-4,)),
    "lomax": (lambda rate, scale: stats.lomax(rate, scale=scale), (2.8, 300.0)),
    "gompertz": (lambda rate, shape: stats.gompertz(rate / shape, scale=1 / shape), (1e-3, 0.05)),
    "chen": (lambda rate, shape: Root(stats.gompertz(rate), shape), (0.1, 0.4)),
    "loglogistic": (lambda scale, shape: stats.fisk(shape, scale=scale), (1e3, 3.0)),
    "lognormal": (lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)), (3.0, 0.7)),
    "inverse_weibull": (lambda scale, shape: stats.invweibull(shape, scale=scale), (0.01, 3.0)),
    "generalized_exponential": (
        lambda scale, shape: stats.exponweib(shape, 1, scale=scale),
        (10.0, 3.0),
    ),
    "exponentiated_weibull": (
        lambda scale, shape, power: stats.exponweib(power, shape, scale=scale),
        (50.0, 1.5, 0.7),
    ),
    "gamma": (lambda shape, scale: stats.gamma(shape, scale=scale), (2.5, 40.0)),
    "lindley": (lambda theta: Lindley(a=0)(theta), (0.3,)),
    "kumaraswamy": (lambda a, b: Root(stats.beta(1, b), a), (2.0, 4.0)),
    "pareto": (lambda rate, threshold: stats.pareto(rate, scale=threshold), (2.5, 30.0)),
    "exponential2": (lambda rate, threshold: stats.expon(threshold, 1 / rate), (0.02, 100.0)),
    "weibull3": (
        lambda rate, shape, threshold: stats.weibull_min(shape, threshold, rate ** (-1 / shape)),
        (1e-3, 2.5, 20.0),
    ),
    "normal": (stats.norm, (2.0, 3.0)),
    "gumbel": (stats.gumbel_l, (500.0, 400.0)),
}
# The likelihood of these is greatest where the threshold is the first failure.
ON_THE_BOUNDARY = ("pareto", "exponential2")
# Between them, these have a rate and none, each kind of support, and a special function.
QUICK = ("lomax", "lognormal", "gamma", "kumaraswamy", "pareto", "gumbel")


class Lindley(stats.rv_continuous):
    """A mixture of two gamma distributions."""

    def _pdf(self, t, theta):
        return theta**2 / (1 + theta) * (1 + t) * np.exp(-theta * t)

    def _cdf(self, t, theta):
        return (theta * special.gammainc(1, theta * t) + special.gammainc(2, theta * t)) / (
            1 + theta
        )


class Root:
    """The lifetime `T` for which `T**shape` has the distribution `power`."""

    def __init__(self, power, shape):
        self.power, self.shape = power, shape

    def ppf(self, p):
        return self.power.ppf(p) ** (1 / self.shape)

    def logsf(self, t):
        return self.power.logsf(t**self.shape)

    def logpdf(self, t):
        return self.power.logpdf(t**self.shape) + np.log(self.shape * t ** (self.shape - 1))

    def mean(self):
        return self.power.expect(lambda x: x ** (1 / self.shape))


@pytest.mark.parametrize("name", CATALOGUE)
def test_built_in_formulas_pass_the_checks_and_have_the_support_that_they_declare(name):
    family = FAMILIES[name]
    assert vet(family).support == family.time_support


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[] if name in QUICK else [pytest.mark.slow]) for name in CATALOGUE],
)
def test_the_mles_of_built_in_formulas_match_scipy(name):
    family = FAMILIES[name]
    distribution, truth = SCIPY[family.name]
    lifetime, limit = (
        distribution(*truth).ppf(np.random.default_rng(1).uniform(size=300)),
        distribution(*truth).ppf(0.9),
    )
    time, event = np.minimum(lifetime, limit), lifetime < limit

    held = [time.min()] if name in ON_THE_BOUNDARY else []

    def deviance(logs):
        law = distribution(*np.exp(logs), *held)
        return -law.logpdf(time[event]).sum() - law.logsf(time[~event]).sum()

    options = {"xatol": 1e-8, "fatol": 1e-11}
    start = np.log(truth[: len(truth) - len(held)])
    found = optimize.minimize(deviance, start, method="Nelder-Mead", options=options)
    best = [*np.exp(found.x), *held]
    result = js.fit(
        pd.DataFrame({"time": time, "event": event}),
        family,
        targets=[*family.parameters, "mean"],
        intervals=[],
    )
    *parameters, mean = values(result)[:, "", "estimate"]
    np.testing.assert_allclose(parameters, best, rtol=1e-5)
    assert mean == pytest.approx(distribution(*parameters).mean(), rel=1e-7)


def test_quadrature_moments_are_right_up_to_the_edge_of_existence():
    shape = np.array([0.9, 1.0, 1.01, 1.5, 2.0, 2.02, 5.0, 1e4])
    mean, ratio = jax.jit(
        lambda *x: (js.LogLogistic.log_mean(*x), js.LogLogistic.log_moment_ratio(*x))
    )(0 * shape, 3.0, shape)
    angle = np.pi / shape
    np.testing.assert_allclose(
        np.exp(mean), np.where(shape > 1, 3 * angle / np.sin(angle), np.inf), rtol=1e-9
    )
    np.testing.assert_allclose(
        np.expm1(ratio), np.where(shape > 2, np.tan(angle) / angle - 1, np.inf), rtol=1e-7
    )


def test_a_shape_per_cause_with_masking_matches_scipy():
    rng = np.random.default_rng(2)
    latent = np.array([[2.0], [1.5]]) * rng.weibull([[0.8], [2.5]], (2, 120))
    time, event = np.minimum(latent.min(0), 1.8), latent.min(0) < 1.8
    cause = np.where(rng.uniform(size=120) < 0.25, -1, latent.argmin(0))

    def hazards(t, rate, shape):
        return rate[:, None] * shape[:, None] * t ** (shape[:, None] - 1)

    def deviance(logs):
        rate, shape = np.exp(logs).reshape(2, 2)
        each = hazards(time, rate, shape)
        hazard = np.where(cause < 0, each.sum(0), each[cause, np.arange(120)])
        return (rate[:, None] * time ** shape[:, None]).sum() - np.log(hazard[event]).sum()

    options = {"xatol": 1e-8, "fatol": 1e-12, "maxfev": 5000}
    best = np.exp(optimize.minimize(deviance, np.zeros(4), method="Nelder-Mead", options=options).x)
    labels = np.where(event, np.array(["a", "b", "?"])[cause], "")
    targets = ["rate1", "rate2", "shape1", "shape2", "relative_risk1"]
    result = js.fit(
        pd.DataFrame({"time": time, "event": event, "cause": labels}),
        "competing_weibull",
        targets=targets,
        intervals=[],
    )
    *parameters, risk = values(result)[:, "", "estimate"]
    np.testing.assert_allclose(parameters, best, rtol=1e-5)
    rate, shape = np.reshape(parameters, (2, 2))
    # In u = t**shape1, where the first cause's hazard is flat.
    nodes, weights = special.roots_legendre(400)
    u = 10 * (nodes + 1)
    expected = (
        10 * weights @ (rate[0] * np.exp(-rate[0] * u - rate[1] * u ** (shape[1] / shape[0])))
    )
    assert risk == pytest.approx(expected, rel=1e-7)


def test_a_shape_per_cause_simulates_like_the_minimum_of_latent_lifetimes():
    model = js.CompetingWeibull(rate=[0.5, 0.3], shape=[0.8, 2.5])
    sample = jax.jit(lambda key: js.simulate(key, model, js.Progressive(n=4000), masking=0.2))(
        jax.random.key(0)
    )
    latent = (np.random.default_rng(0).exponential(size=(2, 20_000)) / [[0.5], [0.3]]) ** (
        1 / np.array([[0.8], [2.5]])
    )
    for cause in (0, 1):
        assert (
            stats.ks_2samp(
                sample.time[sample.cause == cause], latent.min(0)[latent.argmin(0) == cause]
            ).pvalue
            > 1e-3
        )
    expected = [0.2, *(0.8 * np.bincount(latent.argmin(0)) / 20_000)]
    np.testing.assert_allclose(
        np.bincount(sample.cause + 1) / 4000, expected, atol=4 * 0.5 / np.sqrt(4000)
    )


def test_a_scale_is_counted_from_the_threshold():
    model = js.Weibull3(rate=[0.25, 0.04], shape=2.0, threshold=100.0)
    point = Parameters.of(model)
    scales = [find_target(name, js.Weibull3, 2).value(point) for name in ("scale", "scale2")]
    np.testing.assert_allclose(scales, [0.29**-0.5, 5], rtol=1e-12)
