"""Random formulas, compiled, against the same formulas in mpmath."""

import math
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.scipy import special

from jaxsurv.errors import InputError
from jaxsurv.numerics.symbolic import solving
from jaxsurv.numerics.symbolic.calculus import Derivative
from jaxsurv.numerics.symbolic.evaluation import evaluate
from jaxsurv.numerics.symbolic.logarithms import exp
from jaxsurv.numerics.symbolic.nodes import Op, variable, walk
from jaxsurv.numerics.symbolic.tracing import Traced

LOG_T = variable("log t", -math.inf, math.inf, by_row=True)
LOG_A = variable("log a", -math.inf, math.inf)
B = variable("b", -math.inf, math.inf)


class UndefinedError(Exception):
    pass


def real(function):
    """Refuse what is complex, and what is too large for the comparison to mean anything."""

    def checked(*arguments):
        if any(abs(x) > 200 for x in arguments):
            raise UndefinedError
        value = function(*arguments)
        if not isinstance(value, mpmath.mpf) or not mpmath.isfinite(value):
            raise UndefinedError
        return value

    return checked


def of_positive(function):
    def checked(x, *others):
        if x <= 1e-9:
            raise UndefinedError
        return function(mpmath.mpf(x), *others)

    return real(checked)


def untied(function):
    def checked(x, y):
        if abs(x - y) < 1e-6:
            raise UndefinedError
        return function(x, y)

    return checked


JAX = SimpleNamespace(
    exp=jnp.exp,
    expm1=jnp.expm1,
    log=jnp.log,
    log1p=jnp.log1p,
    sqrt=jnp.sqrt,
    pow=jnp.power,
    max=jnp.maximum,
    min=jnp.minimum,
    abs=jnp.abs,
    erf=special.erf,
    ndtr=special.ndtr,
    expit=special.expit,
    tanh=jnp.tanh,
    logaddexp=jnp.logaddexp,
    over=jnp.divide,
)
MPMATH = SimpleNamespace(
    exp=real(mpmath.exp),
    expm1=real(mpmath.expm1),
    log=of_positive(mpmath.log),
    log1p=lambda x: MPMATH.log(1 + x),
    sqrt=of_positive(mpmath.sqrt),
    pow=of_positive(mpmath.power),
    max=untied(max),
    min=untied(min),
    abs=lambda x: MPMATH.max(x, -x),
    erf=real(mpmath.erf),
    ndtr=real(mpmath.ncdf),
    expit=lambda x: 1 / (1 + MPMATH.exp(-x)),
    tanh=real(mpmath.tanh),
    logaddexp=lambda x, y: mpmath.log(MPMATH.exp(x) + MPMATH.exp(y)),
    over=lambda x, y: x / y if MPMATH.abs(y) else None,
)

UNARY = "exp({}) exp(-{}) expm1({}) log({}) log1p({}) sqrt({}) abs({}) erf({}) ndtr({}) expit({})"
UNARY += " tanh({}) (1-{}) (1+{}) (-{}) (2*{}) ({}**2) ({}**3) over(1,{}) (1-exp(-{})) log(1-{})"
BINARY = "({}+{}) ({}-{}) ({}*{}) over({},{}) pow({},{}) max({},{}) min({},{}) logaddexp({},{})"
FORMULAS = st.recursive(
    st.sampled_from(["t", "a", "b", "(a*t)", "pow(t,a)"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(UNARY.split()), inner)
        | st.builds(str.format, st.sampled_from(BINARY.split()), inner, inner)
    ),
    max_leaves=6,
)
POINTS = np.random.default_rng(0).normal(size=(3, 8))
"""Of `log t`, `log a` and `b`."""


def function_of(text, namespace):
    return eval(f"lambda t, a, b: {text}", dict(vars(namespace)))


def compiled(text, as_typed=False):
    traced = Traced(function_of(text, JAX), 3, np.float64)
    return traced(exp(LOG_T), exp(LOG_A), B, as_typed=as_typed)


def exact(text, point, orders):
    formula = function_of(text, MPMATH)
    with mpmath.workdps(40):
        return float(
            mpmath.diff(
                lambda log_t, log_a, b: formula(mpmath.exp(log_t), mpmath.exp(log_a), b),
                [mpmath.mpf(x) for x in point],
                orders,
            )
        )


def check_against_mpmath(text, copies=1):
    """With many `copies` of the points, the vectorised `exp` and `log` are the ones used."""
    value = compiled(text)
    in_time = Derivative(LOG_T, simplified=True)(value)
    wanted = {
        (0, 0, 0): value,
        (1, 0, 0): in_time,
        (1, 1, 0): Derivative(LOG_A)(in_time),
        (0, 1, 1): Derivative(B)(Derivative(LOG_A)(value)),
        (0, 0, 2): Derivative(B)(Derivative(B)(value)),
    }
    arrays = dict(zip((LOG_T, LOG_A, B), jnp.tile(POINTS, copies), strict=True))
    found = np.array([np.resize(x, 8) for x in evaluate(list(wanted.values()), arrays)])
    for point, own in zip(POINTS.T, found.T, strict=True):
        try:
            expected = np.array([exact(text, point, orders) for orders in wanted])
        except UndefinedError:
            continue
        size = max(1, np.abs(expected).max())
        np.testing.assert_allclose(own, expected, rtol=0, atol=1e-7 * size, err_msg=f"{point}")


@settings(max_examples=40)
@given(FORMULAS, st.sampled_from([1, 8]))
def test_any_formula_keeps_its_value_and_derivatives(text, copies):
    check_against_mpmath(text, copies)


def test_jax_differentiates_an_expression_in_either_mode():
    text = "log(1-pow(1-exp(-a*t),exp(b)))"
    expression = compiled(text)

    def value(point):
        return evaluate([expression], dict(zip((LOG_T, LOG_A, B), point, strict=True)))[0]

    point = POINTS[:, 0]
    unit = np.eye(3, dtype=int)
    expected = [[exact(text, point, tuple(i + j)) for j in unit] for i in unit]
    for hessian in (jax.hessian(value), jax.jacrev(jax.jacrev(value))):
        np.testing.assert_allclose(jax.jit(hessian)(point), expected, rtol=1e-12)


def test_a_branch_that_is_not_taken_leaves_the_gradient_finite():
    expression = compiled("pow(max(t-a,0),exp(b))")

    def value(point):
        return evaluate([expression], dict(zip((LOG_T, LOG_A, B), point, strict=True)))[0]

    np.testing.assert_array_equal(jax.grad(value)(np.array([0.0, 1.0, -1.0])), 0)


def test_a_logarithm_cancels_an_exponential():
    expression = compiled("-log(exp(-a*t)*exp(-b))")
    assert expression is compiled("a*t+b")


def test_all_derivatives_share_the_exponentials_of_a_row():
    value = compiled("-log(1-pow(1-exp(-a*t),exp(b)))")
    slopes = [Derivative(each)(value) for each in (LOG_A, B)]
    bends = [Derivative(each)(slope) for each in (LOG_A, B) for slope in slopes]

    def exponentials(roots):
        return {x for x in walk(roots) if x.op is Op.EXP and x.by_row}

    assert len(exponentials([value, *slopes, *bends])) <= 2


@pytest.mark.parametrize(
    "text",
    [
        "pow(a*t,exp(b))",
        "-log(1-pow(1-exp(-a*t),exp(b)))",
        "log1p(over(t**2,a))",
        "-log(ndtr(over(b-log(t),1+a)))",
        "-log(1-exp(-over(a,t)))",
    ],
)
def test_a_formula_with_the_time_in_one_place_is_inverted(text):
    height = variable("height", -math.inf, math.inf, by_row=True)
    inverse = solving.solve(compiled(text, as_typed=True), height)
    heights = np.array([exact(text, point, (0, 0, 0)) for point in POINTS.T])
    (log_time,) = evaluate([inverse], {height: heights, LOG_A: POINTS[1], B: POINTS[2]})
    np.testing.assert_allclose(log_time, POINTS[0], rtol=1e-11)


def test_one_with_the_time_in_two_places_is_not():
    assert solving.solve(compiled("a*t-log1p(t)", as_typed=True), B) is None


def test_a_formula_over_arrays_runs_as_written():
    def mixture(t, a, b):
        return jnp.sum(jnp.array([0.25, 0.75]) * jnp.exp(-jnp.stack([a, b]) * t))

    expression = Traced(mixture, 3, np.float64)(exp(LOG_T), exp(LOG_A), B)
    arrays = dict(zip((LOG_T, LOG_A, B), POINTS, strict=True))
    (slope,) = evaluate([Derivative(B)(expression)], arrays)
    t, b = np.exp(POINTS[0]), POINTS[2]
    np.testing.assert_allclose(slope, -0.75 * t * np.exp(-b * t), rtol=1e-13)


def test_a_function_with_no_derivative_is_refused_by_name():
    traced = Traced(lambda t, a: jax.lax.igamma_grad_a(a, t), 2, np.float64)
    with pytest.raises(InputError, match="igamma_grad_a"):
        traced(exp(LOG_T), exp(LOG_A))
