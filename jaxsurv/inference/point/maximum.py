"""The maximum of an objective, and the delta method.

A rate form falls into three independent parts (see `objectives.likelihood`). The failures expected
and the causes' shares have the same closed-form maximum and information in every family. The shapes
are found on the profile (see `top`), and their information is its Hessian. An objective with no
rate form has only shapes.
"""

import dataclasses
import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.model.families.base import Parameters
from jaxsurv.model.families.identifiability import redundancy
from jaxsurv.model.families.searched_rate import as_declared
from jaxsurv.model.known import Known
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.derivatives import Point, with_slope
from jaxsurv.numerics.elementary import sqrt_or_zero
from jaxsurv.numerics.trees import failed, first_status, pytree
from jaxsurv.objectives.rows import one_if_none
from jaxsurv.runtime.fusion import keep
from jaxsurv.status import Status

Flag = Bool[Array, "*batch"]

_CANCELLED = 1e-6  # terms that sum to less than this part of their sizes cancel


def confounded(known: Known) -> tuple[str, ...]:
    """The free parameters that no sample can tell apart."""
    return redundancy(as_declared(known.family), known.free).confounded


class Estimate(NamedTuple):
    """A target's estimate, with its standard error on the link scale."""

    value: Float[Array, "*batch"]
    link: Float[Array, "*batch"]
    link_error: Float[Array, "*batch"]
    status: Int[Array, "*batch"]
    error_status: Int[Array, "*batch"]


@pytree
class Maximum:
    """A batch of fits.

    Attributes:
        coordinates: of the searched shapes, in the chart.
        directions: independent changes of the point by one standard error, the shares aside.
        labelled: the failures of known cause.
        status: where it is not 0 the values are finite placeholders, so gradients stay finite.
        flats: for each direction, whether the objective is flat along it; None if it never is.
        ends_at_data: for each free end of the support, whether it is at the first failure or the
            last time. The directions then leave it where it is.
    """

    known: Known
    point: Parameters
    coordinates: Point
    directions: tuple[Parameters, ...]
    labelled: Float[Array, "*batch"]
    status: Int[Array, "*batch"]
    flats: tuple[Flag | None, ...] = ()
    ends_at_data: dict[str, Flag] = dataclasses.field(default_factory=dict)

    @property
    def is_on_ridge(self) -> Flag | bool:
        """Whether other models are just as likely."""
        return _any([is_flat for is_flat in self.flats if is_flat is not None])

    @property
    def status_as_peak(self) -> Int[Array, "*batch"]:
        """The status, for a method that needs the maximum to be a single smooth peak."""
        return first_status(
            failed(self.status),
            (self.is_on_ridge, Status.NOT_IDENTIFIABLE),
            (_any(list(self.ends_at_data.values())), Status.ON_BOUNDARY),
        )

    @property
    def has_free_shares(self) -> bool:
        return self.point.causes > 1 and self.known.shares is None

    def whitened(
        self, target: Target
    ) -> tuple[Float[Array, "*batch"], list[Float[Array, "*batch"]]]:
        """The target's link, and its change along each independent direction.

        The squares of the changes sum to the link's variance.
        """
        link, slope = self._link_and_slope(target)
        return link, self._changes(slope)

    def _link_and_slope(self, target: Target) -> tuple[Float[Array, "*batch"], Parameters]:
        link, pullback = jax.vjp(target.link, self.point)
        (slope,) = pullback(jnp.ones_like(link))
        return link, slope

    def _changes(self, slope: Parameters) -> list[Float[Array, "*batch"]]:
        changes = [_total(_parts(direction, slope)) for direction in self.directions]
        if self.has_free_shares:
            # The shares `p` are multinomial, with covariance `(diag(p) - p p') / labelled`.
            shares = self.point.shares
            deviation = sqrt_or_zero(shares / one_if_none(self.labelled))
            mean_slope = (shares * slope.shares).sum(0)
            changes.extend(deviation * (slope.shares - mean_slope))
        return changes

    def changes(self, target: Target) -> Float[Array, "directions *batch"]:
        """As `whitened`, on the target's own scale: two targets' inner product is a covariance."""
        link, changes = self.whitened(target)
        _, slope = with_slope(target.scale.value, jnp.where(jnp.isfinite(link), link, 0))
        return slope * jnp.stack(changes)

    def estimate(self, target: Target) -> Estimate:
        """The target at the maximum, and its standard error by the delta method."""
        link, slope = self._link_and_slope(target)
        changes = self._changes(slope)
        link = keep(link)
        value = keep(target.value(self.point) if target.parameter else target.scale.value(link))
        at_boundary = self._is_at_boundary(target, link)
        is_outside = target.is_outside_support(self.point)
        status = self._status(target, link, value, at_boundary, is_outside, slope)

        variance = sum((change**2 for change in changes), jnp.zeros_like(link))
        link_error = keep(sqrt_or_zero(variance))
        error_status = first_status(
            failed(status),
            (target.parameter in self.known.names, Status.KNOWN),
            (at_boundary, Status.CAUSE_WITHOUT_FAILURES),
            (self._rests_on_an_end(slope, is_outside), Status.ON_BOUNDARY),
            (is_outside, Status.KNOWN),
            # As for `cv` with the shape known, whose coverage would be rounding noise.
            (link_error == 0, Status.KNOWN),
        )
        return Estimate(value, link, link_error, status, error_status)

    def _rests_on_an_end(self, slope: Parameters, is_outside: Flag | bool) -> Flag | bool:
        """Whether a target with this gradient depends on an end that is at the data."""
        slopes = dict(zip(self.point.family.shape_names(), slope.shapes, strict=True))
        ends = self.ends_at_data.items()
        return _any([is_held & ((slopes[name] != 0) | is_outside) for name, is_held in ends])

    def _moves_along_a_ridge(self, slope: Parameters) -> Flag | bool:
        """Whether a target with this gradient differs among the likeliest models."""
        moves = []
        for direction, is_flat in zip(self.directions, self.flats, strict=False):
            if is_flat is not None:
                parts = _parts(direction, slope)
                size = _total([jnp.abs(part) for part in parts])
                moves.append(is_flat & (jnp.abs(_total(parts)) > _CANCELLED * size))
        return _any(moves)

    def _is_at_boundary(
        self, target: Target, link: Float[Array, "*batch"]
    ) -> Bool[Array, "*batch"] | bool:
        """Whether a cause with no failure puts the target at an end of its range."""
        if not (self.has_free_shares and target.of_one_cause):
            return False
        return self.point.shares[target.index] == 0 if target.of_one_rate else jnp.isinf(link)

    def _status(
        self,
        target: Target,
        link: Float[Array, "*batch"],
        value: Float[Array, "*batch"],
        at_boundary: Flag | bool,
        is_outside: Flag | bool,
        slope: Parameters,
    ) -> Int[Array, "*batch"]:
        """Why the target has no estimate, if it has none."""
        needs_shares = self.has_free_shares and target.of_one_cause
        needs_moments = target.moments_needed > 0
        diverges = jnp.isinf(link) if target.scale.log_value is None else link == jnp.inf
        checks: list[tuple[ArrayLike, ArrayLike]] = [
            failed(self.status),
            (target.parameter in confounded(self.known), Status.NOT_IDENTIFIABLE),
            (needs_shares & (self.labelled == 0), Status.NOT_IDENTIFIABLE),
            (self._moves_along_a_ridge(slope), Status.NOT_IDENTIFIABLE),
            (needs_moments & diverges, Status.INFINITE_MOMENT),
        ]
        if target.is_infinite_without_failures:
            checks.append((at_boundary, Status.CAUSE_WITHOUT_FAILURES))
        may_vanish = jnp.logical_or(at_boundary, is_outside)
        underflowed = (value == 0) & ~may_vanish if target.cannot_vanish else False
        return first_status(*checks, (underflowed | ~jnp.isfinite(value), Status.OUT_OF_RANGE))


def _parts(direction: Parameters, slope: Parameters) -> list[Float[Array, "*batch"]]:
    """The terms of the inner product of a step and a gradient, the shares aside."""
    by_shape = zip(slope.shapes, direction.shapes, strict=True)
    return [slope.log_rate * direction.log_rate, *(along * step for along, step in by_shape)]


def _total(parts: list[Float[Array, "*batch"]]) -> Float[Array, "*batch"]:
    return functools.reduce(operator.add, parts)


def _any(flags: list[Flag]) -> Flag | bool:
    return functools.reduce(operator.or_, flags) if flags else False
