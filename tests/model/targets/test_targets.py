import math

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxsurv as js
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.targets.names import find_target, spell_target

CASES = {
    "exponential": (js.Exponential(0.4), stats.expon(scale=2.5), {"rate": 0.4, "scale": 2.5}),
    "weibull": (
        js.Weibull([0.05, 0.125, 0.075], 2),
        stats.weibull_min(2, scale=2),
        {"rate2": 0.125, "relative_risk3": 0.3, "shape": 2, "scale": 2},
    ),
    "burr12": (js.Burr12(2.5, 1.7), stats.burr12(1.7, 2.5), {"rate": 2.5, "shape": 1.7}),
    "weibull_pareto": (
        js.WeibullPareto(4, 0.5, 3),
        stats.weibull_min(0.5, scale=3 / 16),
        {"delta": 4, "beta": 0.5, "theta": 3},
    ),
}


@jax.jit(static_argnums=1)
def values(model, names):
    return [
        find_target(name, type(model), model.causes).value(Parameters.of(model)) for name in names
    ]


@pytest.mark.parametrize("family", CASES)
def test_targets_match_scipy(family):
    model, law, parameters = CASES[family]
    expected = {
        **parameters,
        "survival(0.7)": law.sf(0.7),
        "survival(40)": law.sf(40),
        "hazard(0.7)": law.pdf(0.7) / law.sf(0.7),
        "quantile(1e-12)": law.ppf(1e-12),
        "quantile(0.9)": law.ppf(0.9),
        "mean": law.mean(),
        "cv": law.std() / law.mean(),
    }
    np.testing.assert_allclose(values(model, tuple(expected)), list(expected.values()), rtol=1e-12)


def test_moments_at_the_extremes():
    def moments(model):
        return [float(value) for value in values(model, ("mean", "cv"))]

    assert moments(js.Burr12(0.5, 2)) == [math.inf, math.inf]
    assert moments(js.Burr12(1, 2)) == [pytest.approx(math.pi / 2), math.inf]
    # A large rate leaves only the left tail, where Burr XII is Weibull.
    limit = stats.weibull_min(2, scale=1e-9)
    assert moments(js.Burr12(1e18, 2)) == pytest.approx(
        [limit.mean(), limit.std() / limit.mean()], rel=1e-12, abs=0
    )
    assert moments(js.Weibull(1, 1e10))[1] * 1e10 == pytest.approx(math.pi / math.sqrt(6), rel=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("survivl(1)", "did you mean 'survival'"),
        ("survival", "needs a number t"),
        ("survival(0)", "positive"),
        ("hazard(nan)", "finite"),
        ("quantile(1)", "between 0 and 1"),
        ("rate3", "rate1, rate2"),
        ("rate", "rate1, rate2"),
        ("scale", "burr12 with 2 causes has"),
        (3, "cannot read"),
    ],
)
def test_bad_targets_name_the_fix(text, message):
    with pytest.raises(js.InputError, match=message):
        find_target(text, js.Burr12, 2)


@given(st.floats(0, exclude_min=True, allow_infinity=False))
def test_a_spelling_keeps_its_number_exactly(time):
    target = find_target(f" hazard ( {time:.20e} ) ", js.Weibull, 1)
    assert target.argument == time
    assert spell_target(target.name) == target.name


@given(
    st.lists(st.sampled_from(["survival", "quantile", "cv", *"(())01.e-٣é \n", "inf"])).map("".join)
)
def test_any_text_gives_a_target_or_a_message(text):
    try:
        target = find_target(text, js.Weibull, 1)
    except js.InputError as error:
        assert "target" in str(error)
    else:
        assert find_target(target.name, js.Weibull, 1) == target
