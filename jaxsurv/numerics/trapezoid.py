"""Averages under a density, by the trapezoidal rule on a lattice that follows it.

On that lattice the rule converges geometrically, and halving its step reuses every node: each
*pass* is the coarsest rule, shifted.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import exp, log1p
from jaxsurv.numerics.lattice import Lattice, LogDensity
from jaxsurv.numerics.peak import log_range
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import align, choose
from jaxsurv.runtime.fusion import barrier, keep

SIDE = 16
"""Nodes along each axis in one pass."""
_HALVINGS = {1: 10, 2: 6, 3: 4}  # the most, by the number of dimensions
MOST_DIMENSIONS = max(_HALVINGS)
_WIDENINGS = (1, 3, 9)  # multiples of the lattice's first depth
_HOPELESS = 30  # times the negligible fringe: halving then stops, since it cannot help
_CORNER_GAIN = 4  # what a halving divides the error of a density with a corner by
_LEAST_SPREAD = 1e-3  # of an integrand's value at the peak


class Accuracy(NamedTuple):
    """What is asked of the averages.

    Attributes:
        depth: of the first lattice, as a fall in the log density.
        tolerance: of one halving of the step. The finer rule's error is about the square.
        last_tolerance: of the last halving. A density with a corner converges only as a power.
        fringe: the share of an average that its overhanging and unusable nodes may have.
    """

    depth: float
    tolerance: Float[Array, "*batch"]
    last_tolerance: Float[Array, "*batch"]
    fringe: float


class Integrands(NamedTuple):
    """What is to be averaged.

    Attributes:
        at: their values at some nodes. Those that are not flagged as needed may be anything.
        in_logs: whether `log E[exp(f)]` is wanted, and not `E[f]`.
        floor: nodes with a lower log density are left out.
        fringe_floor: those with a lower one must add nothing.
        wanted: it has the shape of the result, and the others broadcast to it.
    """

    at: Callable[[Point, Bool[Array, "integrands *batch"]], "Nodes"]
    in_logs: Bool[np.ndarray, "integrands *batch"]
    floor: Float[Array, "integrands *batch"]
    fringe_floor: Float[Array, "integrands *batch"]
    wanted: Bool[Array, "integrands *batch"]


class Nodes(NamedTuple):
    """Integrands at the nodes of one pass. The arrays need only broadcast to their shape."""

    log_density: Float[Array, "nodes integrands *batch"]  # relative to the peak
    values: Float[Array, "nodes integrands *batch"]  # NaN where one could not be computed
    infinite: Bool[Array, "nodes integrands *batch"]  # where one is known to be infinite


class Averages(NamedTuple):
    value: Float[Array, "integrands *batch"]
    accurate: Bool[Array, "integrands *batch"]
    infinite: Bool[Array, "integrands *batch"]  # at some node
    contained: Bool[Array, "integrands *batch"]  # the fringe adds nothing


class _Sums(NamedTuple):
    """Weighted sums over nodes. The *fringe* is the overhanging, deepest and unusable ones."""

    mass: Float[Array, "integrands *batch"]
    change: Float[Array, "integrands *batch"]  # of each integrand from its value at the peak
    size: Float[Array, "integrands *batch"]  # of that change
    fringe_mass: Float[Array, "integrands *batch"]
    fringe_size: Float[Array, "integrands *batch"]


class _Refinement(NamedTuple):
    centre: Float[Array, "integrands *batch"]  # each integrand's value at the peak
    sums: _Sums
    mass: Float[Array, "integrands *batch"]  # this and `offset` are those of the last whole rule
    offset: Float[Array, "integrands *batch"]
    change: Float[Array, "integrands *batch"]  # in the last halving; 0 before the first
    settled: Bool[Array, "integrands *batch"]
    steady: Bool[Array, "integrands *batch"]
    contained: Bool[Array, "integrands *batch"]
    infinite: Bool[Array, "integrands *batch"]


def _passes(
    dimensions: int,
) -> tuple[Float[np.ndarray, "passes dimensions"], Int[np.ndarray, "passes"]]:
    """Each pass's shift, in steps; and the passes so far if it completes a rule, or else 0."""
    corners = np.array(list(itertools.product((0, 1), repeat=dimensions)))
    shifts = np.zeros((1, dimensions))
    rule_sizes = [1]
    for halving in range(1, _HALVINGS[dimensions] + 1):
        shifts = np.concatenate([shifts + corner / 2**halving for corner in corners])
        rule_sizes.append(len(shifts))
    so_far = np.arange(1, len(shifts) + 1)
    return shifts, np.where(np.isin(so_far, rule_sizes), so_far, 0)


@dataclass(frozen=True)
class _Trapezoid:
    """The rule on one lattice."""

    integrands: Integrands
    lattice: Lattice
    accuracy: Accuracy

    @property
    def dtype(self) -> np.dtype:
        return self.integrands.floor.dtype

    @property
    def dimensions(self) -> int:
        return len(self.lattice.order)

    @property
    def ceiling(self) -> float:
        """The log of the largest term that is summed."""
        return 2 * log_range(self.dtype)

    def averages(self, wanted: Bool[Array, "integrands *batch"]) -> Averages:
        """Halve the step until each is settled."""
        shifts, rule_sizes = (jnp.asarray(table, self.dtype) for table in _passes(self.dimensions))
        Carry = tuple[Int[Array, ""], _Refinement]

        def unsettled(carry: Carry) -> Bool[Array, ""]:
            count, state = carry
            return (count < len(shifts)) & ~state.settled.all()

        def step(carry: Carry) -> Carry:
            count, state = carry
            state = self._with_pass(state, count == 0, shifts[count])
            is_last = count == len(shifts) - 1
            return count + 1, self._judged(state, count == 0, is_last, rule_sizes[count])

        zero = jnp.zeros(wanted.shape, self.dtype)
        no = jnp.zeros(wanted.shape, bool)
        start = _Refinement(
            centre=zero,
            sums=_Sums(*(zero for _ in _Sums._fields)),
            mass=zero,
            offset=zero,
            change=zero,
            settled=~wanted,
            steady=no,
            contained=no,
            infinite=no,
        )
        _, state = lax.while_loop(unsettled, step, (jnp.zeros((), jnp.int32), start))

        in_logs = self.integrands.in_logs
        accurate = state.steady & state.contained & ~state.infinite
        centre = jnp.where(accurate, state.centre, 0)
        offset = jnp.where(accurate, state.offset, 0)
        value = centre + jnp.where(in_logs, log1p(jnp.where(in_logs, offset, 0)), offset)
        return Averages(value, accurate, state.infinite, state.contained)

    def _with_pass(
        self, state: _Refinement, is_first: Bool[Array, ""], shift: Float[Array, "dimensions"]
    ) -> _Refinement:
        # The nodes overhang each window by half a step, to show whether it ends too soon.
        steps = jnp.arange(SIDE, dtype=self.dtype) - 0.5
        positions = [(steps + offset) / (SIDE - 1) for offset in shift]
        point, log_jacobian = self.lattice.nodes(positions)
        beyond = jnp.meshgrid(*((x <= 0) | (x >= 1) for x in positions), indexing="ij")
        overhangs = functools.reduce(jnp.logical_or, beyond).ravel()
        nodes = barrier(self.integrands.at(point, ~state.settled))

        centre = lax.cond(is_first, _at_highest, lambda _: state.centre, lax.stop_gradient(nodes))
        added = self._sums(nodes, log_jacobian, overhangs, centre)
        sums = _Sums(*(old + new for old, new in zip(state.sums, added, strict=True)))
        counted = (nodes.log_density > self.integrands.floor) & ~state.settled
        infinite = state.infinite | (nodes.infinite & counted).any(0)
        return state._replace(centre=centre, sums=sums, infinite=infinite)

    def _sums(
        self,
        nodes: Nodes,
        log_jacobian: Float[Array, "nodes *batch"],
        overhangs: Bool[Array, "nodes"],
        centre: Float[Array, "integrands *batch"],
    ) -> _Sums:
        """Of one pass. A term is `weight * (f - centre)`, in logs `weight * expm1(f - centre)`."""
        log_density, values, _ = nodes
        ceiling, in_logs = self.ceiling, self.integrands.in_logs
        inside = log_density > self.integrands.floor
        log_weight = jnp.minimum(log_density + align(log_jacobian, values.ndim - 1), ceiling)
        log_weight = jnp.where(inside, log_weight, -2 * ceiling)
        weight = exp(log_weight)
        is_number = jnp.isfinite(values - centre) | (in_logs & (values == -jnp.inf))
        usable = inside & is_number
        change = jnp.where(usable, values - centre, 0)

        # expm1 keeps the digits of a narrow density; a large change meets its small weight in logs.
        small = weight * jnp.where(in_logs, jnp.expm1(jnp.clip(change, -ceiling, 2)), change)
        large = jnp.exp(jnp.minimum(log_weight + change, ceiling)) - weight
        term = keep(jnp.where(in_logs & (change > 1), large, small))

        is_deep = log_density < self.integrands.fringe_floor
        fringe = align(overhangs, centre.ndim) | is_deep | ~usable
        return _Sums(
            mass=row_sum(weight),
            change=row_sum(term),
            size=row_sum(jnp.abs(term)),
            fringe_mass=row_sum(jnp.where(fringe, weight, 0)),
            fringe_size=row_sum(jnp.where(fringe, jnp.abs(term), 0)),
        )

    def _judged(
        self,
        state: _Refinement,
        is_first: Bool[Array, ""],
        is_last: Bool[Array, ""],
        rule_size: Float[Array, ""],
    ) -> _Refinement:
        """If the pass completes a rule, compare that with the last one.

        The rule gives a `mass`, and a mean offset from the integrand's value at the peak. It is
        *steady* if both are within the tolerance of the last rule's, and *contained* if its fringe
        adds nothing. Halving stops once it is steady, or the fringe is beyond help; only a rule
        that is both is accurate.
        """
        sums, accuracy = state.sums, self.accuracy
        tolerance = jnp.where(is_last, accuracy.last_tolerance, accuracy.tolerance)
        floats = jnp.finfo(self.dtype)
        eps = float(floats.eps)
        total = jnp.where(sums.mass > 0, sums.mass, 1)
        mass = total / jnp.maximum(rule_size, 1)
        offset = sums.change / total

        # No spread is so small that the tolerance would ask for digits that rounding has taken.
        least_spread = jnp.abs(state.centre) * jnp.maximum(_LEAST_SPREAD, 100 * eps / tolerance)
        spread = sums.size / total + least_spread + float(floats.tiny)
        # An average of exponentials is `1 + offset` times the one at the peak. Far below 1 it has
        # lost its digits: the spread then turns negative on purpose, so that it is never steady.
        ratio_above_rounding = 1 + offset - 10 * eps / tolerance
        in_logs = self.integrands.in_logs
        spread = jnp.where(in_logs, jnp.minimum(spread, ratio_above_rounding), spread)

        offset_change = jnp.where(spread > 0, jnp.abs(offset - state.offset) / spread, jnp.inf)
        change = jnp.maximum(offset_change, jnp.abs(mass - state.mass) / mass)
        # Where the change has fallen faster than a corner's would, the next will be smaller again.
        next_change = change * _CORNER_GAIN * change / state.change
        is_falling = (change <= accuracy.last_tolerance) & (next_change <= tolerance)
        steady = (change <= tolerance) | is_falling
        fringe_share = jnp.maximum(sums.fringe_mass, sums.fringe_size / spread) / total
        uncapped = jnp.maximum(sums.mass, sums.size) < math.exp(self.ceiling - 1)
        contained = (fringe_share < accuracy.fringe) & uncapped
        finished = ~is_first & (steady | (fringe_share > _HOPELESS * accuracy.fringe))

        update = (rule_size > 0) & ~state.settled
        return state._replace(
            mass=jnp.where(update, mass, state.mass),
            offset=jnp.where(update, offset, state.offset),
            settled=state.settled | state.infinite | (update & finished),
            change=jnp.where(update & ~is_first, change, state.change),
            steady=jnp.where(update, steady, state.steady),
            contained=jnp.where(update, contained, state.contained),
        )


def _at_highest(nodes: Nodes) -> Float[Array, "integrands *batch"]:
    """Each integrand's value at the node where the density is highest."""
    log_density = jnp.where(jnp.isfinite(nodes.values), nodes.log_density, -jnp.inf)
    is_highest = log_density == keep(log_density.max(0))
    return keep(jnp.where(is_highest, nodes.values, -jnp.inf)).max(0)


class _Widening(NamedTuple):
    number: Int[Array, ""]
    first: Lattice
    lattice: Lattice
    found: Averages
    wanted: Bool[Array, "integrands *batch"]


def average(
    integrands: Integrands,
    log_density: LogDensity,
    start: Lattice,
    accuracy: Accuracy,
    exists: Bool[Array, "*samples"],
) -> tuple[Averages, Lattice]:
    """The averages, which have forward derivatives; and the first lattice that was fitted.

    The lattice is fitted to `log_density`, where that `exists`. The step is halved until that moves
    an average by less than the tolerance times its spread. If the fringe of the nodes then adds
    something, the lattice is widened. An average that is accurate is frozen, so it does not depend
    on the rest of the batch.

    The integrands' batch may have further axes in front of the lattice's samples.
    """
    dtype = integrands.floor.dtype
    depths = jnp.asarray(np.multiply(accuracy.depth, _WIDENINGS), dtype)
    further_axes = tuple(range(integrands.wanted.ndim - exists.ndim))

    def widen(old: _Widening) -> _Widening:
        is_first = old.number == 0
        needed = jnp.where(is_first, exists, old.wanted.any(further_axes))
        lattice = old.lattice.fitted(log_density, depths[old.number], needed)
        found = _Trapezoid(integrands, lattice, accuracy).averages(old.wanted)
        return _Widening(
            number=old.number + 1,
            first=choose(is_first, lattice, old.first),
            lattice=lattice,
            found=choose(old.wanted, found, old.found),
            wanted=old.wanted & ~found.contained & ~found.infinite,
        )

    def unfinished(state: _Widening) -> Bool[Array, ""]:
        return (state.number == 0) | ((state.number < len(depths)) & state.wanted.any())

    no = jnp.zeros(integrands.wanted.shape, bool)
    nothing = Averages(jnp.zeros(no.shape, dtype), accurate=no, infinite=no, contained=no)
    first = _Widening(jnp.int32(0), start, start, nothing, integrands.wanted)
    last = lax.while_loop(unfinished, widen, first)
    return last.found, lax.stop_gradient(last.first)
