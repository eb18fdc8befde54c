"""The likelihood where a threshold is too near the first failure for floating point.

With a shape well below 1 that is a real part of the posterior. Over so small a `gap`, only the
first failure's own terms change, and its baseline is `G = c * gap**power`. So the likelihood is
evaluated at a safe gap, and continued from there by that law.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.inference.point.ends import first_failure
from jaxsurv.inference.posterior.axes import ShortOfData, axis_of
from jaxsurv.model.families.base import Shapes
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import exp, log, log1p, softplus
from jaxsurv.numerics.rows import row_sum
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.objectives.objective import Objective, Terms

_Batch = Float[Array, "*batch"]
_HAIRS_PER_ROUNDING = 100  # about: an axis keeps its end so many roundings clear of the data


class Crowding(NamedTuple):
    """The first failure of a batch of samples, and the threshold below it.

    Attributes:
        place: of the threshold among the free shapes.
        safe_gap: 0 where the likelihood is not continued.
        weight: the units whose exposure ends at the first failure.
    """

    likelihood: Likelihood
    place: int
    axis: ShortOfData
    log_time: _Batch
    safe_gap: _Batch
    weight: _Batch

    @classmethod
    def of(cls, objective: Objective) -> Self | None:
        """None unless the start of the support is one free parameter."""
        family, rows, free = objective.family, objective.rows, objective.known.free_shapes
        name = family.time_support.low
        if not isinstance(objective, Likelihood) or family.own_causes or name not in free:
            return None
        axis = axis_of(objective, str(name))
        assert rows is not None and isinstance(axis, ShortOfData)

        log_time = first_failure(objective)
        after_first = (rows.last + rows.offset) - log_time
        is_first = after_first == 0
        nearest = jnp.where(is_first | (rows.weight == 0), jnp.inf, jnp.abs(after_first)).min(0)
        spacing = jnp.minimum(nearest, 1) * exp(family.time_support.log_pace(log_time))
        # The gap's rounding error is then as small as the change that the other rows miss.
        safe_gap = jnp.sqrt(spacing * axis.hair / _HAIRS_PER_ROUNDING)
        # A tie shows that the times are rounded, and so tiny a gap means nothing.
        is_untied = row_sum(jnp.where(is_first, rows.failures, 0)) == 1
        safe_gap = lax.stop_gradient(jnp.where(is_untied & axis.is_bound, safe_gap, 0))
        weight = row_sum(jnp.where(is_first, rows.weight, 0))
        return cls(objective, free.index(str(name)), axis, log_time, safe_gap, weight)

    def terms(self, terms_at: Callable[[Shapes], Terms], point: Point, free: Shapes) -> Terms:
        """The rate form's terms at `point`, whose free shapes are `free`.

        `terms_at` gives them from the free shapes, wherever the gap is safe.
        """
        known, axis = self.likelihood.known, self.axis
        x = point[self.place]
        log_gap = log(axis.edge - axis.far) - softplus(x) if math.isfinite(axis.far) else -x
        is_continued = self.safe_gap > 0
        safe_gap = jnp.where(is_continued, self.safe_gap, 1)
        is_near = is_continued & (log_gap < log(safe_gap))
        shrinkage = jnp.where(is_near, log_gap - log(safe_gap), 0)

        held = list(free)
        held[self.place] = jnp.where(is_near, axis.edge + axis.hair - safe_gap, free[self.place])
        terms = terms_at(tuple(held))
        shapes = known.fill(dict(zip(known.free_shapes, held, strict=True)))
        log_baseline, log_slope = known.family.log_baseline_and_slope(self.log_time, shapes)
        is_near &= jnp.isfinite(log_baseline)
        log_baseline = jnp.where(is_near, log_baseline, terms.log_exposure)
        power = safe_gap * exp(jnp.where(is_near, log_slope - log_baseline, 0))

        slope_change = jnp.where(is_near, (power - 1) * shrinkage, 0)
        exposure_change = self.weight * jnp.expm1(power * shrinkage)  # in units of `G`
        if known.log_rate is not None:  # only the sum of the terms matters
            expected_change = exposure_change * exp(known.log_rate + log_baseline)
            change = jnp.where(is_near, slope_change - expected_change, 0)
            return terms._replace(profile=terms.profile + change)
        relative_change = exposure_change * exp(log_baseline - terms.log_exposure)
        log_change = log1p(jnp.where(is_near, relative_change, 0))
        profile = terms.profile + slope_change - self.likelihood.failures * log_change
        return Terms(terms.log_exposure + log_change, profile)
