"""A case of each kind of difficulty. `python -m tests.dense` runs them all.

The two priors of one sample share a compilation.
"""

import pytest

from tests.dense import cases
from tests.dense.agreement import bayes_misses, mcmc_misses, too_large
from tests.dense.calibration import coverage_misses

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "sample",
    [
        "gompertz-5",  # a vague prior puts the shape's median at 1e-30
        "lognormal-5",  # no rate, and a signed parameter
        "loglogistic-bounded-30",
        "exponential2-early-5",  # a kink
        "weibull3-5",  # three parameters, and a density that is infinite at both ends
    ],
)
def test_bayes_agrees_with_the_dense_grid(sample):
    for prior in ("proper", "vague"):
        assert too_large(bayes_misses(cases()[f"{sample}-{prior}"])) == [], prior


@pytest.mark.parametrize(
    "sample",
    [
        "lomax-5",
        "lognormal-5",
        "gompertz-real-30",
        "weibull3-5",
        "gompertz-30",  # a peak beside a plateau
        "exponentiated_weibull-30",  # a curved ridge
    ],
)
def test_mcmc_agrees_with_the_dense_grid_within_its_errors(sample):
    for prior in ("proper", "vague"):
        assert too_large(mcmc_misses(cases()[f"{sample}-{prior}"])) == [], prior


@pytest.mark.parametrize("family", ["lognormal", "weibull_pareto"])
def test_intervals_cover_parameters_drawn_from_the_prior(family):
    assert too_large(coverage_misses(family, replications=200)) == []
