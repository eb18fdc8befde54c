"""The statuses for draws and series expansions, which give a finite number whatever the integral.

They are the rule's, with one limit more: the posterior's bulk must fit in floating point.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxsurv.inference.posterior.existence.growth import TargetTails
from jaxsurv.inference.posterior.existence.rays import Rays
from jaxsurv.inference.posterior.existence.rule import Question, posterior_status, verdicts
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
        remote: whether an expectation is infinite only beyond reach, as `remote_flags` takes it.
        constant: whether the known parameters alone decide the target.
    """

    status: Int[Array, "*batch"]
    statuses: dict[Expectation, Int[Array, "targets *batch"]]
    remote: dict[Question, Bool[Array, "*batch"] | bool]
    constant: Bool[Array, "targets *batch"]

    @classmethod
    def of(
        cls,
        rays: Rays,
        targets: Sequence[Target],
        expectations: Sequence[Expectation],
        out_of_range: Bool[Array, "*batch"] | None = None,
    ) -> Self:
        """`out_of_range` is for a method that can follow some posteriors that are `too_wide`."""
        out_of_range = rays.too_wide if out_of_range is None else out_of_range
        status = first_status(failed(posterior_status(rays)), (out_of_range, Status.OUT_OF_RANGE))
        found = verdicts(rays, [(target, each) for target in targets for each in expectations])
        statuses = {}
        for expectation in expectations:
            diverges = [found[target, expectation].diverges for target in targets]
            by_target = jnp.stack([jnp.broadcast_to(each, status.shape) for each in diverges])
            statuses[expectation] = first_status(
                failed(status), (by_target, Status.DIVERGENT_EXPECTATION)
            )
        remote = {question: verdict.remote for question, verdict in found.items()}
        constant = jnp.stack([_is_constant(rays, target) for target in targets])
        return cls(status, statuses, remote, constant)


def _is_constant(rays: Rays, target: Target) -> Bool[Array, "*batch"]:
    """Whether no free rate moves the target, and it has one value all along the rays."""
    marginal = rays.marginal
    if not marginal.is_fixed_by_shapes(target):
        return jnp.zeros(marginal.shape, bool)
    logs = TargetTails(rays, target).typical.log_value
    logs = jnp.broadcast_to(logs, rays.along.log_density.shape)
    is_unread = jnp.isnan(rays.along.log_density)
    return ((logs == logs[0, 0]) | is_unread).all((0, 1))
