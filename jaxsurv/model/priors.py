"""Independent gamma priors on the parameters that are not known."""

from collections.abc import Collection, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model import checks
from jaxsurv.model.family import Family
from jaxsurv.numerics.trees import is_traced, pytree


@pytree
class Gamma:
    """The density proportional to `x**(shape - 1) exp(-rate x)`. As a prior it may be improper: either may be 0."""

    shape: Any
    rate: Any

    def log_kernel(self, log_value: Array) -> Array:
        """The log density of `log x`, up to a constant."""
        return self.shape * log_value - self.rate * jnp.exp(log_value)


@pytree
class Priors:
    """A known parameter's prior is None, as in `Known`."""

    rates: Gamma | None  # of shape (causes,)
    shapes: tuple[Gamma | None, ...]  # scalars, in the order of `family.shape_names()`

    def astype(self, dtype: Any) -> "Priors":
        """In a kernel's precision: concrete priors hold float64 NumPy values."""

        def cast(prior: Gamma | None) -> Gamma | None:
            return prior and Gamma(jnp.asarray(prior.shape, dtype), jnp.asarray(prior.rate, dtype))

        return Priors(cast(self.rates), tuple(cast(prior) for prior in self.shapes))


def check_pair(name: str, value: Any) -> Any:
    """One `[a, b]`."""
    if isinstance(value, list | tuple) and any(isinstance(number, bool) for number in value):
        raise InputError(f"{name} must be two numbers, not {value!r}")
    pair = checks.numbers(name, value)
    if np.shape(pair) != (2,):
        raise InputError(f"{name} must be a gamma's shape and rate, such as [2, 0.5], not {value!r}")
    checks.require_all(name, pair, lambda x: (x >= 0) & np.isfinite(x), "at least 0 and finite")
    return pair


def find_priors(family: Family, causes: int, known: Collection[str], prior: Any) -> Priors:
    """The priors in a table such as `{"rate": [2, 1], "rate2": [1, 1], "shape": [3, 2]}`.

    Every parameter that is not `known` needs one. That of a known parameter is not used, so one table can serve cells
    that know different things.
    """
    checks.instance("prior", prior, Mapping, "a table such as {'rate': [2, 0.5]}")
    valid = tuple(dict.fromkeys(family.parameters + family.labels(causes)))
    for name in prior:
        if name not in valid:
            model = f"{family.name} with {causes} causes" if causes > 1 else family.name
            hint = unknown_name("parameter", name, valid).partition("; choose")[0]
            raise InputError(f"prior: {hint} ({model} has {', '.join(valid)})")
    pairs = {name: check_pair(f"prior.{name}", value) for name, value in prior.items()}

    def pair_for(label: str, name: str) -> Any:
        if label not in pairs and name not in pairs:
            raise InputError(
                f"prior has no entry for {label}; add one, as in prior = {{ {label} = [2, 0.5] }}, or hold {name} known"
            )
        if family.domain(name).low < 0:
            raise InputError(f"{name} may be negative, so a gamma prior does not suit it; hold it known")
        return pairs.get(label, pairs.get(name))

    rates = None
    if family.rate_name and family.rate_name not in known:
        each = [pair_for(label, family.rate_name) for label in family.labels(causes, held=family.shape_names())]
        rates = Gamma(*(jnp if is_traced(each) else np).stack(each, axis=1))
    return Priors(
        rates, tuple(None if name in known else Gamma(*pair_for(name, name)) for name in family.shape_names())
    )
