"""A quarter of the rest of the zoo."""

import pytest

from tests.zoo.suites import each_sample_of, slow_share
from tests.zoo.verdicts import examine


@pytest.mark.slow
@each_sample_of(slow_share(4))
def test_the_fit_is_as_likely_as_scipys_or_rightly_has_no_maximum(name, index):
    is_right, reason = examine(name, index)
    assert is_right, reason
