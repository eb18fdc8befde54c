"""A case of each kind of difficulty. `python -m tests.dense` runs them all.

The two priors of one sample share a compilation.
"""

import pytest

import jaxsurv as js
from tests.dense import cases
from tests.dense.agreement import ESTIMATE_TOLERANCE, bayes_misses, mcmc_misses, too_large
from tests.dense.calibration import coverage_misses

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "sample",
    [
        "gompertz-5",  # a vague prior puts the shape's median at 1e-30
        "lognormal-5",  # no rate, and a signed parameter
    ],
)
def test_bayes_agrees_with_the_dense_grid(sample):
    for prior in ("proper", "vague"):
        assert too_large(bayes_misses(cases()[f"{sample}-{prior}"])) == [], prior


@pytest.mark.parametrize(
    "sample",
    [
        "exponential2-early-5",  # a corner
        "weibull3-5",  # three parameters, and a density that is infinite at both ends
        "weibull_pareto-5",  # a ridge that runs beyond floating point
    ],
)
def test_the_means_agree_where_the_other_figures_take_minutes(sample):
    for prior in ("proper", "vague"):
        case = cases()[f"{sample}-{prior}"]
        bayes = {"method": "bayes", "prior": case.prior}
        table = js.fit(case.data, case.family, estimators=[bayes]).table
        found = table.query("measure == 'estimate'").set_index("target")["value"].to_dict()
        exact = {name: case.targets[name]["mean"][0] for name in case.prior}
        assert found == pytest.approx(exact, rel=ESTIMATE_TOLERANCE), prior


@pytest.mark.parametrize(
    "sample",
    [
        "weibull3-5",
        "gompertz-30",  # a peak beside a plateau
        "exponentiated_weibull-30",  # a curved ridge
    ],
)
def test_mcmc_agrees_with_the_dense_grid_within_its_errors(sample):
    for prior in ("proper", "vague"):
        assert too_large(mcmc_misses(cases()[f"{sample}-{prior}"])) == [], prior


@pytest.mark.parametrize("family", ["lognormal"])
def test_intervals_cover_parameters_drawn_from_the_prior(family):
    assert too_large(coverage_misses(family, replications=200)) == []
