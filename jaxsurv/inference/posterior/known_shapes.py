"""Bayes estimation with every shape known."""

import jax.numpy as jnp

from jaxsurv.inference.figures import Estimator, Figure, Label, Outcome, Task
from jaxsurv.inference.posterior.conjugate.conditional import Conditional, given_shapes
from jaxsurv.inference.posterior.conjugate.intervals import posterior_interval
from jaxsurv.inference.posterior.conjugate.rates import (
    MixtureLengths,
    RatesPosterior,
    known_log_exposure,
)
from jaxsurv.inference.posterior.conjugate.workload import tile_for, work_per_sample
from jaxsurv.inference.posterior.decisions import (
    balancing_estimates,
    loss_figures,
    remote_flags,
    remote_of,
)
from jaxsurv.inference.posterior.existence.of_rates import verdicts_at_known_shapes
from jaxsurv.model.losses.base import Loss, needs
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.trees import failed, first_status, pytree, static
from jaxsurv.objectives.objective import Objective
from jaxsurv.status import Status

_POINTS_AT_ONCE = 4  # the most quantiles that an interval seeks together


@pytree
class ConjugateBayes(Estimator):
    """The `bayes` estimator where only the rates are free, under gamma priors.

    Attributes:
        prior: with an entry for each cause.
        intervals: any of `POSTERIOR_INTERVALS`, each with the probability `level`.
        label: the text of the `prior` column.
        precise: whether to aim at a relative error of 1e-9, and not 1e-6.
    """

    prior: Gamma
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
        of_estimates = work / 20
        of_interval = 10 + work / 4
        return len(self.targets) * (of_estimates + len(self.intervals) * of_interval)

    @property
    def largest_tile(self) -> int:
        return tile_for(_POINTS_AT_ONCE * work_per_sample(self.targets, self.losses, self.terms))

    def __call__(self, task: Task) -> Outcome:
        objective = task.likelihood
        rates = self._rates_posterior(objective)
        shapes = objective.known.fill({})
        expectations = needs(self.losses, self.measures)
        mles = balancing_estimates(objective, self.targets, self.losses)
        found = verdicts_at_known_shapes(objective, self.prior, self.targets, expectations)
        remote = {question: verdict.remote for question, verdict in found.items()}

        figures = []
        for target, mle in zip(self.targets, mles, strict=True):
            own = remote_of(target, remote)
            given = given_shapes(rates, shapes, target, expectations, self.precise, own)
            label = Label(target.name, "bayes", prior=self.label)
            figures += loss_figures(
                label, target, given.posterior, given.status, self.losses, self.measures, mle
            )
            for kind in self.intervals:
                figures += self._interval(label._replace(interval=kind), target, given)
        return Outcome(figures + remote_flags(figures, self.targets, self.losses, remote))

    def _rates_posterior(self, objective: Objective) -> RatesPosterior:
        log_exposure = known_log_exposure(objective)
        dtype = log_exposure.dtype
        prior = Gamma(jnp.asarray(self.prior.shape, dtype), jnp.asarray(self.prior.rate, dtype))
        return RatesPosterior.of(objective, log_exposure, prior, self.terms)

    def _interval(self, label: Label, target: Target, given: Conditional) -> list[Figure]:
        """The figures for the two ends."""
        if given.variable is None:
            lower = upper = given.posterior.mean().value
        else:
            variable = given.variable.prepared()
            lower, upper = posterior_interval(label.interval, variable, given.value_at, self.level)

        is_known_shape = target.parameter in target.family.shape_names()
        status = first_status(failed(given.status), (is_known_shape, Status.KNOWN))
        needs_moment = target.moments_needed > 0
        figures = []
        for side, end in (("lower", lower), ("upper", upper)):
            moment_is_infinite = needs_moment & (end == jnp.inf)
            end_status = first_status(failed(status), (moment_is_infinite, Status.INFINITE_MOMENT))
            figures.append(Figure.checked(label._replace(measure=side), end, end_status))
        return figures
