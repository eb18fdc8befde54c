"""A target's posterior given the shapes: a closed form where there is one, or else quadrature."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int

from jaxsurv.inference.posterior.conjugate.gamma import (
    GammaPower,
    Survival,
    scaled_gamma,
    series_serves,
)
from jaxsurv.inference.posterior.conjugate.intervals import median_of
from jaxsurv.inference.posterior.conjugate.mixture import Certain, Mixture, Remembered, ValueAt
from jaxsurv.inference.posterior.conjugate.numerical import WithinEdge, integrate
from jaxsurv.inference.posterior.conjugate.rates import RatesPosterior
from jaxsurv.inference.posterior.conjugate.variables import LogGamma, Variable
from jaxsurv.model.expectations import MEAN_DEVIATION, MEDIAN, Expectation, Posterior, Value
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.targets.base import InRate, Target
from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.trees import first_status
from jaxsurv.status import Status

_SIMPLE = (InRate.PROPORTIONAL, InRate.EXPONENTIAL, InRate.INVERSE_ROOT)
"""A power of a rate, or the exponential of one. Most of their expectations have closed forms."""


class Conditional(NamedTuple):
    """One target, given the shapes.

    Attributes:
        status: that of the posterior as a whole.
        variable: what the target depends on; None if the shapes alone fix it.
        value_at: the target as a monotone function of that variable.
    """

    posterior: Posterior
    status: Int[Array, "*batch"]
    variable: Variable | None
    value_at: ValueAt


def given_shapes(
    rates: RatesPosterior,
    shapes: tuple[Float[Array, "*batch"], ...],
    target: Target,
    expectations: Sequence[Expectation],
    precise: bool,
    remote: WithinEdge | None = None,
) -> Conditional:
    """A posterior that serves these expectations: to 1e-9 if `precise`, and otherwise to 1e-6.

    Where an expectation is `remote`, it is averaged over the rates within the edge.
    """
    value_at = value_function(target, shapes, rates.log_unit)
    if is_constant(target):
        status = first_status((rates.improper, Status.IMPROPER_POSTERIOR))
        at_any_rate = value_at(rates.log_unit)
        return Conditional(at_any_rate, status, variable=None, value_at=value_at)

    variable, status = variable_of(target, rates)
    closed = None
    left_open = [each for each in expectations if each != MEDIAN]
    if target.in_rate in _SIMPLE:
        assert isinstance(variable, LogGamma)
        closed = _closed_form(variable, rates, shapes, target, precise)
        left_open = _left_open(target, expectations, rates.rates.dtype)

    middle = median = None
    if MEDIAN in expectations or MEAN_DEVIATION in expectations:
        middle = median_of(variable.prepared())
        median = _checked(target, value_at(middle).value)
    posterior = closed or Posterior()
    if left_open:
        posterior = integrate(variable, value_at, left_open, closed, precise, remote or {}, middle)
    return Conditional(Remembered(posterior, median), status, variable, value_at)


def _checked(target: Target, median: Float[Array, "*batch"]) -> Value:
    """A moment of the lifetime may be infinite under most of the posterior."""
    lacks_moment = (target.moments_needed > 0) & (median == jnp.inf)
    return Value(median, first_status((lacks_moment, Status.INFINITE_MOMENT)))


def variable_of(target: Target, rates: RatesPosterior) -> tuple[Variable, Int[Array, "*batch"]]:
    """The one function of the rates that the target depends on, and its posterior's status."""
    if target.in_rate is InRate.SHARE:
        return rates.share(target.index)
    if target.of_one_rate:
        return rates.cause(target.index)
    return rates.total()


# The target as a function of its variable


def is_constant(target: Target) -> bool:
    """Whether the shapes alone fix it."""
    return target.in_rate is InRate.CONSTANT


def _one_cause(
    target: Target, log_rate: Float[Array, "*batch"], shapes: tuple[Float[Array, "*batch"], ...]
) -> Parameters:
    """A model whose only rate is the one that the target sees."""
    return Parameters(target.family, log_rate, jnp.ones(1, log_rate.dtype), shapes)


def value_function(
    target: Target, shapes: tuple[Float[Array, "*batch"], ...], log_unit: Float[Array, "*batch"]
) -> ValueAt:
    """The target from the log of its rate in that unit, or from the logit of its share."""
    scale = target.scale
    is_shape = target.parameter is not None and is_constant(target)

    def value_at(y: Float[Array, "*batch"]) -> Certain:
        point = _one_cause(target, y - log_unit, shapes)
        link = y if target.in_rate is InRate.SHARE else target.link(point)
        # A shape is given as it is, without the rounding of a trip through its link.
        value = target.value(point) if is_shape else scale.value(link)
        return Certain(value, scale.log_value(link) if scale.log_value else None)

    return value_at


def log_factor(
    target: Target, shapes: tuple[Float[Array, "*batch"], ...], log_unit: Float[Array, "*batch"]
) -> Float[Array, "*batch"]:
    """The target's link where the rate is 1 in that unit.

    For a rate, a hazard or survival's `H`, that is the log of its multiple of the rate.
    """
    return target.link(_one_cause(target, -log_unit, shapes))


# Closed forms


def has_closed_forms(target: Target, expectations: Sequence[Expectation]) -> bool:
    """Whether these expectations need no quadrature, in float64."""
    if target.in_rate in _SIMPLE:
        return not _left_open(target, expectations, jnp.float64)
    return is_constant(target)


def _left_open(
    target: Target, expectations: Sequence[Expectation], dtype: DTypeLike
) -> list[Expectation]:
    """Those of a simple target's expectations that need quadrature."""

    def is_closed(expectation: Expectation) -> bool:
        if expectation.kind != "log_mean_exp":
            return expectation != MEAN_DEVIATION
        if target.in_rate is InRate.EXPONENTIAL:
            return series_serves(expectation.parameter, dtype)
        return target.in_rate is InRate.PROPORTIONAL

    return [each for each in expectations if not is_closed(each)]


def _closed_form(
    variable: LogGamma,
    rates: RatesPosterior,
    shapes: tuple[Float[Array, "*batch"], ...],
    target: Target,
    precise: bool,
) -> Posterior:
    """A simple target's posterior, where its rate is a gamma or a mixture of gammas."""
    log_multiple = log_factor(target, shapes, rates.log_unit)
    is_rate_with_common_scale = target.parameter is not None and not rates.terms.series

    def of_gamma(shape: Float[Array, "*batch"], rate: Float[Array, "*batch"]) -> Posterior:
        if is_rate_with_common_scale:  # the causes then share the logarithms that LINEX takes
            return dataclasses.replace(rates.common, shape=shape)
        if target.in_rate is InRate.INVERSE_ROOT:
            _, power = target.family.baseline_and_power(jnp.zeros_like(log_multiple), shapes)
            return GammaPower(shape, log_scale=log_multiple + log(rate) / power, power=-1 / power)
        multiple_of_rate = scaled_gamma(shape, rate, log_multiple)
        if target.in_rate is InRate.EXPONENTIAL:
            return Survival(multiple_of_rate, tolerance=1e-13 if precise else 1e-6)
        return multiple_of_rate

    if variable.log_weights is None:
        return of_gamma(variable.shape, variable.rate)
    tail = None if variable.slowest is None else of_gamma(variable.shape, variable.slowest)
    components = of_gamma(variable.shape + variable.steps, variable.rate)
    return Mixture(variable.log_weights, components, tail)
