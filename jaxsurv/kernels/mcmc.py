"""The public kernel `mcmc`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsurv import limits
from jaxsurv.inference.figures import Figure, Label, Outcome, Task, or_nan
from jaxsurv.inference.posterior.conjugate.intervals import POSTERIOR_INTERVALS
from jaxsurv.inference.posterior.mcmc.estimator import (
    BURN_IN,
    CHAINS,
    DRAWS,
    FEWEST_DRAWS,
    MarkovChain,
)
from jaxsurv.kernels.posterior import PosteriorSummary, Request
from jaxsurv.kernels.shared import interval_kinds, likelihood_of
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family
from jaxsurv.model.losses.base import MEASURES, Loss
from jaxsurv.model.priors.tables import find_priors
from jaxsurv.model.sample import Sample
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import pytree
from jaxsurv.runtime.settings import kernel_settings


class DrawSummary(NamedTuple):
    """What one target's draws show. `mcse` is the Monte Carlo error of each loss's estimate."""

    median: Float[Array, ""]
    sd: Float[Array, ""]
    skewness: Float[Array, ""]
    r_hat: Float[Array, ""]
    ess: Float[Array, ""]
    mcse: dict[str, Float[Array, ""]]


@pytree
class McmcResult:
    """What `mcmc` returns. It is a pytree, and whatever does not exist is NaN.

    Attributes:
        targets: each target's `losses` and `intervals`, as in `BayesResult`.
        status: a `Status` code: that of the first estimate that does not exist.
        summaries: each target's `median`, `sd` and `skewness`, the diagnostics `r_hat` and `ess`,
            and in `mcse` the Monte Carlo standard error of each loss's estimate.
        draws: each target's draws, `(chains, draws)`.
        remote: whether each estimate's expectation is infinite beyond reach, as in `BayesResult`.

    Example:
        >>> import jax
        >>> import jaxsurv as js
        >>> sample = js.Sample.from_data([1.0, 2.0, 5.0])
        >>> key, prior = jax.random.key(0), {"rate": [2, 1]}
        >>> result = js.mcmc(key, js.Exponential, sample, prior=prior, draws=500, chains=2)
        >>> result.draws["rate"].shape
        (2, 500)
        >>> bool(result.summaries["rate"].r_hat < 1.05)
        True
    """

    targets: dict[str, PosteriorSummary]
    status: Int[Array, ""]
    summaries: dict[str, DrawSummary]
    draws: dict[str, Float[Array, "chains draws"]]
    remote: dict[str, dict[str, Bool[Array, ""]]] = dataclasses.field(default_factory=dict)


@kernel_settings()
def mcmc(
    key: PRNGKeyArray,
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
    """Sample the posterior, and give the Bayes estimates from the draws.

    Each posterior expectation that a loss needs is an average over the draws of all the chains:
    `E[u | sample] = mean(u(draw))`.

    It is a kernel for `jit` and `vmap`. An accept-or-reject step has no derivative, so every
    gradient of the result is 0.

    Args:
        key: a JAX random key.
        family: a class such as `Weibull`, or its name.
        sample: one test's rows.
        prior: a gamma's shape and rate for each free parameter, as in `{"rate": [2, 1]}`; for one
            that may be negative, a normal's mean and standard deviation.
        known: parameters to hold fixed, as in `{"shape": 1.5}`.
        targets: what to estimate, such as "survival(0.3)"; the free parameters by default.
        losses: such as "se", "absolute", "linex(0.5)" or "ge(1)".
        intervals: "credible" for equal tails, and "hpd" for the shortest.
        level: of the intervals.
        draws: how many each chain keeps.
        burn_in: the sweeps that tune each chain first, and are not kept.
        chains: how many to run.

    Returns:
        An `McmcResult`.

    Example:
        The exact posterior mean is 5 / 9:

        >>> import jax
        >>> import jaxsurv as js
        >>> sample = js.Sample.from_data([1.0, 2.0, 5.0])
        >>> key, prior = jax.random.key(0), {"rate": [2, 1]}
        >>> result = js.mcmc(key, js.Exponential, sample, prior=prior, draws=500, chains=2)
        >>> bool(abs(result.targets["rate"].losses["se"].estimate - 5 / 9) < 0.05)
        True
    """
    checks.random_key(key)
    likelihood = likelihood_of(family, sample, known)
    request = Request.of(likelihood, targets, losses)
    kinds = interval_kinds(intervals, POSTERIOR_INTERVALS)
    held = likelihood.known.names
    estimator = MarkovChain(
        priors=find_priors(likelihood.family, likelihood.causes, held, prior),
        targets=request.distinct_targets,
        losses=request.distinct_losses,
        measures=MEASURES,
        intervals=kinds,
        level=checks.level(level),
        draws=checks.whole("draws", draws, FEWEST_DRAWS, limits.DRAWS),
        burn_in=checks.whole("burn_in", burn_in, 0, limits.DRAWS),
        chains=checks.whole("chains", chains, 1, limits.CHAINS),
        in_full=True,
    )
    outcome = _sampled(estimator.check_size(), Task(likelihood, Stream.from_key(key)))
    assert outcome.arrays is not None
    estimates = request.result(outcome.figures, intervals=kinds)
    summaries = {}
    kept = {}
    for name, target in request.targets.items():
        summaries[name] = _summary(outcome.figures, target, request.losses)
        kept[name] = outcome.arrays["draws"][target.name]
    return McmcResult(estimates.targets, estimates.status, summaries, kept, estimates.remote)


@jax.jit
def _sampled(estimator: MarkovChain, task: Task) -> Outcome:
    """With no gradient, and with NaN for the figures that do not exist."""
    estimator, task = lax.stop_gradient((estimator, task))
    outcome = estimator(task)
    figures = [
        Figure(figure.label, or_nan(figure.value, figure.status), figure.status)
        for figure in outcome.figures
    ]
    return Outcome(figures, outcome.arrays)


def _summary(figures: list[Figure], target: Target, losses: Mapping[str, Loss]) -> DrawSummary:
    values = {figure.label: figure.value for figure in figures}

    def value_of(measure: str, loss: str = "") -> Float[Array, ""]:
        return values[Label(target.name, "mcmc", loss=loss, measure=measure)]

    return DrawSummary(
        median=value_of("median"),
        sd=value_of("sd"),
        skewness=value_of("skewness"),
        r_hat=value_of("r_hat"),
        ess=value_of("ess"),
        mcse={name: value_of("mcse", loss.name) for name, loss in losses.items()},
    )
