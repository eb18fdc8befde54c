import numpy as np
import pytest
from scipy import optimize

from jaxsurv.errors import InputError
from jaxsurv.model.expectations import Tabulated, Value
from jaxsurv.model.losses.base import MEASURES, needs
from jaxsurv.model.losses.names import find_loss

POINTS, WEIGHTS, MLE = np.array([0.2, 0.7, 1.1, 2.5]), np.array([0.1, 0.3, 0.4, 0.2]), 0.9
MEDIAN = POINTS[np.searchsorted(WEIGHTS.cumsum(), 0.5)]


def linex(c, error):
    return np.expm1(c * error) - c * error


DEFINITIONS = {
    "se": lambda d, x: (d - x) ** 2,
    "absolute": lambda d, x: np.abs(d - x),
    "linex(1.5)": lambda d, x: linex(1.5, d - x),
    "linex(-2)": lambda d, x: linex(-2, d - x),
    "ge(1.2)": lambda d, x: linex(1.2, np.log(d / x)),
    "blinex(c=1 w=0.3)": lambda d, x: 0.3 * linex(1, d - MLE) + 0.7 * linex(1, d - x),
    "blinex(c=-2 w=0.6)": lambda d, x: 0.6 * linex(-2, d - MLE) + 0.4 * linex(-2, d - x),
    "blinex(c=0.001 w=0.3)": lambda d, x: 0.3 * linex(0.001, d - MLE) + 0.7 * linex(0.001, d - x),
}
SUMS = {
    "mean": lambda _: WEIGHTS @ POINTS,
    "variance": lambda _: WEIGHTS @ (POINTS - WEIGHTS @ POINTS) ** 2,
    "median": lambda _: MEDIAN,
    "mean_deviation": lambda _: WEIGHTS @ np.abs(POINTS - MEDIAN),
    "mean_log": lambda _: WEIGHTS @ np.log(POINTS),
    "log_mean_exp": lambda c: np.log1p(WEIGHTS @ np.expm1(c * POINTS)),
    "log_mean_power": lambda p: np.log(WEIGHTS @ POINTS**p),
}


def assert_minimises(loss, definition):
    """On a posterior with a few points, that answers only what the loss asked for."""
    best = optimize.minimize_scalar(
        lambda d: float(WEIGHTS @ definition(d, POINTS)), (0.7, 0.8), tol=1e-12
    )
    mle = Value(np.float64(MLE), 0) if loss.needs_mle else None
    expected = {
        "estimate": best.x,
        "risk": best.fun,
        "posterior_mse": WEIGHTS @ (POINTS - best.x) ** 2,
    }
    for measure in MEASURES:
        posterior = Tabulated(
            {need: Value(SUMS[need.kind](need.parameter), 0) for need in needs([loss], [measure])}
        )
        result = loss.measure(measure, posterior, mle)
        assert result.status == 0
        assert float(result.value) == pytest.approx(expected[measure], rel=1e-6)


@pytest.mark.parametrize("name", DEFINITIONS)
def test_the_estimate_minimises_the_expected_loss_from_what_the_loss_asked_for(name):
    assert_minimises(find_loss(name), DEFINITIONS[name])


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (" se ", "se"),
        ("linex( 1.50 )", "linex(1.5)"),
        ("linex(c=-2.0)", "linex(-2)"),
        ("ge(q = 1e0)", "ge(1)"),
        ("blinex(w=.3, c=1)", "blinex(c=1 w=0.3)"),
        ("blinex(1 0.3)", "blinex(c=1 w=0.3)"),
    ],
)
def test_one_spelling(text, name):
    assert find_loss(text).name == name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("linx(1)", "did you mean 'linex'"),
        ("linex", "as in 'linex.1.5.'"),
        ("se(1)", "as in 'se'"),
        ("linex(0)", "not 0"),
        ("ge(nan)", "finite"),
        ("blinex(c=1 c=2)", "as in"),
        ("blinex(c=1 w=1)", "below 1"),
        (3, "cannot read"),
    ],
)
def test_bad_losses(text, message):
    with pytest.raises(InputError, match=message):
        find_loss(text)
