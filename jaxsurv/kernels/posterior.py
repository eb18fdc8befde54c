"""What the Bayesian kernels share: the caller's request, and its result."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsurv import limits
from jaxsurv.inference.figures import REMOTE, Estimator, Figure, Label, Task, or_nan
from jaxsurv.inference.posterior.conjugate.rates import MixtureLengths
from jaxsurv.kernels.shared import Interval, named_targets, parameter_targets
from jaxsurv.model import checks
from jaxsurv.model.losses.base import MEASURES, Loss, check_suited
from jaxsurv.model.losses.names import find_loss, find_losses
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.sample import MASKED, Sample
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.forward import by_jacobian
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import failed, first_status, is_traced, pytree
from jaxsurv.objectives.likelihood import Likelihood

_SERIES_TERMS = 512  # the default of `max_terms`, for priors of unequal rate


class LossEstimate(NamedTuple):
    """`status` is the reason for the first of the three that is NaN."""

    estimate: Float[Array, ""]
    risk: Float[Array, ""]
    posterior_mse: Float[Array, ""]
    status: Int[Array, ""]


class PosteriorSummary(NamedTuple):
    """One target's figures, by the names of the losses and intervals as they were given."""

    losses: dict[str, LossEstimate]
    intervals: dict[str, Interval]


@pytree
class BayesResult:
    """What `bayes` and `lindley` return, and `ebayes` for each hyperprior.

    It is a pytree, so under `vmap` each array gains the batch's axis. Whatever does not exist is
    NaN.

    Attributes:
        targets: for each target by name, its `losses` and its `intervals`, by name again. A loss
            has the `estimate`, its posterior `risk`, its `posterior_mse` and a `status`. An
            interval has `lower`, `upper` and a `status`.
        status: a `Status` code: that of the first estimate that does not exist.
        remote: for each target and loss by name, whether the estimate is the average within a
            sampler's reach of something whose expectation is infinite beyond it. `fit` warns of
            such an estimate.

    Example:
        The posterior is Gamma(5, 9), and under squared error the risk is its variance:

        >>> import jaxsurv as js
        >>> sample = js.Sample.from_data([1.0, 2.0, 5.0])
        >>> result = js.bayes(js.Exponential, sample, prior={"rate": [2, 1]})
        >>> js.Status(int(result.status)).reason
        'ok'
        >>> print(f"{result.targets['rate'].losses['se'].risk:.4f}")
        0.0617
    """

    targets: dict[str, PosteriorSummary]
    status: Int[Array, ""]
    remote: dict[str, dict[str, Bool[Array, ""]]] = dataclasses.field(default_factory=dict)


class Request(NamedTuple):
    """What a caller asked for, under the names as they were spelled.

    Two spellings may name one thing, which an estimator is then given once.
    """

    targets: dict[str, Target]
    losses: dict[str, Loss]

    @classmethod
    def of(cls, likelihood: Likelihood, targets: Sequence[str], losses: Sequence[str]) -> Self:
        """With no `targets`, they are the free parameters."""
        found = named_targets(likelihood, targets) or parameter_targets(likelihood)
        loss_names = checks.names("losses", losses)
        check_suited(find_losses(loss_names), found.values())
        return cls(found, {name: find_loss(name) for name in loss_names})

    @property
    def distinct_targets(self) -> tuple[Target, ...]:
        return tuple(dict.fromkeys(self.targets.values()))

    @property
    def distinct_losses(self) -> tuple[Loss, ...]:
        return tuple(dict.fromkeys(self.losses.values()))

    def result(
        self, figures: Sequence[Figure], prior: str = "", intervals: Sequence[str] = ()
    ) -> BayesResult:
        """From those of one estimator's figures whose label has this `prior`."""
        rows = {
            figure.label._replace(estimator="", prior=""): figure
            for figure in figures
            if figure.label.prior == prior
        }
        summaries = {
            name: self._summary(rows, target, intervals) for name, target in self.targets.items()
        }
        estimates = [figure for label, figure in rows.items() if label.measure == "estimate"]
        remote = {
            name: {text: _is_remote(rows, target, loss) for text, loss in self.losses.items()}
            for name, target in self.targets.items()
        }
        return BayesResult(summaries, _first_failure(estimates), remote)

    def _summary(
        self, rows: Mapping[Label, Figure], target: Target, kinds: Sequence[str]
    ) -> PosteriorSummary:
        losses = {}
        for name, loss in self.losses.items():
            figures = [rows[Label(target.name, loss=loss.name, measure=each)] for each in MEASURES]
            values = {figure.label.measure: figure.value for figure in figures}
            losses[name] = LossEstimate(**values, status=_first_failure(figures))
        intervals = {}
        for kind in kinds:
            lower = rows[Label(target.name, interval=kind, measure="lower")]
            upper = rows[Label(target.name, interval=kind, measure="upper")]
            intervals[kind] = Interval(lower.value, upper.value, _first_failure([lower, upper]))
        return PosteriorSummary(losses, intervals)


def _is_remote(rows: Mapping[Label, Figure], target: Target, loss: Loss) -> Bool[Array, ""]:
    flag = rows.get(Label(target.name, loss=loss.name, measure=REMOTE))
    return jnp.asarray(False) if flag is None else flag.value == 1


def _first_failure(figures: Sequence[Figure]) -> Int[Array, ""]:
    return first_status(*(failed(figure.status) for figure in figures))


@jax.jit
def figures_of(estimator: Estimator, likelihood: Likelihood) -> list[Figure]:
    """The estimator's figures, with NaN for those that do not exist.

    Its loops adapt, so reverse mode cannot pass through them. `by_jacobian` gives it a derivative,
    for which the figures must be one array of floats.
    """
    if not likelihood.known.free_shapes:  # the rows are then no input to be differentiated
        likelihood = dataclasses.replace(likelihood, rows=None)
    labels: list[Label] = []  # not arrays, so they are noted while `stacked` is traced

    def stacked(inputs: tuple[Estimator, Likelihood]) -> Float[Array, "2 figures"]:
        estimator, likelihood = inputs
        figures = estimator(Task(likelihood, Stream.from_text("unused"))).figures
        labels[:] = [figure.label for figure in figures]
        values = jnp.stack([or_nan(figure.value, figure.status) for figure in figures])
        statuses = jnp.stack([figure.status for figure in figures])
        return jnp.stack([values, statuses.astype(values.dtype)])

    values, statuses = by_jacobian(stacked, (estimator, likelihood))
    return [
        Figure(label, value, status)
        for label, value, status in zip(labels, values, statuses.astype(jnp.int32), strict=True)
    ]


def mixture_lengths(sample: Sample, prior: Gamma | None, max_terms: int | None) -> MixtureLengths:
    """How long the mixtures of competing causes must be. What is traced is allowed the worst."""
    if sample.causes == 1:
        return MixtureLengths()
    if max_terms is not None:
        max_terms = checks.whole("max_terms", max_terms, 1, limits.DATA_ROWS)
    if is_traced((sample.failures, sample.cause)):
        masked = max_terms or len(sample.failures)
    else:
        is_masked = np.asarray(sample.cause) == MASKED
        masked = math.ceil(np.asarray(sample.failures)[is_masked].sum())
    if prior is None:
        return MixtureLengths(masked)
    rates_may_differ = is_traced(prior.rate) or np.ptp(np.asarray(prior.rate)) > 0
    if not rates_may_differ:
        return MixtureLengths(masked)
    return MixtureLengths(masked, series=max_terms or _SERIES_TERMS)
