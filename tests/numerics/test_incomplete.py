"""The incomplete gamma and beta functions, and the log-gamma function, against mpmath."""

import functools
import itertools

import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special

from jaxsurv.numerics.incomplete_beta import beta_hazard_derivatives
from jaxsurv.numerics.incomplete_gamma import gamma_hazard_derivatives
from jaxsurv.numerics.log_gamma import log_gamma_derivative
from jaxsurv.runtime import compiling, one_kernel

DIGITS = 110
STEP = mpmath.mpf(10) ** -18  # of the differences, which lose 72 digits at order 4
LOWER_TAILS = np.array([1e-200, 1e-6, 0.2, 0.5])
UPPER_TAILS = np.array([0.3, 0.02, 3e-3, 1e-8, 1e-250])


def differences(function, point, orders):
    """Central differences, which share their evaluations."""
    at = functools.cache(
        lambda *steps: function(*(x + k * STEP for x, k in zip(point, steps, strict=True)))
    )

    def stencil(n):
        return [(n - 2 * k, (-1) ** k * mpmath.binomial(n, k)) for k in range(n + 1)]

    def derivative(order):
        corners = (zip(*each, strict=True) for each in itertools.product(*map(stencil, order)))
        total = sum(mpmath.fprod(weights) * at(*steps) for steps, weights in corners)
        return float(total / (2 * STEP) ** sum(order))

    with mpmath.workdps(DIGITS):
        return [derivative(order) for order in orders]


def exact_gamma(a, log_x, order):
    def hazard(a):
        x = mpmath.exp(log_x)
        if x > a + 1:
            return -mpmath.log(mpmath.gammainc(a, x, regularized=True))
        front = mpmath.exp(a * log_x - x - mpmath.loggamma(a + 1))
        return -mpmath.log1p(-front * mpmath.hyp1f1(1, a + 1, x, maxterms=10**6))

    return differences(hazard, (a,), [(k,) for k in range(order + 1)])


def exact_beta(a, b, logit, orders):
    def tail(a, b, logit):
        """DLMF 8.17.8, whose terms are positive."""
        x, y = 1 / (1 + mpmath.exp(-logit)), 1 / (1 + mpmath.exp(logit))
        with_ratio = mpmath.mp.hypsum(2, 1, "RRR", [a + b, mpmath.mpf(1), a + 1], x, maxterms=10**7)
        return x**a * y**b / (a * mpmath.beta(a, b)) * with_ratio

    is_lower = logit < np.log((a + 1) / (b + 1))

    def hazard(a, b):
        return -mpmath.log1p(-tail(a, b, logit)) if is_lower else -mpmath.log(tail(b, a, -logit))

    return differences(hazard, (a, b), orders)


def gamma_points(shapes):
    """`log x` by point and shape: both tails, and both sides of where the method changes."""
    lower = special.gammaincinv(shapes, LOWER_TAILS[:, None])
    upper = special.gammainccinv(shapes, UPPER_TAILS[:, None])
    change = (shapes + 1 + 2.5 * np.minimum(shapes, 10) ** 0.5) * np.array([[0.999], [1.001]])
    x = np.concatenate([lower, upper, change, [shapes + 1e4]])
    with np.errstate(divide="ignore"):
        return np.where(x > 0, np.log(x), np.log(np.resize(LOWER_TAILS, (len(x), 1))) / shapes)


def beta_points(a, b):
    """`logit x` by point and pair of shapes, from the far tails to where the method changes."""
    spread = np.sqrt(1 / (a + 1) + 1 / (b + 1))
    offsets = np.array([-25, -3, -0.01, 0.01, 1, 5, 200])[:, None]
    return np.log((a + 1) / (b + 1)) + offsets * spread


def beta_at_logit(a, b, logit, order):
    log_x, log_complement = special.log_expit(logit), special.log_expit(-logit)
    return beta_hazard_derivatives(a, b, log_x, log_complement, order)


def relative_errors(found, exact, size):
    """The worst for each derivative. What underflows may be 0."""
    errors = np.abs(found - exact) / (size + np.finfo(found.dtype).tiny ** 0.8)
    return errors.max((0, 1))


def tolerances(orders, dtype):
    """The value's, and a digit more for each order."""
    return {np.float64: 1e-11, np.float32: 1e-3}[dtype] * 10.0 ** np.array(orders)


def check_gamma(shapes, order, dtype):
    shapes = np.array(shapes, dtype)
    log_x = gamma_points(shapes.astype(float)).astype(dtype)
    found = np.stack(gamma_hazard_derivatives(shapes, log_x, order), -1)
    exact = [
        [exact_gamma(float(a), float(x), order) for a, x in zip(shapes, row, strict=True)]
        for row in log_x
    ]
    assert found.dtype == dtype
    errors = relative_errors(found, exact, np.abs(exact))
    np.testing.assert_array_less(errors, tolerances(range(order + 1), dtype))


def check_beta(pairs, order, dtype):
    a, b = np.array(pairs, dtype).T
    logits = beta_points(a, b).astype(dtype)
    by_order = beta_at_logit(a, b, logits, order)
    orders = [(i, j) for i in range(order + 1) for j in range(order + 1 - i)]
    found = np.stack([by_order[each] for each in orders], -1)
    exact = [
        [exact_beta(*map(float, point), orders) for point in zip(a, b, row, strict=True)]
        for row in logits
    ]
    assert found.dtype == dtype

    # Some are 0, such as the second in `b` at `a = 1`. So each is judged by the largest of its
    # order, in steps of each shape that change the distribution about as much.
    steps = [shape / np.sqrt(1 + shape.astype(float)) for shape in (a, b)]
    units = np.stack([steps[0] ** i * steps[1] ** j for i, j in orders], -1)
    totals = np.sum(orders, 1)
    size = np.stack([(np.abs(exact) * units)[..., totals == k].max(-1) for k in totals], -1)
    errors = relative_errors(found, exact, size / units)
    near_median = np.finfo(dtype).eps * np.minimum(a, b).max() ** ((totals + 1) / 2)
    np.testing.assert_array_less(errors, np.maximum(tolerances(totals, dtype), near_median))


def test_the_gamma_hazard_to_second_order():
    check_gamma([1e-3, 1, 7.3, 150], 2, np.float64)


def test_the_beta_hazard_to_second_order():
    check_beta([(0.5, 0.5), (2, 3), (30, 0.2)], 2, np.float64)


@pytest.mark.slow
@pytest.mark.parametrize(("order", "dtype"), [(0, np.float64), (4, np.float64), (2, np.float32)])
def test_other_orders_and_extreme_shapes(order, dtype):
    least = {np.float64: 1e-3, np.float32: 0.02}[dtype]
    check_gamma([least, 0.5, 2, 9.99, 1e4], order, dtype)
    check_beta([(least, least), (least, 9), (100, least), (1, 1), (1e4, 1e4)], order, dtype)


def test_the_gamma_hazard_at_the_ends_and_out_of_reach():
    shapes = np.array([2, 1e-12, 1e12, -1])
    log_x = np.resize([-np.inf, np.inf, np.nan, 800, -1, np.log(1e12)], (12,))[:, None]
    found = np.array(gamma_hazard_derivatives(shapes, log_x + np.zeros(4), 2))
    assert (found[:, 0, :3] == 0).all()
    assert (found[0, 1, :3] == np.inf).all()
    assert np.isnan(found[:, 2]).all()
    limit = [np.inf, special.digamma(2) - 800, special.polygamma(1, 2)]
    np.testing.assert_allclose(found[:, 3, 0], limit)
    assert np.isnan(found[:, 4, 1]).all()  # the complement is lost in rounding
    assert np.isnan(found[:, 5, 2]).all()  # too many terms
    assert np.isnan(found[:, :, 3]).all()


def test_the_beta_hazard_at_the_ends_and_out_of_reach():
    a, b = np.array([(2, 3), (1e14, 1e14), (0, 1)]).T
    logits = np.resize([-np.inf, np.inf, np.nan, 0, 1e4], (7,))[:, None] + np.zeros(3)
    found = beta_at_logit(a, b, logits, 2)
    assert found[0, 0][1, 0] == np.inf
    assert found[0, 0][4, 0] == pytest.approx(3e4 - np.log(4), rel=1e-14)  # 1 - I is 4 y**3
    for each in found.values():
        assert (each[0, :2] == 0).all()
        assert np.isnan(each[2]).all()
        assert np.isnan(each[3, 1])
        assert np.isnan(each[:, 2]).all()


def test_an_element_does_not_depend_on_the_others():
    def first_columns(other):
        shapes = np.array([1.7, other, other, other])
        gamma = gamma_hazard_derivatives(shapes, gamma_points(shapes), 2)
        a, b = shapes[:3], shapes[:3] + 1
        beta = beta_at_logit(a, b, beta_points(a, b), 2)
        return np.concatenate([each[:, 0] for each in (*gamma, *beta.values())])

    np.testing.assert_array_equal(first_columns(1.0), first_columns(5000.5))


@pytest.mark.slow
def test_both_compile_as_one_kernel():
    def hazards(a, logit):
        beta = beta_hazard_derivatives(
            a, a + 1, -jnp.logaddexp(0, -logit), -jnp.logaddexp(0, logit), 0
        )
        return gamma_hazard_derivatives(a, logit, 0)[0], beta[0, 0]

    a, logit = np.geomspace(0.1, 30, 16), np.linspace(-3, 3, 8)[:, None]
    assert one_kernel.lower_as_one_kernel(hazards, a, logit) is not None
    gamma, beta = compiling.call(hazards, a, logit, whole=True)
    survival = special.gammaincc(a, np.exp(logit))
    np.testing.assert_allclose(np.exp(-gamma), survival, rtol=1e-11)
    np.testing.assert_allclose(
        np.exp(-beta), special.betaincc(a, a + 1, special.expit(logit)), rtol=1e-11
    )


@pytest.mark.parametrize("order", range(6))
def test_log_gamma_derivatives(order):
    x = np.array([1e-30, 1e-8, 0.3, 1, 1.46, 2, 5, 9.99, 10, 77, 1e9, 1e40])
    with mpmath.workdps(30):
        exact = [mpmath.psi(order - 1, each) if order else mpmath.loggamma(each) for each in x]
    near_zeros = 1e-14 if order < 2 else 0
    found = log_gamma_derivative(x, order)
    np.testing.assert_allclose(found, np.array(exact, float), rtol=1e-14, atol=near_zeros)
