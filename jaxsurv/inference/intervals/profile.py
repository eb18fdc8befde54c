"""Likelihood-ratio intervals: a target's extremes over the region where the deviance is below `z**2`.

In the coordinates of `maximum.Chart`, half the deviance is a sum of independent parts:

    D (exp(u) - 1 - u)                              u = log(failures expected / D)
    + profile(MLE) - profile(shapes)
    + d log(d / (L p)) + (L - d) log((L - d) / (L (1 - p)))

The last is for a target of one cause, which has share `p` and `d` of the `L` failures of known cause. All targets and
both ends are searched at once, as lanes on a new first axis.
"""

import math
from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.inference.intervals.normal import End, normal_quantile
from jaxsurv.inference.point.chart import Chart
from jaxsurv.inference.point.maximum import Estimate, Maximum
from jaxsurv.model.targets.base import InRate, Target
from jaxsurv.numerics.constrained import Taylor, climb
from jaxsurv.numerics.derivatives import Point, up_to_second
from jaxsurv.numerics.elementary import exp, log, softplus
from jaxsurv.numerics.trees import align, failed, first_status, pytree, static
from jaxsurv.objectives.objective import Objective, Terms
from jaxsurv.status import Status

_TILT = 1.5  # above 1, so that with one coordinate the two starts go opposite ways


class _Lane(NamedTuple):
    target: int
    sign: int  # -1 seeks the least link
    tilt: tuple[float, ...]  # one for each searched shape


def _lanes(chart: Chart, targets: Sequence[Target]) -> tuple[_Lane, ...]:
    """A start on each side of each shape, since a target can have a local extreme on both.

    One is enough for most targets of a power law: in the log rate and the power the region is convex, and their level
    sets are planes.
    """
    shapes, lanes = len(chart.searched), []
    for number, target in enumerate(targets):
        planar = shapes == 1 and target.family.power_law and target.has_flat_level_sets
        tilts = [side * _TILT * axis for axis in np.eye(shapes) for side in (-1, 1)]
        if planar or not shapes or target.in_rate is InRate.SHARE:
            tilts = [np.zeros(shapes)]
        lanes += [_Lane(number, sign, tuple(tilt.tolist())) for sign in (-1, 1) for tilt in tilts]
    return tuple(lanes)


def _of_one_cause(objective: Objective, target: Target) -> bool:
    return objective.causes > 1 and objective.known.shares is None and target.of_one_cause


@pytree
class _Region:
    """The lanes' problems. A point is the searched shapes, `u` if it is free, and `logit p` if any lane has it."""

    chart: Chart
    peak: Array  # the profile at the MLE
    shares: Array  # at the MLE
    counts: (
        tuple[Array, Array] | None
    )  # d and L - d by lane; 1 and 1 where the target is not of one cause
    targets: tuple[Target, ...] = static()
    lanes: tuple[_Lane, ...] = static()
    drop: float = static()  # z**2 / 2

    @classmethod
    def of(
        cls, chart: Chart, maximum: Maximum, targets: tuple[Target, ...], level: float
    ) -> "_Region":
        objective, lanes, counts = chart.objective, _lanes(chart, targets), None
        if any(_of_one_cause(objective, target) for target in targets):
            one, labelled = jnp.ones_like(objective.failures), jnp.maximum(maximum.labelled, 1e-30)
            pairs = [
                (own := objective.by_cause[t.index], labelled - own)
                if _of_one_cause(objective, t)
                else (one, one)
                for t in targets
            ]
            counts = tuple(
                jnp.stack([pairs[lane.target][side] for lane in lanes]) for side in (0, 1)
            )
        peak, drop = chart.terms(maximum.coordinates).profile, normal_quantile(level) ** 2 / 2
        return cls(chart, peak, maximum.point.shares, counts, targets, lanes, drop)  # type: ignore[arg-type]

    @property
    def failures(self) -> Array:
        return jnp.where(self.chart.objective.failures > 0, self.chart.objective.failures, 1)

    def by_lane(self, values: Sequence[float]) -> Array:
        return align(jnp.asarray(values, self.failures.dtype), self.failures.ndim)

    def centre(self, coordinates: Point) -> Point:
        """The MLE. A share of 0 or 1 has no logit, so it moves a little way into the region."""
        zero = jnp.zeros((len(self.lanes), *self.failures.shape), self.failures.dtype)
        point = tuple(x + zero for x in coordinates) + (zero,) * self.chart.profiled
        if self.counts is None:
            return point
        own, others = (log(jnp.where(count > 0, count, self.drop / 4)) for count in self.counts)
        return (*point, own - others)

    def height_and_load(self, point: Point, terms: Terms) -> tuple[Array, Array]:
        """Each lane's signed link, and its deviance over `z**2`; `terms` is the chart's at the point's shapes."""
        shapes, drop = len(self.chart.searched), self.peak - terms.profile
        log_expected = log(self.failures) + jnp.zeros_like(point[0])
        if self.chart.profiled:
            log_expected += point[shapes]
            drop += self.failures * (jnp.expm1(point[shapes]) - point[shapes])
        log_shares: Point = ()
        if self.counts is not None:
            total, rest = sum(self.counts), -softplus(point[-1])
            log_shares = (point[-1] + rest, rest)
            for count, log_share in zip(self.counts, log_shares, strict=True):
                drop += count * (log(jnp.where(count > 0, count, total) / total) - log_share)
        columns = (
            log_expected,
            point[:shapes],
            log_shares,
            terms.log_exposure + jnp.zeros_like(drop),
        )
        links = [
            self._link(target, *jax.tree.map(itemgetter(self.lanes_of(number)), columns))
            for number, target in enumerate(self.targets)
        ]
        return self.by_lane([lane.sign for lane in self.lanes]) * jnp.concatenate(
            links
        ), drop / self.drop

    def _link(
        self, target: Target, log_expected: Array, shapes: Point, log_shares: Point, exposure: Array
    ) -> Array:
        shares = align(self.shares, log_expected.ndim)
        if _of_one_cause(self.chart.objective, target):
            # The target does not see how the other causes divide the rest.
            own, each_other = exp(log_shares[0]), exp(log_shares[1]) / (len(shares) - 1)
            shares = jnp.where(
                align(jnp.arange(len(shares)) == target.index, own.ndim), own, each_other
            )
        link = target.link(self.chart.parameters(log_expected, shapes, shares, exposure))
        return jnp.broadcast_to(link, log_expected.shape)

    def lanes_of(self, target: int) -> slice:
        places = [place for place, lane in enumerate(self.lanes) if lane.target == target]
        return slice(places[0], places[-1] + 1)

    def at(self, point: Point) -> tuple[Array, Array]:
        return self.height_and_load(point, self.chart.terms(point[: len(self.chart.searched)]))

    def expand(self, point: Point) -> tuple[Taylor, Taylor]:
        """`at`, to second order. The sums over rows are differentiated once, and stand in as their Taylor series."""
        shapes = point[: len(self.chart.searched)]
        terms, slopes, hessian = lax.optimization_barrier(up_to_second(self.chart.terms, shapes))

        def near(move: Point) -> tuple[Array, Array]:
            series = [(slope, move[i]) for i, slope in enumerate(slopes)]
            series += [
                (entry, move[i] * move[j] / (1 + (i == j)))
                for i, row in enumerate(hessian)
                for j, entry in enumerate(row)
            ]
            moved = Terms(
                *(sum((term[k] * power for term, power in series), terms[k]) for k in range(2))
            )
            return self.height_and_load(
                tuple(x + step for x, step in zip(point, move, strict=True)), moved
            )

        parts = up_to_second(near, tuple(jnp.zeros_like(x) for x in point))
        height, load = (
            Taylor(*jax.tree.map(itemgetter(k), list(parts), is_leaf=lambda x: type(x) is tuple))
            for k in (0, 1)
        )
        return height, load


def _extremes(region: _Region, coordinates: Point, wanted: Array) -> tuple[Array, Array]:
    """Each lane's greatest height, and a status."""
    fixed, eps = lax.stop_gradient(region), float(jnp.finfo(region.failures.dtype).eps)
    centre = fixed.centre(lax.stop_gradient(coordinates))
    tilt = tuple(
        fixed.by_lane(axis) for axis in zip(*(lane.tilt for lane in region.lanes), strict=True)
    )
    tilt += (jnp.zeros_like(centre[0]),) * (len(centre) - len(tilt))
    noise = eps * (1 + (fixed.failures + jnp.abs(fixed.peak)) / region.drop)
    summit = climb(fixed.expand, centre, tilt, wanted, noise, region.drop - 0.8 * math.log(eps))
    found = wanted & (summit.status == 0)
    height, load = region.at(
        tuple(jnp.where(found, x, x0) for x, x0 in zip(summit.point, centre, strict=True))
    )
    height, load = jnp.where(found, height, 0), jnp.where(found, load, 1)
    # The Lagrangian: the point's error enters only squared, and its gradient is the end's (the envelope theorem).
    return height + jnp.where(found, lax.stop_gradient(summit.rise_per_load(height)), 0) * (
        1 - load
    ), summit.status


def profile_intervals(
    objective: Objective,
    maximum: Maximum,
    targets: tuple[Target, ...],
    estimates: Sequence[Estimate],
    level: float,
) -> list[tuple[End, End]]:
    """Each target's lower and upper end.

    A side with no limit has the status `UNBOUNDED_INTERVAL` and the end of the target's range as its value. Where the
    estimate is itself at the end of the range, as for a cause with no failure, it is that end of the interval.
    """
    region = _Region.of(Chart.of(objective), maximum, targets, level)
    blocked = [
        jnp.where(e.error_status == Status.CAUSE_WITHOUT_FAILURES.value, 0, e.error_status)
        for e in estimates
    ]

    def wanted(target: int, sign: int) -> Array:
        return (blocked[target] == 0) & (estimates[target].link != sign * jnp.inf)

    searching = jnp.stack([wanted(lane.target, lane.sign) for lane in region.lanes])
    heights, statuses = _extremes(region, maximum.coordinates, searching)

    def end(number: int, sign: int) -> End:
        own, scale = region.lanes_of(number), targets[number].scale
        height, status = (
            x[own].reshape(2, -1, *x.shape[1:])[int(sign > 0)] for x in (heights, statuses)
        )
        link = sign * height.max(0)
        endless = (status == Status.UNBOUNDED_INTERVAL.value).any(0) | jnp.isinf(
            scale.value(lax.stop_gradient(link))
        )
        if targets[number].is_infinite_without_failures and sign > 0:
            endless |= estimates[number].link == jnp.inf  # the cause has no failure
        inside = wanted(number, sign) & ~endless
        value = jnp.where(
            inside,
            scale.value(jnp.where(inside, link, 0)),
            scale.value(jnp.full_like(link, sign * jnp.inf)),
        )
        return End(
            value,
            first_status(
                failed(blocked[number]), (endless, Status.UNBOUNDED_INTERVAL), failed(status.max(0))
            ),
        )

    return [
        (end(number, -1), end(number, 1))
        if target.scale.increasing
        else (end(number, 1), end(number, -1))
        for number, target in enumerate(targets)
    ]
