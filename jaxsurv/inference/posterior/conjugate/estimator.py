"""Bayes estimation with every shape known."""

from collections.abc import Iterable, Sequence

import jax.numpy as jnp
from jax import Array

from jaxsurv.inference.figures import Estimator, Figure, Label, Outcome, Task
from jaxsurv.inference.point.maximum import maximise_likelihood
from jaxsurv.inference.posterior.conjugate.conditional import (
    Conditional,
    given_shapes,
    has_closed_forms,
)
from jaxsurv.inference.posterior.conjugate.intervals import posterior_interval
from jaxsurv.inference.posterior.conjugate.rates import MixtureLengths, RatesPosterior
from jaxsurv.model.expectations import Posterior, Value
from jaxsurv.model.losses.base import Loss, needs
from jaxsurv.model.priors import Gamma
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.trees import failed, first_status, pytree, static
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.status import Status


def balancing_estimates(
    likelihood: Likelihood, targets: Sequence[Target], losses: Iterable[Loss]
) -> list[Value | None]:
    """Each target's MLE, if a loss leans towards it."""
    if not any(loss.needs_mle for loss in losses):
        return [None] * len(targets)
    estimates = map(maximise_likelihood(likelihood).estimate, targets)
    return [Value(estimate.value, estimate.status) for estimate in estimates]


def cannot_vanish(target: Target, measure: str) -> bool:
    """An estimate of a positive target that comes out as 0 has underflowed. A probability may round to 0."""
    return (
        measure == "estimate"
        and target.scale.log_value is not None
        and target.scale.log_complement is None
    )


def target_figure(label: Label, target: Target, value: Array, status: Array) -> Figure:
    vanished = value == 0 if cannot_vanish(target, label.measure) else False
    return Figure.checked(
        label, value, first_status(failed(status), (vanished, Status.OUT_OF_RANGE))
    )


def loss_figures(
    label: Label,
    target: Target,
    posterior: Posterior,
    status: Array,
    losses: Iterable[Loss],
    measures: Sequence[str],
    mle: Value | None,
) -> list[Figure]:
    """Each loss's measures. `status` is that of the posterior as a whole."""
    figures = []
    for loss in losses:
        for measure in measures:
            value, own = loss.measure(measure, posterior, mle)
            named = label._replace(loss=loss.name, measure=measure)
            figures.append(
                target_figure(named, target, value, first_status(failed(status), failed(own)))
            )
    return figures


def work_per_sample(
    targets: Iterable[Target], losses: Sequence[Loss], terms: MixtureLengths
) -> int:
    """Roughly how many numbers the widest target's posterior is made of."""
    return max(
        (
            (1 if has_closed_forms(target, needs(losses)) else 200)
            * (1 + (terms.masked if target.of_one_rate else terms.series))
            for target in targets
        ),
        default=1,
    )


def tile_for(work: int) -> int:
    """A tile whose widest array has about a million numbers."""
    return min(512, max(1, 2**20 >> work.bit_length()))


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
