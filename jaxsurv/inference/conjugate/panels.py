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

from jaxsurv.numerics.elementary import log, log_or_minus_inf
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import align

_FIRST_EDGES = (-3.0, -1.5, 0.0, 1.5, 3.0)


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

    def fraction_below(self, log_integrand: Callable[[Array], Array], y: Array) -> Array:
        """The first integrand's distribution function: whole panels, and a rule of its own for the last part."""
        t = jnp.clip(jnp.arcsinh((y - self.centre) / self.width), self.low.min(0), self.high.max(0))
        edge = jnp.where(align(self.high, t.ndim) <= t, align(self.high, t.ndim), self.low.min(0)).max(0)
        nodes, weights = self._rule(self.low, self.high, 12)
        masses = row_sum(weights * jnp.exp(log_integrand(nodes) - self.log_total))
        before = row_sum(jnp.where(align(self.high, t.ndim) <= edge, align(masses, t.ndim), 0))
        nodes, weights = self._rule(edge, t, 12)
        return (before + row_sum(weights * jnp.exp(log_integrand(nodes) - self.log_total))) / row_sum(masses)


def adapt(
    log_integrands: Callable[[Array], Array], centre: Array, width: Array, reach: tuple[Array, Array], precise: bool
) -> Panels:
    """Panels that suit all of `log_integrands(y)`, which stacks them on a new first axis.

    One that is infinite or NaN is left out, and not `accurate`. The panels carry no derivative.
    """
    centre, width, (below, above) = lax.stop_gradient((centre, width, reach))
    centre, width, below, above = jnp.broadcast_arrays(centre, width, below, above)
    most, tolerance = (56, 1e-8) if precise else (28, 1e-4)
    tolerance = max(tolerance, 1000 * float(jnp.finfo(centre.dtype).eps))
    (nodes, fine), coarse = _clenshaw_curtis(16), np.zeros(17)
    coarse[::2] = _clenshaw_curtis(8)[1]

    def measured(low: Array, high: Array) -> tuple[Array, Array]:
        """`(panels, integrands, *batch)`: the log of each integral, and its relative error."""
        y, slope = _mapped(centre, width, low + (high - low) * _column(nodes, low))
        logs = jnp.moveaxis(lax.stop_gradient(log_integrands(y)), 0, 2)
        top = logs.max(0)
        values = jnp.exp(logs - jnp.where(top == -jnp.inf, 0, top)) * (slope * (high - low))[:, :, None]
        total, error = (row_sum(_column(weights, top) * values) for weights in (fine, fine - coarse))
        return top + log(total), jnp.where(total > 0, jnp.abs(error) / total, 0)

    def shares(logs: Array) -> tuple[Array, Array]:
        top = logs.max(0)
        total = row_sum(jnp.exp(logs - top))
        return jnp.exp(logs - top) / total, top + log(total)

    def worst(state: tuple[Any, ...]) -> Array:
        errors = shares(state[3])[0] * state[4]
        return jnp.where(jnp.isnan(errors), 0, errors).max(1)

    def halve(state: tuple[Any, ...]) -> tuple[Any, ...]:
        (count, low, high, _, _), errors = state, worst(state)
        places, wanted = _column(np.arange(most), centre), errors.max(0) > tolerance
        old, new = (places == errors.argmax(0)) & wanted, (places == count) & wanted
        start, end = row_sum(jnp.where(old, low, 0)), row_sum(jnp.where(old, high, 0))
        edges = jnp.stack([start, (start + end) / 2]), jnp.stack([(start + end) / 2, end])

        def placed(halves: Array, before: Array) -> Array:
            first, second = align(old, before.ndim - 1), align(new, before.ndim - 1)
            return jnp.where(first, halves[0], jnp.where(second, halves[1], before))

        return count + 1, *map(placed, (*edges, *measured(*edges)), state[1:])

    def padded(values: Array, fill: Any) -> Array:
        return jnp.concatenate([values, jnp.broadcast_to(fill, (most - len(values), *values.shape[1:]))])

    inner = [jnp.full_like(centre, edge) for edge in _FIRST_EDGES]
    edges = jnp.stack([-jnp.arcsinh(below / width), *inner, jnp.arcsinh(above / width)])
    logs, errors = measured(edges[:-1], edges[1:])
    state = (len(logs), padded(edges[:-1], 0), padded(edges[1:], 0), padded(logs, -jnp.inf), padded(errors, 0))
    _, low, high, logs, errors = lax.while_loop(lambda s: (s[0] < most) & (worst(s).max() > tolerance), halve, state)
    parts, log_totals = shares(logs)
    return Panels(centre, width, low, high, log_totals[0], (parts * errors).max(0) <= tolerance)
