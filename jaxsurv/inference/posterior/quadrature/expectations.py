"""What the losses read of each target: its expectations given the shapes, averaged over them.

An expectation that diverges is not attempted. One that is infinite only remotely is averaged over
the shapes inside the edge.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.conjugate.conditional import given_shapes
from jaxsurv.inference.posterior.conjugate.mixture import Certain
from jaxsurv.inference.posterior.decisions import Remote, remote_of
from jaxsurv.inference.posterior.edge import DEPTH
from jaxsurv.inference.posterior.existence.growth import as_power
from jaxsurv.inference.posterior.existence.rays import Rays
from jaxsurv.inference.posterior.existence.rule import Question, verdicts
from jaxsurv.inference.posterior.marginal import Marginal, Slices
from jaxsurv.inference.posterior.quadrature.located import Located
from jaxsurv.model.expectations import (
    MEAN,
    MEAN_LOG,
    VARIANCE,
    Expectation,
    Posterior,
    Tabulated,
    Value,
    derived,
)
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.peak import log_range
from jaxsurv.numerics.trapezoid import SIDE, Nodes, average
from jaxsurv.numerics.trees import align, failed, first_status
from jaxsurv.status import Status

_FIRST_MOMENT = as_power(MEAN)
_SECOND_MOMENT = as_power(VARIANCE)
_DEEPEST = 300.0  # nodes where the log density has fallen by more are left out
_FIT_TOLERANCE = 1e-7  # of one halving of the step; the error is about the square
_STUDY_TOLERANCE = 1e-3
_LOOSEST = 0.03  # of the tolerances that rounding may force, as in float32 with many failures


@dataclass(frozen=True)
class Averaged(Tabulated):
    """The mean and variance come from the logs of two moments, which overflow at no node."""

    def mean(self) -> Value:
        first = self.values[_FIRST_MOMENT]
        return derived(jnp.exp(first.value), first)

    def variance(self) -> Value:
        """`E[x**2] (1 - E[x]**2 / E[x**2])`."""
        first, second = self.values[_FIRST_MOMENT], self.values[_SECOND_MOMENT]
        gap = _gap(second, 2, first)
        return derived(jnp.exp(second.value) * -jnp.expm1(-gap.value), gap)

    def exp_gap(self, c: float) -> Value:
        return _gap(self.log_mean_exp(c), c, self.mean())

    def power_gap(self, p: float) -> Value:
        return _gap(self.log_mean_power(p), p, self.mean_log())


def _gap(whole: Value, factor: float, part: Value) -> Value:
    """`whole - factor * part`, unless rounding leaves it fewer than three digits."""
    gap = whole.value - factor * part.value
    lost = gap < 1e3 * jnp.finfo(gap.dtype).eps * jnp.abs(whole.value)
    status = first_status(
        failed(whole.status), failed(part.status), (lost, Status.INACCURATE_INTEGRAL)
    )
    return Value(gap, status)


def _tolerance(marginal: Marginal, precise: bool) -> Float[Array, "*batch"]:
    """The one that is wanted, or ten times the log density's rounding error if that is more."""
    size = lax.stop_gradient(marginal.size)
    rounding = 20 * jnp.finfo(size.dtype).eps * size
    return jnp.maximum(_FIT_TOLERANCE if precise else _STUDY_TOLERANCE, 10 * rounding)


class Judged(NamedTuple):
    """The verdicts on each integral, and the remote ones by the expectations that were asked."""

    diverges: Bool[Array, "integrals *batch"]
    remote: Bool[Array, "integrals *batch"]
    flags: Remote


@dataclass(frozen=True)
class Integrals:
    """The averages over the shapes that give these expectations of these targets.

    Arrays have the *integrals* on a first axis: each target's parts in turn.
    """

    targets: Sequence[Target]
    expectations: Sequence[Expectation]

    @property
    def parts(self) -> tuple[Expectation, ...]:
        """What is averaged for each target."""
        moments = {MEAN: (_FIRST_MOMENT,), VARIANCE: (_FIRST_MOMENT, _SECOND_MOMENT)}
        parts = [part for each in self.expectations for part in moments.get(each, (each,))]
        return tuple(dict.fromkeys(parts))

    @property
    def questions(self) -> list[Question]:
        return [(target, part) for target in self.targets for part in self.parts]

    def judged(self, rays: Rays) -> "Judged":
        """The rule's verdicts on the integrals."""
        shape = (len(self.questions), *rays.marginal.shape)
        found = verdicts(rays, self.questions).values()
        diverges = jnp.array([jnp.broadcast_to(each.diverges, shape[1:]) for each in found], bool)
        remote = jnp.array([jnp.broadcast_to(each.remote, shape[1:]) for each in found], bool)
        asked = [(target, each) for target in self.targets for each in self.expectations]
        by_part = dict(zip(self.questions, found, strict=True))
        flags = {(target, each): by_part[target, as_power(each)].remote for target, each in asked}
        return Judged(diverges.reshape(shape), remote.reshape(shape), flags)

    def posteriors(
        self, values: Float[Array, "integrals *batch"], status: Int[Array, "integrals *batch"]
    ) -> dict[Target, Posterior]:
        found = dict(zip(self.questions, map(Value, values, status), strict=True))
        return {
            target: Averaged({part: found[target, part] for part in self.parts})
            for target in self.targets
        }

    def compute(self, located: Located, judged: Judged, precise: bool) -> dict[Target, Posterior]:
        """Each target's posterior: to about 1e-9 if `precise`, and otherwise to 1e-6."""
        if not self.targets:
            return {}
        marginal = located.marginal
        rank = len(marginal.shape)
        depth = min(_DEEPEST, 2 * log_range(marginal.size.dtype))

        def by_integral(traits: list[bool]) -> Bool[np.ndarray, "integrals ..."]:
            return np.array(traits).reshape(-1, *(1,) * rank)

        def integrands(point: Point) -> Nodes:
            slices = located.slices(point, SIDE, depth)
            return self._at_nodes(marginal, slices, precise, remote)

        remote = dict(zip(self.questions, judged.remote, strict=True))
        diverging = align(judged.diverges, rank)
        tolerance = _tolerance(marginal, precise)
        found = average(
            integrands,
            located.peak,
            in_logs=by_integral([part != MEAN_LOG for _, part in self.questions]),
            depths=jnp.where(align(judged.remote, rank), DEPTH, depth),
            tolerance=tolerance,
            wanted=(located.status == 0) & ~diverging,
        )
        status = first_status(
            failed(located.status),
            (found.infinite | diverging, Status.DIVERGENT_EXPECTATION),
            (~found.accurate | (tolerance > _LOOSEST), Status.INACCURATE_INTEGRAL),
        )
        return self.posteriors(found.value, status)

    def _at_nodes(self, marginal: Marginal, slices: Slices, precise: bool, remote: Remote) -> Nodes:
        """Every integral's expectation given the shapes."""
        values, infinite = [], []
        for target in self.targets:
            posterior, own_status = self._given(marginal, slices, target, precise, remote)
            for part in self.parts:
                value, status = part.under(posterior)
                exists = own_status == 0
                diverges = status == Status.DIVERGENT_EXPECTATION.value
                lacks_moment = status == Status.INFINITE_MOMENT.value
                values.append(jnp.where(exists & (status == 0), value, jnp.nan))
                infinite.append(exists & (diverges | lacks_moment))

        def stacked(arrays: list[Array]) -> Array:
            return jnp.stack([jnp.broadcast_to(x, slices.log_density.shape) for x in arrays], 1)

        return Nodes(slices.log_density[:, None], stacked(values), stacked(infinite))

    def _given(
        self, marginal: Marginal, slices: Slices, target: Target, precise: bool, remote: Remote
    ) -> tuple[Posterior, Int[Array, "..."]]:
        """The target's posterior at each slice, and its status."""
        point = marginal.point(slices)
        if marginal.is_fixed_by_shapes(target):
            link, scale = target.link(point), target.scale
            log_value = scale.log_value(link) if scale.log_value else None
            return Certain(scale.value(link), log_value), first_status()
        rates = marginal.rates(slices.log_exposure)
        conditional = given_shapes(
            rates, point.shapes, target, self.parts, precise, remote_of(target, remote)
        )
        return conditional.posterior, conditional.status
