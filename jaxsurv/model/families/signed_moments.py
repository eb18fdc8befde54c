"""The mean and standard deviation of a lifetime on the real line, where either tail may be heavy.

With `w = log(F / S)`, the time is a function `Q(w)` of a standard logistic variable. The trapezoid
rule in `x`, with `w = 2 sinh x`, converges geometrically. Each tail is followed for as long as the
formula keeps its digits, and then continued as `a + b exp(index |w|)`. That is exact for a
power-law tail, which has the moments of an order below `1 / index`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsurv.model.families.base import Batch, Parameters
from jaxsurv.numerics.elementary import log, softplus
from jaxsurv.numerics.trees import align, epsilon

_STEP = 1 / 12
_X = np.arange(_STEP / 2, 13, _STEP)  # on one side; far enough for a moment that only just exists
_W = 2 * np.sinh(_X)
_LOG_WEIGHTS = -_W - 2 * np.log1p(np.exp(-_W)) + np.log(2 * np.cosh(_X) * _STEP)
_INVERTED = int((_W < 70).sum())  # the nodes at which `H` is inverted: `exp(-70)` fits float32
_SIDES = np.array([-1.0, 1.0])

_PROBE_GAP = 2.0  # in `w`, between the points from which a tail's index is read
_PROBES_BACK = _PROBE_GAP * np.arange(4)
_LEAST_REACH = 7.0  # a formula that fails before this `|w|` has shown too little of its tail
_TRUSTED_DIGITS = 0.4  # the share of its digits to which a tail's probability must be right
_ROUNDINGS = 64  # of a time: a smaller difference between two times is noise
_LEAST_INDEX = 1e-4  # stands in for an index of 0, where the continuation is `0 / 0`
_AT_THE_EDGE = 1e-4  # a tail whose integrand decays at a lower rate than this counts as diverging
_SETTLED = 1e-4  # the most, of the spread, by which two continuations may disagree in a moment

BySide = Float[Array, "nodes sides *batch"]


class SignedMoments(NamedTuple):
    """Each is infinite if it diverges, and NaN if a tail leaves that open.

    A mean that diverges in both tails is given as `inf`.
    """

    mean: Batch
    deviation: Batch


class _Tails(NamedTuple):
    """The distances from the middle, which grow outwards on both sides.

    Attributes:
        inside: whether the formula can be trusted at each node.
        distance: at those nodes.
        probes: at the last such node, and at even steps back from it.
        beyond: how far each node's `|w|` is past that node's.
        noise: the rounding of the times there.
    """

    middle: Batch
    inside: Bool[Array, "nodes sides *batch"]
    distance: BySide
    probes: Float[Array, "probes sides *batch"]
    beyond: BySide
    noise: Float[Array, "sides *batch"]


def signed_moments(point: Parameters) -> SignedMoments:
    """`E[T]` and the root of `E[(T - E[T])**2]`."""
    inside, reach, failure = _trusted_nodes(lax.stop_gradient(point))
    tails = _tails(point, inside, reach)
    index, earlier_index = _index(tails, back=0), _index(tails, back=1)
    offset, spread, deviation = _sums(tails, index)
    other_offset, _, other_deviation = _sums(tails, earlier_index)

    def verdict(order: int, disagreement: Batch) -> Float[Array, "sides *batch"]:
        """For each tail, to be added to a moment: 0, `inf` or NaN."""
        diverges = order * index > 1 - _AT_THE_EDGE
        may_yet_converge = index < earlier_index - _AT_THE_EDGE
        if_it_diverges = jnp.where(may_yet_converge, jnp.nan, jnp.inf)
        if_it_converges = jnp.where(jnp.abs(disagreement) > _SETTLED * spread, jnp.nan, 0)
        judged = jnp.where(diverges, if_it_diverges, if_it_converges)
        return lax.stop_gradient(jnp.where(reach < _LEAST_REACH, failure, judged))

    left, right = verdict(1, offset - other_offset)
    mean = tails.middle + offset + jnp.where(right == jnp.inf, right, right - left)
    of_deviation = verdict(2, deviation - other_deviation)
    is_infinite = (of_deviation == jnp.inf).any(0)
    return SignedMoments(mean, deviation + jnp.where(is_infinite, jnp.inf, of_deviation.sum(0)))


def _constant(values: np.ndarray, point: Parameters, axes_after: int = 0) -> Array:
    """Shaped to broadcast against the batch, with so many further axes before that."""
    rank = max(jnp.ndim(value) for value in (point.log_rate, *point.shapes))
    return align(jnp.asarray(values, point.log_rate.dtype), rank + axes_after)


def _log_hazard_at(size: BySide, point: Parameters) -> BySide:
    """`log H` where `|w|` has this size."""
    return log(softplus(size * _constant(_SIDES, point)))


def _trusted_nodes(point: Parameters) -> tuple[Bool[Array, "nodes sides *batch"], Array, Array]:
    """The nodes before the first at which the formula fails, and the last one's `|w|`.

    Then the verdict on a tail that fails early: `inf` if some units never fail, or else NaN.
    """
    size = _constant(_W[:_INVERTED], point, axes_after=1)
    wanted = _log_hazard_at(size, point)
    time = point.log_time_at(wanted)
    log_baseline, power = point.family.baseline_and_power(time, point.shapes)
    eps = epsilon(time.dtype)
    # In the right tail the probability is `exp(-H)`, so an error in `log H` is magnified by `H`.
    allowed = eps**_TRUSTED_DIGITS / jnp.maximum(jnp.exp(wanted), 1)
    from_rounding = _ROUNDINGS * eps * jnp.abs(time * power)
    is_right = jnp.abs(point.log_rate + log_baseline - wanted) <= allowed + from_rounding
    sound = is_right & jnp.isfinite(time) & jnp.isfinite(from_rounding)
    reach = jnp.where(size < jnp.where(sound, jnp.inf, size).min(0), size, 0).max(0)
    never_fails = (jnp.isinf(time) & (size < 2 * _LEAST_REACH)).any(0)
    return size <= reach, reach, jnp.where(never_fails, jnp.inf, jnp.nan)


def _tails(point: Parameters, inside: Bool[Array, "nodes sides *batch"], reach: Array) -> _Tails:
    """The times are found again at the trusted nodes alone, so that no NaN reaches a derivative."""
    size = _constant(_W, point, axes_after=1)
    at_probes = reach - _constant(_PROBES_BACK, point, axes_after=1)
    sizes = jnp.concatenate([jnp.where(inside, size[:_INVERTED], 0), at_probes])
    time = point.log_time_at(_log_hazard_at(sizes, point))
    middle = time[0].mean(0)
    distance = (time - middle) * _constant(_SIDES, point)
    to_all_nodes = [(0, len(_W) - _INVERTED)] + [(0, 0)] * reach.ndim
    return _Tails(
        middle=middle,
        inside=jnp.pad(inside, to_all_nodes),
        distance=jnp.pad(distance[:_INVERTED], to_all_nodes),
        probes=distance[_INVERTED:],
        beyond=jnp.maximum(size - reach, 0),
        noise=_ROUNDINGS * epsilon(time.dtype) * jnp.abs(time[_INVERTED]),
    )


def _index(tails: _Tails, back: int) -> Float[Array, "sides *batch"]:
    """From the ratio of two neighbouring steps in time, so many probes back from the last."""
    outer, middle, inner = tails.probes[back : back + 3]
    is_readable = jnp.minimum(outer - middle, middle - inner) > tails.noise
    ratio = jnp.where(is_readable, outer - middle, 1) / jnp.where(is_readable, middle - inner, 1)
    index = log(ratio) / _PROBE_GAP
    return jnp.where(jnp.abs(index) < _LEAST_INDEX, _LEAST_INDEX, index)


def _sums(tails: _Tails, index: Float[Array, "sides *batch"]) -> tuple[Batch, Batch, Batch]:
    """The mean and the mean absolute distance from the middle, and the standard deviation."""
    rank = index.ndim
    log_weight = align(jnp.asarray(_LOG_WEIGHTS, index.dtype), rank)
    sides = align(jnp.asarray(_SIDES, index.dtype), rank - 1)

    def weighted(order: int) -> BySide:
        """`distance * weight**(1 / order)`, formed so that a far node does not overflow."""
        rate = jnp.where(order * index > 1 - _AT_THE_EDGE, _LEAST_INDEX, index)  # stays finite
        root = jnp.exp(log_weight / order)
        last, before = tails.probes[:2]
        factor = (last - before) / -jnp.expm1(-rate * _PROBE_GAP)
        growth = jnp.exp(rate * tails.beyond + log_weight / order) - root
        return jnp.where(tails.inside, tails.distance * root, last * root + factor * growth)

    by_side = weighted(1).sum(0)
    offset = (sides * by_side).sum(0)
    about_mean = sides * weighted(2) - offset * jnp.exp(log_weight / 2)
    return offset, by_side.sum(0), jnp.sqrt((about_mean**2).sum((0, 1)))
