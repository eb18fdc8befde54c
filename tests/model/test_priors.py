import pytest

import jaxsurv as js
from jaxsurv.errors import InputError
from jaxsurv.model.priors.tables import find_priors


def test_one_cause_overrides_the_common_prior_under_the_familys_names():
    table = {"delta": [1, 2], "delta2": [0, 0], "beta": [3, 4], "theta": [5, 6]}
    priors = find_priors(js.WeibullPareto, 3, ["theta"], table)
    assert priors.rates.shape.tolist() == [1, 0, 1] and priors.rates.rate.tolist() == [2, 0, 2]
    assert (priors.shapes[0].shape, priors.shapes[0].rate, priors.shapes[1]) == (3, 4, None)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"rate": [1, 1]}, "no entry for shape"),
        ({"rate1": [1, 1], "shape": [1, 1]}, "no entry for rate2"),
        ({"rate3": [1, 1]}, "weibull with 2 causes has rate, shape, rate1, rate2"),
        ({"rate": [1, -1]}, "at least 0"),
        ({"rate": 1}, "shape and rate"),
        ({"rate": [True, 1]}, "two numbers"),
        ([1, 1], "must be a table"),
    ],
)
def test_bad_priors(prior, message):
    with pytest.raises(InputError, match=message):
        find_priors(js.Weibull, 2, [], prior)
