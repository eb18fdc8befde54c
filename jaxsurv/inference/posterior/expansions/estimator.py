"""The `lindley` estimator."""

import dataclasses

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jax import Array

from jaxsurv.inference.figures import Estimator, Label, Outcome, Task
from jaxsurv.inference.point.maximum import Maximum, confounded, maximise_objective
from jaxsurv.inference.posterior.decisions import Columns, by_target, stacked_mles
from jaxsurv.inference.posterior.existence.rule import Tails
from jaxsurv.inference.posterior.expansions.lindley import expand
from jaxsurv.inference.posterior.peak import Collapsed, NormalFit, find_mode
from jaxsurv.model.expectations import Tabulated, Value
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.losses.base import Loss, needs
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.priors.joint import Priors
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.trees import align, failed, first_status, pytree, static
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.status import Status


def _at_mle(maximum: Maximum) -> tuple[Parameters, Array]:
    point, shared = maximum.point, maximum.point.causes > 1 and maximum.known.shares is None
    return point, first_status(
        failed(maximum.status),
        (shared & (maximum.labelled == 0), Status.NOT_IDENTIFIABLE),
        ((point.shares == 0).any(0), Status.CAUSE_WITHOUT_FAILURES),
    )


def _at_mode(likelihood: Likelihood, priors: Priors) -> tuple[Parameters, Array]:
    """The mode in the parameters themselves. A rate's Gamma(a, b) density is its log's under Gamma(a - 1, b)."""
    lowered = Priors(
        priors.rates and Gamma(priors.rates.shape - 1, priors.rates.rate), priors.shapes
    )
    collapsed, point, status = find_mode(
        dataclasses.replace(Collapsed.of(likelihood, lowered), with_jacobian=False)
    )
    at_zero = (collapsed.counts <= 0).any(0) if priors.rates else False
    return collapsed.typical(collapsed.at(point)), first_status(
        (at_zero, Status.NO_FINITE_MAXIMUM), failed(status)
    )


@pytree
class LindleyApproximation(Estimator):
    priors: Priors
    targets: tuple[Target, ...] = static()
    losses: tuple[Loss, ...] = static()
    measures: tuple[str, ...] = static()
    label: str = static(default="")

    @property
    def cost(self) -> float:
        return 16.0

    @property
    def largest_tile(self) -> int:
        return 64

    def __call__(self, task: Task) -> Outcome:
        return Outcome(by_target(self.columns(task.likelihood), self.targets))

    def columns(self, likelihood: Likelihood) -> Columns:
        dtype, mode = likelihood.failures.dtype, bool(confounded(likelihood.known))
        priors, balanced = self.priors.astype(dtype), any(loss.needs_mle for loss in self.losses)
        maximum = maximise_objective(likelihood) if balanced or not mode else None
        point, status = (
            _at_mode(likelihood, priors) if mode or maximum is None else _at_mle(maximum)
        )
        moments = expand(likelihood, priors, point, status, self.targets, mode)
        tails = Tails.of(NormalFit.of(*jax.lax.stop_gradient((likelihood, priors))), self.targets)
        ends = zip(*(target.range for target in self.targets), strict=True)
        lowest, highest = (align(jnp.asarray(end, dtype), status.ndim) for end in ends)
        table = {}
        for expectation in needs(self.losses, self.measures):
            value, validity = moments.expect(expectation, highest)
            table[expectation] = Value(
                value, first_status(failed(tails.existence(expectation)), failed(validity))
            )
        mle = stacked_mles(maximum, self.targets) if balanced and maximum else None
        columns: Columns = {}
        for loss in self.losses:
            estimate = loss.estimate(Tabulated(table), mle).value
            outside = (estimate < lowest) | (estimate > highest)
            for measure in self.measures:
                value, status = loss.measure(measure, Tabulated(table), mle)
                if measure != "estimate":
                    value = jnp.where(
                        tails.constant, 0, value
                    )  # not the rounding error of a difference
                invalid = outside if measure == "estimate" else outside | (value < 0)
                status = first_status(failed(status), (invalid, Status.INVALID_APPROXIMATION))
                columns[Label("", "lindley", loss.name, self.label, measure=measure)] = Value(
                    value, status
                )
        return columns
