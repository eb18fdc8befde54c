"""A posterior with its peak found: all that the quadratures over its shapes share."""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.axes import depth_of_nesting
from jaxsurv.inference.posterior.existence.rays import Rays
from jaxsurv.inference.posterior.existence.rule import posterior_status
from jaxsurv.inference.posterior.horizon import Horizon
from jaxsurv.inference.posterior.marginal import Marginal, Slices
from jaxsurv.model.families.domains import POSITIVE
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.lattice import Lattice
from jaxsurv.numerics.peak import Peak, log_range
from jaxsurv.numerics.trees import align, pytree
from jaxsurv.runtime.fusion import keep

_DWARFED = 1e-3  # `log(1 + b / T)`, at most


class Visited(NamedTuple):
    """The posterior at some nodes.

    Attributes:
        slices: with the density relative to the peak's, and without the divisors.
        trusted: false where a node is beyond floating point, and its density only a guess.
    """

    slices: Slices
    trusted: Bool[Array, "nodes *batch"]


@pytree
class Located:
    """Of its parts, only the marginal carries gradients.

    Attributes:
        guide: the marginal that the peak is of, and that lattices are fitted to.
        top: the posterior at the peak.
        status: whether the posterior exists.
    """

    marginal: Marginal
    guide: Marginal
    peak: Peak
    top: Slices
    horizon: Horizon
    status: Int[Array, "*batch"]

    @classmethod
    def of(cls, marginal: Marginal, rays: Rays, guide: Marginal | None = None) -> Self:
        """`rays` are this marginal's."""
        guide = lax.stop_gradient(guide or marginal)
        status = jnp.broadcast_to(posterior_status(rays), marginal.shape)
        return cls(marginal, guide, rays.peak, rays.top, Horizon.of(rays), status)

    def under(self, marginal: Marginal) -> "Located":
        """For other priors on the rates, with this peak and status."""
        one_node = tuple(x[None] for x in self.peak.mode)
        top = lax.stop_gradient(marginal).at_nodes(one_node).map(lambda x: x[0])
        status = jnp.broadcast_to(self.status, marginal.shape)
        return Located(marginal, self.guide, self.peak, top, self.horizon, status)

    @property
    def exists(self) -> Bool[Array, "*samples"]:
        prior_axes = range(self.status.ndim - len(self.guide.shape))
        return (self.status == 0).any(tuple(prior_axes))

    def normal_lattice(self, pilot: int, depth: float) -> Lattice:
        """That of the normal approximation, from which a fitting starts."""
        nesting = [depth_of_nesting(self.guide.objective, name) for name in self.guide.free]
        order = sorted(range(len(nesting)), key=nesting.__getitem__)
        return Lattice.about(self.peak.mode, self.peak.spread, order, pilot, depth)

    def visit(self, point: Point, side: int, depth: float) -> Visited:
        """At a lattice's nodes. `side` is the length of its last axis.

        A node deeper than `depth` has density 0 and the peak's values. Those keep an overflow out
        there from making a gradient NaN.
        """
        slices, is_continued = _with_scale_continued(self.marginal, point, side)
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
        return Visited(
            Slices(log_density, shapes, log_divisors=None, log_exposure=log_exposure),
            self._trusted(point, is_continued, live.ndim),
        )

    def _trusted(
        self, point: Point, is_continued: Bool[Array, "nodes *batch"] | None, rank: int
    ) -> Bool[Array, "nodes *batch"]:
        trusted = align(self.horizon.holds(point), rank - 1)
        if is_continued is None:
            return trusted
        at_its_mode = list(point)
        place = self.marginal.free.index(str(self.marginal.objective.family.scale_name))
        at_its_mode[place] = jnp.broadcast_to(self.peak.mode[place], point[place].shape)
        return trusted | (is_continued & align(self.horizon.holds(tuple(at_its_mode)), rank - 1))

    def guide_density(self, point: Point, side: int) -> Float[Array, "nodes *samples"]:
        return _with_scale_continued(self.guide, point, side)[0].log_density


def hidden_exposure(
    marginal: Marginal, point: Point, slices: Slices, target: Target
) -> Float[Array, "nodes *batch"] | float:
    """What this target's log exposure lacks in the slices. Only a rate's can lack anything."""
    if target.parameter != marginal.objective.family.rate_name:
        return 0.0
    beyond = _exposure_beyond(marginal, point, slices)
    return 0.0 if beyond is None else beyond


def _exposure_beyond(
    marginal: Marginal, point: Point, slices: Slices
) -> Float[Array, "nodes *batch"] | None:
    """What a power law's scale would add to the log exposure, if its value did not stop short of 0.

    None unless that scale and the rate are both free. The rate then makes up for the scale, so the
    slices' models are right, and only the rate itself is smaller by this.
    """
    family = marginal.objective.family
    if marginal.priors.rates is None or family.scale_name not in marginal.free:
        return None
    if family.domain(family.scale_name) != POSITIVE:
        return None
    x = align(point[marginal.free.index(family.scale_name)], slices.log_density.ndim - 1)
    _, power = family.baseline_and_power(jnp.zeros_like(x), marginal.fill(slices.shapes))
    return power * jnp.maximum(-log_range(x.dtype) - x, 0)


def _with_scale_continued(
    marginal: Marginal, point: Point, side: int
) -> tuple[Slices, Bool[Array, "nodes *batch"] | None]:
    """And the nodes that are continued. There `T` dwarfs `b`, so the density goes as `T**-a`."""
    slices = marginal.at_nodes(point, side)
    beyond = _exposure_beyond(marginal, point, slices)
    if beyond is None:
        return slices, None
    assert marginal.priors.rates is not None and slices.log_divisors is not None
    log_density = slices.log_density - marginal.priors.rates.shape.sum(0) * beyond
    dwarfs = slices.log_divisors.max(0) - slices.log_exposure < _DWARFED
    return slices._replace(log_density=log_density), (beyond > 0) & dwarfs
