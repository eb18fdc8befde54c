"""The normal distribution: the usual prior of a parameter that may be negative."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsurv.model import checks
from jaxsurv.model.priors.base import PRIORS, Prior
from jaxsurv.numerics.trees import pytree


@PRIORS.register
@pytree
class Normal(Prior):
    """The density proportional to `exp(-((x - mean) / deviation)**2 / 2)`."""

    keyword = "normal"
    positive = False

    mean: Float[Array, ""]
    deviation: Float[Array, ""]

    @classmethod
    def check(cls, label: str, numbers: Float[Array, "numbers"]) -> None:
        deviation = numbers[1]
        checks.positive(
            f"{label} is a normal's mean and standard deviation, and the deviation", deviation
        )

    def log_density(
        self, value: Float[Array, "*batch"], log_value: Float[Array, "*batch"]
    ) -> Float[Array, "*batch"]:
        return -(((value - self.mean) / self.deviation) ** 2) / 2

    @property
    def weight(self) -> Float[Array, ""]:
        return 1 / self.deviation**2

    @property
    def valid(self) -> Bool[Array, ""]:
        return jnp.asarray(self.deviation > 0)
