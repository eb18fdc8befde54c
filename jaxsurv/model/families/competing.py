"""Independent competing causes, each with its own parameters: `H(t) = sum(H[k](t))`."""

import functools
import math
from typing import ClassVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.errors import InputError
from jaxsurv.model.families import moments
from jaxsurv.model.families.base import (
    COMPETING,
    FAMILIES,
    Batch,
    Family,
    Parameters,
    Shapes,
    Spread,
)
from jaxsurv.model.families.by_cause import ByCause
from jaxsurv.model.families.cause_nodes import PanelMoments, panel_moments, panel_nodes
from jaxsurv.model.families.closed_forms import Rates, Weibull
from jaxsurv.model.families.searched_rate import with_rate_searched
from jaxsurv.model.families.support import Support
from jaxsurv.numerics.elementary import exp, log, log1p
from jaxsurv.runtime.fusion import keep

_EARLY = 0.01  # a height of `H` whose time stands in for those that are lost
_MOST_LOST = 1e-6  # the part of the units that relative risks may leave out


class Competing(ByCause):
    """Causes of any one family, known by its `log_baseline_and_slope` alone."""

    @classmethod
    def cause_points(cls, values: Shapes) -> list[Parameters]:
        """Each cause's own lifetime, as if the others were absent."""
        family = cls.cause_family
        points = []
        for cause in range(cls.own_causes):
            own = dict(zip(family.parameters, values[cause :: cls.own_causes], strict=True))
            one = jnp.ones((), values[0].dtype)
            log_rate = keep(log(own[family.rate_name])) if family.rate_name else 0 * one
            shapes = tuple(own[name] for name in family.shape_names())
            points.append(Parameters(family, log_rate, one[None], shapes))
        return points

    @classmethod
    def log_baseline(cls, log_time: Batch, *values: Batch) -> Batch:
        """`log H` at `log_time`, for the parameters' `values`."""
        points = cls.cause_points(values)
        return _extended_log_sum([point.log_cumulative_hazard(log_time) for point in points])

    @classmethod
    def log_baseline_and_slope(cls, log_time: Batch, shapes: Shapes) -> tuple[Batch, Batch]:
        """`log H` and the log hazard, at `log_time` and `shapes`."""
        log_cumulative_hazards, log_hazards = cls._log_curves(log_time, shapes)
        return _extended_log_sum(log_cumulative_hazards), _extended_log_sum(log_hazards)

    @classmethod
    def log_shares(cls, log_time: Batch, *values: Batch) -> list[Batch]:
        """The log of each cause's part of the hazard at `log_time`, for these `values`."""
        _, log_hazards = cls._log_curves(log_time, values)
        log_total = _extended_log_sum(log_hazards)
        return [log_hazard - log_total for log_hazard in log_hazards]

    @classmethod
    def _log_curves(cls, log_time: Batch, values: Shapes) -> tuple[list[Batch], list[Batch]]:
        """Each cause's `log H`, and each one's log hazard."""
        log_cumulative_hazards, log_hazards = [], []
        for point in cls.cause_points(values):
            log_baseline, log_slope = point.family.log_baseline_and_slope(log_time, point.shapes)
            log_cumulative_hazards.append(point.log_rate + log_baseline)
            log_hazards.append(point.log_rate + log_slope)
        return log_cumulative_hazards, log_hazards

    @classmethod
    def relative_risks(cls, point: Parameters) -> Float[Array, "causes *batch"]:
        """The mean, over the lifetime at `point`, of each cause's part of the hazard.

        They are NaN if many units never fail. The nodes stay at their times while the parameters
        move, and the weights follow the density, so a hazard that jumps has the right derivatives.
        """
        fixed = lax.stop_gradient(point)
        log_time, weight = panel_nodes(fixed, cls.cause_points(fixed.shapes))

        def log_density(at: Parameters, log_time: Batch) -> Batch:
            log_cumulative_hazard, log_hazard = cls.log_baseline_and_slope(log_time, at.shapes)
            return log_hazard - jnp.exp(log_cumulative_hazard)

        # Far out a time can be infinite, or round to an end of the support.
        is_lost = ~jnp.isfinite(log_density(fixed, log_time))
        early = fixed.log_time_at(math.log(_EARLY) + fixed.log_rate)
        log_time = jnp.where(is_lost, early, log_time)
        weight = jnp.where(is_lost, 0, weight)
        moved = log_density(point, log_time)
        shares = jnp.exp(jnp.stack(cls.log_shares(log_time, *point.shapes)))
        risks = (shares * weight * jnp.exp(moved - lax.stop_gradient(moved))).sum(1)
        return jnp.where(weight.sum(0) > 1 - _MOST_LOST, risks, jnp.nan)

    @classmethod
    def moments_in_panels(cls, log_rate: Batch, values: Shapes) -> PanelMoments:
        """Where they are sure, these are more accurate than those from fixed nodes."""
        log_rate, *shapes = jnp.broadcast_arrays(log_rate, *values)
        point = Parameters(cls, log_rate, jnp.ones(1), tuple(shapes))
        return panel_moments(point, cls.cause_points(point.shapes))

    @classmethod
    def log_mean(cls, log_rate: Batch, *values: Batch) -> Batch:
        """`log E[T]` at `log_rate` and these `values`."""
        found = cls.moments_in_panels(log_rate, values)
        in_panels = found.log_unit + log(found.mean)
        return jnp.where(found.is_sure, in_panels, super().log_mean(log_rate, *values))

    @classmethod
    def log_moment_ratio(cls, log_rate: Batch, *values: Batch) -> Batch:
        """`log(E[T**2] / E[T]**2)` at `log_rate` and these `values`."""
        found = cls.moments_in_panels(log_rate, values)
        in_panels = log1p((found.deviation / found.mean) ** 2)
        return jnp.where(found.is_sure, in_panels, super().log_moment_ratio(log_rate, *values))

    @classmethod
    def start(cls, spread: Spread) -> Shapes:
        """The same for each cause, from `spread`. A maximum is sought cause by cause instead."""
        family = with_rate_searched(cls.cause_family)  # type: ignore[arg-type]  # it is hashable
        return tuple(value for value in family.start(spread) for _ in range(cls.own_causes))


@FAMILIES.register
class CompetingWeibull(ByCause):
    """Independent Weibull causes, each with its own shape: `H(t) = sum(rate[k] * t**shape[k])`.

    No rate is common to the causes, so the parameters are simply `rate1, rate2, ..., shape1,
    shape2, ...`, and a model is an instance of the subclass for its number of causes. A fit needs a
    failure of each cause. Specs call it "competing_weibull".

    Args:
        rate: a positive number for each of 2 to 8 causes.
        shape: a positive number for each cause.

    Attributes:
        values: the parameters by their numbered names. Each is also an attribute under that name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.CompetingWeibull(rate=[0.5, 0.25], shape=[1.0, 2.0])
        >>> model.parameters
        ('rate1', 'rate2', 'shape1', 'shape2')
        >>> round(float(model.cumulative_hazard(2.0)), 3)
        2.0
    """

    name = "competing_weibull"
    parameters: ClassVar[tuple[str, ...]] = ("rate", "shape")
    cause_family = Weibull

    def __init__(self, rate: Rates = (), shape: Rates = ()) -> None:
        super().__init__(rate=rate, shape=shape)

    @classmethod
    def log_baseline(cls, log_time: Batch, *values: Batch) -> Batch:
        """`log H` at `log_time`, for the parameters' `values`."""
        return _log_sum(_log_cumulative_hazards(log_time, values))

    @classmethod
    def log_shares(cls, log_time: Batch, *values: Batch) -> list[Batch]:
        """The log of each cause's part of the hazard at `log_time`, for the parameters' `values`.

        A cause's hazard is `H[k] * shape[k] / t`, and `t` cancels.
        """
        shapes = values[cls.own_causes :]
        by_cause = zip(_log_cumulative_hazards(log_time, values), shapes, strict=True)
        log_hazards = [log_cumulative + keep(log(shape)) for log_cumulative, shape in by_cause]
        log_total = _log_sum(log_hazards)
        return [log_hazard - log_total for log_hazard in log_hazards]

    @classmethod
    def relative_risks(cls, point: Parameters) -> Float[Array, "causes *batch"]:
        """The mean, over the lifetime at `point`, of each cause's part of the hazard."""
        log_time, log_weight = moments.nodes(point)
        log_shares = cls.log_shares(log_time, *point.shapes)
        return jnp.stack([jnp.exp(log_share + log_weight).sum(0) for log_share in log_shares])

    @classmethod
    def has_cause_scales(cls) -> bool:
        return True

    @classmethod
    def log_cause_scale(cls, point: Parameters, cause: int) -> Batch:
        """`log(rate**(-1 / shape))` for that `cause`, at `point`."""
        rate, shape = point.shapes[cause :: cls.own_causes]
        return -log(rate) / shape

    @classmethod
    def start(cls, spread: Spread) -> Shapes:
        """The rough Weibull fit in `spread`, shared equally among the causes."""
        rate = jnp.exp(-spread.power * spread.log_scale) / cls.own_causes
        return (rate,) * cls.own_causes + (spread.power,) * cls.own_causes


@functools.cache
def competing(family: Family) -> Family:
    """The family in which each cause has its own parameters of `family`."""
    if family is Weibull:
        return CompetingWeibull
    if issubclass(family, ByCause):
        raise InputError(f"in {family.name}, each cause has its own parameters already")
    attributes = {
        "__doc__": f"Independent causes, each with its own parameters of {family.name}.",
        "name": COMPETING + family.name,
        "parameters": family.parameters,
        "domains": family.domains,
        "time_support": _widest(family.time_support),
        "cause_family": family,
    }
    return type(f"Competing{family.__name__}", (Competing,), attributes)


def _widest(support: Support) -> Support:
    """Where each cause has its own end, no one parameter is the end of the whole."""
    low, high = support.low, support.high
    if isinstance(low, str):
        low = -math.inf if support.signed else 0.0
    if isinstance(high, str):
        high = math.inf
    return Support(low, high, has_implied_end=support.has_moving_end)


FAMILIES.register_prefix(COMPETING, competing)  # type: ignore[arg-type]  # a class is hashable


def _log_cumulative_hazards(log_time: Batch, values: Shapes) -> list[Batch]:
    """Each cause's `log(rate * t**shape)`. `values` holds the rates and then the shapes."""
    causes = len(values) // 2
    by_cause = zip(values[:causes], values[causes:], strict=True)
    return [keep(log(rate)) + shape * log_time for rate, shape in by_cause]


def _log_sum(terms: list[Batch]) -> Batch:
    """`log(sum(exp(term)))`, measured from the largest so that it cannot overflow."""
    largest = lax.stop_gradient(functools.reduce(jnp.maximum, terms))
    return largest + log(sum(exp(term - largest) for term in terms))


def _extended_log_sum(terms: list[Batch]) -> Batch:
    """`_log_sum` of terms that may be infinite, as they are outside a cause's support."""
    largest = lax.stop_gradient(functools.reduce(jnp.maximum, terms))
    is_finite = jnp.isfinite(largest)
    unit = jnp.where(is_finite, largest, 0)
    # The slope of an infinite term may be NaN, so the term is left out, not multiplied by 0.
    parts = [
        jnp.where(jnp.isfinite(term), exp(jnp.where(jnp.isfinite(term), term - unit, 0)), 0)
        for term in terms
    ]
    return jnp.where(is_finite, unit + log(jnp.where(is_finite, sum(parts), 1)), largest)
