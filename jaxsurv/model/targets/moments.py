"""The mean lifetime and its coefficient of variation."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.model.families.base import Parameters
from jaxsurv.model.targets.base import TARGETS, InRate, Target
from jaxsurv.model.targets.lives import Life
from jaxsurv.numerics.elementary import inverse_log_softplus, log


@TARGETS.register
class MeanLife(Life):
    """`E[T]`."""

    keyword = "mean"
    moments_needed = 1

    def link(self, point: Parameters) -> Float[Array, "*batch"]:
        return self.family.log_mean(point.log_rate, *point.shapes)


@TARGETS.register
class Variation(Target):
    """`cv = sqrt(E[T**2] / E[T]**2 - 1)`.

    A Weibull's grows like `2**(1 / shape)` as the shape goes to 0, so its posterior mean is
    infinite under every gamma prior. Yet that mean is a standard figure in the literature.
    """

    keyword = "cv"
    moments_needed = 2
    has_flat_level_sets = True
    explodes_only_remotely = True

    @property
    def in_rate(self) -> InRate:
        return InRate.CONSTANT if self.family.power_law else InRate.GENERAL

    def link(self, point: Parameters) -> Float[Array, "*batch"]:
        log_ratio = self.family.log_moment_ratio(point.log_rate, *point.shapes)
        infinite = log_ratio == jnp.inf
        # The log ratio is log(1 + cv**2), which is the softplus of log(cv**2).
        log_square = inverse_log_softplus(log(jnp.where(infinite, 1, log_ratio)))
        return jnp.where(infinite, jnp.inf, log_square / 2)
