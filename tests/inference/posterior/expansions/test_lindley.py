import functools
import itertools

import jax
import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

import jaxsurv as js
from tests.inference.posterior.posterior_grid import Grid, log_likelihood

TIME = np.array([0.21, 0.34, 0.48, 0.62, 0.71, 0.93, 1.05, 1.31, 1.64, 2.2])
REMOVED = np.array([2, 0, 0, 1, 0, 0, 0, 0, 0, 1])
CAUSE = np.array([0, -1, 1, 0, -1, 0, 1, -1, 1, 0])
PRIOR = np.array([[3.0, 2], [2, 3], [3, 1]])


def derivatives(function, point, order):
    """All those of one order, by mpmath."""
    size = len(point)
    derivative = functools.cache(lambda counts: float(mpmath.diff(function, list(point), counts)))
    axes = itertools.product(range(size), repeat=order)
    entries = [derivative(tuple(np.bincount(i, minlength=size).tolist())) for i in axes]
    return np.reshape(entries, (size,) * order)


def correction(u, L, peak, rho=lambda *_: 0):
    """Lindley's term in the parameters themselves, as papers write it; and `u`'s standard error."""
    sigma = np.linalg.inv(-derivatives(L, peak, 2))
    u_i, u_ij = derivatives(u, peak, 1), derivatives(u, peak, 2)
    skew = np.einsum("ijk,ij,kl,l", derivatives(L, peak, 3), sigma, sigma, u_i)
    change = ((u_ij * sigma).sum() + skew) / 2 + u_i @ sigma @ derivatives(rho, peak, 1)
    return change, np.sqrt(u_i @ sigma @ u_i)


@jax.jit
def approximate(copies=1.0, cause=CAUSE, prior=PRIOR, time=TIME):
    sample = js.Sample.from_data(
        time, cause=cause, count=copies, removed=copies * REMOVED, causes=2
    )
    return js.lindley(
        js.Weibull,
        sample,
        prior=dict(zip(["rate1", "rate2", "shape"], prior, strict=True)),
        targets=["rate1", "shape", "survival(1.2)", "quantile(0.5)"],
        losses=["se", "linex(1.5)", "ge(0.5)"],
    ).targets


def test_the_error_falls_like_one_over_m_squared():
    """Copies of one sample keep the MLE still, so to first order the error is one `c / m**2`."""
    errors = []
    for copies in (16.0, 64.0):
        width = np.exp(5 / np.sqrt(copies))
        grid = Grid(
            lambda a, b, s, n=copies: log_likelihood(
                "weibull", [(a, s), (b, s)], TIME, CAUSE, n, n * REMOVED
            ),
            PRIOR,
            [(x / width, x * width) for x in (0.37, 0.28, 1.7)],
            60,
        )
        first, second, shape = grid.values
        values = {
            "rate1": first,
            "shape": shape,
            "survival(1.2)": np.exp(-(first + second) * 1.2**shape),
        }
        found = approximate(copies, CAUSE, PRIOR, TIME)
        errors.append(
            [
                found[name].losses[loss].estimate - exact
                for name, x in values.items()
                for loss, exact in grid.estimates(x).items()
            ]
        )
    np.testing.assert_allclose(np.log(np.divide(*errors)) / np.log(4), 2, atol=0.1)


@pytest.mark.parametrize(
    ("cause", "prior", "target", "status"),
    [
        (
            CAUSE,
            [[1, 100], [1, 1], [1, 1]],
            "rate1",
            js.Status.INVALID_APPROXIMATION,
        ),  # a negative mean
        (
            CAUSE,
            [[1, 100], [1, 100], [1, 1]],
            "survival(1.2)",
            js.Status.INVALID_APPROXIMATION,
        ),  # above 1
        (CAUSE, PRIOR, "quantile(0.5)", js.Status.DIVERGENT_EXPECTATION),
        (0 * CAUSE, PRIOR, "rate1", js.Status.CAUSE_WITHOUT_FAILURES),
        (0 * CAUSE, [[1, 1], [0, 0], [1, 1]], "rate1", js.Status.IMPROPER_POSTERIOR),
        (0 * CAUSE - 1, PRIOR, "rate1", js.Status.NOT_IDENTIFIABLE),
    ],
)
def test_a_failed_approximation_has_a_status_and_no_number(cause, prior, target, status):
    found = approximate(1.0, cause, np.array(prior, float), TIME)[target].losses["se"]
    assert found.status == status and np.isnan(found.estimate)


@pytest.mark.slow
def test_weibull_pareto_is_expanded_about_the_posterior_mode():
    """Against the formula written out in full, with mpmath's derivatives."""
    prior = {"delta": [4, 3], "beta": [5, 3], "theta": [6, 4]}

    def log_posterior(delta, beta, theta):
        total = sum(
            (a - 1) * mpmath.log(x) - b * x
            for (a, b), x in zip(prior.values(), (delta, beta, theta), strict=True)
        )
        for t, removed in zip(TIME.tolist(), REMOVED.tolist(), strict=True):
            cumulative = delta * (t / theta) ** beta
            total += mpmath.log(cumulative * beta / t) - (1 + removed) * cumulative
        return total

    mode = optimize.root(lambda x: derivatives(log_posterior, x, 1), [1, 1.6, 1.3], tol=1e-12).x
    data, method = {"time": TIME, "removed": REMOVED}, {"method": "lindley", "prior": prior}
    with pytest.warns(js.ResultWarning, match="expands about the posterior mode"):
        table = js.fit(
            data, "weibull_pareto", targets=["delta", "hazard(0.8)"], estimators=[method]
        ).table
    targets = [lambda d, b, s: d, lambda d, b, s: d * b / 0.8 * (0.8 / s) ** b]
    for u, found in zip(targets, table.query("measure == 'estimate'")["value"], strict=True):
        assert found == pytest.approx(u(*mode) + correction(u, log_posterior, mode)[0], rel=1e-8)


def lindley_table(data, family, prior, targets, losses=("se",)):
    method = {"method": "lindley", "prior": prior, "losses": list(losses)}
    return js.fit(data, family, targets=targets, estimators=[method]).table


def normal_mean_figures(y, centre, deviation, c):
    """The formula in closed form, for a complete normal sample: the mean, risk and LINEX rule."""
    variance = y.var() / len(y)
    shift = (centre - y.mean()) / deviation**2 * variance
    linex = y.mean() - np.log1p(-c * shift + c**2 * variance / 2) / c
    return y.mean() + shift, variance - shift**2, linex


AT_ZERO = np.log([0.125, 0.25, 0.25, 0.5, 0.5, 1, 1, 2, 2, 4, 4, 8])
NEAR_ZERO = np.log([0.21, 0.35, 0.48, 0.61, 0.77, 0.93, 1.10, 1.34, 1.62, 2.05, 2.90, 4.40])


@pytest.mark.parametrize(
    ("y", "figures"),
    [(AT_ZERO, [0.0633931060, 0.1227675261, 0]), (NEAR_ZERO, [0.0267553651, 0.0585886657])],
)
def test_a_parameter_that_may_be_negative_is_expanded_on_its_own_scale(y, figures):
    prior = {"mu": [0.5, 1], "sigma": [2, 2]}
    table = lindley_table({"time": np.exp(y)}, "lognormal", prior, ["mu"], ["se", "linex(1)"])
    found = table.set_index(["loss", "measure"])["value"]
    found = [found["se", "estimate"], found["se", "risk"], found["linex(1)", "estimate"]]
    assert (table["status"] == "ok").all()
    np.testing.assert_allclose(found[: len(figures)], figures, atol=1e-9)
    np.testing.assert_allclose(found, normal_mean_figures(y, 0.5, 1, c=1), atol=1e-9)


@jax.jit
def of_signed_lives(lives, origin, unit):
    prior = {"mu": [origin + 0.5 * unit, unit], "sigma": [2, 2 / unit]}
    sample = js.Sample.from_data(origin + unit * lives)
    result = js.lindley(js.Normal, sample, prior=prior, targets=["mu", "median"])
    return [result.targets[name].losses["se"] for name in ("mu", "median")]


@pytest.mark.slow
@pytest.mark.parametrize("lives", [AT_ZERO, NEAR_ZERO, NEAR_ZERO - 3])
@pytest.mark.parametrize(("origin", "unit"), [(0.0, 1.0), (0.0, 1e-9), (0.0, 1e9), (-1e5, 1.0)])
def test_a_location_is_right_in_any_unit_and_from_any_origin(lives, origin, unit):
    mean, risk, _ = normal_mean_figures(lives, 0.5, 1, c=1)
    for found in of_signed_lives(lives, origin, unit):
        assert found.status == 0
        assert (found.estimate - origin) / unit == pytest.approx(mean, abs=1e-8)
        assert found.risk / unit**2 == pytest.approx(risk, rel=1e-7)


@pytest.mark.slow
def test_the_gradient_in_the_prior_exists_where_a_location_is_0():
    def estimate(centre):
        sample = js.Sample.from_data(np.array([-2.0, -1, 1, 2]))
        result = js.lindley(js.Normal, sample, prior={"mu": [centre, 1]}, known={"sigma": 1})
        return result.targets["mu"].losses["se"].estimate

    assert jax.jit(jax.grad(estimate))(0.5) == pytest.approx(1 / 4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxsurv.ResultWarning")
@pytest.mark.parametrize(("seed", "is_flat"), [(2, False), (5, True)])
def test_a_correction_of_many_standard_errors_is_withheld(seed, is_flat):
    """The exponentiated Weibull's likelihood is often nearly flat along a curved valley."""
    time = stats.exponweib(1.5, 1.5, scale=1.5).rvs(30, random_state=seed)
    names = ["scale", "shape", "power"]

    def log_likelihood(scale, shape, power):
        heights = [(t / scale) ** shape for t in time.tolist()]
        return sum(
            mpmath.log(power * shape * z / t) - z + (power - 1) * mpmath.log(-mpmath.expm1(-z))
            for t, z in zip(time.tolist(), heights, strict=True)
        )

    def log_prior(*values):
        return sum(2 * mpmath.log(x) - 2 * x for x in values)

    power, shape, _, scale = stats.exponweib.fit(time, 1.5, 1.5, floc=0)
    mle = optimize.root(lambda x: derivatives(log_likelihood, x, 1), [scale, shape, power]).x
    change, error = correction(lambda *x: x[1], log_likelihood, mle, log_prior)
    table = lindley_table(
        {"time": time}, "exponentiated_weibull", dict.fromkeys(names, [3, 2]), ["shape"]
    )
    found = table.query("measure == 'estimate'").iloc[0]
    assert (change > 5 * error) == is_flat
    if is_flat:
        assert found["status"] == "invalid approximation" and np.isnan(found["value"])
    else:
        assert found["value"] == pytest.approx(mle[1] + change, rel=1e-6)


def test_the_loss_absolute_is_refused_before_anything_runs():
    prior, refusal = {"rate": [2, 1]}, r"'absolute' needs the posterior median.*bayes or mcmc"
    with pytest.raises(js.InputError, match=refusal):
        lindley_table({"time": TIME}, "exponential", prior, ["rate"], ["se", "absolute"])
    with pytest.raises(js.InputError, match=refusal):
        js.lindley(js.Exponential, js.Sample.from_data(TIME), prior=prior, losses=["absolute"])
