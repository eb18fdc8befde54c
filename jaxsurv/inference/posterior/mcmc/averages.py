"""Posterior expectations as running sums over draws, so that no draw need be kept."""

import jax.numpy as jnp
from jax import Array

from jaxsurv.model.expectations import MEAN, Expectation, Value
from jaxsurv.numerics.elementary import log1p
from jaxsurv.numerics.trees import failed, first_status, pytree, static
from jaxsurv.status import Status

_TILTED = ("log_mean_exp", "log_mean_power")
_FEWEST_CARRYING = 10.0

Sums = tuple[tuple[Array, ...], ...]
"""For each expectation, the sum of its terms; for one that tilts the posterior, the sum of their squares too."""


@pytree
class DrawAverages:
    """Terms are measured from a typical value of each target, so that their sums neither cancel nor overflow.

    Draws have the axes `(targets, chains, *batch)`.
    """

    expectations: tuple[Expectation, ...] = static()
    origin: Array  # (targets, 1, *batch)
    log_origin: Array

    @classmethod
    def about(
        cls, expectations: tuple[Expectation, ...], values: Array, logs: Array
    ) -> "DrawAverages":
        origin, log_origin = (jnp.where(jnp.isfinite(x), x, 0)[:, None] for x in (values, logs))
        return cls(expectations, origin, log_origin)

    def term(self, expectation: Expectation, values: Array, logs: Array) -> Array:
        """What is averaged."""
        on_logs = expectation.kind in ("mean_log", "log_mean_power")
        deviation = logs - self.log_origin if on_logs else values - self.origin
        if expectation.kind in _TILTED:
            return jnp.expm1(expectation.parameter * deviation)
        return deviation**2 if expectation.kind == "variance" else deviation

    def empty(self, chains: int) -> Sums:
        zero = jnp.zeros_like(jnp.repeat(self.origin, chains, 1))
        return tuple(
            (zero,) * (1 + (expectation.kind in _TILTED)) for expectation in self.expectations
        )

    def add(self, sums: Sums, values: Array, logs: Array) -> Sums:
        terms = (self.term(expectation, values, logs) for expectation in self.expectations)
        return tuple(
            tuple(total + term ** (k + 1) for k, total in enumerate(totals))
            for term, totals in zip(terms, sums, strict=True)
        )

    def finish(
        self, sums: Sums, draws: int, existence: dict[Expectation, Array]
    ) -> dict[Expectation, Value]:
        """Each expectation, `(targets, *batch)`, from the sums of `draws` draws in each chain."""
        means = {
            e: [total.mean(1) / draws for total in totals]
            for e, totals in zip(self.expectations, sums, strict=True)
        }
        count, found = draws * sums[0][0].shape[1], {}
        for expectation, (mean, *square) in means.items():
            origin = (
                self.log_origin
                if expectation.kind in ("mean_log", "log_mean_power")
                else self.origin
            )[:, 0]
            status = existence[expectation]
            if expectation.kind in _TILTED:
                value = expectation.parameter * origin + log1p(mean)
                # Kish's effective number of the weights `1 + term`. Near 1, the average is just the extreme draw.
                carrying = count * (1 + mean) ** 2 / (1 + 2 * mean + square[0])
                enough = carrying >= min(_FEWEST_CARRYING, count / 4)
                status = first_status(failed(status), (~enough, Status.TOO_FEW_DRAWS))
            elif expectation.kind == "variance":
                value = jnp.maximum(mean - means[MEAN][0] ** 2, 0)
            else:
                value = origin + mean
            found[expectation] = Value(value, status)
        return found


def squared(expectation: Expectation) -> Expectation:
    """The expectation that must be finite for this one's average to have a standard error."""
    if expectation.kind in _TILTED:
        return expectation._replace(parameter=2 * expectation.parameter)
    assert expectation == MEAN
    return Expectation("variance")
