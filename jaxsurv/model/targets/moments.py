"""The mean lifetime and its coefficient of variation."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.model.families.base import Parameters
from jaxsurv.model.families.signed_moments import signed_moments
from jaxsurv.model.targets.base import TARGETS, InRate, Target
from jaxsurv.model.targets.lives import Life
from jaxsurv.numerics.elementary import inverse_log_softplus, log

_LEAST_MEAN = 1e-6  # in standard deviations


@TARGETS.register
class MeanLife(Life):
    """`E[T]`."""

    keyword = "mean"
    moments_needed = 1

    def link(self, point: Parameters) -> Float[Array, "*batch"]:
        if self.family.time_support.is_real_line:
            return signed_moments(point).mean
        return self.family.log_mean(point.log_rate, *point.shapes)


@TARGETS.register
class Variation(Target):
    """`cv = sqrt(E[T**2] / E[T]**2 - 1)`.

    On the real line it has a value only where the mean is positive.
    """

    keyword = "cv"
    moments_needed = 2
    has_flat_level_sets = True

    @property
    def in_rate(self) -> InRate:
        return InRate.CONSTANT if self.family.power_law else InRate.GENERAL

    @property
    def may_have_a_pole(self) -> bool:
        """It has one where the mean is 0."""
        return self.family.time_support.is_real_line

    def link(self, point: Parameters) -> Float[Array, "*batch"]:
        if self.family.time_support.is_real_line:
            return _log_variation_on_real_line(point)
        log_ratio = self.family.log_moment_ratio(point.log_rate, *point.shapes)
        infinite = log_ratio == jnp.inf
        # The log ratio is log(1 + cv**2), which is the softplus of log(cv**2).
        log_square = inverse_log_softplus(log(jnp.where(infinite, 1, log_ratio)))
        return jnp.where(infinite, jnp.inf, log_square / 2)


def _log_variation_on_real_line(point: Parameters) -> Float[Array, "*batch"]:
    """NaN unless the mean is positive by more than the quadrature's error."""
    mean, deviation = signed_moments(point)
    has_value = mean > _LEAST_MEAN * deviation
    log_ratio = log(jnp.where(has_value, deviation, 1)) - log(jnp.where(has_value, mean, 1))
    return jnp.where(has_value, log_ratio, jnp.where(deviation == jnp.inf, jnp.inf, jnp.nan))
