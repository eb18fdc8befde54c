"""Posterior expectations as running sums over draws, so that no draw need be kept."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.model.expectations import MEAN, VARIANCE, Expectation, Value
from jaxsurv.numerics.elementary import log1p
from jaxsurv.numerics.trees import failed, first_status, pytree, static
from jaxsurv.status import Status

Draw = Float[Array, "targets chains *batch"]
"""One number from each chain."""

_TILTED = ("log_mean_exp", "log_mean_power")  # means of exponentials, which a few draws may carry
_OF_LOGS = ("mean_log", "log_mean_power")
_FEWEST_CARRYING = 10.0  # effective draws behind a tilted mean; a short run needs only a quarter


class _TermSums(NamedTuple):
    terms: Draw
    squares: Draw | None  # only for an expectation that tilts the posterior


Sums = tuple[_TermSums, ...]
"""For each expectation, the sums over the draws so far."""


@pytree
class DrawAverages:
    """The expectations that are wanted, and how to average each.

    Terms are measured from a typical value of each target, so that their sums neither cancel nor
    overflow.
    """

    expectations: tuple[Expectation, ...] = static()
    origin: Float[Array, "targets 1 *batch"]
    log_origin: Float[Array, "targets 1 *batch"]

    @classmethod
    def about(
        cls,
        expectations: tuple[Expectation, ...],
        values: Float[Array, "targets *batch"],
        logs: Float[Array, "targets *batch"],
    ) -> Self:
        """Measure from these typical values and their logs; from 0 where one is not finite."""
        origin = jnp.where(jnp.isfinite(values), values, 0)
        log_origin = jnp.where(jnp.isfinite(logs), logs, 0)
        return cls(expectations, origin[:, None], log_origin[:, None])

    def term(self, expectation: Expectation, values: Draw, logs: Draw) -> Draw:
        """What is averaged: `d`, `d**2` or `exp(parameter * d) - 1`, for a deviation `d`."""
        drawn = logs if expectation.kind in _OF_LOGS else values
        deviation = drawn - self._origin_of(expectation)
        if expectation.kind in _TILTED:
            return jnp.expm1(expectation.parameter * deviation)
        return deviation**2 if expectation == VARIANCE else deviation

    def empty(self, chains: int) -> Sums:
        """The sums before the first draw."""
        zero = jnp.zeros_like(jnp.repeat(self.origin, chains, 1))
        return tuple(
            _TermSums(zero, zero if expectation.kind in _TILTED else None)
            for expectation in self.expectations
        )

    def add(self, sums: Sums, values: Draw, logs: Draw) -> Sums:
        """The sums after one more draw from each chain."""
        added = []
        for expectation, old in zip(self.expectations, sums, strict=True):
            term = self.term(expectation, values, logs)
            squares = None if old.squares is None else old.squares + term**2
            added.append(_TermSums(old.terms + term, squares))
        return tuple(added)

    def finish(
        self, sums: Sums, draws: int, existence: dict[Expectation, Int[Array, "targets *batch"]]
    ) -> dict[Expectation, Value]:
        """Each expectation, `(targets, *batch)`, from the sums of `draws` draws in each chain."""
        sums_of = dict(zip(self.expectations, sums, strict=True))

        def average(total: Draw) -> Float[Array, "targets *batch"]:
            return total.mean(1) / draws

        found = {}
        for expectation, (terms, squares) in sums_of.items():
            mean = average(terms)
            origin = self._origin_of(expectation)[:, 0]
            status = existence[expectation]
            if squares is not None:  # it is tilted
                value = expectation.parameter * origin + log1p(mean)
                enough = _enough_draws_carry(mean, average(squares), draws * terms.shape[1])
                status = first_status(failed(status), (~enough, Status.TOO_FEW_DRAWS))
            elif expectation == VARIANCE:
                value = jnp.maximum(mean - average(sums_of[MEAN].terms) ** 2, 0)
            else:
                value = origin + mean
            found[expectation] = Value(value, status)
        return found

    def _origin_of(self, expectation: Expectation) -> Float[Array, "targets 1 *batch"]:
        return self.log_origin if expectation.kind in _OF_LOGS else self.origin


def _enough_draws_carry(
    mean: Float[Array, "targets *batch"], mean_square: Float[Array, "targets *batch"], count: int
) -> Bool[Array, "targets *batch"]:
    """Judge Kish's effective number, `sum(w)**2 / sum(w**2)`, of the weights `w = 1 + term`.

    Where it is near 1, the average is just the extreme draw.
    """
    effective = count * (1 + mean) ** 2 / (1 + 2 * mean + mean_square)
    return effective >= min(_FEWEST_CARRYING, count / 4)


def squared(expectation: Expectation) -> Expectation:
    """The expectation that must be finite for this one's average to have a standard error."""
    if expectation.kind in _TILTED:
        return expectation._replace(parameter=2 * expectation.parameter)
    assert expectation == MEAN
    return VARIANCE
