"""From a user's table, such as `{"rate": [2, 1], "shape": [3, 2]}`, to priors."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family
from jaxsurv.model.priors.base import PRIORS, Prior
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.priors.joint import Priors
from jaxsurv.numerics.trees import is_traced

Pair = Float[Array, "2"]


def find_priors(family: Family, causes: int, known: Collection[str], prior: Any) -> Priors:
    """The priors in a table such as `{"rate": [2, 1], "rate2": [1, 1], "shape": [3, 2]}`.

    Every parameter that is not `known` needs one. That of a known parameter is not used, so one
    table can serve cells that know different things. The pair of a parameter that may be negative
    is a normal's mean and deviation.
    """
    checks.instance("prior", prior, Mapping, "a table such as {'rate': [2, 0.5]}")
    _check_labels(family, causes, prior)
    pairs = {label: check_pair(f"prior.{label}", value) for label, value in prior.items()}
    for label, pair in pairs.items():
        _distribution_of(family, label).check(f"prior.{label}", pair)

    def prior_of_shape(name: str) -> Prior | None:
        if name in known:
            return None
        return _distribution_of(family, name).of(_pair_for(pairs, name, name))

    rates = None
    if family.rate_name and family.rate_name not in known:
        labels = family.labels(causes, held=family.shape_names())
        by_cause = [_pair_for(pairs, label, family.rate_name) for label in labels]
        stack = jnp.stack if is_traced(by_cause) else np.stack
        rates = Gamma.of(stack(by_cause, axis=1))
    return Priors(rates, tuple(map(prior_of_shape, family.shape_names())))


def check_pair(name: str, value: Any) -> Pair:
    """One `[a, b]`."""
    if checks.holds_bool(value):
        raise InputError(f"{name} must be two numbers, not {value!r}")
    pair = checks.numbers(name, value)
    if np.shape(pair) != (2,):
        raise InputError(
            f"{name} must be a gamma's shape and rate, such as [2, 0.5], or a normal's mean and "
            f"deviation if it may be negative; not {value!r}"
        )
    checks.require_all(name, pair, np.isfinite, "finite")
    return pair


def _distribution_of(family: Family, label: str) -> type[Prior]:
    """The distribution that a bare pair of numbers means for this parameter."""
    return PRIORS.find("normal" if family.domain(label).signed else "gamma")


def _check_labels(family: Family, causes: int, labels: Iterable[str]) -> None:
    valid = tuple(dict.fromkeys(family.parameters + family.labels(causes)))
    for label in labels:
        if label not in valid:
            model = f"{family.name} with {causes} causes" if causes > 1 else family.name
            hint = unknown_name("parameter", label, valid).partition("; choose")[0]
            raise InputError(f"prior: {hint} ({model} has {', '.join(valid)})")


def _pair_for(pairs: Mapping[str, Pair], label: str, name: str) -> Pair:
    """The entry under a label such as `rate2`, or failing that under its parameter's name."""
    if label in pairs:
        return pairs[label]
    if name in pairs:
        return pairs[name]
    raise InputError(
        f"prior has no entry for {label}; add one, as in prior = {{ {label} = [2, 0.5] }}, "
        f"or hold {name} known"
    )
