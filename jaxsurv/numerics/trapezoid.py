"""Averages under a density, by the trapezoidal rule on the lattice about its peak.

On that lattice the rule converges geometrically, and halving its step reuses every node: each
*pass* is the coarsest rule, shifted.
"""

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
from jaxsurv.numerics.peak import Peak, log_range
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import align
from jaxsurv.runtime.fusion import barrier, keep

SIDE = 16
"""Nodes along each axis in one pass."""
_HALVINGS = {1: 6, 2: 4, 3: 3}  # the most, by the number of dimensions
MOST_DIMENSIONS = max(_HALVINGS)
_LATTICE_DEPTH = 200
_FRINGE_DEPTH = 0.75  # of an average's depth: the nodes below this are part of the fringe
_NEGLIGIBLE_FRINGE = 1e-6  # the fringe's share in an average that is accurate
_HOPELESS_FRINGE = 0.01  # the share at which halving stops, since it cannot help
_LEAST_SPREAD = 1e-3  # of an integrand's value at the peak


class Nodes(NamedTuple):
    """Integrands at the nodes of one pass. The arrays need only broadcast to their shape."""

    log_density: Float[Array, "nodes integrands *batch"]  # relative to the peak
    values: Float[Array, "nodes integrands *batch"]  # NaN where one could not be computed
    infinite: Bool[Array, "nodes integrands *batch"]  # where one is known to be infinite


class Averages(NamedTuple):
    value: Float[Array, "integrands *batch"]
    accurate: Bool[Array, "integrands *batch"]
    infinite: Bool[Array, "integrands *batch"]  # at some node


class _Sums(NamedTuple):
    """Weighted sums over nodes. The *fringe* is the outermost, deepest and unusable ones."""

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
    settled: Bool[Array, "integrands *batch"]
    accurate: Bool[Array, "integrands *batch"]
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
    """One call of `average`: its arguments, and the steps of a pass."""

    integrands: Callable[[Point], Nodes]
    peak: Peak
    in_logs: Bool[np.ndarray, "integrands *batch"]
    floor: Float[Array, "integrands *batch"]  # the log density below which nodes are left out
    tolerance: Float[Array, "*batch"]

    @property
    def ceiling(self) -> float:
        """The log of the largest term that is summed."""
        return 2 * log_range(self.floor.dtype)

    @property
    def places(self) -> Int[np.ndarray, "dimensions nodes"]:
        """Each node's place along each axis."""
        dimensions = len(self.peak.mode)
        return np.indices((SIDE,) * dimensions).reshape(dimensions, -1)

    def add_pass(
        self,
        state: _Refinement,
        is_first: Bool[Array, ""],
        shift: Float[Array, "dimensions"],
        rule_size: Float[Array, ""],
    ) -> _Refinement:
        steps = jnp.arange(SIDE, dtype=self.floor.dtype)
        positions = [(steps + offset) * (2 / SIDE) - 1 for offset in shift]
        point, log_jacobian = self.peak.lattice(positions, _LATTICE_DEPTH)
        nodes = barrier(self.integrands(point))

        (at_peak,) = np.flatnonzero((self.places == SIDE // 2).all(0))
        centre = jnp.where(is_first, lax.stop_gradient(nodes.values[int(at_peak)]), state.centre)
        added = self._sums(nodes, log_jacobian, centre)
        sums = _Sums(*(old + new for old, new in zip(state.sums, added, strict=True)))
        counted = (nodes.log_density > self.floor) & ~state.settled
        infinite = state.infinite | (nodes.infinite & counted).any(0)
        state = state._replace(centre=centre, sums=sums, infinite=infinite)
        return self._judged(state, is_first, rule_size)

    def _sums(
        self,
        nodes: Nodes,
        log_jacobian: Float[Array, "nodes *batch"],
        centre: Float[Array, "integrands *batch"],
    ) -> _Sums:
        """Of one pass. A term is `weight * (f - centre)`, in logs `weight * expm1(f - centre)`."""
        log_density, values, _ = nodes
        ceiling, in_logs = self.ceiling, self.in_logs
        inside = log_density > self.floor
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

        outermost = ((self.places == 0) | (self.places == SIDE - 1)).any(0)
        outermost = outermost.reshape((-1,) + (1,) * centre.ndim)
        fringe = outermost | (log_density < _FRINGE_DEPTH * self.floor) | ~usable
        return _Sums(
            mass=row_sum(weight),
            change=row_sum(term),
            size=row_sum(jnp.abs(term)),
            fringe_mass=row_sum(jnp.where(fringe, weight, 0)),
            fringe_size=row_sum(jnp.where(fringe, jnp.abs(term), 0)),
        )

    def _judged(
        self, state: _Refinement, is_first: Bool[Array, ""], rule_size: Float[Array, ""]
    ) -> _Refinement:
        """If the pass completes a rule, compare that with the last one.

        The rule gives a `mass`, and a mean offset from the integrand's value at the peak. It is
        *steady* if both are within the tolerance of the last rule's, and *contained* if its fringe
        adds nothing. Halving stops once it is steady, or the fringe is beyond help; only a rule
        that is both is accurate.
        """
        sums, tolerance = state.sums, self.tolerance
        floats = jnp.finfo(self.floor.dtype)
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
        spread = jnp.where(self.in_logs, jnp.minimum(spread, ratio_above_rounding), spread)

        offset_is_steady = jnp.abs(offset - state.offset) <= tolerance * spread
        mass_is_steady = jnp.abs(mass - state.mass) <= tolerance * mass
        steady = offset_is_steady & mass_is_steady
        fringe_share = jnp.maximum(sums.fringe_mass, sums.fringe_size / spread) / total
        uncapped = jnp.maximum(sums.mass, sums.size) < math.exp(self.ceiling - 1)
        contained = (fringe_share < _NEGLIGIBLE_FRINGE) & uncapped
        finished = ~is_first & (steady | (fringe_share > _HOPELESS_FRINGE))

        update = (rule_size > 0) & ~state.settled
        return state._replace(
            mass=jnp.where(update, mass, state.mass),
            offset=jnp.where(update, offset, state.offset),
            settled=state.settled | state.infinite | (update & finished),
            accurate=jnp.where(update, steady & contained, state.accurate),
        )


def average(
    integrands: Callable[[Point], Nodes],
    peak: Peak,
    in_logs: Bool[np.ndarray, "integrands *batch"],
    depths: Float[np.ndarray, "integrands *batch"],
    tolerance: Float[Array, "*batch"],
    wanted: Bool[Array, "integrands *batch"],
) -> Averages:
    """Each integrand's `E[f]`, or where `in_logs` its `log E[exp(f)]`. It has forward derivatives.

    An average leaves out the nodes where the density is below `exp(-depth)` of its peak. The step
    is halved until that moves the average by less than `tolerance` times its spread; the finer
    rule's error is then about the square of that. It is `accurate` if this happened and the fringe
    of its nodes added nothing. It is frozen from then on, so it does not depend on the rest of the
    batch. `wanted` has the shape of the result, and `in_logs` and `depths` broadcast to it.
    """
    dtype = peak.mode[0].dtype
    rule = _Trapezoid(integrands, peak, in_logs, -jnp.asarray(depths, dtype), tolerance)
    shifts, rule_sizes = (jnp.asarray(table, dtype) for table in _passes(len(peak.mode)))
    Carry = tuple[Int[Array, ""], _Refinement]

    def unsettled(carry: Carry) -> Bool[Array, ""]:
        count, state = carry
        return (count < len(shifts)) & ~state.settled.all()

    def step(carry: Carry) -> Carry:
        count, state = carry
        return count + 1, rule.add_pass(state, count == 0, shifts[count], rule_sizes[count])

    zero = jnp.zeros(wanted.shape, dtype)
    no = jnp.zeros(wanted.shape, bool)
    empty = _Sums(*(zero for _ in _Sums._fields))
    start = _Refinement(
        centre=zero, sums=empty, mass=zero, offset=zero, settled=~wanted, accurate=no, infinite=no
    )
    _, state = lax.while_loop(unsettled, step, (jnp.zeros((), jnp.int32), start))

    accurate = state.accurate & ~state.infinite
    centre = jnp.where(accurate, state.centre, 0)
    offset = jnp.where(accurate, state.offset, 0)
    value = centre + jnp.where(in_logs, log1p(jnp.where(in_logs, offset, 0)), offset)
    return Averages(value, accurate, state.infinite)
