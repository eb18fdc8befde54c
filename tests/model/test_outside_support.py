"""Data and targets at times that a family's lifetimes cannot take."""

import numpy as np
import pytest

import jaxsurv as js
from tests.oracles import gather


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.fit([0.2, 1.5], "kumaraswamy"), "1.5.* outside the support .* from 0 to 1"),
        (
            lambda: js.fit([2.0, 4.0], "pareto", known={"threshold": 3}),
            "failure at 2 is outside .* threshold = 3",
        ),
        (lambda: js.mle("kumaraswamy", js.Sample.from_data([0.2, 1], [1, 0])), "row 2"),
    ],
)
def test_data_outside_a_fixed_support_are_refused(call, message):
    with pytest.raises(js.InputError, match=message):
        call()


def test_a_models_curves_are_exact_outside_its_support():
    late, bounded = js.Pareto(rate=2.0, threshold=3.0), js.Kumaraswamy(a=2.0, b=3.0)
    assert (late.survival(1.0), late.hazard(1.0)) == (1, 0)
    assert (bounded.survival(1.5), bounded.cumulative_hazard(1.5)) == (0, np.inf)


def test_targets_before_a_known_threshold_are_exact():
    # A unit that is censored before the threshold tells nothing.
    data, targets = ([1.0, 4.0, 7.0], [0, 1, 1]), ["rate", "survival(2)", "hazard(2)"]
    table = js.fit(data, "exponential2", known={"threshold": 3}, targets=targets).table
    found, status = gather(table), gather(table, value="status")
    assert [found[name, "estimate"] for name in targets] == [pytest.approx(2 / 5), 1, 0]
    assert [status[name, "se"] for name in targets] == ["ok", "known", "known"]
