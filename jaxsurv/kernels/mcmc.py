"""The public kernels `mcmc` and `lindley`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
from jax import Array, lax

from jaxsurv import limits
from jaxsurv.errors import InputError, unknown_name
from jaxsurv.inference.figures import Figure, Label, Outcome, Task, or_nan
from jaxsurv.inference.posterior.conjugate.intervals import POSTERIOR_INTERVALS
from jaxsurv.inference.posterior.expansions.estimator import LindleyApproximation
from jaxsurv.inference.posterior.mcmc.estimator import (
    BURN_IN,
    CHAINS,
    DRAWS,
    FEWEST_DRAWS,
    MarkovChain,
)
from jaxsurv.kernels.bayes import BayesResult, PosteriorSummary, Request, figures_of
from jaxsurv.kernels.shared import likelihood_of
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family
from jaxsurv.model.losses.base import MEASURES
from jaxsurv.model.priors.tables import find_priors
from jaxsurv.model.sample import Sample
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import pytree
from jaxsurv.runtime.settings import kernel_settings


class DrawSummary(NamedTuple):
    """What one target's draws show. `mcse` is the Monte Carlo standard error of each loss's estimate."""

    median: Array
    sd: Array
    skewness: Array
    r_hat: Array
    ess: Array
    mcse: dict[str, Array]


@pytree
class McmcResult:
    """What `mcmc` returns. Whatever does not exist is NaN.

    Attributes:
        targets: the requested targets, by name, as `bayes` gives them.
        status: a `Status` code: that of the first estimate that does not exist.
        summaries: each target's median, spread and diagnostics.
        draws: each target's draws, `(chains, draws)`.
    """

    targets: dict[str, PosteriorSummary]
    status: Array
    summaries: dict[str, DrawSummary]
    draws: dict[str, Array]


@jax.jit
def _sampled(estimator: MarkovChain, task: Task) -> Outcome:
    estimator, task = lax.stop_gradient((estimator, task))
    outcome = estimator(task)
    return Outcome(
        [Figure(row.label, or_nan(row.value, row.status), row.status) for row in outcome.figures],
        outcome.arrays,
    )


@kernel_settings()
def mcmc(
    key: Array,
    family: Family | str,
    sample: Sample,
    *,
    prior: Mapping[str, Any],
    known: Mapping[str, Any] | None = None,
    targets: Sequence[str] = (),
    losses: Sequence[str] = ("se",),
    intervals: Sequence[str] = (),
    level: float = 0.95,
    draws: int = DRAWS,
    burn_in: int = BURN_IN,
    chains: int = CHAINS,
) -> McmcResult:
    """Sample the posterior under gamma priors, such as `prior={"rate": [2, 1], "shape": [3, 2]}`.

    Each chain runs `burn_in` sweeps that tune it, then keeps `draws`. With no `targets`, they are the free parameters.
    A kernel for `jit` and `vmap`. An accept-or-reject step has no derivative, so every gradient of the result is 0.
    """
    checks.random_key(key)
    likelihood = likelihood_of(family, sample, known)
    request, kinds = Request.of(likelihood, targets, losses), checks.names("intervals", intervals)
    for kind in kinds:
        if kind not in POSTERIOR_INTERVALS:
            raise InputError(unknown_name("interval", kind, POSTERIOR_INTERVALS))
    estimator = MarkovChain(
        find_priors(
            likelihood.family, likelihood.causes, likelihood.known.names, prior, normals=True
        ),
        *request.distinct,
        MEASURES,
        kinds,
        checks.level(level),
        checks.whole("draws", draws, FEWEST_DRAWS, limits.DRAWS),
        checks.whole("burn_in", burn_in, 0, limits.DRAWS),
        checks.whole("chains", chains, 1, limits.CHAINS),
        in_full=True,
    )
    outcome = _sampled(estimator.check_size(), Task(likelihood, Stream.from_key(key)))
    assert outcome.arrays is not None
    result, values = (
        request.result(outcome.figures, intervals=kinds),
        {row.label: row.value for row in outcome.figures},
    )
    summaries = {}
    for name, target in request.targets.items():
        label = Label(target.name, "mcmc")
        errors = {
            text: values[label._replace(loss=loss.name, measure="mcse")]
            for text, loss in request.losses.items()
        }
        described = {
            measure: values[label._replace(measure=measure)] for measure in DrawSummary._fields[:-1]
        }
        summaries[name] = DrawSummary(**described, mcse=errors)
    kept = {name: outcome.arrays["draws"][target.name] for name, target in request.targets.items()}
    return McmcResult(result.targets, result.status, summaries, kept)


@kernel_settings()
def lindley(
    family: Family | str,
    sample: Sample,
    *,
    prior: Mapping[str, Any],
    known: Mapping[str, Any] | None = None,
    targets: Sequence[str] = (),
    losses: Sequence[str] = ("se",),
) -> BayesResult:
    """Lindley's approximation to the Bayes estimates. A kernel, differentiable in the sample, `known` and `prior`.

    It expands about the MLE, or about the posterior mode where the MLE is not identifiable (`WeibullPareto` with
    `delta` and `theta` both free). With no `targets`, they are the free parameters.
    """
    likelihood = likelihood_of(family, sample, known)
    request = Request.of(likelihood, targets, losses)
    priors = find_priors(
        likelihood.family, likelihood.causes, likelihood.known.names, prior, normals=True
    )
    return request.result(
        figures_of(LindleyApproximation(priors, *request.distinct, MEASURES), likelihood)
    )
