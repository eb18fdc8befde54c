"""Bayes estimation with every shape known."""

import jax.numpy as jnp

from jaxsurv.inference.figures import Estimator, Figure, Label, Outcome, Task
from jaxsurv.inference.posterior.conjugate.conditional import (
    Conditional,
    given_shapes,
)
from jaxsurv.inference.posterior.conjugate.intervals import posterior_interval
from jaxsurv.inference.posterior.conjugate.rates import MixtureLengths, RatesPosterior
from jaxsurv.inference.posterior.decisions import balancing_estimates, loss_figures
from jaxsurv.inference.posterior.workload import tile_for, work_per_sample
from jaxsurv.model.losses.base import Loss, needs
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.trees import failed, first_status, pytree, static
from jaxsurv.status import Status


@pytree
class ConjugateBayes(Estimator):
    prior: Gamma  # of shape (causes,)
    terms: MixtureLengths = static()
    targets: tuple[Target, ...] = static()
    losses: tuple[Loss, ...] = static()
    measures: tuple[str, ...] = static()
    intervals: tuple[str, ...] = static()
    level: float = static()
    label: str = static()
    precise: bool = static()

    @property
    def cost(self) -> float:
        work = work_per_sample(self.targets, self.losses, self.terms)
        return len(self.targets) * (work / 20 + len(self.intervals) * (10 + work / 4))

    @property
    def largest_tile(self) -> int:
        return tile_for(4 * work_per_sample(self.targets, self.losses, self.terms))

    def __call__(self, task: Task) -> Outcome:
        likelihood, log_exposure = task.likelihood, task.likelihood.known_log_exposure
        assert log_exposure is not None
        prior = Gamma(
            *(jnp.asarray(x, log_exposure.dtype) for x in (self.prior.shape, self.prior.rate))
        )
        rates, figures = RatesPosterior.of(likelihood, log_exposure, prior, self.terms), []
        expectations = needs(self.losses, self.measures)
        for target, mle in zip(
            self.targets, balancing_estimates(likelihood, self.targets, self.losses), strict=True
        ):
            given = given_shapes(
                rates, likelihood.known.fill({}), target, expectations, self.precise
            )
            label = Label(target.name, "bayes", prior=self.label)
            figures += loss_figures(
                label, target, given.posterior, given.status, self.losses, self.measures, mle
            )
            for kind in self.intervals:
                figures += self._interval(label._replace(interval=kind), target, given)
        return Outcome(figures)

    def _interval(self, label: Label, target: Target, given: Conditional) -> list[Figure]:
        if given.variable is None:
            ends = (given.posterior.mean().value,) * 2
        else:
            ends = posterior_interval(
                label.interval, given.variable.prepared(), given.value_at, self.level
            )
        status = first_status(
            failed(given.status), (target.parameter in target.family.shape_names(), Status.KNOWN)
        )
        moment = target.moments_needed > 0
        return [
            Figure.checked(
                label._replace(measure=side),
                end,
                first_status(failed(status), (moment & (end == jnp.inf), Status.INFINITE_MOMENT)),
            )
            for side, end in zip(("lower", "upper"), ends, strict=True)
        ]
