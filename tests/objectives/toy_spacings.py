"""A second objective, as a newcomer would add one: the product of spacings."""

import jax.numpy as jnp

from jaxsurv.numerics.trees import align, pytree
from jaxsurv.objectives.objective import Objective
from jaxsurv.spec.methods.mle import Mle


@pytree
class ToySpacings(Objective):
    """`sum(log(S[i-1] - S[i])) + log S[m] + sum(removed[i] log S[i])`, with `S[0] = 1`.

    For complete or progressive samples of single units, in order and with no ties.
    """

    def at(self, point):
        rows = self.rows
        rank = max(jnp.ndim(value) for value in (rows.last, *point.shapes))
        hazard = jnp.exp(point.log_cumulative_hazard(rows.last + align(rows.offset, rank)))
        before = jnp.concatenate([jnp.zeros_like(hazard[:1]), hazard[:-1]])
        failed = align(rows.failures, rank) > 0
        gap = jnp.where(failed, hazard - before, 1)
        log_spacings = jnp.where(failed, jnp.log(-jnp.expm1(-gap)) - before, 0)
        removed = align(rows.weight - rows.failures, rank)
        return (log_spacings - removed * hazard).sum(0) - hazard[-1]


class ToyMps(Mle):
    keyword = "toy_mps"
    objective_class = ToySpacings
