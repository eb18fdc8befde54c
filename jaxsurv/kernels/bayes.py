"""The public kernels `bayes` and `ebayes`."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv import limits
from jaxsurv.errors import InputError, unknown_name
from jaxsurv.inference.figures import Estimator, Figure, Label, Task, or_nan
from jaxsurv.inference.posterior.conjugate.intervals import POSTERIOR_INTERVALS
from jaxsurv.inference.posterior.conjugate.rates import MixtureLengths
from jaxsurv.inference.posterior.ebayes.estimator import EBayes
from jaxsurv.inference.posterior.ebayes.hyperpriors import DENSITIES, Square
from jaxsurv.inference.posterior.quadrature.estimators import bayes_estimator, ebayes_estimator
from jaxsurv.kernels.shared import Interval, likelihood_of
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family
from jaxsurv.model.losses.base import MEASURES, Loss, check_suited
from jaxsurv.model.losses.names import find_loss, find_losses
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.priors.tables import find_priors
from jaxsurv.model.sample import MASKED, Sample
from jaxsurv.model.targets.base import Target
from jaxsurv.model.targets.names import find_target
from jaxsurv.numerics.forward import by_jacobian
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import failed, first_status, is_traced, pytree
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.runtime.settings import kernel_settings

_SERIES_TERMS = 512


class LossEstimate(NamedTuple):
    """`status` is the reason for the first of the three that is NaN."""

    estimate: Array
    risk: Array
    posterior_mse: Array
    status: Array


class PosteriorSummary(NamedTuple):
    """One target's figures, by the names of the losses and intervals as they were given."""

    losses: dict[str, LossEstimate]
    intervals: dict[str, Interval]


@pytree
class BayesResult:
    """What `bayes` returns, and `ebayes` for each hyperprior. Whatever does not exist is NaN.

    Attributes:
        targets: the requested targets, by name.
        status: a `Status` code: that of the first estimate that does not exist.
    """

    targets: dict[str, PosteriorSummary]
    status: Array


class Request(NamedTuple):
    """The caller's spellings, and what they name."""

    targets: dict[str, Target]
    losses: dict[str, Loss]

    @classmethod
    def of(cls, likelihood: Likelihood, targets: Sequence[str], losses: Sequence[str]) -> "Request":
        family, causes = likelihood.family, likelihood.family.own_causes or likelihood.causes
        names = checks.names("targets", targets) or family.labels(
            causes, held=likelihood.known.names
        )
        found = {name: find_target(name, family, causes) for name in names}
        check_suited(find_losses(checks.names("losses", losses)), found.values())
        return cls(found, {name: find_loss(name) for name in checks.names("losses", losses)})

    @property
    def distinct(self) -> tuple[tuple[Target, ...], tuple[Loss, ...]]:
        return tuple(dict.fromkeys(self.targets.values())), tuple(
            dict.fromkeys(self.losses.values())
        )

    def result(
        self, figures: Sequence[Figure], prior: str = "", intervals: Sequence[str] = ()
    ) -> BayesResult:
        rows = {
            row.label._replace(estimator="", prior=""): row
            for row in figures
            if row.label.prior == prior
        }

        def gathered(label: Label, measures: Sequence[str]) -> list[Array]:
            found = [rows[label._replace(measure=measure)] for measure in measures]
            return [
                *(row.value for row in found),
                first_status(*(failed(row.status) for row in found)),
            ]

        summaries = {
            name: PosteriorSummary(
                {
                    key: LossEstimate(*gathered(Label(target.name, loss=loss.name), MEASURES))
                    for key, loss in self.losses.items()
                },
                {
                    kind: Interval(*gathered(Label(target.name, interval=kind), ("lower", "upper")))
                    for kind in intervals
                },
            )
            for name, target in self.targets.items()
        }
        estimates = (row for label, row in rows.items() if label.measure == "estimate")
        return BayesResult(summaries, first_status(*(failed(row.status) for row in estimates)))


@jax.jit
def figures_of(estimator: Estimator, likelihood: Likelihood) -> list[Figure]:
    """The estimator's figures, with NaN for those that do not exist. Its loops adapt, so it has its own derivative."""
    if not likelihood.known.free_shapes:
        likelihood = dataclasses.replace(likelihood, rows=None)
    labels: list[Label] = []

    def stacked(arguments: tuple[Estimator, Likelihood]) -> Array:
        figures = arguments[0](Task(arguments[1], Stream.from_text("unused"))).figures
        labels[:] = [row.label for row in figures]
        values = jnp.stack([or_nan(row.value, row.status) for row in figures])
        return jnp.stack([values, jnp.stack([row.status for row in figures]).astype(values.dtype)])

    values, statuses = by_jacobian(stacked, (estimator, likelihood))
    return list(map(Figure, labels, values, statuses.astype(jnp.int32)))


def _terms(sample: Sample, prior: Gamma | None, max_terms: int | None) -> MixtureLengths:
    if sample.causes == 1:
        return MixtureLengths()
    most = None if max_terms is None else checks.whole("max_terms", max_terms, 1, limits.DATA_ROWS)
    if is_traced((sample.failures, sample.cause)):
        masked = most or len(sample.failures)
    else:
        masked = math.ceil(np.asarray(sample.failures)[np.asarray(sample.cause) == MASKED].sum())
    unequal = prior is not None and (is_traced(prior.rate) or np.ptp(np.asarray(prior.rate)) > 0)
    return MixtureLengths(masked, (most or _SERIES_TERMS) if unequal else 0)


@kernel_settings()
def bayes(
    family: Family | str,
    sample: Sample,
    *,
    prior: Mapping[str, Any],
    known: Mapping[str, Any] | None = None,
    targets: Sequence[str] = (),
    losses: Sequence[str] = ("se",),
    intervals: Sequence[str] = (),
    level: float = 0.95,
    max_terms: int | None = None,
) -> BayesResult:
    """Bayes estimates under gamma priors, such as `prior={"rate": [2, 0.5]}`. A kernel.

    It is differentiable in the sample, `known` and `prior`. With no `targets`, they are the free parameters.
    `max_terms` bounds the mixtures that competing causes need: a traced sample's masked failures (by default its rows)
    and the series for priors of unequal rate (512). A sample that needs more has the status `INACCURATE_INTEGRAL`.
    """
    likelihood = likelihood_of(family, sample, known)
    request, kinds = Request.of(likelihood, targets, losses), checks.names("intervals", intervals)
    for kind in kinds:
        if kind not in POSTERIOR_INTERVALS:
            raise InputError(unknown_name("interval", kind, POSTERIOR_INTERVALS))
    priors = find_priors(likelihood.family, sample.causes, likelihood.known.names, prior)
    terms = _terms(sample, priors.rates, max_terms)
    keys = (*request.distinct, MEASURES, kinds, checks.level(level), "", True)
    estimator = bayes_estimator(likelihood.family, likelihood.known.names, priors, terms, *keys)
    return request.result(figures_of(estimator, likelihood), intervals=kinds)


@kernel_settings()
def ebayes(
    family: Family | str,
    sample: Sample,
    *,
    upper: Any,
    hyperpriors: Sequence[str | Callable[[Array, Array], Array]] = tuple(DENSITIES),
    beta: Sequence[float] = (1, 1),
    known: Mapping[str, Any] | None = None,
    prior: Mapping[str, Any] | None = None,
    targets: Sequence[str] = (),
    losses: Sequence[str] = ("se",),
    max_terms: int | None = None,
) -> dict[str, BayesResult]:
    """Bayes figures averaged over the rate's Gamma(a, b) prior, for `a ~ Beta(*beta)` and `b` in (0, `upper`).

    The result has an entry for each hyperprior: "uniform", "decreasing", "increasing", or the name of your own function
    `density(a, b)`. `prior` is for a free shape. A kernel, differentiable in the sample, `known` and `upper`.
    """
    likelihood = likelihood_of(family, sample, known)
    request, square = (
        Request.of(likelihood, targets, losses),
        Square.checked(hyperpriors, upper, beta, precise=True),
    )
    method = EBayes(square, _terms(sample, None, max_terms), *request.distinct, MEASURES, "")
    estimator = ebayes_estimator(
        method, likelihood.family, sample.causes, likelihood.known.names, prior or {}
    )
    figures = figures_of(estimator, likelihood)
    return {each.name: request.result(figures, each.name) for each in square.hyperpriors}
