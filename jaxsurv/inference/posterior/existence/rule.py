"""The one rule for whether a posterior, and an expectation under it, exists.

An expectation is infinite if it is so given any one value of the shapes, or if its integrand does
not fall at the far end of a ray from the peak. Then it is *remote* if no sampler could tell: at the
edge, and wherever else a sampler might look, the integrand is negligible. Otherwise it *diverges*.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.edge import DEPTH, LARGEST_LOG_SIZE
from jaxsurv.inference.posterior.existence.growth import (
    Growth,
    TargetTails,
    as_power,
    is_exponential,
)
from jaxsurv.inference.posterior.existence.rays import Rays
from jaxsurv.inference.posterior.existence.trends import (
    grows_for_ever,
    levels_off,
    overtakes_unseen,
)
from jaxsurv.model.expectations import MEDIAN, Expectation
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.trees import first_status
from jaxsurv.runtime.fusion import barrier, stack
from jaxsurv.status import Status

_NEGLIGIBLE = LARGEST_LOG_SIZE - DEPTH  # the log of an integrand, over its value at the peak

Question = tuple[Target, Expectation]


class Verdict(NamedTuple):
    """On one expectation, which is finite if neither holds. `False` is so for every sample.

    Attributes:
        diverges: it is infinite in a way that a sampler could meet, and has no value.
        remote: it is infinite only beyond a sampler's reach. Its value is that within the edge.
    """

    diverges: Bool[Array, "*batch"] | bool = False
    remote: Bool[Array, "*batch"] | bool = False


def posterior_status(rays: Rays) -> Int[Array, "*batch"]:
    """Whether the posterior itself exists."""
    priors = rays.marginal.priors
    invalid = jnp.isnan(rays.top.log_exposure)
    all_proper = jnp.asarray(True)
    for prior in filter(None, (priors.rates, *priors.shapes)):
        invalid |= ~prior.valid
        all_proper &= prior.proper
    # Proper priors and a bounded likelihood give a proper posterior, however slowly it falls.
    improper = _rate_is_improper(rays) | (~all_proper & _shapes_are_improper(rays))
    improper |= rays.is_unbounded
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
    is_level = levels_off(rays.along.log_density[rays.tail], _least_height(rays))
    on_a_ray = (is_level & rays.is_straight).any(0)
    return on_a_ray | (rays.peak.status == Status.NOT_IDENTIFIABLE.value)


def verdicts(rays: Rays, questions: Sequence[Question]) -> dict[Question, Verdict]:
    """On each expectation of a target, under a posterior that is proper."""
    as_asked = {(target, each): (target, as_power(each)) for target, each in questions}
    in_doubt = [each for each in dict.fromkeys(as_asked.values()) if not cannot_diverge(*each)]
    found = dict(zip(in_doubt, _judge(rays, in_doubt), strict=True)) if in_doubt else {}
    return {question: found.get(asked, Verdict()) for question, asked in as_asked.items()}


def cannot_diverge(target: Target, expectation: Expectation) -> bool:
    """Whether it is the median, or the average of something bounded."""
    if expectation == MEDIAN:
        return True
    lowest, highest = target.range
    if is_exponential(expectation):
        return math.isfinite(highest if expectation.parameter > 0 else lowest)
    is_bounded = math.isfinite(lowest) and math.isfinite(highest)
    return is_bounded and as_power(expectation).parameter > 0


def _judge(rays: Rays, questions: Sequence[Question]) -> list[Verdict]:
    """The questions are stacked on a first axis, so that the rule is compiled once."""
    tails = {target: TargetTails(rays, target) for target, _ in questions}
    growths = [tails[target].growth(expectation) for target, expectation in questions]
    growth: Growth = jax.tree.map(lambda *parts: stack(parts), *growths)

    is_possible = jnp.isfinite(rays.along.log_density)
    infinite = (growth.infinite & is_possible).any((1, 2))
    if rays.peak.mode:
        infinite |= _grows_along_a_ray(rays, growth.log_size)
    shows = (growth.log_at_edge > _NEGLIGIBLE) & rays.in_reach & is_possible
    is_met = shows.any((1, 2))
    diverges, remote = barrier((infinite & is_met, infinite & ~is_met))
    return [Verdict(*pair) for pair in zip(diverges, remote, strict=True)]


def _grows_along_a_ray(
    rays: Rays, log_size: Float[Array, "questions places rays *batch"]
) -> Bool[Array, "questions *batch"]:
    # If the posterior reaches beyond floating point, a whitened ray may end before its tail begins.
    least_height = jnp.where(rays.is_whitened & rays.too_wide, jnp.inf, _least_height(rays))
    log_size = jnp.moveaxis(log_size[:, rays.tail], 1, 0)
    log_density = rays.along.log_density[rays.tail, None]
    grows = grows_for_ever(log_size, log_density, least_height)
    grows |= overtakes_unseen(log_size, log_density) & rays.is_straight
    return grows.any(1)


def _least_height(rays: Rays) -> Float[Array, "rays *batch"]:
    """How high, over its log at the peak, an integrand must be for a rise on each ray to count.

    A whitened ray may be almost parallel to an axis, so that one shape drifts slowly. Far below the
    peak the integrand can then climb for a while, and still fall in the end.
    """
    return jnp.where(rays.is_whitened, -DEPTH, -jnp.inf)
