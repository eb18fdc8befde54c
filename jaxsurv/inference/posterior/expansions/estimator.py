"""The `lindley` estimator."""

import dataclasses
from typing import Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Estimator, Label, Outcome, Task
from jaxsurv.inference.point.chart import Chart
from jaxsurv.inference.point.maximum import Maximum, confounded
from jaxsurv.inference.posterior.decisions import Columns, by_target, remote_flags, stacked_mles
from jaxsurv.inference.posterior.expansions.lindley import expand
from jaxsurv.inference.posterior.marginal import Marginal
from jaxsurv.inference.posterior.peak import find_mode
from jaxsurv.inference.posterior.shared import posterior_rays, screened
from jaxsurv.model.expectations import MEDIAN, Tabulated, Value
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.losses.base import Loss, needs
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.priors.joint import Priors
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.trees import failed, first_status, pytree, static
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.status import Status


def _at_mle(maximum: Maximum) -> tuple[Parameters, Int[Array, "*batch"]]:
    """The MLE, and whether it is an inner point that one can expand about."""
    point = maximum.point
    shares_are_free = point.causes > 1 and maximum.known.shares is None
    return point, first_status(
        failed(maximum.status_as_peak),
        (shares_are_free & (maximum.labelled == 0), Status.NOT_IDENTIFIABLE),
        ((point.shares == 0).any(0), Status.CAUSE_WITHOUT_FAILURES),
    )


def _at_mode(likelihood: Likelihood, priors: Priors) -> tuple[Parameters, Int[Array, "*batch"]]:
    """Likewise the posterior's mode, in the parameters themselves and not in their logs."""
    if priors.rates is not None:
        # A rate's density under Gamma(a, b) is that of its log under Gamma(a - 1, b).
        lowered = Gamma(priors.rates.shape - 1, priors.rates.rate)
        priors = dataclasses.replace(priors, rates=lowered)
    in_parameters = dataclasses.replace(Marginal.of(likelihood, priors), with_jacobian=False)
    marginal, point, status = find_mode(in_parameters)
    a_rate_is_zero = (marginal.counts <= 0).any(0) if priors.rates else False
    status = first_status((a_rate_is_zero, Status.NO_FINITE_MAXIMUM), failed(status))
    return marginal.typical(marginal.at(point)), status


@pytree
class LindleyApproximation(Estimator):
    """Bayes figures by Lindley's expansion: about the MLE, or the mode if there can be no MLE."""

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

    def check_losses(self) -> Self:
        """Refuse a loss whose estimate is no expectation of a smooth function."""
        for loss in self.losses:
            if MEDIAN in loss.expectations():
                raise InputError(
                    f"the loss {loss.name!r} needs the posterior median, and Lindley's expansion "
                    "gives only expectations of smooth functions; use the method bayes or mcmc"
                )
        return self

    def __call__(self, task: Task) -> Outcome:
        likelihood = task.likelihood
        priors = self.priors.astype(likelihood.failures.dtype)
        about_mode = bool(confounded(likelihood.known))
        balanced = any(loss.needs_mle for loss in self.losses)
        maximum = task.maximum() if balanced or not about_mode else None
        if about_mode or maximum is None:
            point, status = _at_mode(likelihood, priors)
        else:
            point, status = _at_mle(maximum)
        moments = expand(likelihood, priors, point, status, self.targets, about_mode)

        expectations = needs(self.losses, self.measures)
        rays = posterior_rays(task, self.priors)
        screening = screened(task, rays, self.targets, expectations)
        _, highest = self._ranges(likelihood)
        table = {}
        for expectation in expectations:
            value, validity = moments.expect(expectation, highest)
            status = first_status(failed(screening.statuses[expectation]), failed(validity))
            table[expectation] = Value(value, status)

        mle = stacked_mles(maximum, self.targets) if balanced and maximum else None
        columns = self._columns(likelihood, Tabulated(table), mle, screening.constant)
        figures = by_target(columns, self.targets)
        return Outcome(figures + remote_flags(figures, self.targets, self.losses, screening.remote))

    def _ranges(self, likelihood: Likelihood) -> Float[Array, "2 targets *batch"]:
        """The lowest and the highest value of each target. An end cannot pass the data."""
        zero = jnp.zeros_like(likelihood.failures)
        ends = Chart.of(likelihood).ends()
        ranges = []
        for target in self.targets:
            lowest, highest = (zero + limit for limit in target.range)
            if target.parameter in ends:
                end = ends[target.parameter]
                lowest, highest = (lowest, end.edge) if end.side < 0 else (end.edge, highest)
            ranges.append(jnp.stack([lowest, highest]))
        return jnp.stack(ranges, axis=1)

    def _columns(
        self,
        likelihood: Likelihood,
        posterior: Tabulated,
        mle: Value | None,
        constant: Bool[Array, "targets *batch"],
    ) -> Columns:
        """Each loss's measures. An estimate outside the range, or a negative risk, is invalid."""
        lowest, highest = self._ranges(likelihood)
        columns: Columns = {}
        for loss in self.losses:
            estimate = loss.estimate(posterior, mle).value
            outside = (estimate < lowest) | (estimate > highest)
            for measure in self.measures:
                value, status = loss.measure(measure, posterior, mle)
                invalid = outside
                if measure != "estimate":
                    value = jnp.where(constant, 0, value)  # not the rounding error of a difference
                    invalid |= value < 0
                status = first_status(failed(status), (invalid, Status.INVALID_APPROXIMATION))
                label = Label("", "lindley", loss.name, self.label, measure=measure)
                columns[label] = Value(value, status)
        return columns
