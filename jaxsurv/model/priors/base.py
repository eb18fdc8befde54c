"""What the prior of one parameter is.

A new distribution is a `pytree` whose fields are its numbers. It gives its `keyword`, says whether
it is `positive`, and writes what is not implemented here.
"""

from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxsurv.model.registry import Registry


class Prior:
    """The distribution of one parameter `x`, before the data.

    Attributes:
        keyword: its name in the registry.
        positive: whether it lies on `x > 0`, so that `log x` has a density too.
    """

    keyword: ClassVar[str]
    positive: ClassVar[bool]

    @classmethod
    def check(cls, label: str, numbers: Float[Array, "numbers"]) -> None:
        """Refuse finite numbers that make no such distribution. A message calls them `label`."""
        raise NotImplementedError

    @classmethod
    def of(cls, numbers: Float[Array | np.ndarray, "numbers ..."]) -> Self:
        """From its numbers, in the order of its fields."""
        return cls(*numbers)

    def log_density(
        self, value: Float[Array, "*batch"], log_value: Float[Array, "*batch"]
    ) -> Float[Array, "*batch"]:
        """Of `x`, up to a constant. `log_value` means nothing unless it is `positive`."""
        raise NotImplementedError

    def log_kernel(self, log_value: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """The log density of `log x`, up to a constant."""
        return self.log_density(jnp.exp(log_value), log_value) + log_value

    @property
    def weight(self) -> ArrayLike:
        """About how many failures it is worth."""
        raise NotImplementedError

    @property
    def valid(self) -> Bool[Array, ""]:
        """Whether its numbers are allowed. Traced ones escape `check`."""
        raise NotImplementedError

    @property
    def proper(self) -> Bool[Array, ""]:
        """Whether its density has a finite integral."""
        return self.valid


PRIORS: Registry[type[Prior]] = Registry("prior", lambda prior: prior.keyword)
