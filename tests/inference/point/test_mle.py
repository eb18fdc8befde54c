"""`mle` against a likelihood written from the textbook, and as a kernel."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsurv as js
from jaxsurv import Status
from tests.oracles import weibull_fit

TIME = np.array([0.21, 0.35, 0.5, 0.5, 0.83, 1.1, 1.4, 1.9, 2.6, 3.0])
EVENT = np.array([1, 1, 1, 0, 1, 1, 1, 1, 1, 0])
CAUSE = np.array([0, 2, -1, 0, 1, 0, -1, 2, 0, 0])
COUNT = np.array([1, 2, 1, 3, 1, 1, 2, 1, 1, 2])
REMOVED = np.array([2, 0, 0, 0, 1, 0, 0, 3, 0, 0])
GROUP = 2

# (G, dG/dt) for H = rate * G.
BASELINES = {
    "weibull": lambda t, shape: (t**shape, shape * t ** (shape - 1)),
    "burr12": lambda t, shape: (jnp.log1p(t**shape), shape * t ** (shape - 1) / (1 + t**shape)),
    "weibull_pareto": lambda t, beta, theta: (
        (t / theta) ** beta,
        beta / theta * (t / theta) ** (beta - 1),
    ),
}


def sample(causes=1, time=TIME, event=EVENT, cause=CAUSE):
    columns = {"cause": cause * (causes > 1), "count": COUNT, "removed": REMOVED}
    return js.Sample.from_data(time, event, **columns, group_size=GROUP, causes=causes)


def textbook(family, causes, values):
    rates, (baseline, slope) = values[:causes], BASELINES[family](TIME, *values[causes:])
    rate = jnp.where(CAUSE < 0, rates.sum(), rates[CAUSE]) if causes > 1 else rates[0]
    return (EVENT * COUNT) @ jnp.log(rate * slope) - GROUP * rates.sum() * (
        COUNT + REMOVED
    ) @ baseline


@pytest.mark.parametrize(
    ("family", "causes", "known", "parameters"),
    [
        ("weibull", 3, {}, "rate1 rate2 rate3 shape"),
        ("weibull", 3, {"shape": 1.4}, "rate1 rate2 rate3"),
        ("burr12", 3, {"rate": [0.1, 0.05, 0.2]}, "shape"),
        ("weibull_pareto", 1, {"delta": 0.7}, "beta theta"),
        ("weibull_pareto", 1, {"theta": 2.5}, "delta beta"),
    ],
)
def test_the_score_vanishes_and_the_covariance_inverts_the_hessian(
    family, causes, known, parameters
):
    targets = ["survival(0.9)"] + ["relative_risk2"] * (causes > 1)
    result = jax.jit(lambda: js.mle(family, sample(causes), known=known, targets=targets))()
    values = np.concatenate([np.ravel(value) for value in jax.tree.leaves(result.model)])
    free = [result.model.labels(causes).index(name) for name in parameters.split()]

    def wanted(values):
        survival = jnp.exp(-values[:causes].sum() * BASELINES[family](0.9, *values[causes:])[0])
        return jnp.stack(
            [textbook(family, causes, values), survival, values[1] / values[:causes].sum()]
        )

    derivatives = jax.jit(
        lambda x: (wanted(x), jax.jacfwd(wanted)(x), jax.hessian(textbook, 2)(family, causes, x))
    )
    (log_likelihood, *estimates), slopes, hessian = map(np.asarray, derivatives(values))
    covariance = np.linalg.inv(-hessian[np.ix_(free, free)])
    assert (int(result.status), result.parameters) == (Status.CONVERGED, tuple(parameters.split()))
    assert slopes[0, free] == pytest.approx(0, abs=1e-9)
    assert float(result.log_likelihood) == pytest.approx(log_likelihood, rel=1e-13)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-9)
    for name, estimate, slope in zip(targets, estimates, slopes[1:, free], strict=False):
        found, error = result.targets[name], math.sqrt(slope @ covariance @ slope)
        assert float(found.estimate) == pytest.approx(estimate, rel=1e-12)
        if error:
            assert float(found.se) == pytest.approx(error, rel=1e-9)
        else:
            assert int(found.status) == Status.KNOWN


@jax.jit
def two_causes(event, cause):
    targets, intervals = ["rate1", "rate2", "relative_risk1", "mean", "cv"], ["logit", "arcsine"]
    return js.mle(
        "exponential",
        sample(2, TIME, event, cause),
        targets=targets,
        intervals=intervals,
        level=0.9999,
    )


def statuses(result):
    return {name: Status(int(target.status)) for name, target in result.targets.items()}


def test_a_cause_with_no_failure_has_rate_zero_and_no_error():
    result = jax.tree.map(np.asarray, two_causes(EVENT, np.minimum(CAUSE, 0)))
    failures = EVENT @ COUNT
    rate = failures / (GROUP * (COUNT + REMOVED) @ TIME)
    assert result.status == Status.CONVERGED
    assert result.model.rate.tolist() == [pytest.approx(rate), 0]
    np.testing.assert_allclose(result.covariance, [[rate**2 / failures, np.nan], [np.nan, np.nan]])
    assert (
        statuses(result)["rate2"]
        == statuses(result)["relative_risk1"]
        == Status.CAUSE_WITHOUT_FAILURES
    )
    assert result.targets["relative_risk1"].estimate == 1


def test_with_every_cause_masked_only_the_total_is_identifiable():
    found = statuses(two_causes(EVENT, np.full(10, -1)))
    assert found["rate1"] == found["rate2"] == found["relative_risk1"] == Status.NOT_IDENTIFIABLE
    assert found["mean"] == Status.CONVERGED


def test_a_target_that_the_data_cannot_move_has_no_error():
    cv = two_causes(EVENT, np.minimum(CAUSE, 1)).targets["cv"]
    assert (float(cv.estimate), int(cv.status)) == (pytest.approx(1), Status.KNOWN)


def test_a_relative_risk_has_the_binomial_intervals():
    targets = jax.tree.map(float, two_causes(EVENT, np.minimum(CAUSE, 1)).targets)
    first, second, z = 3, 4, stats.norm.isf(0.00005)
    odds = first / second * np.exp(np.array([-z, z]) * math.sqrt(1 / first + 1 / second))
    angle = math.asin(math.sqrt(first / (first + second))) + z / (2 * math.sqrt(first + second))
    intervals = targets["relative_risk1"].intervals
    assert intervals["logit"][:2] == pytest.approx(odds / (1 + odds))
    assert intervals["arcsine"][:2] == pytest.approx(
        [0, math.sin(angle) ** 2]
    )  # the lower angle is negative
    assert targets["mean"].intervals == {}


def test_a_search_cut_short_gives_no_number():
    result = jax.jit(lambda: js.mle(js.Weibull, sample(), max_steps=1))()
    assert int(result.status) == Status.STEP_LIMIT
    assert np.isnan([result.model.shape, result.log_likelihood, *np.ravel(result.covariance)]).all()


def test_gradients_through_a_simulated_batch_match_finite_differences():
    """A third of these tests see no failure. They must add nothing to the gradient, least
    of all a NaN.
    """

    def total(values):
        def one(key):
            drawn = js.simulate(
                key, js.Weibull(values[0], values[1]), js.Hybrid1("1 0 2", values[2])
            )
            found = js.mle(js.Weibull, drawn, targets=["survival(0.3)"]).targets["survival(0.3)"]
            return jnp.where(found.status == 0, found.estimate + found.se, 0), found.status

        values, status = jax.vmap(one)(jax.random.split(jax.random.key(0), 16))
        return values.sum(), status

    function, at = jax.jit(jax.value_and_grad(total, has_aux=True)), np.array([0.5, 1.5, 0.5])
    (_, status), gradient = function(at)
    assert set(status.tolist()) == {Status.CONVERGED, Status.NO_FAILURES}
    steps = 1e-6 * np.eye(3)
    differences = [
        (float(function(at + step)[0][0]) - float(function(at - step)[0][0])) / 2e-6
        for step in steps
    ]
    np.testing.assert_allclose(gradient, differences, rtol=1e-6)


def test_gradients_in_the_data_stay_finite_on_hard_samples():
    def estimates(time, event):
        result = js.mle(js.Weibull, sample(2, time, event, np.minimum(CAUSE, 0)))
        return jnp.nansum(result.model.rate) + jnp.nansum(result.model.shape)

    function = jax.jit(jax.value_and_grad(estimates))
    step = 1e-6 * np.cos(np.arange(10))
    difference = (
        float(function(TIME + step, EVENT)[0]) - float(function(TIME - step, EVENT)[0])
    ) / 2
    assert np.asarray(function(TIME, EVENT)[1]) @ step == pytest.approx(difference, rel=1e-6)
    for time, event in [
        (TIME * EVENT, EVENT),
        (TIME, 0 * EVENT),
        (0 * TIME, 0 * EVENT),
        (0 * TIME + 2, EVENT),
    ]:
        assert np.isfinite(function(time, event)[1]).all()


@pytest.mark.parametrize("x64", [True, False])
def test_float32_stops_with_float32_accuracy(x64):
    def one(key, model):
        drawn = js.simulate(key, model, js.Progressive("3 0*3 2"))
        return drawn, js.mle(js.Weibull, drawn)

    with jax.enable_x64(x64):
        models = js.Weibull.unchecked(
            np.full(200, 0.5, np.float32), np.geomspace(0.05, 500, 200, dtype=np.float32)
        )
        batch = jax.jit(lambda: jax.vmap(one)(jax.random.split(jax.random.key(0), 200), models))()
    drawn, result = jax.tree.map(np.asarray, batch)
    assert result.model.shape.dtype == result.covariance.dtype == drawn.log_time.dtype == np.float32
    assert set(result.status) == {Status.CONVERGED}
    rows = zip(np.exp(drawn.log_time.astype(float)), drawn.failures, drawn.leaving, strict=True)
    np.testing.assert_allclose(
        result.model.shape, [weibull_fit(*row)[0] for row in rows], rtol=2e-5
    )
