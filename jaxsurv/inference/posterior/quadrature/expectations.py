"""What the losses read of each target: its expectations given the shapes, averaged over them.

An expectation that diverges is not attempted. One that is infinite only remotely is averaged over
the shapes inside the edge.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.conjugate.conditional import given_shapes, has_closed_forms
from jaxsurv.inference.posterior.conjugate.mixture import Certain
from jaxsurv.inference.posterior.edge import DEPTH
from jaxsurv.inference.posterior.existence.growth import as_power
from jaxsurv.inference.posterior.existence.rule import Question, Verdict
from jaxsurv.inference.posterior.marginal import Marginal, Slices
from jaxsurv.inference.posterior.quadrature.located import Located, hidden_exposure
from jaxsurv.model.expectations import (
    MEAN,
    MEAN_DEVIATION,
    MEAN_LOG,
    MEDIAN,
    VARIANCE,
    Expectation,
    Posterior,
    Tabulated,
    Value,
    derived,
)
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.lattice import Lattice
from jaxsurv.numerics.peak import log_range
from jaxsurv.numerics.trapezoid import SIDE, Accuracy, Integrands, Nodes, average
from jaxsurv.numerics.trees import align, failed, first_status
from jaxsurv.status import Status

_FIRST_MOMENT = as_power(MEAN)
_SECOND_MOMENT = as_power(VARIANCE)
_SIGNED = {_FIRST_MOMENT: MEAN, _SECOND_MOMENT: VARIANCE}  # what a signed target asks instead
_DEEPEST = 300.0  # nodes where the log density has fallen by more are left out
_FRINGE_DEPTH = 0.75  # of that: the nodes below must add nothing
_LOOSEST = 0.03  # of the tolerances that rounding may force, as in float32 with many failures


class _Standard(NamedTuple):
    """The nodes along each axis of the pilot lattice, and the fields of an `Accuracy`."""

    pilot: int
    depth: float
    tolerance: float
    last_tolerance: float
    fringe: float


_FIT = _Standard(pilot=25, depth=34, tolerance=1e-7, last_tolerance=3e-6, fringe=1e-7)
_STUDY = _Standard(pilot=13, depth=22, tolerance=1e-3, last_tolerance=1e-3, fringe=1e-5)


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


@dataclass(frozen=True)
class SignedAveraged(Tabulated):
    """For a target that may be negative: its moments as they are, the second about `origin`."""

    origin: Float[Array, "*batch"]

    def mean(self) -> Value:
        return self.values[_FIRST_MOMENT]

    def variance(self) -> Value:
        first, second = self.values[_FIRST_MOMENT], self.values[_SECOND_MOMENT]
        return derived(second.value - (first.value - self.origin) ** 2, first, second)


def _gap(whole: Value, factor: float, part: Value) -> Value:
    """`whole - factor * part`, unless rounding leaves it fewer than three digits."""
    gap = whole.value - factor * part.value
    lost = gap < 1e3 * jnp.finfo(gap.dtype).eps * jnp.abs(whole.value)
    status = first_status(
        failed(whole.status), failed(part.status), (lost, Status.INACCURATE_INTEGRAL)
    )
    return Value(gap, status)


def _accuracy(marginal: Marginal, standard: _Standard) -> Accuracy:
    """No tolerance is below ten times the log density's rounding error."""
    size = lax.stop_gradient(marginal.size)
    rounding = 20 * jnp.finfo(size.dtype).eps * size
    return Accuracy(
        depth=standard.depth,
        tolerance=jnp.maximum(standard.tolerance, 10 * rounding),
        last_tolerance=jnp.maximum(standard.last_tolerance, 10 * rounding),
        fringe=standard.fringe,
    )


def _is_signed(target: Target) -> bool:
    return target.scale.log_value is None


def _origin(located: Located, target: Target) -> Float[Array, "*batch"]:
    """A typical value of a signed target."""
    return lax.stop_gradient(target.value(located.marginal.typical(located.top)))


class IntegralValues(NamedTuple):
    """Each integral's value, and a lattice that holds the posterior."""

    values: dict[Question, Value]
    lattice: Lattice


@dataclass(frozen=True)
class Integrals:
    """The averages over the shapes that give these expectations of these targets.

    Arrays have the *integrals* on a first axis: each target's parts in turn.

    Attributes:
        precise: whether to be right to about 1e-9, and not to 1e-6.
    """

    targets: Sequence[Target]
    expectations: Sequence[Expectation]
    precise: bool

    @property
    def parts(self) -> tuple[Expectation, ...]:
        """What is averaged for each target."""
        parts = [part for each in self.expectations for part in _parts_of(each)]
        return tuple(dict.fromkeys(parts))

    @property
    def questions(self) -> list[Question]:
        return [(target, part) for target in self.targets for part in self.parts]

    def posterior(
        self, located: Located, target: Target, values: Mapping[Expectation, Value]
    ) -> Posterior:
        """From a target's parts, and perhaps its median and mean deviation."""
        if _is_signed(target):
            return SignedAveraged(values, _origin(located, target))
        return Averaged(values)

    def compute(self, located: Located, verdicts: Mapping[Question, Verdict]) -> IntegralValues:
        marginal = located.marginal
        dtype, rank = marginal.size.dtype, len(marginal.shape)
        standard = _FIT if self.precise else _STUDY
        start = located.normal_lattice(standard.pilot, standard.depth)
        guide = functools.partial(located.guide_density, side=standard.pilot)
        if not self.questions:
            depth = jnp.asarray(standard.depth, dtype)
            return IntegralValues({}, start.fitted(guide, depth, located.exists))

        def stacked(flags: list[Bool[Array, "*samples"] | bool]) -> Bool[Array, "integrals *batch"]:
            return jnp.stack([jnp.broadcast_to(flag, marginal.shape) for flag in flags])

        diverges = stacked([verdicts[each].diverges for each in self.questions])
        remote = stacked([verdicts[each].remote for each in self.questions])
        in_logs = np.array([_in_logs(*question) for question in self.questions])
        deepest = jnp.asarray(min(_DEEPEST, 2 * log_range(dtype)), dtype)
        integrands = Integrands(
            at=functools.partial(self._at_nodes, located, verdicts),
            in_logs=in_logs.reshape(-1, *(1,) * rank),
            floor=jnp.where(remote, -DEPTH, -deepest),
            fringe_floor=jnp.where(remote, -DEPTH, -_FRINGE_DEPTH * deepest),
            wanted=(located.status == 0) & ~diverges,
        )
        accuracy = _accuracy(marginal, standard)
        found, lattice = average(integrands, guide, start, accuracy, located.exists)
        status = first_status(
            failed(located.status),
            (diverges | found.infinite, Status.DIVERGENT_EXPECTATION),
            (~found.accurate | (accuracy.tolerance > _LOOSEST), Status.INACCURATE_INTEGRAL),
        )
        values = map(Value, found.value, status)
        return IntegralValues(dict(zip(self.questions, values, strict=True)), lattice)

    def _at_nodes(
        self,
        located: Located,
        verdicts: Mapping[Question, Verdict],
        point: Point,
        needed: Bool[Array, "integrals *batch"],
    ) -> Nodes:
        """Every integral's expectation given the shapes."""
        depth = min(_DEEPEST, 2 * log_range(point[0].dtype))
        slices, trusted = located.visit(point, SIDE, depth)
        shape = slices.log_density.shape

        def of_target(target: Target) -> tuple[list[Array], list[Array]]:
            remote = {part: verdicts[target, part].remote for part in self.parts}
            posterior, own_status = self._given(located.marginal, point, slices, target, remote)
            exists = jnp.broadcast_to((own_status == 0) & trusted, shape)
            values, infinite = [], []
            for part in self.parts:
                value, status = _part_under(posterior, located, target, part)
                diverges = status == Status.DIVERGENT_EXPECTATION.value
                lacks_moment = status == Status.INFINITE_MOMENT.value
                values.append(jnp.where(exists & (status == 0), value, jnp.nan))
                infinite.append(exists & (diverges | lacks_moment))
            return values, infinite

        def skipped() -> tuple[list[Array], list[Array]]:
            count = len(self.parts)
            return [jnp.zeros_like(slices.log_density)] * count, [jnp.zeros(shape, bool)] * count

        values: list[Array] = []
        infinite: list[Array] = []
        for target, is_needed in zip(
            self.targets, jnp.split(needed, len(self.targets)), strict=True
        ):
            compute = functools.partial(of_target, target)
            # An integral at every node is costly, and another target may need many more nodes.
            is_costly = target.moments_needed or not has_closed_forms(target, self.parts)
            found = lax.cond(is_needed.any(), compute, skipped) if is_costly else compute()
            values += found[0]
            infinite += found[1]
        return Nodes(slices.log_density[:, None], jnp.stack(values, 1), jnp.stack(infinite, 1))

    def _given(
        self,
        marginal: Marginal,
        point: Point,
        slices: Slices,
        target: Target,
        remote: Mapping[Expectation, Bool[Array, "*samples"] | bool],
    ) -> tuple[Posterior, Int[Array, "..."]]:
        """The target's posterior at each slice, and its status."""
        if target.parameter in marginal.free:  # its logarithm goes on where its value stops
            place = marginal.free.index(target.parameter)
            x = align(point[place], len(marginal.shape))
            log_value = marginal.on_axis(str(target.parameter), x).log_value
            value = slices.shapes[place]
            return Certain(value, None if _is_signed(target) else log_value), first_status()
        model = marginal.point(slices)
        if marginal.is_fixed_by_shapes(target):
            link, scale = target.link(model), target.scale
            log_of_value = scale.log_value(link) if scale.log_value else None
            return Certain(scale.value(link), log_of_value), first_status()
        rates = marginal.rates(
            slices.log_exposure + hidden_exposure(marginal, point, slices, target)
        )
        asked = self.parts
        if _is_signed(target):
            asked = tuple(_SIGNED.get(part, part) for part in asked)
            remote = {_SIGNED.get(part, part): flag for part, flag in remote.items()}
        conditional = given_shapes(rates, model.shapes, target, asked, self.precise, remote)
        return conditional.posterior, conditional.status


def _parts_of(expectation: Expectation) -> tuple[Expectation, ...]:
    """The averages that it is made from. The search for quantiles gives the median."""
    return {
        MEAN: (_FIRST_MOMENT,),
        VARIANCE: (_FIRST_MOMENT, _SECOND_MOMENT),
        MEDIAN: (),
        MEAN_DEVIATION: (_FIRST_MOMENT,),
    }.get(expectation, (expectation,))


def _in_logs(target: Target, part: Expectation) -> bool:
    return part != MEAN_LOG and not (_is_signed(target) and part in _SIGNED)


def _part_under(posterior: Posterior, located: Located, target: Target, part: Expectation) -> Value:
    if not (_is_signed(target) and part in _SIGNED):
        return part.under(posterior)
    mean = posterior.mean()
    if part == _FIRST_MOMENT:
        return mean
    variance = posterior.variance()
    return derived(variance.value + (mean.value - _origin(located, target)) ** 2, mean, variance)
