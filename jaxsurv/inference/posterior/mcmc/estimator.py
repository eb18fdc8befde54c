"""The MCMC estimator."""

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Estimator, Label, Outcome, Task, or_nan
from jaxsurv.inference.point.maximum import maximise_objective
from jaxsurv.inference.posterior.decisions import Columns, by_target, flags, stacked_mles
from jaxsurv.inference.posterior.existence.rule import Tails, stacked
from jaxsurv.inference.posterior.mcmc import draws as stored
from jaxsurv.inference.posterior.mcmc.averages import DrawAverages, Sums, squared
from jaxsurv.inference.posterior.mcmc.sampler import run_chains
from jaxsurv.inference.posterior.peak import NormalFit
from jaxsurv.model.expectations import MEAN, VARIANCE, Expectation, Tabulated, Value
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.losses.base import Loss, needs
from jaxsurv.model.priors.joint import Priors
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.trees import failed, first_status, pytree, static
from jaxsurv.status import Status

DRAWS, BURN_IN, CHAINS = 5000, 1000, 4
FEWEST_DRAWS = 8
_LANES = 1024
_STORED_PER_TILE = 2**23


@pytree
class MarkovChain(Estimator):
    """`draws` and `burn_in` count each chain's sweeps.

    With `in_full`, which is for one sample, the draws of the targets and of `parameters` are returned and described.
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

    @property
    def cost(self) -> float:
        return self.chains * (self.burn_in + self.draws * (3 if self.intervals else 1)) / 16

    @property
    def largest_tile(self) -> int:
        fitting = min(_LANES // self.chains, _STORED_PER_TILE // max(self.stored_values, 1))
        return 1 << max(fitting, 1).bit_length() - 1

    @property
    def sampled(self) -> tuple[Target, ...]:
        return tuple(dict.fromkeys(self.targets + self.parameters))

    @property
    def stored_values(self) -> int:
        """For each sample."""
        return self.chains * self.draws * len(self.sampled) if self.intervals or self.in_full else 0

    def check_size(self) -> "MarkovChain":
        if (sweeps := self.chains * (self.draws + self.burn_in)) > limits.DRAWS:
            raise InputError(
                f"chains * (draws + burn_in) is {sweeps:,}, and the limit is {limits.DRAWS:,}; lower one"
            )
        if self.stored_values > limits.STORED_DRAWS:
            raise InputError(
                f"{self.stored_values:,} draws would be stored (chains * draws * quantities), and the limit is "
                f"{limits.STORED_DRAWS:,}; lower draws, or ask for fewer targets"
            )
        if self.intervals and self.chains * self.draws < (least := round(2 / (1 - self.level))):
            raise InputError(
                f"an interval of level {self.level:g} needs {least:,} draws or far more; raise draws"
            )
        return self

    def __call__(self, task: Task) -> Outcome:
        peak = NormalFit.of(task.likelihood, self.priors)
        tails = Tails.of(peak, self.sampled)
        expectations = needs(self.losses, self.measures)
        averages = DrawAverages.about(
            expectations, *stacked(self.sampled, peak.collapsed.typical(peak.level))
        )

        def record(sums: Sums, draw: Parameters) -> tuple[Sums, tuple[Array, ...]]:
            values, logs = stacked(self.sampled, draw)
            return averages.add(sums, values, logs), (values, logs)[
                : 2 if self.in_full else bool(self.intervals)
            ]

        stream, empty = task.stream.named("mcmc"), averages.empty(self.chains)
        sums, kept = run_chains(peak, stream, self.chains, self.burn_in, self.draws, record, empty)
        posterior = Tabulated(
            averages.finish(sums, self.draws, {e: tails.existence(e) for e in expectations})
        )
        mle = None
        if any(loss.needs_mle for loss in self.losses):
            mle = stacked_mles(maximise_objective(task.likelihood), self.sampled)
        label = Label("", "mcmc", prior=self.label)
        columns: Columns = {
            label._replace(loss=loss.name, measure=measure): loss.measure(measure, posterior, mle)
            for loss in self.losses
            for measure in self.measures
        }
        if not kept:
            return Outcome(by_target(columns, self.targets))

        # (draws, targets, chains, *batch) -> (targets, *batch, chains, draws)
        values, *logs = (jnp.moveaxis(x, (2, 0), (-2, -1)) for x in kept)
        pooled, needs_order = (
            values.reshape(*values.shape[:-2], -1),
            self.in_full or "hpd" in self.intervals,
        )
        ordered = (
            lax.sort(pooled, is_stable=False) if needs_order else pooled
        )  # selecting is far cheaper
        for kind in self.intervals:
            ends = (
                stored.interval(kind, ordered, self.level)
                if needs_order
                else stored.selected(pooled, self.level)
            )
            for side, end in zip(("lower", "upper"), ends, strict=True):
                columns[label._replace(interval=kind, measure=side)] = self._order_statistic(
                    end, pooled, tails
                )
        if not self.in_full:
            return Outcome(by_target(columns, self.targets))
        median = self._order_statistic(stored.quantile(ordered, 0.5), pooled, tails)
        columns |= self._described(label, values, logs[0], median, averages, tails, posterior, mle)
        named = {
            target.name: or_nan(values[place], tails.status)
            for place, target in enumerate(self.sampled)
        }
        return Outcome(
            by_target(columns, self.targets),
            {f"draws {self.label}" if self.label else "draws": named},
        )

    def _order_statistic(self, value: Array, pooled: Array, tails: Tails) -> Value:
        is_moment = flags([target.moments_needed > 0 for target in self.sampled], value.ndim - 1)
        status = first_status(
            failed(tails.status),
            (jnp.isnan(pooled).any(-1), Status.OUT_OF_RANGE),
            (is_moment & (value == jnp.inf), Status.INFINITE_MOMENT),
        )
        return Value(value, status)

    def _described(
        self,
        label: Label,
        values: Array,
        logs: Array,
        median: Value,
        averages: DrawAverages,
        tails: Tails,
        posterior: Tabulated,
        mle: Value | None,
    ) -> Columns:
        """The summaries and diagnostics, and each estimate's Monte Carlo error by the delta method."""
        read = needs(self.losses, ("estimate",))
        flat_values, flat_logs = (x.reshape(len(x), -1) for x in (values, logs))
        terms = jnp.stack([averages.term(e, flat_values, flat_logs) for e in read]).reshape(
            -1, *values.shape
        )
        description = stored.describe(values, logs, median.value, terms)
        varies = first_status(failed(tails.status), (tails.constant, Status.KNOWN))
        third = tails.existence(Expectation("log_mean_power", 3))
        summaries = {
            "median": median,
            "sd": Value(description.sd, tails.existence(VARIANCE)),
            "skewness": Value(description.skewness, first_status(failed(varies), failed(third))),
            "r_hat": Value(description.r_hat, varies),
            "ess": Value(description.ess, varies),
        }
        columns: Columns = {}
        for loss in self.losses:
            expectation = loss.expectations()[0]
            average, place = posterior.values[expectation], read.index(expectation)

            def estimate(
                value: Array, loss: Loss = loss, e: Expectation = expectation, at: Value = average
            ) -> Array:
                return loss.estimate(Tabulated({e: at._replace(value=value)}), mle).value

            error = description.errors[place] / (
                1 if expectation == MEAN else 1 + terms[place].mean((1, 2))
            )
            status = first_status(
                failed(loss.estimate(posterior, mle).status),
                failed(tails.existence(squared(expectation))),
            )
            slope = with_slope(estimate, average.value)[1]
            columns[label._replace(loss=loss.name, measure="mcse")] = Value(
                jnp.abs(slope) * error, status
            )
        return columns | {label._replace(measure=name): value for name, value in summaries.items()}
