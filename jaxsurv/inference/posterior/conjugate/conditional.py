"""A target's posterior given the shapes: in closed form where there is one, and otherwise by quadrature."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsurv.inference.posterior.conjugate.gamma import (
    GammaPower,
    Survival,
    scaled_gamma,
    series_serves,
)
from jaxsurv.inference.posterior.conjugate.mixture import Certain, Mixture, Remembered
from jaxsurv.inference.posterior.conjugate.numerical import integrate
from jaxsurv.inference.posterior.conjugate.rates import RatesPosterior
from jaxsurv.inference.posterior.conjugate.variables import LogGamma, Variable
from jaxsurv.model.expectations import Expectation, Posterior
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.targets.base import InRate, Target
from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.trees import first_status
from jaxsurv.status import Status


class Conditional(NamedTuple):
    """`value_at` is the target as a monotone function of `variable`, which is None if the shapes alone fix it."""

    posterior: Posterior
    status: Array
    variable: Variable | None
    value_at: Callable[[Array], Certain]


def is_constant(target: Target) -> bool:
    """Whether the shapes alone fix it."""
    return target.in_rate is InRate.CONSTANT


def _is_simple(target: Target) -> bool:
    """Whether it is a power of a rate, or the exponential of one."""
    return target.in_rate in (InRate.PROPORTIONAL, InRate.EXPONENTIAL, InRate.INVERSE_ROOT)


def _left_open(
    target: Target, expectations: Sequence[Expectation], dtype: Any
) -> list[Expectation]:
    """Those of a simple target's expectations that have no closed form."""
    return [
        each
        for each in expectations
        if each.kind == "log_mean_exp"
        and target.in_rate is not InRate.PROPORTIONAL
        and not (target.in_rate is InRate.EXPONENTIAL and series_serves(each.parameter, dtype))
    ]


def has_closed_forms(target: Target, expectations: Sequence[Expectation]) -> bool:
    return is_constant(target) or (
        _is_simple(target) and not _left_open(target, expectations, jnp.float64)
    )


def value_function(
    target: Target, shapes: tuple[Array, ...], log_unit: Array
) -> Callable[[Array], Certain]:
    """The target from the log of its rate in that unit, or from the logit of its share."""

    def value_at(y: Array) -> Certain:
        point = Parameters(target.family, y - log_unit, jnp.ones(1, y.dtype), shapes)
        link = y if target.in_rate is InRate.SHARE else target.link(point)
        value = (
            target.value(point)
            if target.parameter and is_constant(target)
            else target.scale.value(link)
        )
        return Certain(value, target.scale.log_value(link) if target.scale.log_value else None)

    return value_at


def given_shapes(
    rates: RatesPosterior,
    shapes: tuple[Array, ...],
    target: Target,
    expectations: Sequence[Expectation],
    precise: bool,
) -> Conditional:
    """A posterior that serves these expectations: to 1e-9 if `precise`, and otherwise to 1e-6."""
    value_at = value_function(target, shapes, rates.log_unit)
    if is_constant(target):
        status = first_status((rates.improper, Status.IMPROPER_POSTERIOR))
        return Conditional(value_at(rates.log_unit), status, None, value_at)
    variable: Variable
    closed = None
    if target.in_rate is InRate.SHARE:
        variable, status = rates.share(target.index)
    else:
        variable, status = rates.cause(target.index) if target.of_one_rate else rates.total()
        closed = _closed_form(variable, rates, shapes, target, precise)
    if closed is not None and not (
        expectations := _left_open(target, expectations, rates.rates.dtype)
    ):
        return Conditional(Remembered(closed), status, variable, value_at)
    numerical = integrate(variable, value_at, expectations, closed, precise)
    return Conditional(Remembered(numerical), status, variable, value_at)


def log_factor(target: Target, shapes: tuple[Array, ...], log_unit: Array) -> Array:
    """The target's link where the rate is 1 in that unit: for a rate, a hazard or survival's `H`, the log multiple."""
    return target.link(Parameters(target.family, -log_unit, jnp.ones(1, log_unit.dtype), shapes))


def _closed_form(
    variable: LogGamma,
    rates: RatesPosterior,
    shapes: tuple[Array, ...],
    target: Target,
    precise: bool,
) -> Posterior | None:
    if not _is_simple(target):
        return None
    factor = log_factor(target, shapes, rates.log_unit)

    def of_gamma(shape: Array, rate: Array) -> Posterior:
        if target.parameter and not rates.terms.series:
            return dataclasses.replace(rates.common, shape=shape)
        if target.in_rate is InRate.INVERSE_ROOT:
            _, power = target.family.baseline_and_power(jnp.zeros_like(factor), shapes)
            return GammaPower(shape, factor + log(rate) / power, -1 / power)
        scaled = scaled_gamma(shape, rate, factor)
        return (
            Survival(scaled, 1e-13 if precise else 1e-6)
            if target.in_rate is InRate.EXPONENTIAL
            else scaled
        )

    if variable.log_weights is None:
        return of_gamma(variable.shape, variable.rate)
    tail = None if variable.slowest is None else of_gamma(variable.shape, variable.slowest)
    return Mixture(
        variable.log_weights, of_gamma(variable.shape + variable.steps, variable.rate), tail
    )
