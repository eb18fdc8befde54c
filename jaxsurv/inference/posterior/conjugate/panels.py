"""Adaptive quadrature over the whole line, for a batch of integrands that are given as logarithms.

The variable is `y = centre + width sinh(t)`, which reaches far into both tails. The panel in `t` with the largest error
is halved until all are small. Errors come from nested Clenshaw-Curtis rules: they include the panel's ends, so a peak
cannot hide between two panels. The final nodes are Gauss-Legendre, of far higher order than the rule that was tested.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.inference.posterior.conjugate.mixture import log_sum
from jaxsurv.numerics.elementary import log, log_or_minus_inf
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import align

_FIRST_CUTS = ((0, 0.0), (0, -3.0), (1, 3.0), (2, -1.5), (1, 1.5))  # which panel, and where in `t`


@functools.cache
def _clenshaw_curtis(intervals: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1)."""
    angles, degrees = np.pi * np.arange(intervals + 1) / intervals, np.arange(intervals + 1)
    integrals = [0 if k % 2 else 1 / (1 - k * k) for k in range(intervals + 1)]
    return (1 - np.cos(angles)) / 2, np.linalg.solve(np.cos(np.outer(degrees, angles)), integrals)


def _column(values: Any, like: Array) -> Array:
    return align(jnp.asarray(values, like.dtype), like.ndim)


def _mapped(centre: Array, width: Array, t: Array) -> tuple[Array, Array]:
    """`y`, and `dy/dt` up to a constant."""
    growth = jnp.exp(t)
    return centre + width * (growth - 1 / growth) / 2, growth + 1 / growth


class Panels(NamedTuple):
    centre: Array
    width: Array
    low: Array  # (panels, *batch); an unused one is empty
    high: Array
    log_total: Array
    accurate: Array  # (integrands, *batch)

    def nodes(self, order: int) -> tuple[Array, Array]:
        """`(panels * order, *batch)`: the nodes, and the logs of their weights up to a constant."""
        y, weights = self._rule(self.low, self.high, order)
        return y.reshape(-1, *y.shape[2:]), log_or_minus_inf(weights).reshape(-1, *y.shape[2:])

    def _rule(self, low: Array, high: Array, order: int) -> tuple[Array, Array]:
        nodes, weights = (_column(x, low) for x in np.polynomial.legendre.leggauss(order))
        y, slope = _mapped(self.centre, self.width, low + (high - low) * (nodes + 1) / 2)
        return y, slope * (high - low) * weights / 2

    def masses(self, log_integrand: Callable[[Array], Array]) -> Array:
        """Each panel's integral of the first integrand, up to a constant."""
        return self._integral(log_integrand, self.low, self.high)

    def _integral(self, log_integrand: Callable[[Array], Array], low: Array, high: Array) -> Array:
        nodes, weights = self._rule(low, high, 12)
        return row_sum(weights * jnp.exp(log_integrand(nodes) - self.log_total))

    def fraction_below(
        self, log_integrand: Callable[[Array], Array], masses: Array, y: Array
    ) -> Array:
        """The first integrand's distribution function: whole panels, and a rule of its own for the last part."""
        t = jnp.clip(jnp.arcsinh((y - self.centre) / self.width), self.low.min(0), self.high.max(0))
        passed = align(self.high, t.ndim) <= t
        edge = jnp.where(passed, align(self.high, t.ndim), self.low.min(0)).max(0)
        before = row_sum(jnp.where(passed, align(masses, t.ndim), 0))
        return (before + self._integral(log_integrand, edge, t)) / row_sum(masses)


class _Search(NamedTuple):
    used: Array
    low: Array
    high: Array
    logs: Array  # (panels, integrands, *batch): of each panel's integral
    errors: Array  # likewise, relative to that integral
    runaway: Array  # (integrands, *batch): highest at an end of the line, so that no number of panels would do

    def log_totals(self) -> Array:
        return log_sum(self.logs)

    def shares_of_error(self) -> Array:
        return jnp.exp(self.logs - self.log_totals()) * self.errors


def adapt(
    log_integrands: Callable[[Array], Array],
    count: int,
    centre: Array,
    width: Array,
    reach: tuple[Array, Array],
    precise: bool,
) -> Panels:
    """Panels that suit all of `log_integrands(y)`, which stacks `count` of them on a new first axis.

    One that is infinite or NaN is left out, and not `accurate`. The panels carry no derivative.
    """
    centre, width, below, above = jnp.broadcast_arrays(*lax.stop_gradient((centre, width, *reach)))
    most, tolerance = (64, 1e-12) if precise else (32, 1e-7)
    tolerance = max(tolerance, float(jnp.finfo(centre.dtype).eps))
    (nodes, fine), coarse = _clenshaw_curtis(16), np.zeros(17)
    coarse[::2] = _clenshaw_curtis(8)[1]
    places = _column(np.arange(most), centre)

    def measured(low: Array, high: Array) -> tuple[Array, Array, Array]:
        y, slope = _mapped(centre, width, low + (high - low) * _column(nodes, low))
        logs = jnp.moveaxis(lax.stop_gradient(log_integrands(y)), 0, 2)
        top = logs.max(0)
        values = (
            jnp.exp(logs - jnp.where(top == -jnp.inf, 0, top)) * (slope * (high - low))[:, :, None]
        )
        total, error = (
            row_sum(_column(weights, top) * values) for weights in (fine, fine - coarse)
        )
        error = jnp.where(total > 0, jnp.abs(error) / total, 0)
        # The final rule has at least twice the order of the coarse one; this takes credit for half of the gain.
        return (
            top + log(total),
            error * jnp.sqrt(error),
            jnp.maximum(logs[0, 0], logs[-1, 1]) >= top.max(0),
        )

    def split(carry: tuple[_Search, Array]) -> tuple[_Search, Array]:
        state, errors = carry
        opening = state.used <= len(_FIRST_CUTS)
        place, cut = jnp.asarray(_FIRST_CUTS, centre.dtype)[
            jnp.minimum(state.used, len(_FIRST_CUTS)) - 1
        ]
        wanted = opening | (errors.max(0) > tolerance)
        old, new = (
            (places == jnp.where(opening, place, errors.argmax(0))) & wanted,
            (places == state.used) & wanted,
        )
        start, end = (row_sum(jnp.where(old, edge, 0)) for edge in (state.low, state.high))
        middle = jnp.where(opening, cut, (start + end) / 2)
        edges = jnp.stack([start, middle]), jnp.stack([middle, end])
        *measures, at_an_end = measured(*edges)

        def placed(halves: Array, before: Array) -> Array:
            first, second = align(old, before.ndim - 1), align(new, before.ndim - 1)
            return jnp.where(first, halves[0], jnp.where(second, halves[1], before))

        low, high, logs, errors = map(placed, (*edges, *measures), state[1:5])
        state = _Search(
            state.used + 1,
            low,
            high,
            logs,
            errors,
            jnp.where(state.used == 1, at_an_end, state.runaway),
        )
        shares = state.shares_of_error()
        return state, jnp.where(jnp.isnan(shares) | state.runaway, 0, shares).max(1)

    def unfinished(carry: tuple[_Search, Array]) -> Array:
        return (carry[0].used <= len(_FIRST_CUTS)) | (
            (carry[0].used < most) & (carry[1].max() > tolerance)
        )

    low, high = (jnp.where(places == 0, jnp.arcsinh(end / width), 0) for end in (-below, above))
    zeros = jnp.zeros((most, count, *centre.shape), centre.dtype)
    first = _Search(jnp.ones((), jnp.int32), low, high, zeros - jnp.inf, zeros, zeros[0] > 0)
    state, _ = lax.while_loop(unfinished, split, (first, zeros[:, 0]))
    accurate = (state.shares_of_error().max(0) <= tolerance) & ~state.runaway
    return Panels(centre, width, state.low, state.high, state.log_totals()[0], accurate)
