import itertools
import json
import math

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxsurv as js
from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.model.families.base import FAMILIES
from jaxsurv.model.families.formula import define
from jaxsurv.model.plans.removals import resolve_removals
from jaxsurv.spec.design import DesignSpec
from jaxsurv.workflows.design import exhaustive, local
from jaxsurv.workflows.design.problem import Problem
from jaxsurv.workflows.design.run import design, ranking_for

WEIBULL = {"family": "weibull", "rate": 0.5, "shape": 1.5}
PARETO = {
    "family": "weibull_pareto",
    "delta": 2.0,
    "beta": 1.5,
    "theta": 4 ** (2 / 3),
}  # the same distribution
CAUSES = {"family": "weibull", "rate": [0.1, 0.15, 0.25], "shape": 1.5, "masking": 0.4}


def spec(n=8, m=4, criterion="determinant", model=WEIBULL, **keys):
    return {"n": n, "m": m, "criterion": criterion, "model": model, **keys}


def evaluate(removals, criterion, model=WEIBULL, **keys):
    removals = resolve_removals(removals)
    checked = DesignSpec(
        **spec(len(removals) + removals.sum(), len(removals), criterion, model, **keys)
    )
    with np.errstate(all="ignore"):
        return Problem.of(checked).evaluate([removals])[0]


def listed(result):
    return [tuple(resolve_removals(text).tolist()) for text in result.table["removals"]]


def all_schemes(n, m):
    for bars in itertools.combinations(range(1, n), m - 1):
        yield tuple(b - a - 1 for a, b in itertools.pairwise((0, *bars, n)))


def at_risk(removals):
    return np.cumsum(np.array(removals[::-1]) + 1)[::-1].tolist()


def textbook_weibull(removals, rate=0.5, shape=1.5, group_size=1):
    """The covariance of (rate, shape) and the expected duration.

    Both come from the alternating sum, with digits to spare.
    """
    with mpmath.workdps(30 + 2 * len(removals)):
        risks = [mpmath.mpf(count * group_size) for count in at_risk(removals)]
        # Given `risk`, the shape's score is (1 + log(E / (risk * rate))) / shape for a
        # standard exponential E.
        centres = [(1 - mpmath.euler - mpmath.log(risk * rate)) / shape for risk in risks]
        weights, totals = [], [0] * len(risks)
        for new in risks:
            last = mpmath.fprod(old / (old - new) for old in risks[: len(weights)])
            weights = [
                *(w * new / (new - old) for w, old in zip(weights, risks, strict=False)),
                last,
            ]
            totals[: len(weights)] = [total + w for total, w in zip(totals, weights, strict=False)]
        cross = mpmath.fdot(totals, centres) / rate
        square = mpmath.fdot(
            totals, [centre**2 + mpmath.pi**2 / 6 / shape**2 for centre in centres]
        )
        power = 1 / mpmath.mpf(shape)
        duration = mpmath.gamma(1 + power) * mpmath.fdot(
            weights, [(risk * rate) ** -power for risk in risks]
        )
        information = np.array([[len(risks) / rate**2, cross], [cross, square]], float)
    return np.linalg.inv(information), float(duration)


def quantile_gradient(p, rate=0.5, shape=1.5):
    quantile = (-math.log1p(-p) / rate) ** (1 / shape)
    return -quantile / shape * np.array([1 / rate, math.log(quantile)])


CRITERIA = {
    "determinant": np.linalg.det,
    "trace": np.trace,
    "variance(shape)": lambda covariance: covariance[1, 1],
    "variance(quantile(0.1))": lambda covariance: (
        quantile_gradient(0.1) @ covariance @ quantile_gradient(0.1)
    ),
}


@pytest.mark.parametrize(
    ("removals", "group_size"), [("100 0*58 57 1*60", 1), ("0*2 4000 3 990", 1), ("2*30", 50)]
)
def test_large_schemes_match_the_alternating_sum_at_high_precision(removals, group_size):
    covariance, duration = textbook_weibull(
        resolve_removals(removals).tolist(), group_size=group_size
    )
    found = evaluate(removals, "determinant", group_size=group_size)
    np.testing.assert_allclose(found, [np.linalg.det(covariance), duration], rtol=1e-9)


def test_thousands_of_failures_match_the_exponential_spacings():
    removals = resolve_removals("300 0*999 1*700 0*300")
    found = evaluate(removals, "variance(rate)", {"family": "exponential", "rate": 0.5})
    np.testing.assert_allclose(
        found, [0.25 / 2000, (2 / np.array(at_risk(removals))).sum()], rtol=1e-10
    )


@pytest.mark.parametrize(
    ("n", "m", "criterion"),
    [
        *((9, 4, criterion) for criterion in CRITERIA),
        *(
            (n, m, "determinant")
            for n, m in [(12, 2), (9, 3), (10, 5), (9, 5), (9, 6), (9, 7), (7, 6), (4, 4), (5, 1)]
        ),
    ],
)
def test_every_scheme_and_its_rank_match_brute_force(n, m, criterion):
    expected = {removals: textbook_weibull(removals) for removals in all_schemes(n, m)}
    expected = {
        removals: (CRITERIA[criterion](cov), duration)
        for removals, (cov, duration) in expected.items()
    }
    result = design(spec(n, m, criterion), top=1000)
    assert result.search == "exhaustive"
    assert list(result.table.columns) == ["removals", "value", "duration"]
    assert listed(result) == sorted(expected, key=expected.get)
    np.testing.assert_allclose(
        result.table[["value", "duration"]], sorted(expected.values()), rtol=1e-10
    )
    usual = [
        expected[tuple(resolve_removals(name, n, m).tolist())] for name in ("first", "last", "even")
    ]
    np.testing.assert_allclose(result.comparison[["value", "duration"]], usual, rtol=1e-10)
    np.testing.assert_allclose(
        result.comparison["ratio"], np.array(usual)[:, 0] / min(expected.values())[0]
    )


def test_a_cap_on_the_duration_matches_brute_force():
    allowed = {}
    for removals in all_schemes(10, 4):
        covariance, duration = textbook_weibull(removals)
        if duration <= 1.4:
            allowed[removals] = np.trace(covariance)
    result = design(spec(10, 4, "trace", max_duration=1.4), top=5)
    usual = [(6, 0, 0, 0), (0, 0, 0, 6), (2, 2, 1, 1)]
    assert 5 < len(allowed) < 84
    assert listed(result) == sorted(allowed, key=allowed.get)[:5]
    assert (
        result.comparison["allowed"].tolist()
        == [textbook_weibull(r)[1] <= 1.4 for r in usual]
        == [False, True, False]
    )


def test_the_shortest_test_and_ties():
    shortest = design(spec(criterion="duration"))
    assert listed(shortest)[0] == (0, 0, 0, 4)
    assert shortest.table["value"][0] == pytest.approx(textbook_weibull((0, 0, 0, 4))[1], rel=1e-10)
    assert listed(design(spec(max_duration=shortest.table["duration"][0]))) == [(0, 0, 0, 4)]
    tied = design(spec(criterion="variance(rate)", model={**WEIBULL, "known": ["shape"]}))
    np.testing.assert_allclose(tied.table["value"], 0.25 / 4, rtol=1e-10)
    assert listed(tied) == listed(shortest)
    assert "share the best value" in tied.notes[0]


def test_a_full_search_visits_each_scheme():
    result = design(spec(30, 6))
    assert "exhaustive, over 118,755 schemes" in result.summary
    expected = [np.linalg.det(textbook_weibull(removals)[0]) for removals in listed(result)]
    np.testing.assert_allclose(result.table["value"], expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("criterion", "cap"), [("trace", None), ("trace", 1.4), ("variance(quantile(0.1))", 0.95)]
)
def test_the_local_search_finds_the_exhaustive_optimum(criterion, cap):
    problem = Problem.of(DesignSpec(**spec(24, 7, criterion)))
    ranking = ranking_for(problem, cap)
    found = local.search_locally(problem.mixer, ranking, 1, [resolve_removals("last", 24, 7)])
    assert (
        found.best[0].removals == exhaustive.search_all(problem.mixer, ranking, 1).best[0].removals
    )


def test_a_large_problem_is_searched_locally_and_says_so(monkeypatch):
    result = design(spec(50, 12, "variance(shape)"), top=3)
    assert result.search == "local"
    assert "local" in result.summary and f"{math.comb(49, 11):,} schemes" in result.summary
    expected = [textbook_weibull(removals)[0][1, 1] for removals in listed(result)]
    np.testing.assert_allclose(result.table["value"], expected, rtol=1e-10)
    assert (result.comparison["ratio"] >= 1).all()
    monkeypatch.setattr(local, "_MOST_WORK", 0)
    monkeypatch.setattr(local, "_FEWEST_SWEEPS", 1)
    assert "stopped at its limit" in design(spec(50, 12, "variance(shape)")).summary


def assert_near_the_mean_of(observed, removals, model, **keys):
    """Within four standard errors, which come from each criterion's gradient in the information."""
    covariance = np.linalg.inv(observed.mean(0))
    gradients = {
        "determinant": np.linalg.det(covariance) * covariance,
        "trace": covariance @ covariance,
    }
    for criterion, gradient in gradients.items():
        simulated, error = (
            CRITERIA[criterion](covariance),
            stats.sem(np.einsum("ab,iab->i", gradient, observed)),
        )
        assert error < 0.02 * simulated
        assert evaluate(removals, criterion, model, **keys)[0] == pytest.approx(
            simulated, abs=4 * error
        )


def test_the_information_is_the_mean_observed_information():
    def observed(key):
        sample = js.simulate(key, js.Burr12(0.8, 2.0), js.Progressive("3 0 0 5 0 2", group_size=2))
        return -jax.jacfwd(jax.jacfwd(lambda x: js.log_likelihood(js.Burr12(*x), sample)))(
            jnp.array([0.8, 2.0])
        )

    draws = np.asarray(jax.jit(jax.vmap(observed))(jax.random.split(jax.random.key(0), 8_000)))
    assert_near_the_mean_of(
        draws, "3 0 0 5 0 2", {"family": "burr12", "rate": 0.8, "shape": 2.0}, group_size=2
    )


def test_the_information_of_masked_causes_with_their_own_shapes():
    """Tests run unit by unit, and second differences of a likelihood written here."""
    rng, truth, removals, tests = (
        np.random.default_rng(0),
        np.array([0.5, 0.9, 0.8, 2.0]),
        [3, 0, 0, 5, 0, 2],
        10_000,
    )
    latent = (rng.exponential(size=(tests, 16, 2)) / truth[:2]) ** (1 / truth[2:])
    lives, causes, each, failures = latent.min(2), latent.argmin(2), np.arange(tests), []
    for count in removals:
        unit = lives.argmin(1)
        failures.append((lives[each, unit], causes[each, unit], rng.random(tests) < 0.3, count + 1))
        lives[each, unit] = math.inf
        lives[np.isfinite(lives).cumsum(1) <= count] = (
            math.inf
        )  # the units are in no order, so these are random

    def log_likelihood(x):
        total = 0
        for time, cause, masked, leaving in failures:
            parts = x[:2] * time[:, None] ** x[2:]
            hazards = parts * x[2:] / time[:, None]
            total += np.log(
                np.where(masked, hazards.sum(1), hazards[each, cause])
            ) - leaving * parts.sum(1)
        return total

    def curvature(a, b):
        return (
            sum(s * t * log_likelihood(truth + s * a + t * b) for s in (1, -1) for t in (1, -1))
            / 4e-8
        )

    draws = -np.array([[curvature(a, b) for a in 1e-4 * np.eye(4)] for b in 1e-4 * np.eye(4)]).T
    model = {"family": "competing_weibull", "rate": truth[:2], "shape": truth[2:], "masking": 0.3}
    assert_near_the_mean_of(draws, removals, model)


def test_masked_causes_add_a_multinomial_to_the_single_cause_covariance():
    removals, shares = (2, 0, 3, 1), np.array([0.2, 0.3, 0.5])
    to_rates = np.zeros((4, 2))
    to_rates[:3, 0], to_rates[3, 1] = shares, 1
    covariance = to_rates @ textbook_weibull(removals)[0] @ to_rates.T
    covariance[:3, :3] += 0.25 * (np.diag(shares) - np.outer(shares, shares)) / (4 * 0.6)
    expected = {"determinant": np.linalg.det(covariance), "trace": np.trace(covariance)}
    expected |= {
        "variance(rate2)": covariance[1, 1],
        "variance(relative_risk1)": 0.2 * 0.8 / (4 * 0.6),
    }
    for criterion, value in expected.items():
        assert evaluate(removals, criterion, CAUSES)[0] == pytest.approx(value, rel=1e-10)


@pytest.mark.parametrize("model", [PARETO, {**CAUSES, "masking": 1}])
def test_an_identifiable_target_of_an_unidentifiable_model(model):
    expected = CRITERIA["variance(quantile(0.1))"](textbook_weibull((2, 0, 3, 1))[0])
    assert evaluate((2, 0, 3, 1), "variance(quantile(0.1))", model)[0] == pytest.approx(
        expected, rel=1e-10
    )


def test_a_known_rate():
    information = np.linalg.inv(textbook_weibull((2, 0, 3, 1))[0])
    found = evaluate((2, 0, 3, 1), "determinant", {**CAUSES, "known": ["rate"]})[0]
    assert found == pytest.approx(1 / information[1, 1], rel=1e-10)


def test_a_family_with_no_rate_and_a_real_parameter():
    found = evaluate((0,) * 5, "trace", {"family": "lognormal", "mu": -1.0, "sigma": 0.7})
    longest = integrate.quad(
        lambda z: 5 * math.exp(0.7 * z - 1) * stats.norm.pdf(z) * special.ndtr(z) ** 4, -12, 12
    )
    np.testing.assert_allclose(found, [1.5 * 0.49 / 5, longest[0]], rtol=1e-9)


@pytest.mark.parametrize(("rate", "m"), [(0.5, 3), (0.501, 3), (0.3, 5), (0.05, 3)])
def test_a_heavy_tail_has_an_infinite_duration_exactly_where_it_should(rate, m):
    """With shape 1, `1 + T` is `exp(H / rate)`, whose mean is a product over the spacings."""
    result = design(spec(8, m, model={"family": "burr12", "rate": rate, "shape": 1.0}), top=100)
    risks = rate * np.array([at_risk(removals) for removals in listed(result)])
    expected = [np.prod(row / (row - 1)) - 1 if row[-1] > 1 else math.inf for row in risks]
    np.testing.assert_allclose(result.table["duration"], expected, rtol=1e-9)
    assert len(expected) == math.comb(7, m - 1) and np.isfinite(result.table["value"]).all()
    assert "no mean" in result.notes[0]


def test_formulas_that_are_rough_or_irregular(monkeypatch):
    def stepped(t, early, late):
        return early * jnp.minimum(t, 1) + late * jnp.maximum(t - 1, 0)

    def bounded(t, end):
        return -jnp.log1p(-jnp.minimum(t / end, 1))

    def steps_back(hazard, early, late):
        return jnp.minimum(hazard / early, 1) + jnp.maximum(hazard - early, 0) / late

    monkeypatch.setitem(FAMILIES, "stepped", define(stepped, inverse=steps_back))
    monkeypatch.setitem(
        FAMILIES, "bounded", define(bounded, inverse=lambda hazard, end: -end * jnp.expm1(-hazard))
    )
    with pytest.warns(ResultWarning, match="may be off by"):
        value, _ = evaluate((0,) * 4, "trace", {"family": "stepped", "early": 0.5, "late": 2.0})
    assert value == pytest.approx((0.25 / -math.expm1(-0.5) + 4 * math.exp(0.5)) / 4, rel=2e-3)
    with pytest.raises(InputError, match="does not converge"):
        design(spec(criterion="trace", model={"family": "bounded", "end": 2.0}))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"m": 9}, "m = 9 failures need at least as many units"),
        ({"n": 5001}, "n: must be less than or equal to 5000"),
        ({"criterion": "determinent"}, "did you mean 'determinant'"),
        ({"criterion": "variance"}, "needs a target"),
        ({"criterion": "variance(shap)"}, "criterion: unknown target 'shap'; did you mean 'shape'"),
        ({"max_durations": 1}, "did you mean 'max_duration'"),
        ({"max_duration": 0.1}, "the shortest, 'last', has an expected duration of 1.1"),
        ({"model": {"family": "weibull", "rate": 1}}, "needs a value for shape"),
        ({"model": PARETO}, "no test can identify delta and theta"),
        ({"model": PARETO, "criterion": "variance(theta)"}, "no test can identify delta and theta"),
        ({"model": {**CAUSES, "masking": 1}}, "no cause is ever seen"),
        (
            {"model": {**WEIBULL, "known": ["shape"]}, "criterion": "variance(shape)"},
            "0 for every scheme",
        ),
        (
            {"model": {"family": "burr12", "rate": 0.5, "shape": 1}, "criterion": "variance(mean)"},
            "not finite",
        ),
        ({"model": {**WEIBULL, "rate": 1e-200}}, "outside the range of float64"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        design(spec(**keys))


def test_formats():
    result = design(spec(model=js.Weibull(0.5, 1.5), max_duration=2), top=2)
    assert json.loads(result.render("json")) == result.table.to_dict("records")
    for text in (
        repr(result),
        result._repr_html_(),
        result.render("latex"),
        result.render("markdown"),
    ):
        assert all(word in text for word in ("exhaustive", "first", "last", "even", "allowed"))
    with pytest.raises(InputError, match="unknown format"):
        result.render("xml")
