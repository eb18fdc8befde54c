"""Finding a formula's support, and refusing what is no distribution. Formulas are as printed."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.numpy import exp, log, log1p, maximum, minimum, where
from jax.scipy.special import gammainc, ndtr
from scipy import integrate

import jaxsurv as js
from jaxsurv.model.families.base import FAMILIES
from jaxsurv.model.families.bounded import with_bounds
from jaxsurv.model.families.domains import POSITIVE, REAL
from jaxsurv.model.families.support import Support

INF = math.inf
CDF = {"cdf": True}
SURVIVAL = {"survival": True}
REAL_XI = {"bounds": {"xi": "real"}}


@pytest.fixture(autouse=True)
def families_restored():
    before = dict(FAMILIES)
    yield
    FAMILIES.clear()
    FAMILIES.update(before)


def made(formula, declared):
    return js.family(formula, name="own", **declared)


def lindley_cdf(t, theta):
    return 1 - (1 + theta + theta * t) / (1 + theta) * exp(-theta * t)


def gev_cdf(t, mu, s, xi):
    return exp(-((1 + xi * (t - mu) / s) ** (-1 / xi)))


def weibull_density(t, a, b):
    return b / a * (t / a) ** (b - 1) * exp(-((t / a) ** b))


def transmuted(cdf, lam):
    return (1 + lam) * cdf - lam * cdf**2


POSITIVE_LIFETIMES = {
    "weibull": (lambda t, a, b: a * t**b, {}),
    "even power": (lambda t, a: a * t**2, {}),
    "ragged tail": (lambda t, s, a: -log(1 - (1 - exp(-t / s)) ** a), {}),
    "magnified rounding": (lambda t, s, a, b: 1 - (1 - (1 - exp(-t / s)) ** a) ** b, CDF),
    "ragged start": (lambda t, theta, a: lindley_cdf(t, theta) ** a, CDF),
    "divides by t": (lambda t, s, b: 1 / (1 + (s / t) ** b), CDF),
    "overflows to NaN": (lambda t, s, b: t**b / (s**b + t**b), CDF),
    "overflows to infinity": (lambda t, a, b: b * log(1 + exp(a * t)) - b * log(2), {}),
    "flat start": (lambda t, s: exp(-1000 * s / t), CDF),
    "no parameter in the tail": (lambda t, a: (1 - exp(-t)) ** a, CDF),
    "cut at 100": (lambda t, a, b: a * minimum(t, 100) + b * maximum(t - 100, 0), {}),
    "in thousands": (lambda t, a, b: a * (t / 1000) ** b, {}),
    "defective": (lambda t, a, b: a * (1 - exp(-b * t)), {}),
    "cured": (lambda t, p, a: p + (1 - p) * exp(-a * t), SURVIVAL | {"bounds": {"p": (0, 1)}}),
    "either sign": (lambda t, a, xi: a * (exp(xi * t) - 1) / xi, REAL_XI),
    "alpha power": (lambda t, a, r: (a ** (1 - exp(-r * t)) - 1) / (a - 1), CDF),
    "log-Cauchy": (lambda t, c, s: 0.5 + jnp.arctan(log(t / c) / s) / jnp.pi, CDF),
    "fatigue life": (lambda t, a, b: ndtr(((t / b) ** 0.5 - (b / t) ** 0.5) / a), CDF),
    "sound only above 1": (lambda t, a: (a - 1) * t, {}),
    "sound only above 100": (lambda t, a: log(a / 100) * t, {}),
}
ENDS = {
    "NaN below": (lambda t, mu, s, b: ((t - mu) / s) ** b, {}, ("mu", INF)),
    "negative below": (lambda t, a, k: a * log(t / k), {"rate": "a"}, ("k", INF)),
    "turns back below": (lambda t, a, k: a * (t - k) ** 2, {}, ("k", INF)),
    "maximum": (lambda t, a, k: a * maximum(t - k, 0), {}, ("k", INF)),
    "where": (lambda t, a, k: where(t > k, (k / t) ** a, 1), SURVIVAL, ("k", INF)),
    "flat threshold": (lambda t, s, k: where(t > k, exp(-s / (t - k)), 0), CDF, ("k", INF)),
    "NaN past 1": (lambda t, a, b: -b * log1p(-(t**a)), {"rate": "b"}, (0, 1)),
    "turns back after 1": (lambda t, a: (t * (2 - t)) ** a, CDF, (0, 1)),
    "flat at 1": (lambda t, a, b: 1 - exp(-a * (t / (1 - t)) ** b), CDF, (0, 1)),
    "unit Weibull": (lambda t, a, b: exp(-a * (-log(t)) ** b), CDF, (0, 1)),
    "percentages": (lambda t, a: (t / 100) ** a, CDF, (0, 100)),
    "periodic": (lambda t, a: jnp.sin(jnp.pi * t / 2) ** a, CDF, (0, 1)),
    "above 1 past theta": (lambda t, a, theta: (t / theta) ** a, CDF, (0, "theta")),
    "held at 1": (lambda t, a, theta: minimum(t / theta, 1) ** a, CDF, (0, "theta")),
    "uniform": (lambda t, a, b: (t - a) / (b - a), CDF, ("a", "b")),
    "log-gamma": (lambda t, a, b: gammainc(a, b * log(t)), CDF, (1, INF)),
    "from 1000": (lambda t, a: (1000 / t) ** a, SURVIVAL, (1000, INF)),
    "extreme value": (lambda t, mu, s: exp((t - mu) / s), {}, (-INF, INF)),
    "logistic": (lambda t, mu, s: exp((t - mu) / s) / (1 + exp((t - mu) / s)), CDF, (-INF, INF)),
    "Cauchy": (lambda t, mu, s: 0.5 + jnp.arctan((t - mu) / s) / jnp.pi, CDF, (-INF, INF)),
    "no location": (lambda t, a, s: (1 + exp(-t / s)) ** -a, CDF, (-INF, INF)),
    "reflected": (lambda t, mu, a: exp(-((mu - t) ** a)), CDF, (-INF, "mu")),
}
IMPLIED_ENDS = {
    "generalised Pareto": (lambda t, xi, s: log1p(xi * t / s) / xi, REAL_XI, (0, INF)),
    "and a threshold": (lambda t, xi, s, k: log1p(xi * (t - k) / s) / xi, REAL_XI, ("k", INF)),
    "GEV": (gev_cdf, CDF | REAL_XI, (-INF, INF)),
    "flat GEV": (gev_cdf, CDF | {"bounds": {"xi": (0, 0.5)}}, (-INF, INF)),
    "a sum": (lambda t, a, k, s: a * log((t - k) / s), {}, (0, INF)),
    "a mean of 1": (lambda t, a: exp(a * t - (exp(a * t) - 1) / a), SURVIVAL, (0, INF)),
    "a reciprocal": (lambda t, a, b: (b * t) ** a, CDF, (0, INF)),
    "transmuted": (lambda t, r, lam: transmuted(1 - exp(-r * t), lam), CDF, (0, INF)),
    "a weight": (lambda t, p, a, b: p * exp(-a * t) + (1 - p) * exp(-b * t), SURVIVAL, (0, INF)),
}
SUPPORTS = {
    **{name: (*case, Support()) for name, case in POSITIVE_LIFETIMES.items()},
    **{name: (*case, Support(*ends)) for name, (*case, ends) in ENDS.items()},
    **{name: (*case, Support(*ends, True)) for name, (*case, ends) in IMPLIED_ENDS.items()},
    "signed threshold": (
        lambda t, k, a: a * (t - k),
        {"bounds": {"k": "real"}},
        Support("k", signed=True),
    ),
}


@pytest.mark.parametrize("name", SUPPORTS)
def test_the_support_is_found_from_the_formula(name):
    formula, declared, support = SUPPORTS[name]
    assert made(formula, declared).time_support == support


@pytest.mark.slow
@pytest.mark.parametrize("name", SUPPORTS)
def test_the_right_support_may_be_declared(name):
    formula, declared, support = SUPPORTS[name]
    ends = tuple(None if end in (INF, -INF) else end for end in (support.low, support.high))
    assert made(formula, declared | {"support": ends}).time_support == support


def test_a_location_on_the_real_line_is_real_unless_its_bounds_say_otherwise():
    formula = ENDS["extreme value"][0]
    family = made(formula, {"start": {"mu": -1.0}})
    assert (family.domain("mu"), family.domain("s")) == (REAL, POSITIVE)
    assert made(formula, {"bounds": {"mu": "positive"}}).domain("mu") == POSITIVE
    assert made(ENDS["NaN below"][0], {}).domain("mu") == POSITIVE
    assert made(ENDS["NaN below"][0], {"support": "real"}).domain("mu") == REAL


@pytest.mark.parametrize(
    ("formula", "declared", "message"),
    [
        (lambda t, a: exp(-a * t), {}, "must be increasing.*declare survival=True"),
        (lambda t, a: exp(-a * t), CDF, "declare survival=True"),
        (lambda t, a: 1 - exp(-a * t), SURVIVAL, "must be decreasing.*declare cdf=True"),
        (lambda t, a, b: 1 - (1 - t**a) ** b, {}, "declare cdf=True"),
        (lambda t, mu, s: ndtr((t - mu) / s), {}, "never passes 1.*declare cdf=True"),
        (lambda t, a, b: a * exp(b * t), {}, 'must be 0 at t = 0.*declare support="real"'),
        (lambda t, a, b: a + b * t**2, {}, "must be 0 at t = 0"),
        (lambda t, a, b: a * t - b * t**2, {}, "falls after"),
        (lambda t, a, b: a * minimum(t, 5) - b * maximum(t - 5, 0), {}, "falls after t = 5"),
        (lambda t, a: a * (1 - jnp.sqrt(1 - t)), {}, "NaN just after t = 1"),
        (weibull_density, {}, "looks like a density"),
        (weibull_density, CDF, "looks like a density"),
        (lambda t, a: a * exp(-a * t), SURVIVAL, "looks like a density"),
        (lambda t, a, b: -((t / a) ** b), {}, "looks like log S"),
        (lambda a, b, t: (t / a) ** b, {}, "time must be its first argument"),
        (lambda t, a: 1 - np.exp(-a * t), CDF, "not numpy"),
        (lambda t, a, k: a * (t - k) if t > k else 0, {}, "jnp.where.* in place of `if`"),
        (lambda t, a: t ^ a, {}, "a power with"),
        (lambda t, a: None, {}, "must return one number"),
        (lambda t, a: a * jnp.nextafter(t, 2 * t), {}, "uses nextafter, which cannot be diff"),
        (lambda t, a: 0 * a * t, {}, "must be increasing"),
        (lambda t, a, b: a * (exp(-b * t) - 1), {}, 'add bounds={"a": '),
        (lambda t, a, b: (a * t * (2 - a * t)) ** b, CDF, "turns back"),
        (lambda t, a: a * t, {"support": (0, 100)}, r"infinite at t = 100.*support=\(0, None\)"),
        (lambda t, a: 1 - exp(-a * t), CDF | {"support": (0, 1)}, "must be 1 at t = 1"),
        (lambda t, a, k: a * t, {"support": ("k", None)}, "where its support starts"),
        (lambda t, a: a * t, {"support": "real"}, r"support=\(0, None\)"),
        (lambda t, a: t**a, CDF | {"support": (0, 2)}, r"own range is support=\(0, 1\)"),
        (lambda t, a, k: a * log(t / k), {"support": (0, None)}, r'support=\("k", None\)'),
        (lambda t, mu, s: exp((t - mu) / s), {"support": (0, None)}, 'support="real"'),
        (lambda t, a: a * t, {"support": "reel"}, "did you mean 'real'"),
        (lambda t, a: a * t, {"support": ("b", None)}, "unknown parameter 'b'"),
        (lambda t, a: a * t, {"support": (1, 0)}, "low < high"),
        (lambda t, a: a * t, {"support": (0, math.nan)}, "a number, a parameter's name or None"),
        (lambda t, a: a * t, {"support": 1}, "a pair"),
        (lambda t, a: a * t, CDF | SURVIVAL, "not both"),
        (lambda t, a: a * t, {"cdf": abs}, "True or False"),
        (lambda t, a: t**a, CDF | {"rate": "a"}, "does not double"),
        (lambda t, a: exp(-a * t), SURVIVAL | {"inverse": lambda h, a: h / a}, "inverse"),
    ],
)
def test_a_refusal_names_the_fault_and_the_declaration_to_make(formula, declared, message):
    with pytest.raises(js.InputError, match=message):
        made(formula, declared)


def test_a_distribution_function_that_is_also_a_cumulative_hazard_is_taken_with_a_warning():
    with pytest.warns(js.ResultWarning, match="declare cdf=True"):
        family = made(lambda t, a: 1 - exp(-a * t), {})
    assert family(2.0).survival(1.0) == pytest.approx(math.exp(math.expm1(-2)))


def test_an_inverse_takes_the_value_of_the_formula():
    declared = CDF | {"inverse": lambda p, a, theta: theta * p ** (1 / a)}
    family = made(ENDS["above 1 past theta"][0], declared)
    assert family(2.0, 3.0).quantile(0.25) == pytest.approx(1.5)


def test_a_family_can_be_made_while_its_caller_is_traced():
    @jax.jit
    def survival(k):
        declared = {"inverse": lambda h, a, k: k * exp(h / a), "start": lambda s, _: {"k": s / 2}}
        return made(ENDS["negative below"][0], declared)(2.0, k).survival(np.array([1.0, 6.0]))

    np.testing.assert_allclose(survival(3.0), [1, 0.25])


def test_no_unit_outlives_an_implied_end_after_which_the_formula_comes_back():
    model = made(*IMPLIED_ENDS["transmuted"][:2])(r=1.0, lam=2.0)  # `F` passes 1 at `t = log 2`
    early = 1 - transmuted(-math.expm1(-0.5), 2.0)
    np.testing.assert_allclose(model.survival(np.array([0.5, 1.0, 5.0])), [early, 0, 0])


def test_wider_bounds_widen_the_support():
    own = made(lambda t, xi, s: log1p(xi * t / s) / xi, {})
    assert with_bounds(own, {"xi": "real"})(xi=-0.5, s=1.0).survival(3.0) == 0
    shifted = with_bounds(js.Exponential2, {"threshold": "real"})(rate=2.0, threshold=-3.0)
    assert shifted.survival(-2.0) == pytest.approx(math.exp(-2))


def test_moments_are_right_where_the_tail_of_a_distribution_function_is_lost_to_rounding():
    """The alpha power of a Lomax, which has the moments of an order below `b`."""
    family = made(lambda t, a, b: (a ** (1 - (1 + t) ** -b) - 1) / (a - 1), CDF)
    tails = np.array([0.9, 1.0, 1.5, 3.0, 50.0])
    with_slope = jax.value_and_grad(lambda b: family.log_mean(0 * b, 2.0, b))
    log_means, slopes = jax.jit(jax.vmap(with_slope))(tails)

    def mean(b):
        return integrate.quad(lambda t: -2 * np.expm1(-np.log(2) * (1 + t) ** -b), 0, INF)[0]

    np.testing.assert_allclose(np.exp(log_means), [INF, INF, *map(mean, tails[2:])], rtol=1e-6)
    assert slopes[3] == pytest.approx(math.log(mean(3.001) / mean(2.999)) / 0.002, rel=1e-5)


def test_a_mean_is_infinite_if_ever_so_few_units_never_fail():
    family = made(*POSITIVE_LIFETIMES["defective"])
    limits = np.array([3.0, 15.0, 30.0, 100.0])
    assert (jax.jit(family.log_mean)(0 * limits, limits, 1.0) == INF).all()


def test_a_survival_that_rises_at_negative_times_is_still_not_taken_for_a_cdf():
    def hjorth(t, delta, theta, beta):
        return jnp.exp(-delta * t**2 / 2) / (1 + beta * t) ** (theta / beta)

    with pytest.raises(js.InputError, match="declare survival=True"):
        js.family(hjorth, cdf=True)
    with pytest.raises(js.InputError, match=r"hjorth is a plain function.*@js\.family"):
        js.fit([1.0, 2.0], hjorth)
