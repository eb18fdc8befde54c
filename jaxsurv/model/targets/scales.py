"""Links: scales that cover the whole line, where a target neither underflows nor rounds to 1."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxsurv.numerics.elementary import (
    exp,
    log_one_minus_exp_minus_exp,
    softplus,
)

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Scale:
    """From the link to the value.

    A positive target also has `log_value`; a probability, `log_complement` too.
    """

    value: Function
    log_value: Function | None = None
    log_complement: Function | None = None
    increasing: bool = True


LOG = Scale(exp, lambda x: x)


IDENTITY = Scale(lambda x: x)


LOGIT = Scale(lambda x: jnp.exp(-softplus(-x)), lambda x: -softplus(-x), lambda x: -softplus(x))


LOG_LOG = Scale(
    lambda x: exp(-exp(x)), lambda x: -exp(x), log_one_minus_exp_minus_exp, increasing=False
)
