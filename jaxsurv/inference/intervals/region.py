"""The models whose deviance is below `z**2`, as the problems that a profile interval solves.

In the coordinates of `Chart`, half the deviance is a sum of independent parts:

    profile(maximum) - profile(shapes)
    + D (exp(u) - 1 - u)                            u = log(failures expected / D)
    + d log(d / (L p)) + (L - d) log((L - d) / (L (1 - p)))

The second is there if the rate is profiled. The last is for a target of one cause, which has the
share `p` and `d` of the `L` failures of known cause.

All targets and both ends are searched at once, as lanes on a new first axis. A lane seeks its
greatest *height*, the target's link or its negative, at a *load*, the deviance over `z**2`, of at
most 1.

An end of the support that is estimated at the data stays there. The likelihood has no peak in it,
and the search is in the other coordinates.
"""

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsurv.inference.intervals.normal import normal_quantile
from jaxsurv.inference.point.chart import Chart
from jaxsurv.inference.point.maximum import Maximum
from jaxsurv.model.families.named_ends import named_ends
from jaxsurv.model.targets.base import InRate, Target
from jaxsurv.numerics.constrained import Taylor
from jaxsurv.numerics.derivatives import Point, up_to_second, with_slope
from jaxsurv.numerics.elementary import exp, log, softplus
from jaxsurv.numerics.trees import align, epsilon, pytree, static
from jaxsurv.objectives.objective import Objective, Terms
from jaxsurv.objectives.rows import TINY_COUNT, one_if_none
from jaxsurv.runtime.fusion import barrier

LEAST, GREATEST = -1, 1
"""The sign of a lane's height: which link it seeks."""

_TILT = 1.5  # above 1, so that with one coordinate the two starts go opposite ways
_INSIDE = 4  # a share of 0 starts at a load of about one over this


def allowed_drop(level: float) -> float:
    """`z**2 / 2`: how far the objective has fallen at the ends of a profile interval."""
    return normal_quantile(level) ** 2 / 2


class Lane(NamedTuple):
    """One search for one end of one target's interval."""

    target: int
    sign: int  # LEAST or GREATEST
    tilt: tuple[float, ...]  # turns the first step; one for each searched shape


def _tilts(target: Target, shapes: int) -> list[tuple[float, ...]]:
    """A start on each side of each shape, since a target can have a local extreme on both.

    One start is enough for most targets of a power law: in the log rate and the power the region is
    convex, and their level sets are planes.
    """
    planar = shapes == 1 and target.family.power_law and target.has_flat_level_sets
    if planar or not shapes or target.in_rate is InRate.SHARE:
        return [(0.0,) * shapes]
    return [tuple((side * _TILT * axis).tolist()) for axis in np.eye(shapes) for side in (-1, 1)]


def _sees_free_share(objective: Objective, target: Target) -> bool:
    return objective.causes > 1 and objective.known.shares is None and target.of_one_cause


class _CauseSplit(NamedTuple):
    """A number for the cause that a lane's target is of, and one for all the other causes."""

    own: Float[Array, "lanes *batch"]
    others: Float[Array, "lanes *batch"]


def _cause_counts(
    objective: Objective, maximum: Maximum, targets: Sequence[Target], lanes: Sequence[Lane]
) -> _CauseSplit | None:
    """`d` and `L - d`; 1 and 1 in a lane whose target sees no share, and None if none does."""
    if not any(_sees_free_share(objective, target) for target in targets):
        return None
    one = jnp.ones_like(objective.failures)
    labelled = jnp.maximum(maximum.labelled, TINY_COUNT)

    def split(target: Target) -> _CauseSplit:
        if not _sees_free_share(objective, target):
            return _CauseSplit(one, one)
        own = objective.by_cause[target.index]
        return _CauseSplit(own, labelled - own)

    by_target = [split(target) for target in targets]
    return _CauseSplit(
        own=jnp.stack([by_target[lane.target].own for lane in lanes]),
        others=jnp.stack([by_target[lane.target].others for lane in lanes]),
    )


class _LaneModels(NamedTuple):
    """Each lane's model, in the coordinates of the chart."""

    log_expected: Float[Array, "lanes *batch"]
    shapes: Point
    log_shares: _CauseSplit | None
    log_exposure: Float[Array, "lanes *batch"]


class _Anchor(NamedTuple):
    """A searched shape that is an end of the support."""

    coordinate: Float[Array, "*batch"]  # at the maximum
    is_held: Bool[Array, "*batch"]


@pytree
class Region:
    """The lanes' problems.

    A point is the searched shapes, then `u` if the rate is profiled, then `logit p` if there are
    `counts`.

    Attributes:
        peak: the profile at the maximum.
        shares: at the maximum.
        anchors: by their places in a point.
        lanes: by target, and within a target the LEAST before the GREATEST.
        drop: `z**2 / 2`.
    """

    chart: Chart
    peak: Float[Array, "*batch"]
    shares: Float[Array, "causes *batch"]
    counts: _CauseSplit | None
    anchors: dict[int, _Anchor]
    targets: tuple[Target, ...] = static()
    lanes: tuple[Lane, ...] = static()
    drop: float = static()

    @classmethod
    def of(cls, chart: Chart, maximum: Maximum, targets: tuple[Target, ...], level: float) -> Self:
        lanes = tuple(
            Lane(number, sign, tilt)
            for number, target in enumerate(targets)
            for sign in (LEAST, GREATEST)
            for tilt in _tilts(target, len(chart.searched))
        )
        anchors = {
            place: _Anchor(maximum.coordinates[place], maximum.ends_at_data[name])
            for place, name in enumerate(chart.searched)
            if name in maximum.ends_at_data
        }
        return cls(
            chart=chart,
            anchors=anchors,
            counts=_cause_counts(chart.objective, maximum, targets, lanes),
            peak=chart.terms(maximum.coordinates).profile,
            shares=maximum.point.shares,
            targets=targets,
            lanes=lanes,
            drop=allowed_drop(level),
        )

    @property
    def failures(self) -> Float[Array, "*batch"]:
        """`D`."""
        return one_if_none(self.chart.objective.failures)

    def by_lane(self, values: Sequence[float]) -> Float[Array, "lanes *batch"]:
        return align(jnp.asarray(values, self.failures.dtype), self.failures.ndim)

    def lanes_of(self, target: int) -> slice:
        places = [place for place, lane in enumerate(self.lanes) if lane.target == target]
        return slice(places[0], places[-1] + 1)

    def centre(self, coordinates: Point) -> Point:
        """The maximum, in every lane. `coordinates` are its searched shapes."""
        zero = jnp.zeros((len(self.lanes), *self.failures.shape), self.failures.dtype)
        point = [coordinate + zero for coordinate in coordinates]
        if self.chart.profiled:
            point.append(zero)
        if self.counts is not None:
            # A share of 0 or 1 has no logit, so it moves a little way into the region.
            own, others = (
                log(jnp.where(count > 0, count, self.drop / _INSIDE)) for count in self.counts
            )
            point.append(own - others)
        return tuple(point)

    def tilt(self, centre: Point) -> Point:
        """Each lane's tilt as a point. Only the shapes have one."""
        shapes = len(self.chart.searched)
        tilts = [self.by_lane([lane.tilt[axis] for lane in self.lanes]) for axis in range(shapes)]
        level = [jnp.zeros_like(centre[0]) for _ in centre[shapes:]]
        return (*tilts, *level)

    def at(self, point: Point) -> tuple[Float[Array, "lanes *batch"], Float[Array, "lanes *batch"]]:
        """Each lane's height and load."""
        return self._height_and_load(point, self.chart.terms(self._shapes(point)))

    def expand(self, point: Point) -> tuple[Taylor, Taylor]:
        """`at`, to second order.

        The sums over rows are differentiated once, and stand in as their Taylor series.
        """
        searched = point[: len(self.chart.searched)]
        derivatives = up_to_second(lambda x: self.chart.terms(self._shapes(x)), searched)
        terms, slopes, hessian = barrier(derivatives)

        def near(move: Point) -> tuple[Array, Array]:
            moved_terms = _taylor_series(terms, slopes, hessian, move)
            moved = tuple(start + step for start, step in zip(point, move, strict=True))
            return self._height_and_load(moved, moved_terms)

        no_move = tuple(jnp.zeros_like(coordinate) for coordinate in point)
        values, gradients, curvatures = up_to_second(near, no_move)

        def taylor(part: int) -> Taylor:
            """Each derivative is a pair: part 0 is the height's, and part 1 the load's."""
            triangle = [[pair[part] for pair in row] for row in curvatures]
            return Taylor(values[part], [pair[part] for pair in gradients], triangle)

        return taylor(0), taylor(1)

    def touches_the_data(self, point: Point) -> Bool[Array, "lanes *batch"]:
        """Whether the least change of a shape would leave a time outside the support."""
        searched = point[: len(self.chart.searched)]
        nudge = epsilon(self.failures.dtype) ** 0.5
        signs = np.hstack([np.eye(len(searched)), -np.eye(len(searched))])
        nudged = tuple(
            x + align(jnp.asarray(row, x.dtype), x.ndim) * nudge * jnp.maximum(jnp.abs(x), 1)
            for x, row in zip(searched, signs, strict=True)
        )
        return ~jnp.isfinite(self.chart.terms(self._shapes(nudged)).profile).all(0)

    def pulls_an_anchor(self, point: Point) -> Bool[Array, "lanes *batch"]:
        """Whether a held end would be likelier further from the data, given the rest of `point`."""
        shapes = self._shapes(point)
        ends = named_ends(self.chart.objective.family)
        pulls = jnp.asarray(False)
        for place, anchor in self.anchors.items():

            def profile(x: Array, place: int = place) -> Array:
                return self.chart.terms((*shapes[:place], x, *shapes[place + 1 :])).profile

            _, slope = with_slope(profile, shapes[place])
            pulls |= anchor.is_held & (ends[self.chart.searched[place]].side * slope > 0)
        return pulls

    def _shapes(self, point: Point) -> Point:
        shapes = list(point[: len(self.chart.searched)])
        for place, anchor in self.anchors.items():
            shapes[place] = jnp.where(anchor.is_held, anchor.coordinate, shapes[place])
        return tuple(shapes)

    def _height_and_load(
        self, point: Point, terms: Terms
    ) -> tuple[Float[Array, "lanes *batch"], Float[Array, "lanes *batch"]]:
        """`terms` are the chart's at the point's shapes. The formula is at the top of the file."""
        shapes = self._shapes(point)
        half_deviance = self.peak - terms.profile
        for place, anchor in self.anchors.items():  # a held coordinate still needs a curvature
            stray = point[place] - lax.stop_gradient(anchor.coordinate)
            half_deviance += jnp.where(anchor.is_held, self.failures * stray**2, 0)
        log_expected = log(self.failures) + jnp.zeros_like(point[0])
        if self.chart.profiled:
            u = point[len(shapes)]
            log_expected += u
            half_deviance += self.failures * (jnp.expm1(u) - u)
        log_shares = None
        if self.counts is not None:
            logit = point[-1]
            labelled = sum(self.counts)
            log_rest = -softplus(logit)
            log_shares = _CauseSplit(own=logit + log_rest, others=log_rest)
            for count, log_share in zip(self.counts, log_shares, strict=True):
                log_seen_share = log(jnp.where(count > 0, count, labelled) / labelled)
                half_deviance += count * (log_seen_share - log_share)

        log_exposure = terms.log_exposure + jnp.zeros_like(half_deviance)
        models = _LaneModels(log_expected, shapes, log_shares, log_exposure)
        links = []
        for number, target in enumerate(self.targets):
            own_lanes = jax.tree.map(itemgetter(self.lanes_of(number)), models)
            links.append(self._link(target, own_lanes))
        signs = self.by_lane([lane.sign for lane in self.lanes])
        return signs * jnp.concatenate(links), half_deviance / self.drop

    def _link(self, target: Target, models: _LaneModels) -> Float[Array, "lanes *batch"]:
        shares = align(self.shares, models.log_expected.ndim)
        if _sees_free_share(self.chart.objective, target):
            assert models.log_shares is not None
            causes = len(shares)
            own = exp(models.log_shares.own)
            # The target does not see how the other causes divide the rest.
            each_other = exp(models.log_shares.others) / (causes - 1)
            is_own = align(jnp.arange(causes) == target.index, own.ndim)
            shares = jnp.where(is_own, own, each_other)
        point = self.chart.parameters(
            models.log_expected, models.shapes, shares, models.log_exposure
        )
        return jnp.broadcast_to(target.link(point), models.log_expected.shape)


def _taylor_series(
    terms: Terms, slopes: Sequence[Terms], hessian: Sequence[Sequence[Terms]], move: Point
) -> Terms:
    """`terms + slopes' move + move' hessian move / 2`, from the Hessian's lower triangle."""
    series = [(slope, move[axis]) for axis, slope in enumerate(slopes)]
    for row, entries in enumerate(hessian):
        for column, entry in enumerate(entries):
            # An entry off the diagonal stands for two.
            series.append((entry, move[row] * move[column] / (2 if row == column else 1)))
    log_exposure, profile = terms
    for coefficient, power in series:
        log_exposure += coefficient.log_exposure * power
        profile += coefficient.profile * power
    return Terms(log_exposure, profile)
