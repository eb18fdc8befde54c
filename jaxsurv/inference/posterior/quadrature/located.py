"""A posterior with its peak found: all that the quadratures over its shapes share."""

import math
from typing import Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxsurv.inference.posterior.existence.rays import Rays
from jaxsurv.inference.posterior.existence.rule import posterior_status
from jaxsurv.inference.posterior.marginal import Marginal, Slices
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.peak import Peak
from jaxsurv.numerics.trees import failed, first_status, pytree
from jaxsurv.runtime.fusion import keep
from jaxsurv.status import Status


@pytree
class Located:
    """Of its parts, only the marginal carries gradients.

    Attributes:
        top: the posterior at the peak.
        status: whether it exists, and has a peak to lay nodes about.
    """

    marginal: Marginal
    peak: Peak
    top: Slices
    status: Int[Array, "*batch"]

    @classmethod
    def of(cls, marginal: Marginal, rays: Rays) -> Self:
        """`rays` are this marginal's."""
        status = first_status(
            failed(posterior_status(rays)), (~rays.peak.found, Status.INACCURATE_INTEGRAL)
        )
        return cls(marginal, rays.peak, rays.top, jnp.broadcast_to(status, marginal.shape))

    def under(self, marginal: Marginal) -> "Located":
        """For other priors on the rates, with this peak and status."""
        one_node = tuple(x[None] for x in self.peak.mode)
        top = lax.stop_gradient(marginal).at_nodes(one_node).map(lambda x: x[0])
        return Located(marginal, self.peak, top, jnp.broadcast_to(self.status, marginal.shape))

    def slices(self, point: Point, side: int, depth: float) -> Slices:
        """`marginal.at_nodes`, with the density relative to the peak's, and without the divisors.

        A node deeper than `depth` has density 0 and the peak's values. Those keep an overflow out
        there from making a gradient NaN.
        """
        slices = self.marginal.at_nodes(point, side)
        log_density = slices.log_density - self.top.log_density
        live = (log_density > -depth) & (log_density < math.inf)
        # The shapes and the exposure are shared by the rates' priors, and stay if any needs them.
        prior_axes = tuple(
            axis for axis in range(live.ndim) if slices.log_exposure.shape[axis] < live.shape[axis]
        )
        needed = live.any(prior_axes, keepdims=True)
        shapes, log_exposure = jax.tree.map(
            lambda here, at_peak: keep(jnp.where(needed, here, at_peak)),
            (slices.shapes, slices.log_exposure),
            (self.top.shapes, self.top.log_exposure),
        )
        log_density = keep(jnp.where(live, log_density, -jnp.inf))
        return Slices(log_density, shapes, log_divisors=None, log_exposure=log_exposure)
