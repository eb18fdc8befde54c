"""Independent priors on the parameters that are not known: gammas, and a normal for one that may be negative."""

from collections.abc import Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family, Parameters
from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.trees import align, is_traced, pytree


@pytree
class Gamma:
    """The density proportional to `x**(shape - 1) exp(-rate x)`. As a prior it may be improper: either may be 0."""

    shape: Any
    rate: Any

    def log_kernel(self, log_value: Array) -> Array:
        """The log density of `log x`, up to a constant."""
        return self.shape * log_value - self.rate * jnp.exp(log_value)

    def log_density(self, value: Array, log_value: Array) -> Array:
        """Up to a constant."""
        return (self.shape - 1) * log_value - self.rate * value

    @property
    def weight(self) -> Any:
        """About how many failures it is worth."""
        return abs(self.shape)

    @property
    def valid(self) -> Array:
        return jnp.all((self.shape >= 0) & (self.rate >= 0))

    @property
    def proper(self) -> Array:
        return jnp.all((self.shape > 0) & (self.rate > 0))


@pytree
class Normal:
    mean: Any
    deviation: Any

    def log_density(self, value: Array, log_value: Array) -> Array:
        return -(((value - self.mean) / self.deviation) ** 2) / 2

    @property
    def weight(self) -> Any:
        return 1 / self.deviation**2

    @property
    def valid(self) -> Array:
        return jnp.asarray(self.deviation > 0)

    proper = valid


@pytree
class Priors:
    """A known parameter's prior is None, as in `Known`."""

    rates: Gamma | None  # of shape (causes,)
    shapes: tuple[Any, ...]  # a scalar Gamma or Normal each, in the order of `family.shape_names()`

    def astype(self, dtype: Any) -> "Priors":
        """In a kernel's precision: concrete priors hold float64 NumPy values."""
        return jax.tree.map(lambda x: jnp.asarray(x, dtype), self)


def check_pair(name: str, value: Any) -> Any:
    """One `[a, b]`."""
    if isinstance(value, list | tuple) and any(isinstance(number, bool) for number in value):
        raise InputError(f"{name} must be two numbers, not {value!r}")
    pair = checks.numbers(name, value)
    if np.shape(pair) != (2,):
        raise InputError(
            f"{name} must be a gamma's shape and rate, such as [2, 0.5], not {value!r}"
        )
    checks.require_all(name, pair, np.isfinite, "finite")
    return pair


def find_priors(
    family: Family, causes: int, known: Collection[str], prior: Any, *, normals: bool = False
) -> Priors:
    """The priors in a table such as `{"rate": [2, 1], "rate2": [1, 1], "shape": [3, 2]}`.

    Every parameter that is not `known` needs one. That of a known parameter is not used, so one table can serve cells
    that know different things. With `normals`, the pair of a parameter that may be negative is a mean and a deviation.
    """
    checks.instance("prior", prior, Mapping, "a table such as {'rate': [2, 0.5]}")
    valid = tuple(dict.fromkeys(family.parameters + family.labels(causes)))
    for name in prior:
        if name not in valid:
            model = f"{family.name} with {causes} causes" if causes > 1 else family.name
            hint = unknown_name("parameter", name, valid).partition("; choose")[0]
            raise InputError(f"prior: {hint} ({model} has {', '.join(valid)})")
    pairs = {name: check_pair(f"prior.{name}", value) for name, value in prior.items()}
    for name, pair in pairs.items():
        if family.domain(name).low >= 0:
            checks.require_all(f"prior.{name}", pair, lambda x: x >= 0, "at least 0")
        elif normals:
            checks.positive(
                f"prior.{name} is a normal's mean and standard deviation, and the deviation",
                pair[1],
            )
    for name in family.shape_names():
        if family.domain(name).low < 0 and name not in known and not normals:
            raise InputError(
                f"{name} may be negative, which this method does not allow; hold it known, or use mcmc"
            )

    def pair_for(label: str, name: str) -> Any:
        if label not in pairs and name not in pairs:
            raise InputError(
                f"prior has no entry for {label}; add one, as in prior = {{ {label} = [2, 0.5] }}, or hold {name} known"
            )
        return pairs.get(label, pairs.get(name))

    def prior_for(name: str) -> Gamma | Normal:
        return (Normal if family.domain(name).low < 0 else Gamma)(*pair_for(name, name))

    rates = None
    if family.rate_name and family.rate_name not in known:
        each = [
            pair_for(label, family.rate_name)
            for label in family.labels(causes, held=family.shape_names())
        ]
        rates = Gamma(*(jnp if is_traced(each) else np).stack(each, axis=1))
    return Priors(
        rates, tuple(None if name in known else prior_for(name) for name in family.shape_names())
    )


def log_prior(priors: Priors, point: Parameters, log_scale: bool = False) -> Array:
    """`sum((a - 1) log x - b x)` over the free parameters; `a` in place of `a - 1` for the density of their logs."""
    total, jacobian = jnp.zeros_like(point.log_rate), 0 if log_scale else 1
    if priors.rates is not None:
        log_rates = point.log_rate + log(point.shares)
        shape, rate = (
            align(x, log_rates.ndim - 1) for x in (priors.rates.shape, priors.rates.rate)
        )
        total += ((shape - jacobian) * log_rates - rate * jnp.exp(log_rates)).sum(0)
    for prior, value in zip(priors.shapes, point.shapes, strict=True):
        if prior is not None:
            total += prior.log_density(value, log(value)) + (
                log(value) if log_scale and isinstance(prior, Gamma) else 0
            )
    return total
