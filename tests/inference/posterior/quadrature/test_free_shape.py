"""Bayes and E-Bayes with free shapes, against dense sums and SciPy's incomplete gamma."""

import functools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import jaxsurv as js
from jaxsurv.errors import InputError

REFERENCE = Path(__file__).parents[3] / "reference"
TIMES = np.array([0.21, 0.34, 0.52, 0.61, 0.83, 0.97, 1.18, 1.44, 1.71, 2.05, 2.4, 2.4])
EVENTS = np.array([1, 1, 1, 0, 1, 1, 1, 1, 0, 1, 1, 0])
DIVERGENT, IMPROPER = "divergent expectation", "improper posterior"


def fit(data, family, targets, known=None, **estimator):
    """Values and statuses by `(target, loss or interval, measure)`, after any hyperprior."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", js.ResultWarning)
        table = js.fit(
            pd.DataFrame(data), family, known=known, targets=targets, estimators=[estimator]
        ).table
    table = table.fillna({"loss": "", "interval": "", "prior": ""})
    keys = [
        (*row.prior.split(), row.target, row.loss + row.interval, row.measure)
        for row in table.itertuples()
    ]
    return dict(zip(keys, table["value"], strict=True)), dict(
        zip(keys, table["status"], strict=True)
    )


def normalised(logs):
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def figures(weights, x, loss):
    """A loss's estimate, risk and posterior MSE, from their definitions."""
    kind, _, number = loss.rstrip(")").partition("(")
    x, c = np.broadcast_to(x, weights.shape)[weights > 0], float(number or 0)
    weights = weights[weights > 0]
    if kind == "se":
        estimate = weights @ x
        losses = (estimate - x) ** 2
    elif kind == "linex":
        estimate = -np.log1p(weights @ np.expm1(-c * x)) / c
        losses = np.expm1(c * (estimate - x)) - c * (estimate - x)
    else:
        estimate = (weights @ x**-c) ** (-1 / c)
        losses = (estimate / x) ** c - c * np.log(estimate / x) - 1
    return {
        "estimate": estimate,
        "risk": weights @ losses,
        "posterior_mse": weights @ (estimate - x) ** 2,
    }


def assert_figures(values, target, loss, weights, x):
    for measure, expected in figures(weights, x, loss).items():
        assert values[target, loss, measure] == pytest.approx(expected, rel=1e-8, abs=0), (
            target,
            loss,
            measure,
        )


def interval_ends(values, target, kind):
    return np.array([values[target, kind, side] for side in ("lower", "upper")])


class WeibullPosterior:
    """On a grid of shapes (rows) and rates (columns)."""

    def __init__(self, times, events, rate_prior, shape_prior, count=400):
        self.shape = np.exp(np.linspace(-6, 2.5, count))[:, None]
        exposure, failures = (times**self.shape).sum(1, keepdims=True), events.sum()
        self.gamma = failures + rate_prior[0], exposure + rate_prior[1]
        self.rate = np.exp(np.linspace(-30, 4.5, 400)) / self.gamma[1]
        self.logs = (
            (failures + rate_prior[0]) * np.log(self.rate)
            + (failures + shape_prior[0]) * np.log(self.shape)
            + self.shape * (events @ np.log(times) - shape_prior[1])
            - self.rate * (exposure + rate_prior[1])
        )
        self.weights = normalised(self.logs)

    def rate_below(self, limit):
        """`P(rate < limit(shape))`, and its derivative in the log of the limit."""
        marginal, z = self.weights.sum(1), (limit(self.shape) * self.gamma[1])[:, 0]
        return marginal @ special.gammainc(self.gamma[0], z), marginal @ (
            z * stats.gamma.pdf(z, self.gamma[0])
        )


def test_gastric_matches_its_expected_file():
    with pytest.warns(js.ResultWarning, match="for cv under se.* is infinite"):
        table = js.fit("gastric", spec=REFERENCE / "gastric_bayes.toml").table
    found = table[table["measure"] == "estimate"].set_index("target")["value"]
    expected = pd.read_csv(REFERENCE / "gastric_bayes.expected.csv").set_index("target")["value"]
    np.testing.assert_allclose(found[expected.index], expected, rtol=1e-9)


def weibull(times, events, rate_prior=(2, 1), shape_prior=(3, 2)):
    """All its calls share one compilation."""
    return fit(
        {"time": times, "event": events},
        "weibull",
        ["rate", "shape", "survival(3)"],
        method="bayes",
        prior={"rate": rate_prior, "shape": shape_prior},
        losses=["se", "linex(-3)", "ge(1.5)"],
        intervals=["credible", "hpd"],
    )


@pytest.mark.slow
def test_weibull_losses_and_what_diverges_through_the_tails():
    values, statuses = weibull(TIMES, EVENTS)
    exact = WeibullPosterior(TIMES, EVENTS, (2, 1), (3, 2))
    targets = {
        "rate": exact.rate,
        "shape": exact.shape,
        "survival(3)": np.exp(-exact.rate * 3**exact.shape),
    }
    for target, x in targets.items():
        for loss in ("se", "linex(-3)", "ge(1.5)")[: 2 if target == "survival(3)" else 3]:
            assert_figures(values, target, loss, exact.weights, x)
    # 1.5 * 3**shape outgrows the exposure.
    assert statuses["survival(3)", "ge(1.5)", "estimate"] == DIVERGENT
    # With every time below 1 the exposure vanishes at large shapes, which leaves a posterior
    # rate of 1, below 3.
    assert weibull(TIMES / 2.5, EVENTS)[1]["rate", "linex(-3)", "estimate"] == DIVERGENT
    assert (
        weibull(TIMES / 2.5, EVENTS, rate_prior=(2, 3.5))[1]["rate", "linex(-3)", "estimate"]
        == "ok"
    )


@pytest.mark.parametrize("unit", [1, 1000])
def test_weibull_intervals_whether_or_not_the_shape_all_but_fixes_the_rate(unit):
    values, _ = weibull(TIMES * unit, EVENTS, (0, 0), (3, 2))
    exact = WeibullPosterior(TIMES * unit, EVENTS, (0, 0), (3, 2), count=3000)

    def shape_law(x):
        density = functools.partial(_shape_density, TIMES * unit)
        area = functools.partial(_area, density)
        return area(x) / area(20), density(x)

    laws = {
        "shape": shape_law,
        "rate": lambda x: exact.rate_below(lambda shape: x) / np.array([1, x]),
        "survival(3)": lambda x: (
            [1, 0]
            + exact.rate_below(lambda shape: -np.log(x) / 3**shape) / np.array([-1, -x * np.log(x)])
        ),
    }
    for target, law in laws.items():
        (low, _), (high, _) = map(law, interval_ends(values, target, "credible"))
        assert (low, high) == pytest.approx((0.025, 0.975), abs=1e-6), target
        lower, upper = interval_ends(values, target, "hpd")
        if unit == 1 or target == "shape":
            (low, left), (high, right) = law(lower), law(upper)
            assert (high - low, left / right) == pytest.approx((0.95, 1), abs=1e-5), target
    if unit > 1:  # the rate's density is highest at 0
        lower, upper = interval_ends(values, "rate", "hpd")
        assert lower < 1e-6 * upper and laws["rate"](upper)[0] == pytest.approx(0.95, abs=1e-6)


def _shape_density(times, shape):
    relative = times / times.max()
    return (
        shape ** (EVENTS.sum() + 2)
        * np.exp(shape * (EVENTS @ np.log(relative) - 2))
        / (relative**shape).sum() ** EVENTS.sum()
    )


def _area(density, end):
    return integrate.quad(density, 0, end, epsabs=0, epsrel=1e-11)[0]


def test_improper_posteriors_and_no_failures():
    none = np.zeros_like(EVENTS)
    assert set(weibull(TIMES, none, rate_prior=(0, 1))[1].values()) == {IMPROPER}
    assert set(weibull(TIMES, none, shape_prior=(0, 1))[1].values()) == {IMPROPER}
    assert set(weibull(TIMES, TIMES == 2.4, (0, 0), (0, 0))[1].values()) == {IMPROPER}
    values, _ = weibull(TIMES, none, shape_prior=(6, 4))
    exact = WeibullPosterior(TIMES, none, (2, 1), (6, 4))
    assert_figures(values, "shape", "se", exact.weights, exact.shape)
    assert_figures(values, "rate", "se", exact.weights, exact.rate)


@pytest.mark.slow
def test_burr_with_masked_causes_and_unlike_priors():
    causes = np.array(["a", "b", "?", "", "a", "?", "b", "a", "", "?", "a", ""])
    values, _ = fit(
        {"time": TIMES, "event": EVENTS, "cause": causes},
        "burr12",
        ["rate2", "hazard(0.7)"],
        method="bayes",
        prior={"rate1": [2, 1], "rate2": [1.5, 3], "shape": [3, 2]},
    )
    shape, first, second = np.ix_(*(np.exp(np.linspace(low, 2.5, 110)) for low in (-3, -7, -11)))
    failed = TIMES[EVENTS == 1]
    exposure = sum(np.log1p(t**shape) for t in TIMES)
    logs = (
        sum(np.log(shape * t ** (shape - 1) / (1 + t**shape)) for t in failed)
        + 3 * np.log(shape)
        - 2 * shape
    )
    logs = logs + 6 * np.log(first) + 3.5 * np.log(second) + 3 * np.log(first + second)
    weights = normalised(logs - first * (exposure + 1) - second * (exposure + 3))
    hazard = (first + second) * shape * 0.7 ** (shape - 1) / (1 + 0.7**shape)
    for target, x in {"rate2": second, "hazard(0.7)": hazard}.items():
        assert_figures(values, target, "se", weights, x)


@pytest.mark.slow
def test_ebayes_averages_the_bayes_figures_over_the_square():
    values, statuses = fit(
        {"time": TIMES, "event": EVENTS},
        "weibull",
        ["rate", "shape", "scale"],
        method="ebayes",
        prior={"shape": [3, 2]},
        upper=4,
        beta=[2, 0.5],
        losses=["se", "ge(1.5)"],
    )
    (a, a_weights), (b, b_weights) = (
        special.roots_sh_jacobi(6, 1.5, 2),
        special.roots_sh_legendre(8),
    )
    bayes = [[WeibullPosterior(TIMES, EVENTS, (x, 4 * y), (3, 2), count=100) for y in b] for x in a]
    for target, loss in (("rate", "ge(1.5)"), ("shape", "se")):
        table = [
            [figures(each.weights, getattr(each, target), loss) for each in row] for row in bayes
        ]
        for name, density in {"uniform": 1, "decreasing": 2 * (1 - b), "increasing": 2 * b}.items():
            for measure in ("estimate", "risk", "posterior_mse"):
                each = np.array([[entry[measure] for entry in row] for row in table])
                expected = a_weights @ each @ (b_weights * density) / a_weights.sum()
                assert values[name, target, loss, measure] == pytest.approx(expected, rel=1e-8)
    # rate**(-1 / shape) has no moments of either sign as the shape goes to 0.
    assert {statuses["uniform", "scale", loss, "estimate"] for loss in ("se", "ge(1.5)")} == {
        DIVERGENT
    }


@pytest.mark.parametrize(
    ("known", "prior", "message"),
    [
        (None, {}, "no entry for shape"),
        (None, {"shape": [1, 1], "rate": [1, 1]}, "from upper and beta"),
        ({"rate": 1}, {"shape": [1, 1]}, "rate is known; use bayes"),
    ],
)
def test_ebayes_refusals(known, prior, message):
    with pytest.raises(InputError, match=message):
        fit({"time": TIMES}, "weibull", ["shape"], known, method="ebayes", upper=1, prior=prior)
