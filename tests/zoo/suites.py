"""Which test file fits which families. The files can run side by side."""

import pytest

from tests.zoo.formulas import ZOO

QUICK = ("lindley", "half_cauchy", "topp_leone", "nadarajah_haghighi", "pareto", "logistic")
_SLOW_FILES = 4

_FAR_LIMIT = "the search stops at a peak, and the likelihood is higher at a limit far beyond it"
_MISSED = {
    ("kumaraswamy_weibull", 2): _FAR_LIMIT,
}


def slow_share(file):
    return [name for name in ZOO if name not in QUICK][file - 1 :: _SLOW_FILES]


def _case(name, index):
    if reason := _MISSED.get((name, index)):
        missed = pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True)
        return pytest.param(name, index, marks=missed)
    return name, index


def each_sample_of(names):
    cases = [_case(name, index) for name in names for index in range(3)]
    return pytest.mark.parametrize(("name", "index"), cases)
