"""The stored figures are complete, accurate enough to judge by, and what their script gives."""

import numpy as np
import pytest
from scipy import stats

from jaxsurv.model.families.base import FAMILIES
from tests.dense import cases, regenerate
from tests.dense.agreement import allowed_error


def test_every_family_with_up_to_three_parameters_has_its_cases():
    wanted = {
        f"{name}-{m}-{prior}"
        for name, family in FAMILIES.built_in.items()
        if len(family.parameters) <= 3 and not name.startswith("competing")
        for m in (5, 30)
        for prior in ("proper", "vague")
    }
    assert wanted - set(cases()) == set()


def test_their_own_errors_are_a_small_part_of_what_is_allowed():
    coarse = [
        (name, target, figure)
        for name, case in cases().items()
        for target, figures in case.targets.items()
        for figure, (value, error) in figures.items()
        if value is not None and error > allowed_error(figures, figure) / 5
    ]
    assert coarse == []
    assert max(case.mass_error for case in cases().values()) < 1e-7


def test_the_exponential_case_is_the_conjugate_gamma():
    case = cases()["exponential-5-vague"]
    a, b = case.prior["rate"]
    a += 5
    b += np.dot(case.data["time"], np.add(case.data["removed"], 1))
    rate = stats.gamma(a, scale=1 / b)
    found = {figure: value for figure, (value, _) in case.targets["rate"].items()}
    lower, upper = found.pop("hpd_lower"), found.pop("hpd_upper")
    exact = {
        "mean": rate.mean(),
        "variance": rate.var(),
        "linex": a * np.log1p(1 / b),
        "median": rate.median(),
        "mean_deviation": rate.mean() * (1 - 2 * stats.gamma.cdf(b * rate.median(), a + 1)),
        "credible_lower": rate.ppf(0.025),
        "credible_upper": rate.ppf(0.975),
    }
    assert found == pytest.approx(exact, rel=1e-9)
    assert rate.cdf(upper) - rate.cdf(lower) == pytest.approx(0.95, rel=1e-9)
    assert rate.pdf(lower) == pytest.approx(rate.pdf(upper), rel=1e-5)


def test_the_script_gives_the_stored_figures():
    stored = cases()["weibull-5-vague"]
    with np.errstate(all="ignore"):
        fresh = regenerate.case("weibull", 5, "vague")
    assert fresh["data"] == stored.data
    for target, figures in stored.targets.items():
        for figure, (value, _) in figures.items():
            wanted = None if value is None else pytest.approx(value, rel=1e-5)
            assert fresh["targets"][target][figure][0] == wanted
