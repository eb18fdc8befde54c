"""The one rule for whether a posterior, and an expectation under it, exists.

An expectation is infinite if it is so given any one value of the shapes, or if its integrand does
not fall at the far end of a ray from the peak. That holds however little mass is out there.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.existence.growth import (
    TargetTails,
    as_power,
    is_exponential,
    is_steep,
)
from jaxsurv.inference.posterior.existence.own_scales import own_scale_diverges
from jaxsurv.inference.posterior.existence.rays import DEPTH, Rays, distances, fails_to_fall
from jaxsurv.model.expectations import MEAN_LOG, Expectation
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.trees import align, first_status
from jaxsurv.runtime.fusion import stack
from jaxsurv.status import Status

_LEVEL = 1e-3  # a log density that falls by less than this between two places has levelled off
_FAR = 16.0  # from this distance on, an integrand's trend is taken for that of its tail
_GENTLE = 4.0  # over twice the distance, a density that falls as a power falls by less than this
_STEEPEST_POWER = 30  # a `|log x|` below this times the distance is that of a power of the shapes
_ROUNDINGS = 64  # of a formula's constants, which a shape far from the peak may magnify

Question = tuple[Target, Expectation]


class Divergence(NamedTuple):
    """The answer for one expectation. The last two are limits of floating point, not verdicts.

    Attributes:
        shown: it is infinite.
        unsettled: a ray cannot tell, because a formula overflows while the integrand is falling.
        overflows_in_bulk: the integrand is infinite inside the edge, where a draw could be.
    """

    shown: Bool[Array, "*batch"]
    unsettled: Bool[Array, "*batch"]
    overflows_in_bulk: Bool[Array, "*batch"]


def posterior_status(rays: Rays) -> Int[Array, "*batch"]:
    """Whether the posterior itself exists."""
    priors = rays.marginal.priors
    invalid = jnp.isnan(rays.top.log_exposure)
    all_proper = jnp.asarray(True)
    for prior in filter(None, (priors.rates, *priors.shapes)):
        invalid |= ~prior.valid
        all_proper &= prior.proper
    # Proper priors give a proper posterior, however slowly it falls.
    improper = _rate_is_improper(rays) | (~all_proper & _shapes_are_improper(rays))
    return first_status(
        (invalid, Status.INVALID_INPUT),
        (improper, Status.IMPROPER_POSTERIOR),
        (jnp.isnan(rays.top.log_density), Status.INVALID_INPUT),
        (jnp.isinf(rays.top.log_density), Status.OUT_OF_RANGE),
    )


def _rate_is_improper(rays: Rays) -> Bool[Array, "*batch"] | bool:
    """Whether any cause's Gamma(D + a, T + b) has a 0."""
    log_divisors = rays.top.log_divisors
    if log_divisors is None:
        return False
    no_exposure = log_divisors < jnp.finfo(log_divisors.dtype).min / 8  # how `log 0` is stored
    return ((rays.marginal.counts <= 0) | no_exposure).any(0)


def _shapes_are_improper(rays: Rays) -> Bool[Array, "*batch"] | bool:
    """Whether the density levels off along a ray, or its peak is a level ridge."""
    if not rays.peak.mode:
        return False
    log_density = rays.along.log_density
    is_last = _last_readable_step(~jnp.isnan(log_density))
    levels_off = log_density[1:] - log_density[:-1] >= -_LEVEL
    is_high = log_density[1:] >= _least_height(rays)
    on_a_ray = (is_last & _is_far(log_density) & levels_off & is_high).any((0, 1))
    return on_a_ray | (rays.peak.status == Status.NOT_IDENTIFIABLE.value)


def divergences(rays: Rays, questions: Sequence[Question]) -> dict[Question, Divergence]:
    """Whether each expectation of a target is infinite, under a posterior that is proper."""
    marginal = rays.marginal
    no = jnp.zeros(marginal.shape, bool)
    answers = {}
    for_rays = []
    for target, expectation in dict.fromkeys(questions):
        if target.is_inverse_root_of_parameters:
            shown = own_scale_diverges(marginal.objective, marginal.priors, target, expectation)
            answers[target, expectation] = Divergence(shown, no, no)
        elif cannot_diverge(target, expectation):
            answers[target, expectation] = Divergence(no, no, no)
        else:
            for_rays.append((target, expectation))
    if for_rays:
        answers |= zip(for_rays, _follow_rays(rays, for_rays), strict=True)
    return answers


def cannot_diverge(target: Target, expectation: Expectation) -> bool:
    """Whether the integrand is bounded; or, for a signed parameter, held down by a normal prior."""
    is_bounded = all(map(math.isfinite, target.range))
    if is_exponential(expectation):
        is_held_below = target.parameter is not None or math.isfinite(target.range[0])
        return is_bounded or (expectation.parameter < 0 and is_held_below)
    return is_bounded and as_power(expectation).parameter > 0


def _follow_rays(rays: Rays, questions: Sequence[Question]) -> list[Divergence]:
    """The questions are stacked on an axis of their own, so that the rule is compiled once."""
    log_density = rays.along.log_density
    tails = {target: TargetTails(rays.marginal, rays.along, target) for target, _ in questions}
    growths = [tails[target].growth(expectation) for target, expectation in questions]
    log_sizes = stack(jnp.broadcast_to(growth.log_size, log_density.shape) for growth in growths)
    # The log of a power of the shapes rises too slowly to diverge, so it counts as level.
    level = math.log(_STEEPEST_POWER * distances(log_density.dtype)[-1])
    floors = [level if expectation == MEAN_LOG else -math.inf for _, expectation in questions]
    log_sizes = jnp.maximum(log_sizes, align(jnp.array(floors, log_sizes.dtype), log_density.ndim))
    # If the posterior reaches beyond floating point, a whitened ray may end before its tail begins.
    least_height = jnp.where(rays.is_whitened & rays.too_wide, jnp.inf, _least_height(rays))
    steep = jnp.array([is_steep(*question) for question in questions])
    on_rays = _along_rays(
        log_size=jnp.moveaxis(log_sizes, 0, 2),
        log_density=log_density[:, :, None],
        least_height=least_height[:, None],
        steep=align(steep, len(rays.marginal.shape)),
    )

    def anywhere(flags: Bool[Array, "*slices"] | bool) -> Bool[Array, "*batch"] | bool:
        return flags is not False and jnp.broadcast_to(flags, log_density.shape).any((0, 1))

    return [
        Divergence(
            shown=on_rays.shown[place] | anywhere(growth.infinite),
            unsettled=on_rays.unsettled[place] | anywhere(growth.unsettled),
            overflows_in_bulk=on_rays.overflows_in_bulk[place],
        )
        for place, growth in enumerate(growths)
    ]


def _along_rays(
    log_size: Float[Array, "places rays questions *batch"],
    log_density: Float[Array, "places rays 1 *batch"],
    least_height: Float[Array, "rays 1 *batch"],
    steep: Bool[Array, "questions *batch"],
) -> Divergence:
    """Whether `size * density` has no integral along some ray, for each question."""
    overflows = (log_size == jnp.inf) & jnp.isfinite(log_density)
    in_bulk = (overflows & (log_density > -DEPTH)).any((0, 1))
    if len(log_density) == 1:  # no shape is free, so the size is the whole expectation's
        return Divergence(in_bulk, in_bulk, in_bulk)

    # The trend is read over the last step on which both logs are numbers. It is that of the tail
    # if the step is far out, or if the integrand has by then left the peak's far behind.
    size_is_readable = (log_size < jnp.inf) & (steep | ~_may_be_rounding(log_size))
    is_last = _last_readable_step(size_is_readable & ~jnp.isnan(log_density))
    is_far = _is_far(log_density)
    log_integrand = log_size + log_density
    height = log_integrand[1:] - log_integrand[0]
    rises = fails_to_fall(log_size, log_density) & (height >= least_height)
    ends_far = (is_last & is_far).any(0)
    ends_exploded = (is_last & (height > DEPTH)).any(0)
    ends_rising = (is_last & rises).any(0)
    grows_for_ever = ends_rising & (ends_far | ends_exploded)

    # Far out, a steep size that overflows outweighs any finite log density. Any other may overflow
    # in its formula while its log is modest, and only outweighs a density that falls as a power.
    overflows_far = (overflows[1:] & is_far).any(0)
    cut_short = overflows_far & ~ends_far
    falls_as_power = log_density[-1] > _GENTLE * log_density[-2] - DEPTH
    outweighs = (overflows_far & steep) | (cut_short & (ends_rising | falls_as_power))
    return Divergence((grows_for_ever | outweighs).any(0), cut_short.any(0), in_bulk)


def _may_be_rounding(log_size: Float[Array, "places *batch"]) -> Bool[Array, "places *batch"]:
    """Whether a size outgrows every power of the shapes, but by no more than a rounding could.

    A log-logistic's median is `scale * 1**(1 / shape)`, and that 1 is computed. Far enough out, its
    last digit is all that the size shows.
    """
    dtype = log_size.dtype
    magnified = _ROUNDINGS * float(jnp.finfo(dtype).eps) * np.exp(distances(dtype))
    one_place_nearer = jnp.concatenate([log_size[:1], log_size[:-1]])
    outgrows_powers = log_size > _GENTLE * jnp.abs(one_place_nearer) + DEPTH
    return outgrows_powers & (log_size < align(jnp.asarray(magnified, dtype), log_size.ndim - 1))


def _least_height(rays: Rays) -> Float[Array, "rays *batch"]:
    """How high, over its log at the peak, an integrand must be for a rise on each ray to count.

    A whitened ray may be almost parallel to an axis, so that one shape drifts slowly. Far below the
    peak the integrand can then climb for a while, and still fall in the end.
    """
    return jnp.where(rays.is_whitened, -DEPTH, -jnp.inf)


def _last_readable_step(readable: Bool[Array, "places *batch"]) -> Bool[Array, "places-1 *batch"]:
    """Marks the outermost step between two neighbouring places that are both readable."""
    steps = align(jnp.arange(len(readable) - 1), readable.ndim - 1)
    return steps == jnp.where(readable[1:] & readable[:-1], steps, -1).max(0)


def _is_far(log_density: Float[Array, "places *batch"]) -> Bool[Array, "places-1 *batch"]:
    """Whether each step ends far from the peak."""
    return align(jnp.asarray(distances(log_density.dtype)[1:] >= _FAR), log_density.ndim - 1)
