"""The statuses for draws and series expansions, which give a finite number whatever the integral.

They are the rule's, with the two limits of a method that sees only the posterior's bulk: the bulk
must fit in floating point, and a target that `explodes_only_remotely` is judged as far as the edge.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxsurv.inference.posterior.existence.growth import TargetTails
from jaxsurv.inference.posterior.existence.rays import VISIBLE, Rays, fails_to_fall
from jaxsurv.inference.posterior.existence.rule import (
    cannot_diverge,
    divergences,
    posterior_status,
)
from jaxsurv.model.expectations import Expectation
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.trees import failed, first_status
from jaxsurv.status import Status


@dataclass(frozen=True)
class Screening:
    """What exists, of some expectations of some targets.

    Attributes:
        status: of the posterior itself.
        statuses: of each expectation. They include `status`.
        constant: whether the known parameters alone decide the target.
    """

    status: Int[Array, "*batch"]
    statuses: dict[Expectation, Int[Array, "targets *batch"]]
    constant: Bool[Array, "targets *batch"]

    @classmethod
    def of(cls, rays: Rays, targets: Sequence[Target], expectations: Sequence[Expectation]) -> Self:
        status = first_status(failed(posterior_status(rays)), (rays.too_wide, Status.OUT_OF_RANGE))

        remote = [target for target in targets if target.explodes_only_remotely]
        others = [target for target in targets if target not in remote]
        answers = divergences(rays, [(target, each) for target in others for each in expectations])
        diverges = {
            question: answer.shown | answer.overflows_in_bulk
            for question, answer in answers.items()
        }
        if remote:
            to_edge = rays.to_edge()
            for target in remote:
                tails = TargetTails(rays.marginal, to_edge, target)
                diverges |= {(target, each): _shows_by_edge(tails, each) for each in expectations}

        statuses = {}
        for expectation in expectations:
            by_target = jnp.stack([diverges[target, expectation] for target in targets])
            statuses[expectation] = first_status(
                failed(status), (by_target, Status.DIVERGENT_EXPECTATION)
            )
        return cls(status, statuses, jnp.stack([_is_constant(rays, each) for each in targets]))


def _shows_by_edge(tails: TargetTails, expectation: Expectation) -> Bool[Array, "*batch"]:
    """Whether it is infinite inside the edge, or its integrand is visible and rising there."""
    log_density = tails.slices.log_density
    if cannot_diverge(tails.target, expectation):
        return jnp.zeros(tails.marginal.shape, bool)
    growth = tails.growth(expectation)
    log_size = jnp.broadcast_to(growth.log_size, log_density.shape)
    overflows = (log_size == jnp.inf) & jnp.isfinite(log_density)
    inside = (growth.infinite | overflows).any((0, 1))
    if len(log_density) == 1:
        return inside
    log_integrand = log_size + log_density
    is_visible = log_integrand[-1] > log_integrand[0] + VISIBLE
    (is_rising,) = fails_to_fall(log_size[-2:], log_density[-2:])
    return inside | (is_visible & is_rising).any(0)


def _is_constant(rays: Rays, target: Target) -> Bool[Array, "*batch"]:
    """Whether no free rate moves the target, and it has one value all along the rays."""
    marginal = rays.marginal
    if not marginal.is_fixed_by_shapes(target):
        return jnp.zeros(marginal.shape, bool)
    logs = TargetTails(marginal, rays.along, target).typical.log_value
    logs = jnp.broadcast_to(logs, rays.along.log_density.shape)
    return (logs == logs[0, 0]).all((0, 1))
