"""Adaptive quadrature over the whole line, for a batch of integrands that are given as logarithms.

The variable is `y = centre + width sinh(t)`, which reaches far into both tails. The panel in `t`
with the largest error is halved until all are small. Errors come from nested Clenshaw-Curtis rules:
they include the panel's ends, so a peak cannot hide between two panels. The final nodes are
Gauss-Legendre, of far higher order than the rule that was tested.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.conjugate.mixture import log_sum
from jaxsurv.numerics.elementary import log, log_or_minus_inf
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import align

LogIntegrand = Callable[[Array], Array]

# Every search opens with these cuts, whatever the errors: which panel, and where in `t`. They
# leave six panels, with edges at 0, ±1.5 and ±3.
_FIRST_CUTS = ((0, 0.0), (0, -3.0), (1, 3.0), (2, -1.5), (1, 1.5))
_TESTED_INTERVALS = 16  # of the finer Clenshaw-Curtis rule; the coarser has every other node
_CDF_ORDER = 12  # Gauss-Legendre nodes in a panel, for a distribution function


class TailLengths(NamedTuple):
    """The distances in `y` from the centre to the two ends of the range that is integrated."""

    below: Float[Array, "*batch"]
    above: Float[Array, "*batch"]


def _clenshaw_curtis(intervals: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes on (0, 1), and the weights that integrate each Chebyshev polynomial exactly."""
    degrees = np.arange(intervals + 1)
    angles = np.pi * degrees / intervals
    polynomials = np.cos(np.outer(degrees, angles))
    integrals = [0 if k % 2 else 1 / (1 - k * k) for k in range(intervals + 1)]
    return (1 - np.cos(angles)) / 2, np.linalg.solve(polynomials, integrals)


class _NestedRule(NamedTuple):
    nodes: Float[np.ndarray, "nodes"]
    weights: Float[np.ndarray, "nodes"]
    error_weights: Float[np.ndarray, "nodes"]  # the finer rule less the coarser


@functools.cache
def _nested_rule() -> _NestedRule:
    nodes, fine = _clenshaw_curtis(_TESTED_INTERVALS)
    coarse = np.zeros_like(fine)
    _, coarse[::2] = _clenshaw_curtis(_TESTED_INTERVALS // 2)
    return _NestedRule(nodes, fine, fine - coarse)


def _in_front(values: Float[np.ndarray, "rows"], of: Array) -> Float[Array, "rows ..."]:
    """The values on a new axis in front of an array's, and in its precision."""
    return align(jnp.asarray(values, of.dtype), of.ndim)


def _mapped(
    centre: Float[Array, "*batch"], width: Float[Array, "*batch"], t: Float[Array, "*batch"]
) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]]:
    """`y = centre + width sinh(t)`, and `dy/dt` up to a constant."""
    growth = jnp.exp(t)
    return centre + width * (growth - 1 / growth) / 2, growth + 1 / growth


class Panels(NamedTuple):
    """A partition of the line.

    Attributes:
        low: where each panel starts in `t`. An unused panel is empty.
        high: where it ends.
        log_total: the log of the first integrand's integral, up to a constant.
    """

    centre: Float[Array, "*batch"]
    width: Float[Array, "*batch"]
    low: Float[Array, "panels *batch"]
    high: Float[Array, "panels *batch"]
    log_total: Float[Array, "*batch"]
    accurate: Bool[Array, "integrands *batch"]

    def nodes(
        self, order: int
    ) -> tuple[Float[Array, "nodes *batch"], Float[Array, "nodes *batch"]]:
        """`order` values of `y` in each panel, and the logs of their weights up to a constant."""
        y, weights = self._rule(self.low, self.high, order)
        batch = y.shape[2:]
        return y.reshape(-1, *batch), log_or_minus_inf(weights).reshape(-1, *batch)

    def cut_at(self, y: Float[Array, "*batch"]) -> "Panels":
        """With one panel more, so that a corner of an integrand at `y` lies inside none."""
        t = jnp.arcsinh((lax.stop_gradient(y) - self.centre) / self.width)
        holds = (self.low <= t) & (t < self.high)
        end = jnp.where(holds, self.high, t).max(0)
        return self._replace(
            low=jnp.concatenate([self.low, t[None]]),
            high=jnp.concatenate([jnp.where(holds, t, self.high), end[None]]),
        )

    def masses(self, log_integrand: LogIntegrand) -> Float[Array, "panels *batch"]:
        """Each panel's integral of the first integrand, up to a constant."""
        return self._integral(log_integrand, self.low, self.high)

    def fraction_below(
        self,
        log_integrand: LogIntegrand,
        masses: Float[Array, "panels *batch"],
        y: Float[Array, "*batch"],
    ) -> Float[Array, "*batch"]:
        """The first integrand's distribution function: whole panels, and a rule for the rest."""
        start = self.low.min(0)
        t = jnp.clip(jnp.arcsinh((y - self.centre) / self.width), start, self.high.max(0))
        panel_ends = align(self.high, t.ndim)
        passed = panel_ends <= t
        last_edge = jnp.where(passed, panel_ends, start).max(0)
        whole_panels = row_sum(jnp.where(passed, align(masses, t.ndim), 0))
        return (whole_panels + self._integral(log_integrand, last_edge, t)) / row_sum(masses)

    def _rule(
        self, low: Float[Array, "*batch"], high: Float[Array, "*batch"], order: int
    ) -> tuple[Float[Array, "order *batch"], Float[Array, "order *batch"]]:
        """Gauss-Legendre nodes in `y`, and their weights, for `t` from `low` to `high`."""
        nodes, weights = np.polynomial.legendre.leggauss(order)  # on (-1, 1)
        t = low + (high - low) * (_in_front(nodes, low) + 1) / 2
        y, slope = _mapped(self.centre, self.width, t)
        return y, slope * (high - low) * _in_front(weights, low) / 2

    def _integral(
        self, log_integrand: LogIntegrand, low: Float[Array, "*batch"], high: Float[Array, "*batch"]
    ) -> Float[Array, "*batch"]:
        y, weights = self._rule(low, high, _CDF_ORDER)
        return row_sum(weights * jnp.exp(log_integrand(y) - self.log_total))


class _Partition(NamedTuple):
    """The panels so far.

    Attributes:
        used: the number of places that have been given out; the next new panel takes this one.
        errors: relative to each panel's own integral.
        runaway: the integrand is highest at an end of the line, so no number of panels would do.
        priority: a panel's largest error, over the integrands, relative to the whole integral.
    """

    used: Int[Array, ""]
    low: Float[Array, "panels *batch"]
    high: Float[Array, "panels *batch"]
    log_integrals: Float[Array, "panels integrands *batch"]
    errors: Float[Array, "panels integrands *batch"]
    runaway: Bool[Array, "integrands *batch"]
    priority: Float[Array, "panels *batch"]

    @property
    def is_opening(self) -> Bool[Array, ""]:
        return self.used <= len(_FIRST_CUTS)

    def errors_of_total(self) -> Float[Array, "panels integrands *batch"]:
        """Each panel's error, relative to the whole integral."""
        return jnp.exp(self.log_integrals - log_sum(self.log_integrals)) * self.errors


class _Halves(NamedTuple):
    """The two parts of a panel. `peaks_at_end` is for their two outer ends."""

    log_integrals: Float[Array, "2 integrands *batch"]
    errors: Float[Array, "2 integrands *batch"]
    peaks_at_end: Bool[Array, "integrands *batch"]


@dataclass(frozen=True)
class _Halving:
    """The search for panels. `places` numbers the slots that can hold one."""

    log_integrands: LogIntegrand
    centre: Float[Array, "*batch"]
    width: Float[Array, "*batch"]
    places: Float[Array, "panels *#batch"]
    tolerance: float

    def start(self, reach: TailLengths, count: int) -> _Partition:
        """One panel, for the whole range, not yet measured."""
        is_first = self.places == 0
        zeros = jnp.zeros((len(self.places), count, *self.centre.shape), self.centre.dtype)
        return _Partition(
            used=jnp.ones((), jnp.int32),
            low=jnp.where(is_first, jnp.arcsinh(-reach.below / self.width), 0),
            high=jnp.where(is_first, jnp.arcsinh(reach.above / self.width), 0),
            log_integrals=zeros - jnp.inf,
            errors=zeros,
            runaway=zeros[0] > 0,
            priority=zeros[:, 0],
        )

    def unfinished(self, state: _Partition) -> Bool[Array, ""]:
        has_room = state.used < len(self.places)
        return state.is_opening | (has_room & (state.priority.max() > self.tolerance))

    def split(self, state: _Partition) -> _Partition:
        """Cut one panel of each sample that needs it. Its upper part takes the next free place."""
        first_cuts = jnp.asarray(_FIRST_CUTS, self.centre.dtype)
        opening_place, opening_cut = first_cuts[jnp.minimum(state.used, len(_FIRST_CUTS)) - 1]
        place = jnp.where(state.is_opening, opening_place, state.priority.argmax(0))
        wanted = state.is_opening | (state.priority.max(0) > self.tolerance)
        takes_lower = (self.places == place) & wanted
        takes_upper = (self.places == state.used) & wanted

        start = row_sum(jnp.where(takes_lower, state.low, 0))
        end = row_sum(jnp.where(takes_lower, state.high, 0))
        cut = jnp.where(state.is_opening, opening_cut, (start + end) / 2)
        low = jnp.stack([start, cut])
        high = jnp.stack([cut, end])
        halves = self._measure(low, high)

        def placed(parts: Array, before: Array) -> Array:
            with_upper = jnp.where(align(takes_upper, before.ndim - 1), parts[1], before)
            return jnp.where(align(takes_lower, before.ndim - 1), parts[0], with_upper)

        is_whole_line = state.used == 1
        state = state._replace(
            used=state.used + 1,
            low=placed(low, state.low),
            high=placed(high, state.high),
            log_integrals=placed(halves.log_integrals, state.log_integrals),
            errors=placed(halves.errors, state.errors),
            runaway=jnp.where(is_whole_line, halves.peaks_at_end, state.runaway),
        )
        errors = state.errors_of_total()
        hopeless = jnp.isnan(errors) | state.runaway
        return state._replace(priority=jnp.where(hopeless, 0, errors).max(1))

    def _measure(self, low: Float[Array, "2 *batch"], high: Float[Array, "2 *batch"]) -> _Halves:
        rule = _nested_rule()
        t = low + (high - low) * _in_front(rule.nodes, low)
        y, slope = _mapped(self.centre, self.width, t)
        # The axes become (nodes, halves, integrands, *batch).
        logs = jnp.moveaxis(lax.stop_gradient(self.log_integrands(y)), 0, 2)
        jacobian = (slope * (high - low))[:, :, None]

        top = logs.max(0)
        values = jnp.exp(logs - jnp.where(top == -jnp.inf, 0, top)) * jacobian
        total = row_sum(_in_front(rule.weights, top) * values)
        difference = row_sum(_in_front(rule.error_weights, top) * values)
        coarse_error = jnp.where(total > 0, jnp.abs(difference) / total, 0)
        # The final rule has at least twice the order of the coarse one, which would square the
        # error. This takes credit for half of that gain.
        errors = coarse_error * jnp.sqrt(coarse_error)

        at_outer_ends = jnp.maximum(logs[0, 0], logs[-1, 1])
        return _Halves(top + log(total), errors, peaks_at_end=at_outer_ends >= top.max(0))


def adapt(
    log_integrands: LogIntegrand,
    count: int,
    centre: Float[Array, "*batch"],
    width: Float[Array, "*batch"],
    reach: TailLengths,
    precise: bool,
) -> Panels:
    """Panels that suit all of `log_integrands(y)`, which stacks `count` on a new first axis.

    One that is infinite or NaN is left out, and not `accurate`. The panels carry no derivative.
    """
    centre, width, below, above = jnp.broadcast_arrays(*lax.stop_gradient((centre, width, *reach)))
    most_panels = 64 if precise else 32
    tolerance = max(1e-12 if precise else 1e-7, float(jnp.finfo(centre.dtype).eps))
    places = _in_front(np.arange(most_panels), centre)
    search = _Halving(log_integrands, centre, width, places=places, tolerance=tolerance)

    start = search.start(TailLengths(below, above), count)
    found = lax.while_loop(search.unfinished, search.split, start)
    return Panels(
        centre=centre,
        width=width,
        low=found.low,
        high=found.high,
        log_total=log_sum(found.log_integrals)[0],
        accurate=(found.errors_of_total().max(0) <= tolerance) & ~found.runaway,
    )
