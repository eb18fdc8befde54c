"""The gamma distribution: the usual prior of a positive parameter, and conjugate for a rate."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsurv.model import checks
from jaxsurv.model.priors.base import PRIORS, Prior
from jaxsurv.numerics.trees import pytree


@PRIORS.register
@pytree
class Gamma(Prior):
    """The density proportional to `x**(shape - 1) exp(-rate x)`.

    As a prior it may be improper: either number may be 0.
    """

    keyword = "gamma"
    positive = True

    shape: Float[Array, "..."]
    rate: Float[Array, "..."]

    @classmethod
    def check(cls, label: str, numbers: Float[Array, "numbers"]) -> None:
        checks.require_all(label, numbers, lambda x: x >= 0, "at least 0")

    def log_density(
        self, value: Float[Array, "*batch"], log_value: Float[Array, "*batch"]
    ) -> Float[Array, "*batch"]:
        return (self.shape - 1) * log_value - self.rate * value

    def log_kernel(self, log_value: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        return self.shape * log_value - self.rate * jnp.exp(log_value)

    @property
    def weight(self) -> Float[Array, "..."]:
        return abs(self.shape)

    @property
    def valid(self) -> Bool[Array, ""]:
        return jnp.all((self.shape >= 0) & (self.rate >= 0))

    @property
    def proper(self) -> Bool[Array, ""]:
        return jnp.all((self.shape > 0) & (self.rate > 0))
