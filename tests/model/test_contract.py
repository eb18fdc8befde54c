"""What every family, plan, target, loss and prior must satisfy.

A new one is tested by being registered.
"""

import dataclasses
import functools
import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxsurv as js
from jaxsurv import Status
from jaxsurv.model.families.base import FAMILIES, Parameters
from jaxsurv.model.families.numerical import Numerical
from jaxsurv.model.losses.base import LOSSES
from jaxsurv.model.losses.names import find_loss
from jaxsurv.model.plans.base import PLANS
from jaxsurv.model.priors.base import PRIORS
from jaxsurv.model.targets.base import TARGETS, InRate
from jaxsurv.model.targets.names import find_target
from jaxsurv.workflows.study.cells import make_cells
from tests.model.test_losses import MLE, POINTS, assert_minimises

# For a family that the usual values of `example` do not suit.
ARGUMENTS = {
    "competing_weibull": {"rate": [0.5, 0.8], "shape": [0.9, 2.2]},
    "gumbel": {"mu": 1.1, "sigma": 1.4},  # `cv` needs a positive mean
    "weibull3": {"rate": 1.4, "shape": 3.0, "threshold": 1.4},  # below 2 the peak is irregular
}
# The likelihood has no level peak in these: it rises until they meet the first failure.
ON_THE_BOUNDARY = {"pareto": "threshold", "exponential2": "threshold"}
# Each of these has a kind of support that a quicker family has too.
SLOW = ("exponentiated_weibull", "gamma", "lindley", "normal", "pareto", "exponential2")
# A plan's settings take the first arrangement of these that it accepts.
SETTING_VALUES = (0.9, 0.3, 2, 1.5)

UNITS = 400
PLAN = js.Progressive(n=UNITS, m=300, removals="even")
LOG_DISTANCE = np.linspace(-30, 25, 20_001)  # of a grid's times from where the lifetimes start
PROBABILITIES = np.array([1e-10, 0.01, 0.3, 0.5, 0.9, 0.9999])

every_family = pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in FAMILIES.built_in],
)
every_plan = pytest.mark.parametrize("scheme", PLANS.built_in)


# Families


def inside(domain, distance):
    """A point of the domain, up to that far from its lower end."""
    low = domain.low if math.isfinite(domain.low) else min(domain.high - 2, -1)
    return low + min(distance, 0.6 * (domain.high - low))


@functools.cache
def example(name):
    """A model whose `t**2 S(t)` has died out where the grid ends, so that it has a variance."""
    family = FAMILIES.built_in[name]
    if name in ARGUMENTS:
        return family(**ARGUMENTS[name])
    plain = {key: inside(family.domain(key), 1.4) for key in family.parameters}
    raised = {key: inside(family.domain(key), 3.0) for key in family.parameters}
    one_raised = [plain | {key: value} for key, value in raised.items()]
    for values in [plain, *one_raised, raised]:
        model = family(**values)
        far = LOG_DISTANCE[-1]
        if 2 * far - model.cumulative_hazard(math.exp(far)) < math.log(1e-8):
            return model
    pytest.fail(f"no model of {name} that was tried has a light tail; add one to ARGUMENTS")


def slow_if_searched_numerically(name):
    """Those searches are slow to compile, and test_formula.py compares their MLEs with SciPy's."""
    family = FAMILIES.built_in[name]
    is_slow = name in SLOW or (issubclass(family, Numerical) and family.shape_names())
    return pytest.param(name, marks=[pytest.mark.slow] if is_slow else [])


def ends(model):
    """Those of the support, as numbers."""
    support = model.time_support
    return [model.values.get(end, end) for end in (support.low, support.high)]


def grid(model):
    """Times across the support that crowd at each end, and their spacing in `LOG_DISTANCE`."""
    low, high = ends(model)
    if model.time_support.low == -math.inf:
        place = LOG_DISTANCE - LOG_DISTANCE.mean()
        return np.sinh(place), np.cosh(place)
    distance = np.exp(LOG_DISTANCE)
    if model.time_support.high == math.inf:
        return low + distance, distance
    width = high - low
    return low + width * distance / (1 + distance), width * distance / (1 + distance) ** 2


def probabilities(model):
    """Next to a threshold, a time has no digits left for the least of them."""
    return PROBABILITIES[1:] if isinstance(model.time_support.low, str) else PROBABILITIES


def step_at(model, time):
    """For a difference quotient. It is small beside the distance to either end."""
    low, high = ends(model)
    return 1e-6 * jnp.minimum(abs(time), jnp.minimum(time - low, high - time))


@jax.jit
def _describe(model, data):
    """All that the tests ask of a model, in one compilation."""
    point, time = Parameters.of(model), model.quantile(probabilities(model))
    step = step_at(model, time)
    from_start = jnp.append(ends(model)[0], grid(model)[0])
    times = [from_start, data.time, time - step, time, time + step]
    cuts = np.cumsum([len(each) for each in times[:-1]])
    on_grid, on_data, *near = jnp.split(model.cumulative_hazard(jnp.concatenate(times)), cuts)
    hazard = model.hazard(jnp.concatenate([data.time, time]))
    return {
        "step": step,
        "hazard": hazard[PLAN.m :],
        "near": near,
        "on_grid": on_grid,
        "on_data": on_data,
        "textbook": data.failures @ jnp.log(hazard[: PLAN.m]) - data.leaving @ on_data,
        "log_likelihood": js.log_likelihood(model, data),
        "sample": js.simulate(jax.random.key(0), model, PLAN),
        **{
            name: find_target(name, type(model), model.causes).value(point)
            for name in ("mean", "cv")
        },
    }


def describe(model, data):
    return jax.tree.map(np.asarray, _describe(*jax.tree.map(np.asarray, (model, data))))


@functools.cache
def described(name):
    """The example model, with a sample of its own as the data."""
    model, ones = example(name), np.ones(PLAN.m)
    blank = js.Sample(ones, ones, ones.astype(np.int32), ones, 1.0, model.causes)
    return describe(model, describe(model, blank)["sample"])


@every_family
def test_quantile_and_hazard_follow_from_the_cumulative_hazard(name):
    found = described(name)
    before, at, after = found["near"]
    np.testing.assert_allclose(at, -np.log1p(-probabilities(example(name))), rtol=1e-9)
    np.testing.assert_allclose(found["hazard"], (after - before) / (2 * found["step"]), rtol=1e-6)


@every_family
def test_moments_are_integrals_of_a_survival_that_falls_from_one_to_zero(name):
    found = described(name)
    survival = np.exp(-found["on_grid"])
    assert survival[[0, -1]] == pytest.approx([1, 0], abs=1e-12)
    assert (np.diff(survival) <= 1e-15).all()
    time, spacing = grid(example(name))
    low, _ = ends(example(name))
    if low == -math.inf:
        failing = -np.gradient(survival[1:], LOG_DISTANCE)
        mean, square = (integrate.trapezoid(time**r * failing, LOG_DISTANCE) for r in (1, 2))
    else:
        weight = survival[1:] * spacing
        mean = low + integrate.trapezoid(weight, LOG_DISTANCE)
        square = low**2 + integrate.trapezoid(2 * time * weight, LOG_DISTANCE)
    assert [found["mean"], found["cv"]] == pytest.approx(
        [mean, math.sqrt(square / mean**2 - 1)], rel=1e-5
    )


@every_family
def test_normalised_spacings_are_standard_exponential(name):
    sample, hazard = described(name)["sample"], described(name)["on_data"]
    at_risk = np.cumsum(sample.leaving[::-1])[::-1]
    assert stats.kstest(np.diff(hazard, prepend=0) * at_risk, "expon").pvalue > 1e-3


@every_family
def test_the_likelihood_of_masked_failures_is_the_textbook_one(name):
    sample = described(name)["sample"]
    found = describe(
        example(name), dataclasses.replace(sample, cause=np.full_like(sample.cause, -1))
    )
    np.testing.assert_allclose(found["log_likelihood"], found["textbook"], rtol=1e-11)


@pytest.mark.parametrize("name", list(map(slow_if_searched_numerically, FAMILIES.built_in)))
def test_the_mle_is_the_peak_of_the_likelihood_and_its_covariance_the_curvature(name):
    family, truth, sample = FAMILIES.built_in[name], example(name).values, described(name)["sample"]
    held = family.scale_name or ON_THE_BOUNDARY.get(name)
    known = {held: truth[held]} if held else {}
    fit = jax.jit(lambda sample: js.mle(family, sample, known=known))
    result = jax.tree.map(np.asarray, fit(sample))
    assert result.status == Status.CONVERGED

    # Along these axes the log-likelihood should fall as -x @ x / 2.
    axes, size, h = np.zeros((len(truth), len(result.parameters))), len(result.parameters), 1e-3
    axes[[list(truth).index(key) for key in result.parameters]] = np.linalg.cholesky(
        result.covariance
    )
    peak = np.array(list(result.model.values.values()))

    def at(step):
        return float(
            describe(result.model.unchecked(*(peak + h * axes @ step)), sample)["log_likelihood"]
        )

    assert at(np.zeros(size)) == pytest.approx(float(result.log_likelihood), rel=1e-11)
    assert [(at(a) - at(-a)) / (2 * h) for a in np.eye(size)] == pytest.approx([0] * size, abs=1e-5)
    curvature = [
        [at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in np.eye(size)] for b in np.eye(size)
    ]
    assert np.array(curvature) / (4 * h**2) == pytest.approx(-np.eye(size), abs=1e-3)
    deviance = 2 * (result.log_likelihood - described(name)["log_likelihood"])
    assert 0 <= deviance < stats.chi2.isf(1e-4, size)

    nothing = fit(dataclasses.replace(sample, failures=0 * sample.failures))
    assert int(nothing.status) == Status.NO_FAILURES
    assert np.isnan([nothing.model.values[key] for key in result.parameters]).all()


# Plans


def example_plan(scheme):
    kind = PLANS[scheme]
    for values in itertools.permutations(SETTING_VALUES, len(kind.settings)):
        try:
            return kind("1 0 2 0 1", group_size=2, **dict(zip(kind.settings, values, strict=True)))
        except js.InputError:
            continue
    pytest.fail(f"{scheme} accepts none of SETTING_VALUES; add a value that it does")


@every_plan
def test_a_plan_accounts_for_every_unit_and_never_looks_ahead(scheme):
    """Under any rule, `failures - rate * exposure` has mean 0 and variance `E[failures]`."""
    plan, rate, count = example_plan(scheme), 0.5, 20_000

    @jax.jit
    def batch(plan):
        keys = jax.random.split(jax.random.key(1), count)
        return jax.vmap(js.simulate, (0, None, None))(keys, js.Exponential(rate), plan)

    sample = jax.tree.map(np.asarray, batch(plan))
    assert (sample.leaving.sum(1) == 9).all()
    assert (sample.leaving >= sample.failures).all()
    assert (np.diff(sample.log_time) >= 0).all()
    assert (np.diff(sample.failures) <= 0).all()
    failures = sample.failures.sum(1)
    martingale = failures - rate * 2 * (sample.leaving * np.exp(sample.log_time)).sum(1)
    for centred in (martingale, martingale**2 - failures):
        assert abs(centred.mean()) < 4 * stats.sem(centred)


@every_plan
def test_a_plan_survives_a_spec(scheme):
    study = js.Study(
        models=[example(name) for name in FAMILIES.built_in],
        plans=[example_plan(scheme)],
        replications=1,
    )
    cells = make_cells(js.Study(**study.to_dict()))
    assert [(repr(cell.model), repr(cell.plan)) for cell in cells] == [
        (repr(example(name)), repr(example_plan(scheme))) for name in FAMILIES.built_in
    ]


# Targets

RATE_FACTORS = np.exp([0.0, -1.6, -0.9, 0.3, 0.6])  # the first leaves the example as it is
RISING = np.argsort(RATE_FACTORS)
SHARES = np.array([0.3, 0.7])
# By name and causes. Numerical moments are slow to compile, so two such families stand for all.
MODELS = [
    *((name, 1) for name, family in FAMILIES.built_in.items() if not issubclass(family, Numerical)),
    ("weibull", 2),
    ("burr12", 2),
    ("lognormal", 1),  # no rate, and a parameter of either sign
    ("competing_weibull", 1),  # its causes are its own
]


class Evaluated(NamedTuple):
    """A target at each of RATE_FACTORS, and then with each shape moved in turn."""

    target: object
    model: object
    link: np.ndarray
    value: np.ndarray


def targets_of(family, causes):
    """Each target that such a model offers, with a number in range where it takes one."""
    names = []
    for definition in TARGETS.built_in.values():
        if definition.takes:
            names.append(f"{definition.keyword}({0.4 * min(definition.takes.limit, 2)})")
        else:
            names += definition.forms(family, causes)
    return [find_target(name, family, causes) for name in dict.fromkeys(names)]


def varied(model):
    """The batch of models that `Evaluated` describes. Without a rate, the factors do nothing."""
    point, family = Parameters.of(model), type(model)
    factors = RATE_FACTORS if family.rate_name else np.ones_like(RATE_FACTORS)
    factors = np.append(factors, np.ones(len(point.shapes)))
    shapes = []
    for place, name in enumerate(family.shape_names()):
        domain = family.domain(name)
        moved = domain.constrain(domain.unconstrain(point.shapes[place]) + 0.1)
        is_moved = np.arange(len(factors)) == len(RATE_FACTORS) + place
        shapes.append(jnp.where(is_moved, moved, point.shapes[place]))
    shares = point.shares[:, None] * np.ones_like(factors)
    return Parameters(family, point.log_rate + np.log(factors), shares, tuple(shapes))


@functools.cache
def evaluated(name, causes):
    """All the targets of one example, in one compilation."""
    model = example(name)
    if causes > 1:
        model = type(model)(**model.values | {model.rate_name: model.rate * SHARES})
    targets = targets_of(type(model), model.causes)

    @jax.jit
    def evaluate(model):
        point = varied(model)
        return [jnp.stack([target.link(point), target.value(point)]) for target in targets]

    results = zip(targets, evaluate(model), strict=True)
    return [Evaluated(target, model, *np.asarray(result)) for target, result in results]


def instances(keyword):
    """The targets of that class, over all the example models."""
    every = [each for model in MODELS for each in evaluated(*model)]
    found = [each for each in every if type(each.target) is TARGETS[keyword]]
    assert found, f"no example model has the target {keyword}"
    return found


def assert_constant(values, each):
    np.testing.assert_allclose(values, values[0], rtol=1e-9, atol=1e-12, err_msg=repr(each))


every_target = pytest.mark.parametrize("keyword", TARGETS.built_in)


@every_target
def test_a_target_lies_in_its_range_where_its_link_says(keyword):
    for each in instances(keyword):
        target, scale = each.target, each.target.scale
        exists = each.value != np.inf if target.moments_needed else slice(None)
        link, value = each.link[exists], each.value[exists]
        low, high = target.range
        assert len(value) and ((low < value) & (value < high)).all(), each
        assert value == pytest.approx(np.asarray(scale.value(link)), rel=1e-10), each
        assert ((scale.value(link + 0.01) > value) == scale.increasing).all(), each
        if scale.log_value:
            assert np.exp(scale.log_value(link)) == pytest.approx(value, rel=1e-10), each
        if scale.log_complement:
            assert np.exp(scale.log_complement(link)) == pytest.approx(1 - value, rel=1e-10), each


@every_target
def test_a_target_depends_on_the_rate_as_it_claims(keyword):
    for each in instances(keyword):
        target, model = each.target, each.model
        if not model.rate_name:
            continue
        link, value = each.link[: len(RATE_FACTORS)], each.value[: len(RATE_FACTORS)]
        match target.in_rate:
            case InRate.CONSTANT:
                assert_constant(value, each)
            case InRate.PROPORTIONAL:
                assert_constant(value / RATE_FACTORS, each)
            case InRate.EXPONENTIAL:
                assert_constant(np.log(value) / RATE_FACTORS, each)
            case InRate.INVERSE_ROOT:
                power = np.diff(np.log(model.cumulative_hazard(np.exp([0.0, 1.0]))))
                assert_constant(value * RATE_FACTORS ** (1 / power), each)
            case InRate.SHARE:
                assert link == pytest.approx(special.logit(SHARES[target.index])), each
        if target.trend_in_rate:
            finite = link[RISING][np.isfinite(link[RISING])]
            assert (np.sign(np.diff(finite)) == target.trend_in_rate).all(), each


@every_target
def test_a_target_sees_only_the_parameters_that_it_names(keyword):
    for each in instances(keyword):
        target, model = each.target, each.model
        along_rate, along_shapes = np.split(each.value, [len(RATE_FACTORS)])
        if model.rate_name not in target.fixed_by:
            assert_constant(along_rate, each)
        for name, moved in zip(model.shape_names(), along_shapes, strict=True):
            if name not in target.fixed_by:
                assert moved == pytest.approx(along_rate[0], rel=1e-9), each
        if target.parameter:
            own = np.ravel(model.values[target.parameter])
            cause = target.index if target.of_one_rate else 0
            assert along_rate[0] == pytest.approx(own[cause], rel=1e-12), each


def test_a_target_is_infinite_just_where_the_moments_that_it_needs_are():
    """A Burr XII has the moments below the order `rate * shape`."""
    for each in evaluated("burr12", 1):
        limit = each.model.rate * RATE_FACTORS * each.model.shape
        assert limit.min() < 1 < 2 < limit.max()
        infinite = np.isinf(each.value[: len(RATE_FACTORS)])
        assert (infinite == (each.target.moments_needed >= limit)).all(), each


# Losses

every_loss = pytest.mark.parametrize("keyword", LOSSES.built_in)


@every_loss
def test_a_loss_reads_back_from_its_name(keyword):
    loss = find_loss(LOSSES[keyword].example)
    assert type(loss) is LOSSES[keyword]
    assert find_loss(loss.name) == loss


@every_loss
def test_a_loss_is_least_at_its_estimate_given_only_what_it_asks_for(keyword):
    loss = find_loss(LOSSES[keyword].example)
    mle = MLE if loss.needs_mle else None
    assert_minimises(loss, lambda d, x: loss.formula(d, x, mle))


# Priors


@pytest.mark.parametrize("keyword", PRIORS.built_in)
def test_a_prior_has_one_density_for_a_value_and_for_its_log(keyword):
    distribution = PRIORS[keyword]
    numbers = 0.1 + 3.0 * np.arange(len(dataclasses.fields(distribution)))
    distribution.check(keyword, numbers)
    prior = distribution.of(numbers)
    assert prior.valid and prior.proper and prior.weight > 0
    log_density = prior.log_density(POINTS, np.log(POINTS))
    assert np.isfinite(log_density).all()
    assert_constant(prior.log_kernel(np.log(POINTS)) - log_density - np.log(POINTS), prior)
