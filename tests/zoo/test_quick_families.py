"""The families of the zoo that compile fastest."""

from tests.zoo.suites import QUICK, each_sample_of
from tests.zoo.verdicts import examine


@each_sample_of(QUICK)
def test_the_fit_is_as_likely_as_scipys_or_rightly_has_no_maximum(name, index):
    is_right, reason = examine(name, index)
    assert is_right, reason
