"""The zoo's own checks must be right, and able to fail. Nothing here fits with jaxsurv."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

from tests.zoo import likelihoods, references
from tests.zoo.formulas import ZOO
from tests.zoo.samples import draw
from tests.zoo.search import search
from tests.zoo.verdicts import Fit, judge

IN_SCIPY = {
    "exponentiated_weibull": lambda alpha, theta, sigma: stats.exponweib(theta, alpha, 0, sigma),
    "scaled_burr12": lambda c, k, s: stats.burr12(c, k, 0, s),
    "maxwell": lambda a: stats.maxwell(0, a),
    "birnbaum_saunders": lambda alpha, beta: stats.fatiguelife(alpha, 0, beta),
    "inverse_gaussian": lambda mu, lam: stats.invgauss(mu / lam, 0, lam),
    "nakagami": lambda mu, omega: stats.nakagami(mu, 0, math.sqrt(omega)),
    "generalized_gamma": lambda a, d, p: stats.gengamma(d / p, p, 0, a),
    "pareto": lambda alpha, k: stats.pareto(alpha, 0, k),
    "shifted_weibull": lambda beta, eta, gamma: stats.weibull_min(beta, gamma, eta),
    "generalized_pareto": lambda sigma, xi: stats.genpareto(xi, 0, sigma),
    "generalized_extreme_value": lambda mu, sigma, xi: stats.genextreme(-xi, mu, sigma),
    "logistic": stats.logistic,
}


def case(name, index):
    entry = ZOO[name]
    sample = draw(entry, index)
    return entry, sample, references.read()[references.key(entry, sample)]


def honest(entry, sample, values):
    return Fit(["ok"] * len(values), values, likelihoods.exact(entry, sample, values))


@pytest.mark.parametrize("name", IN_SCIPY)
def test_both_likelihoods_are_scipys(name):
    entry, sample, reference = case(name, 2)
    law = IN_SCIPY[name](*reference.values)
    expected = np.where(sample.failed, law.logpdf(sample.time), law.logsf(sample.time)).sum()
    rough = likelihoods.rough(entry, sample, np.array(reference.values)[:, None])[0]
    exact = likelihoods.exact(entry, sample, reference.values)
    assert [rough, exact] == pytest.approx([expected, expected], abs=1e-9)


def test_the_references_are_those_of_todays_formulas_and_samples():
    assert len(references.read()) == 3 * len(ZOO)
    for name in ZOO:
        for index in range(3):
            entry, sample, reference = case(name, index)
            stored = pytest.approx(reference.log_likelihood, abs=1e-6)
            (rough,) = likelihoods.rough(entry, sample, np.array(reference.values)[:, None])
            # In doubles a printed formula may lose its digits, but mpmath is too slow for them all.
            assert rough == stored or likelihoods.exact(entry, sample, reference.values) == stored


def test_mpmath_keeps_the_digits_that_the_printed_formula_loses():
    entry, sample, _ = case("exponentiated_exponential", 1)
    alpha, lam = 0.01, 1e-120
    law = stats.powerlaw(alpha, scale=1 / lam)  # to 120 digits
    expected = np.where(sample.failed, law.logpdf(sample.time), law.logsf(sample.time)).sum()
    assert likelihoods.exact(entry, sample, [alpha, lam]) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", [name for name in ZOO if ZOO[name].careful])
def test_a_careful_hazard_is_the_printed_formula(name):
    entry, sample, _ = case(name, 1)
    few = sample._replace(time=sample.time[::7], failed=sample.failed[::7])
    as_printed = dataclasses.replace(entry, careful=None)
    *shapes, rate = entry.truths[0]
    for values in ([*shapes, rate], [*shapes, 8 * rate]):  # the second is past the wall
        expected = likelihoods.exact(as_printed, few, values)
        rough = likelihoods.rough(entry, few, np.array(values)[:, None])[0]
        exact = likelihoods.exact(entry, few, values)
        assert math.isfinite(expected)
        assert [rough, exact] == pytest.approx([expected, expected], abs=1e-9)


def test_the_search_finds_paretos_closed_form_and_that_a_burr_runs_off():
    entry, sample, _ = case("pareto", 1)
    first = sample.time[sample.failed].min()
    alpha = sample.failed.sum() / np.log(np.maximum(sample.time / first, 1)).sum()
    found = search(entry, sample)
    assert (found.kind, found.values) == ("edge", pytest.approx([alpha, first], rel=1e-6))

    entry, sample, _ = case("burr12", 2)  # with every time above 1, it tends to a Pareto from 1
    alpha = sample.failed.sum() / np.log(sample.time).sum()
    law = stats.pareto(alpha)
    limit = np.where(sample.failed, law.logpdf(sample.time), law.logsf(sample.time)).sum()
    found = search(entry, sample)
    assert (found.kind, found.log_likelihood) == ("limit", pytest.approx(limit, abs=1e-6))


def test_an_estimate_must_be_as_likely_as_the_reference_and_as_it_claims():
    entry, sample, reference = case("lindley", 1)
    best = honest(entry, sample, reference.values)
    near = honest(entry, sample, [1.001 * reference.values[0]])
    assert judge(entry, sample, reference, best).is_right
    for wrong in (
        near,
        near._replace(log_likelihood=best.log_likelihood),
        best._replace(log_likelihood=best.log_likelihood + 1e-5),
        best._replace(values=[math.nan]),
    ):
        assert not judge(entry, sample, reference, wrong).is_right


def test_neither_a_threshold_past_a_failure_nor_its_spike_is_an_estimate():
    entry, sample, reference = case("pareto", 1)
    alpha, first = reference.values
    past = honest(entry, sample, [alpha, first * (1 + 1e-9)])
    assert not judge(entry, sample, reference, past).is_right

    entry, sample, reference = case("shifted_weibull", 1)
    spike = honest(entry, sample, [0.5, 1.0, sample.time[sample.failed].min() - 1e-15])
    lowered = reference._replace(log_likelihood=spike.log_likelihood - 1)
    assert judge(entry, sample, lowered, spike) == (False, "on the unbounded spike")


def test_a_point_on_the_way_to_a_limit_is_no_estimate_but_the_end_of_a_range_is():
    entry, sample, reference = case("burr12", 2)
    assert not judge(entry, sample, reference, honest(entry, sample, reference.values)).is_right

    entry, sample, reference = case("transmuted_weibull", 2)
    at_the_end = honest(entry, sample, [*reference.values[:2], -1.0])
    assert judge(entry, sample, reference, at_the_end).is_right


@pytest.mark.parametrize(
    ("name", "status", "is_right"),
    [
        ("burr12", "no finite maximum", True),
        ("burr12", "step limit", False),
        ("burr12", "not identifiable", False),
        ("chen", "no finite maximum", False),
        ("pareto", "no finite maximum", False),
        ("burr12", "unbounded likelihood", False),
        ("shifted_weibull", "unbounded likelihood", False),
    ],
)
def test_an_estimate_may_be_withheld_only_where_the_best_is_a_limit(name, status, is_right):
    entry, sample, reference = case(name, 2)
    size = len(entry.parameters)
    withheld = Fit([status] * size, [math.nan] * size, math.nan)
    assert judge(entry, sample, reference, withheld).is_right == is_right
