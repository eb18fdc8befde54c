"""The `mcmc` estimator."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Estimator, Figure, Label, Outcome, Task, or_nan
from jaxsurv.inference.posterior.decisions import (
    Columns,
    by_target,
    flags,
    remote_flags,
    stacked_mles,
)
from jaxsurv.inference.posterior.existence.screening import Screening
from jaxsurv.inference.posterior.mcmc import draws as stored
from jaxsurv.inference.posterior.mcmc.averages import DrawAverages, Sums, squared
from jaxsurv.inference.posterior.mcmc.running import run_chains
from jaxsurv.inference.posterior.mcmc.sampler import ChainDraw, Sampler
from jaxsurv.inference.posterior.shared import posterior_rays
from jaxsurv.inference.posterior.target_values import stacked, value_and_log
from jaxsurv.model.expectations import (
    MEAN,
    MEAN_DEVIATION,
    MEDIAN,
    VARIANCE,
    Expectation,
    Tabulated,
    Value,
)
from jaxsurv.model.losses.base import Loss, needs
from jaxsurv.model.priors.joint import Priors
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.elementary import exp
from jaxsurv.numerics.peak import log_range
from jaxsurv.numerics.trees import failed, first_status, pytree, static
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.objectives.objective import Objective
from jaxsurv.runtime.fusion import stack
from jaxsurv.status import Status

DRAWS = 5000
BURN_IN = 1000
CHAINS = 4
FEWEST_DRAWS = 8
_LANES = 1024  # the most chains times samples in a tile
_STORED_PER_TILE = 2**22  # the most draws that a tile keeps
_THIRD_MOMENT = Expectation("log_mean_power", 3)

_Chains = Float[Array, "targets chains draws"]


class _Kept(NamedTuple):
    """The draws of the sampled targets, as far as they are needed."""

    values: Float[Array, "targets draws chains *batch"] | None
    logs: Float[Array, "targets draws chains *batch"] | None


class _Sampled(NamedTuple):
    """What running the chains gave. Arrays have the sampled targets on a first axis."""

    screening: Screening
    averages: DrawAverages
    posterior: Tabulated
    mle: Value | None  # if a balanced loss leans towards it
    kept: _Kept
    ranked: stored.OrderStatistics | None  # if draws were kept


@pytree
class MarkovChain(Estimator):
    """Bayes figures from the draws of `Sampler`.

    Attributes:
        draws: the sweeps that each chain keeps, after `burn_in` that tune it.
        in_full: whether to return and describe the draws. That is for one sample.
        parameters: with `in_full`, their draws are returned besides the targets'.
        objective: what the priors are multiplied by, as a logarithm.
    """

    priors: Priors
    targets: tuple[Target, ...] = static()
    losses: tuple[Loss, ...] = static()
    measures: tuple[str, ...] = static()
    intervals: tuple[str, ...] = static()
    level: float = static()
    draws: int = static()
    burn_in: int = static()
    chains: int = static()
    label: str = static(default="")
    in_full: bool = static(default=False)
    parameters: tuple[Target, ...] = static(default=())
    objective: type[Objective] = static(default=Likelihood)

    @property
    def cost(self) -> float:
        sweeps_per_draw = 2 if self.keeps_draws else 1  # keeping and ordering it costs one more
        return self.chains * (self.burn_in + self.draws * sweeps_per_draw) / 16

    @property
    def largest_tile(self) -> int:
        by_lanes = _LANES // self.chains
        by_memory = _STORED_PER_TILE // max(self.stored_values, 1)
        most = max(min(by_lanes, by_memory), 1)
        return 2 ** (most.bit_length() - 1)

    @property
    def sampled(self) -> tuple[Target, ...]:
        """The targets first, and then any other parameters."""
        return tuple(dict.fromkeys(self.targets + self.parameters))

    @property
    def keeps_draws(self) -> bool:
        return bool(self.intervals) or self._has_median

    @property
    def _has_median(self) -> bool:
        return self.in_full or MEDIAN in needs(self.losses, self.measures)

    @property
    def stored_values(self) -> int:
        """For each sample."""
        return self.chains * self.draws * len(self.sampled) if self.keeps_draws else 0

    def check_size(self) -> Self:
        """Refuse chains that are too long to run or to store, or too short for an interval."""
        sweeps = self.chains * (self.draws + self.burn_in)
        if sweeps > limits.DRAWS:
            raise InputError(
                f"chains * (draws + burn_in) is {sweeps:,}, and the limit is {limits.DRAWS:,}; "
                "lower one"
            )
        if self.stored_values > limits.STORED_DRAWS:
            raise InputError(
                f"{self.stored_values:,} draws would be stored (chains * draws * quantities), and "
                f"the limit is {limits.STORED_DRAWS:,}; lower draws, or ask for fewer targets"
            )
        if self.intervals:
            one_in_each_tail = round(2 / (1 - self.level))
            if self.chains * self.draws < one_in_each_tail:
                raise InputError(
                    f"an interval of level {self.level:g} needs {one_in_each_tail:,} draws or far "
                    "more; raise draws"
                )
        return self

    def __call__(self, task: Task) -> Outcome:
        run = self._run(task)
        columns = {
            self._label(loss=loss.name, measure=measure): loss.measure(
                measure, run.posterior, run.mle
            )
            for loss in self.losses
            for measure in self.measures
        }
        if run.ranked:
            columns |= self._interval_ends(run.ranked, run.screening)
        if not self.in_full:
            return Outcome(self._figures(columns, run))

        values, logs = jax.tree.map(lambda x: x.swapaxes(1, 2), run.kept)
        columns |= self._described(run, values, logs)
        draws = {
            target.name: or_nan(values[place], run.screening.status)
            for place, target in enumerate(self.sampled)
        }
        kind = f"draws {self.label}" if self.label else "draws"
        return Outcome(self._figures(columns, run), {kind: draws})

    def _figures(self, columns: Columns, run: _Sampled) -> list[Figure]:
        figures = by_target(columns, self.targets)
        return figures + remote_flags(figures, self.targets, self.losses, run.screening.remote)

    def _label(self, **columns: str) -> Label:
        return Label("", "mcmc", prior=self.label, **columns)

    def _screened(self) -> tuple[Expectation, ...]:
        """The expectations whose existence some figure depends on."""
        read = needs(self.losses, self.measures)
        if not self.in_full:
            return read
        for_errors = map(squared, _averaged(needs(self.losses, ("estimate",))))
        return tuple(dict.fromkeys([*read, *for_errors, VARIANCE, _THIRD_MOMENT]))

    def _run(self, task: Task) -> _Sampled:
        rays = posterior_rays(task, self.priors, self.objective)
        marginal, sampled = rays.marginal, self.sampled
        at_peak = stacked(sampled, marginal.typical(rays.top))
        averages = DrawAverages.about(_averaged(needs(self.losses, self.measures)), *at_peak)

        def record(sums: Sums, draw: ChainDraw) -> tuple[Sums, _Kept]:
            values, logs = _values_and_logs(sampled, draw, to_the_least=self.keeps_draws)
            kept = _Kept(values if self.keeps_draws else None, logs if self.in_full else None)
            return averages.add(sums, values, logs), kept

        stream, sweeps = task.stream.named("mcmc"), self.burn_in + self.draws
        sampler = Sampler.of(rays, stream, self.chains, sweeps)
        start = sampler.start(rays.top)
        empty = averages.empty(self.chains)
        end, sums, kept = run_chains(sampler, start, self.burn_in, self.draws, record, empty)
        # A chain may go beyond floating point wherever the density can still be trusted.
        out_of_range = rays.too_wide & (end.strays > 0).any(0)
        screening = Screening.of(rays, sampled, self._screened(), out_of_range)
        expectations = averages.finish(sums, self.draws, screening.statuses)

        ranked = None if kept.values is None else lax.map(self._ranked, kept.values)
        if ranked and ranked.median is not None:
            median = expectations[MEDIAN] = self._quantile(ranked.median, ranked, screening)
            if MEAN_DEVIATION in screening.statuses:
                status = first_status(
                    failed(screening.statuses[MEAN_DEVIATION]), failed(median.status)
                )
                expectations[MEAN_DEVIATION] = Value(ranked.mean_deviation, status)

        mle = None
        if any(loss.needs_mle for loss in self.losses):
            mle = stacked_mles(task.maximum(self.objective), sampled)
        return _Sampled(screening, averages, Tabulated(expectations), mle, kept, ranked)

    def _ranked(self, values: Float[Array, "draws chains *batch"]) -> stored.OrderStatistics:
        pooled = values.reshape(-1, *values.shape[2:])
        return stored.ranked(
            pooled, self.intervals, self.level, self._has_median, sort=self.in_full
        )

    def _interval_ends(self, ranked: stored.OrderStatistics, screening: Screening) -> Columns:
        return {
            self._label(interval=kind, measure=measure): self._quantile(end, ranked, screening)
            for kind in self.intervals
            for measure, end in zip(("lower", "upper"), ranked.intervals[kind], strict=True)
        }

    def _quantile(
        self,
        value: Float[Array, "targets *batch"],
        ranked: stored.OrderStatistics,
        screening: Screening,
    ) -> Value:
        """A quantile of the draws, with its status."""
        is_moment = flags([target.moments_needed > 0 for target in self.sampled], value.ndim - 1)
        status = first_status(
            failed(screening.status),
            (ranked.has_nan, Status.OUT_OF_RANGE),
            (is_moment & (value == jnp.inf), Status.INFINITE_MOMENT),
        )
        return Value(value, status)

    def _described(self, run: _Sampled, values: _Chains, logs: _Chains) -> Columns:
        """Of one sample: each estimate's Monte Carlo error, the summaries and the diagnostics."""
        screening, median = run.screening, run.posterior.median()
        pooled = values.reshape(len(values), -1), logs.reshape(len(logs), -1)

        def terms_of(expectation: Expectation) -> _Chains:
            if expectation == MEDIAN:  # it is where the mean of these is a half
                return (values <= median.value[:, None, None]).astype(values.dtype)
            return run.averages.term(expectation, *pooled).reshape(values.shape)

        estimated = needs(self.losses, ("estimate",))
        terms = jnp.stack([terms_of(each) for each in estimated])
        description = stored.describe(values, logs, median.value, terms)

        columns: Columns = {}
        for loss in self.losses:
            place = estimated.index(loss.expectations()[0])
            error = _monte_carlo_error(loss, run, terms[place], description.errors[place])
            columns[self._label(loss=loss.name, measure="mcse")] = error

        varies = first_status(failed(screening.status), (screening.constant, Status.KNOWN))
        has_skewness = first_status(failed(varies), failed(screening.statuses[_THIRD_MOMENT]))
        summaries = {
            "median": median,
            "sd": Value(description.sd, screening.statuses[VARIANCE]),
            "skewness": Value(description.skewness, has_skewness),
            "r_hat": Value(description.r_hat, varies),
            "ess": Value(description.ess, varies),
        }
        return columns | {self._label(measure=name): value for name, value in summaries.items()}


def _values_and_logs(
    targets: tuple[Target, ...], draw: ChainDraw, to_the_least: bool
) -> tuple[Float[Array, "targets *lanes"], Float[Array, "targets *lanes"]]:
    """`to_the_least` follows a shape's value as near to 0 as floats go, which no average needs."""
    lanes = draw.model.log_rate.shape
    values, logs = [], []
    for target in targets:
        value, log_value = value_and_log(target, draw.model)
        if target.parameter in draw.log_shapes:
            log_value = draw.log_shapes[target.parameter]
            if to_the_least:
                value = jnp.where(log_value < -log_range(value.dtype), exp(log_value), value)
        values.append(jnp.broadcast_to(value, lanes))
        logs.append(jnp.broadcast_to(log_value, lanes))
    return stack(values), stack(logs)


def _averaged(expectations: tuple[Expectation, ...]) -> tuple[Expectation, ...]:
    """Those that running sums can give. The others need the draws in order."""
    return tuple(each for each in expectations if each not in (MEDIAN, MEAN_DEVIATION))


def _monte_carlo_error(
    loss: Loss, run: _Sampled, terms: _Chains, terms_error: Float[Array, "targets"]
) -> Value:
    """That of a loss's estimate, by the delta method from the error of the mean of its terms."""
    expectation = loss.expectations()[0]
    average = run.posterior.values[expectation]
    status = loss.estimate(run.posterior, run.mle).status
    if expectation == MEDIAN:
        assert run.ranked and run.ranked.ordered is not None
        error = jax.vmap(stored.median_error)(run.ranked.ordered, terms_error)
    else:
        # Any but the mean is a constant plus `log(1 + mean(terms))`.
        error = terms_error if expectation == MEAN else terms_error / (1 + terms.mean((1, 2)))
        status = first_status(failed(status), failed(run.screening.statuses[squared(expectation)]))

    def estimate(value: Float[Array, "targets"]) -> Float[Array, "targets"]:
        moved = Tabulated({expectation: average._replace(value=value)})
        return loss.estimate(moved, run.mle).value

    _, slope = with_slope(estimate, average.value)
    return Value(jnp.abs(slope) * error, status)
