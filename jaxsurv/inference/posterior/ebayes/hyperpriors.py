"""The hyperpriors of E-Bayes, and averages over their square: `a` in (0, 1) and `b` in (0, upper).

All hyperpriors share their nodes. `b` is integrated by Gauss-Legendre in `log(b + pole)`, where `-pole` is the nearest
singularity, and `a` by Gauss-Jacobi. Each sample starts with the fewest nodes that the Gauss remainder allows for its
range of `log(b + pole)`, and doubles an axis for as long as the null rules say that the error is too large.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model import checks
from jaxsurv.numerics.elementary import exp, log1p, polynomial
from jaxsurv.numerics.gauss import beta_rules, legendre_reach, legendre_rule
from jaxsurv.numerics.trees import align, pytree, static
from jaxsurv.runtime.fusion import keep, stack

DENSITIES = {"uniform": (1, 0), "decreasing": (1, -1), "increasing": (0, 1)}
"""The densities of `b`, up to a constant: the intercept and the slope of a line in `b / upper`."""
_TESTS = [
    (0, 0),
    (0, 1),
    (0, 2),
    (1, 0),
    (2, 0),
]  # the rule on each axis: its weights, or one of its two null rules
BETA_RANGE = (1e-3, 1e6)
_STUDY_ERROR, _FIT_ERROR, _FIT_COEFFICIENT = 1e-6, 1e-12, 1e-7


@dataclass(frozen=True)
class Hyperprior:
    """A named one, or a caller's `density(a, b)`, which multiplies the Beta density and need not be normalised."""

    name: str
    density: Callable[[Array, Array], Array] | None = None


def find_hyperprior(given: Any) -> Hyperprior:
    if callable(given):
        name = getattr(given, "__name__", "")
        if not name.isidentifier() or name in DENSITIES:
            raise InputError(
                f"a hyperprior's rows take its function's name, so define it with a name of its own, not {name!r}"
            )
        return Hyperprior(name, given)
    if isinstance(given, str) and given.startswith("python:"):
        raise InputError(
            f"the hyperprior {given!r} was a Python function; pass that function again from Python"
        )
    if not isinstance(given, str) or given not in DENSITIES:
        raise InputError(unknown_name("hyperprior", given, DENSITIES))
    return Hyperprior(given)


def _check_density(hyperprior: Hyperprior, upper: float) -> None:
    assert hyperprior.density is not None
    points = (np.arange(16) + 0.5) / 16
    try:
        with jax.ensure_compile_time_eval():
            values = np.broadcast_to(
                jax.jit(hyperprior.density)(points[:, None], upper * points), (16, 16)
            )
    except (TypeError, ValueError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"the hyperprior {hyperprior.name} must be a jax.numpy function of the arrays (a, b): {reason}"
        ) from error
    if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
        raise InputError(
            f"the hyperprior {hyperprior.name} must be finite, not negative, and not 0 throughout"
        )


class Axis(NamedTuple):
    """Rules of doubling size, cut into chunks of one length so that one compiled loop body serves them all."""

    chunks: np.ndarray  # (chunks, 4, length); tier `k` is the `2**k` chunks from `2**k - 1` on
    limits: np.ndarray  # (tiers, 2): the largest acceptable coefficients from the two null rules

    @classmethod
    def of(cls, rules: Sequence[np.ndarray], strict: bool) -> "Axis":
        length = rules[0].shape[1]
        chunks = np.concatenate(rules, axis=1).reshape(4, -1, length).swapaxes(0, 1)
        # Where coefficients fall geometrically, that of degree `k` is the error to the power `k / 2n`.
        sizes = np.array([[rule.shape[1]] for rule in rules])
        limits = _STUDY_ERROR ** ((sizes - [1, 2]) / (2 * sizes))
        # That is too hopeful for the long rules, which are only reached near a singularity.
        return cls(
            chunks,
            np.full_like(limits, _FIT_COEFFICIENT) if strict else np.where(sizes > 8, 1e-5, limits),
        )


class HyperAverages(NamedTuple):
    values: Array  # (hyperpriors, figures, *batch)
    accurate: Array  # (figures, *batch)


@pytree
class Square:
    upper: Any
    hyperpriors: tuple[Hyperprior, ...] = static()
    beta: tuple[float, float] = static()
    precise: bool = static()

    @classmethod
    def checked(cls, hyperpriors: Any, upper: Any, beta: Any, precise: bool) -> "Square":
        given = hyperpriors if isinstance(hyperpriors, list | tuple) else [hyperpriors]
        found = tuple(dict.fromkeys(find_hyperprior(each) for each in given))
        if not found or len({each.name for each in found}) < len(found):
            raise InputError(
                "hyperpriors must name at least one, such as 'uniform', and no two alike"
            )
        upper, beta = (
            checks.positive("upper", checks.scalar("upper", upper)),
            checks.numbers("beta", beta),
        )
        if isinstance(beta, jax.core.Tracer) or np.shape(beta) != (2,):
            raise InputError(
                "beta must be two plain numbers, such as [2, 3]: the quadrature rule is made from them"
            )
        low, high = BETA_RANGE
        checks.require_all(
            "beta", beta, lambda x: (x >= low) & (x <= high), f"from {low:g} to {high:,.0f}"
        )
        for each in found:
            if each.density and not isinstance(upper, jax.core.Tracer):
                _check_density(each, float(upper))
        return cls(upper, found, (float(beta[0]), float(beta[1])), precise)

    @property
    def custom(self) -> bool:
        return any(each.density for each in self.hyperpriors)

    def _axes(self, degree: int | None, strict: bool) -> tuple[Axis, Axis]:
        first = 8 if strict else 2
        if degree is not None and not self.custom:
            a_rules = beta_rules(*self.beta, (degree // 2 + 1,))
        else:
            plain = (8, 16) if strict else (2, 4, 8)
            a_rules = beta_rules(*self.beta, plain) + beta_rules(
                *self.beta, (32, 64, 128) if strict else (16, 32, 64), 8
            )
        b_rules = [legendre_rule(2 * first << tier) for tier in range(6)]
        return Axis.of(a_rules, strict), Axis.of(b_rules, strict)

    def _weights(
        self, a: Array, fraction: Array, a_rule: Array, b_rule: Array, tests: int
    ) -> Array:
        """`(channels, a, b, *batch)`: each hyperprior's weights, then the tests of each watched density."""
        custom = [place for place, each in enumerate(self.hyperpriors) if each.density]
        rows = [(0, 0)] * len(self.hyperpriors) + _TESTS[:tests] * (1 + len(custom))
        rules = a_rule[np.array(rows)[:, 0]] * b_rule[np.array(rows)[:, 1]]
        lines = [DENSITIES.get(each.name, (1, 0)) for each in self.hyperpriors]
        lines += [(1, 0)] * (len(rows) - len(lines))
        intercept, slope = (
            align(jnp.asarray(x, a.dtype), a.ndim) for x in zip(*lines, strict=True)
        )
        weights = keep(rules) * (intercept + slope * fraction)
        for number, place in enumerate(custom, 1):
            density = self.hyperpriors[place].density
            assert density is not None
            channels = np.array(
                [place, *(len(self.hyperpriors) + tests * number + np.arange(tests))]
            )
            values = jnp.asarray(density(a, jnp.asarray(self.upper, a.dtype) * fraction), a.dtype)
            weights = weights.at[channels].multiply(values)
        return weights

    def average(
        self,
        evaluate: Callable[[Array, Array], Sequence[Array]],
        reach: Array,
        watched: Array,
        degree: int | None = None,
    ) -> HyperAverages:
        """Each hyperprior's average of each figure in `evaluate(a, b / upper)`.

        Its arguments have two axes of nodes before the batch's. `reach` is `upper / pole`. Only figures that are
        `watched`, of shape `(figures, *batch)`, ask for more nodes. If all are polynomials in `a`, give their `degree`.
        """
        dtype, batch, count = reach.dtype, reach.shape, len(self.hyperpriors)
        strict = (self.precise or self.custom) and dtype == jnp.float64
        axes, reach = self._axes(degree, strict), jnp.maximum(reach, 1e-30)
        span, last = keep(log1p(reach)), [len(axis.limits) - 1 for axis in axes]
        # A density times the Jacobian grows like exp(2 span x).
        error, length = _FIT_ERROR if strict else _STUDY_ERROR, axes[1].chunks.shape[2]
        start = sum(
            (2 * span > legendre_reach(length << tier, error)).astype(jnp.int32)
            for tier in range(last[1])
        )
        tests = len(_TESTS) if last[0] else 3  # a rule that is exact in `a` needs no test
        channels = count + tests * (1 + sum(bool(each.density) for each in self.hyperpriors))

        def chunk_sums(a_chunk: Array, b_chunk: Array) -> Array:
            a_rule = jnp.asarray(axes[0].chunks, dtype)[a_chunk].reshape(
                4, -1, 1, *(1,) * len(batch)
            )
            b_rule = jnp.asarray(axes[1].chunks, dtype)[b_chunk].reshape(
                4, 1, -1, *(1,) * len(batch)
            )
            growth = keep(_expm1(span * b_rule[0], strict or dtype != jnp.float64))
            fraction = keep(growth / reach)
            weights = keep(
                self._weights(a_rule[0], fraction, a_rule[1:], b_rule[1:], tests) * (1 + growth)
            )
            figures = [*evaluate(a_rule[0], fraction), jnp.ones((), dtype)]
            return _contract(
                weights, stack(jnp.broadcast_to(x, weights.shape[1:]) for x in figures)
            )

        def refine(state: tuple[Array, HyperAverages]) -> tuple[Array, HyperAverages]:
            # One pair of tiers at a time, so that a sample's result does not depend on the rest of its batch.
            wanted, old = state
            pair = wanted.min()
            tiers = pair % _PAIR, pair // _PAIR
            a_chunks, b_chunks = 1 << tiers[0], 1 << tiers[1]
            sums = lax.fori_loop(
                0,
                a_chunks * b_chunks,
                lambda i, total: (
                    total + chunk_sums(a_chunks - 1 + i % a_chunks, b_chunks - 1 + i // a_chunks)
                ),
                jnp.zeros((channels, len(watched) + 1, *batch), dtype),
            )
            coefficients, rough = jnp.abs(sums[count:, :-1]).reshape(-1, tests, *watched.shape), []
            for first, axis, tier in zip((3, 1), axes, tiers, strict=True):
                limits = jnp.asarray(axis.limits, dtype)[tier]
                above = [
                    row[first + k] > limits[k] * row[0]
                    for row in coefficients
                    for k in (0, 1)
                    if first < tests
                ]
                rough.append(keep(watched & _any(above)))
            steps = [
                (_any(list(x)) & (tier < top)).astype(jnp.int32)
                for x, tier, top in zip(rough, tiers, last, strict=True)
            ]
            step, mine = steps[0] + _PAIR * steps[1], wanted == pair
            new = HyperAverages(
                sums[:count, :-1] * keep(1 / sums[:count, -1:]), ~(rough[0] | rough[1])
            )
            result = HyperAverages(*(jnp.where(mine, x, y) for x, y in zip(new, old, strict=True)))
            return jnp.where(mine, jnp.where(step > 0, wanted + step, _DONE), wanted), result

        empty = HyperAverages(
            jnp.zeros((count, *watched.shape), dtype), jnp.zeros(watched.shape, bool)
        )
        return lax.while_loop(
            lambda state: state[0].min() < _DONE, refine, (jnp.asarray(start * _PAIR), empty)
        )[1]


_PAIR, _DONE = 16, 256  # a pair of tiers is one number: `a + _PAIR * b`


def _expm1(x: Array, strict: bool) -> Array:
    """For `x >= 0`, at a third of the cost of XLA's. Unless `strict`, good to 1e-10 in float64."""
    if not strict:
        return jnp.where(x < 1e-5, x + x * x / 2, exp(x) - 1)
    return jnp.where(
        x < 0.01, x * polynomial(x, (1, 1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720)), exp(x) - 1
    )


def _any(flags: list[Array]) -> Array:
    return functools.reduce(jnp.logical_or, flags, jnp.asarray(False))


def _contract(weights: Array, values: Array) -> Array:
    """`(channels, figures, *batch)`. Written out for a few nodes: XLA does not vectorise a short reduction."""
    weights, values = (x.reshape(len(x), -1, *x.shape[3:]) for x in (weights, values))
    if weights.shape[1] > 8:
        return jnp.einsum("cn...,fn...->cf...", weights, values, precision=lax.Precision.HIGHEST)
    products = [weights[:, None, node] * values[None, :, node] for node in range(weights.shape[1])]
    return sum(products[1:], products[0])
