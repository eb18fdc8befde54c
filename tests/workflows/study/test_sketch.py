"""The summary behind a study's medians, against NumPy's medians of all the numbers."""

import functools

import numpy as np
import pytest

from jaxsurv.workflows.study.sketch import MOST_BUCKETS, EstimateSketches

COUNT = 200_000

# Each is a truth, and how to draw its estimates.
CASES = {
    "ordinary": (1.0, lambda random, n: 10 / random.gamma(10, size=n)),
    "signed about 0": (0.0, lambda random, n: random.normal(size=n)),
    "negative": (-3.0, lambda random, n: random.normal(-2.5, size=n)),
    "tiny": (1e-290, lambda random, n: 1e-290 * random.exponential(size=n)),
    "huge": (1e290, lambda random, n: 1e290 * random.exponential(size=n)),
    "over 500 decades": (1.0, lambda random, n: np.exp(random.uniform(-600, 600, n))),
    "narrow with wild tails": (1e6, lambda random, n: 1e6 + 1e-3 * random.standard_cauchy(n)),
    "far from the truth": (1.0, lambda random, n: random.normal(5, 1e-6, n)),
    "far below the truth": (1.0, lambda random, n: 1e-30 * random.lognormal(size=n)),
}


def sketched(values, truth, cuts=()):
    parts = [EstimateSketches.of(part, truth) for part in np.split(values, cuts)]
    return functools.reduce(EstimateSketches.merge, parts)


@pytest.mark.parametrize("case", CASES)
def test_the_summarys_own_error_is_far_below_the_monte_carlo_error(case):
    truth, draw = CASES[case]
    values = draw(np.random.default_rng(0), COUNT)
    sketches = sketched(values, truth, cuts=range(0, COUNT, 16_384))
    assert max(len(sketch.counts) for sketch in sketches) <= MOST_BUCKETS
    found = [sketches.median(truth), sketches.median_abs_error(truth)]
    for median, each in zip(found, [values, abs(values - truth)], strict=True):
        low, high = np.quantile(each, 0.5 + np.array([-1, 1]) * 0.98 / np.sqrt(COUNT))
        mcse = (high - low) / 3.92
        assert abs(median.value - np.median(each)) <= 0.25 * mcse
        assert median.mcse == pytest.approx(mcse, rel=0.1, abs=0)


def test_the_error_is_that_of_a_normal_median():
    median = sketched(np.random.default_rng(1).normal(size=10**6), 0.0).median(0.0)
    assert median.mcse == pytest.approx(np.sqrt(np.pi / 2 / 10**6), rel=0.1)


@pytest.mark.parametrize("count", [1, 2, 3, 100, MOST_BUCKETS])
def test_a_short_run_has_its_exact_medians(count):
    values = np.random.default_rng(2).normal(size=count)
    sketches = sketched(np.append(values, np.nan), 0.3, cuts=[0, count // 2])
    assert sketches.median(0.3).value == pytest.approx(np.median(values), rel=1e-15)
    expected = np.median(abs(values - 0.3))
    assert sketches.median_abs_error(0.3).value == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize("tied", [0.0, -0.0, 0.1])
def test_a_tied_median_is_exact(tied):
    random = np.random.default_rng(3)
    values = np.where(random.random(COUNT) < 0.6, tied, 0.2 + random.exponential(size=COUNT))
    assert sketched(values, 0.7).median(0.7)[:2] == (tied, 0.0)


def test_a_tied_error_is_exact_among_errors_of_the_other_sign():
    """As for the rate of a cause that often has no failure."""
    random = np.random.default_rng(6)
    values = np.where(random.random(COUNT) < 0.4, 0, 0.5 + random.exponential(size=COUNT))
    assert np.median(abs(values - 0.7)) == sketched(values, 0.7).median_abs_error(0.7).value == 0.7


def test_a_tie_among_close_neighbours_is_within_the_stated_error():
    random = np.random.default_rng(4)
    values = np.where(random.random(COUNT) < 0.3, 1.1, random.normal(1.1, size=COUNT))
    median = sketched(values, 0.7).median(0.7)
    assert abs(median.value - 1.1) <= 3 * median.mcse < 0.01


def test_neither_the_cuts_nor_the_order_matter():
    random = np.random.default_rng(5)
    values = random.standard_cauchy(50_000)
    whole = sketched(values, 0.5)
    pieces = sketched(random.permutation(values), 0.5, cuts=[1, 10, 10, 4000, 9000, 49_000])
    for one, other in zip(whole, pieces, strict=True):
        np.testing.assert_equal(vars(one), vars(other))


def test_no_estimates_and_an_infinite_truth():
    nothing = sketched(np.array([np.nan]), 1.0)
    assert np.isnan([nothing.median(1.0)[:2], nothing.median_abs_error(1.0)[:2]]).all()
    sketches = sketched(np.array([1.0, 2.0, 7.0]), np.inf)
    assert sketches.median(np.inf).value == 2
    assert sketches.median_abs_error(np.inf).value == np.inf
