"""The notes of a fit in which no unit failed."""

import re

import numpy as np
import pytest
from scipy import stats

import jaxsurv as js

NO_FAILURE = ([800.0, 1200.0, 1500.0], [0, 0, 0])


def notes_of(family, intervals=("profile",), data=NO_FAILURE, **keys):
    return js.fit(data, family, intervals=intervals, **keys).notes


def test_the_exact_bound_comes_first_and_the_profile_is_advised_only_if_it_is_missing():
    without, with_profile = notes_of("exponential", ["wald"]), notes_of("exponential")
    for notes in (without, with_profile):
        assert notes[0].startswith("exact zero-failure (Weibayes) bounds, with 95% one-sided")
        assert f"rate < {-np.log(0.05) / 3500:.7g}" in notes[0]
    assert "--interval profile" in without[-1]
    assert not any("--interval" in note for note in with_profile)


def test_with_a_free_shape_and_a_profile_only_the_shape_is_asked_for():
    (note,) = notes_of("weibull")
    assert "use `--known shape=...`." in note


def test_a_profile_that_gave_nothing_is_explained():
    """At time 1, `H = rate * t**shape` is the rate whatever the shape."""
    (note,) = notes_of("weibull", data=([1.0, 1.0], [0, 0]), known={"rate": 0.1})
    assert "the free parameter cannot make failures ever rarer" in note
    assert "--interval" not in note


@pytest.mark.parametrize("level", [0.999999, 0.99999999])
def test_a_confidence_near_one_is_not_rounded_to_100_percent(level):
    exact, profile, *_ = notes_of("exponential", level=level)
    stated, optimistic = (float(re.search(r"([\d.]+)%", note)[1]) for note in (exact, profile))
    assert 1 - stated / 100 == pytest.approx(1 - level, rel=1e-3)
    miss = np.exp(-stats.chi2.ppf(level, 1) / 2)
    assert 1 - optimistic / 100 == pytest.approx(miss, rel=0.05)
