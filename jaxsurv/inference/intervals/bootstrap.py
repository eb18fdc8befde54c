"""Parametric bootstrap intervals. With `q(p)` a quantile over the resamples, and `a = (1 - level) / 2`:

boot_p:  [q(a), q(1 - a)]                                  of estimate*
boot_t:  [estimate - se q(1 - a), estimate - se q(a)]      of (estimate* - estimate) / se*
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Figure, Label, Task
from jaxsurv.inference.intervals.normal import End, standard_error
from jaxsurv.inference.intervals.resampling import Replay, one_at_a_time
from jaxsurv.inference.point.maximum import Estimate, Maximum, maximise_objective
from jaxsurv.model.simulation import Run
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.selection import quantiles
from jaxsurv.numerics.trees import failed, first_status, pytree, static
from jaxsurv.objectives.objective import Objective
from jaxsurv.runtime.fusion import stack
from jaxsurv.status import Status

BOOTSTRAP_INTERVALS = ("boot_p", "boot_t")
DEFAULT_RESAMPLES = 1000
USED = "resamples"
LEFT_OUT = "left out: "
"""Measures: the resamples used, and, followed by a reason, those left out. Tables drop the latter where they are 0."""


def fewest_resamples(level: float) -> int:
    """Of `n` values the least marks off a tail of `1 / (n + 1)` on average, which must be within the level's."""
    return max(math.ceil(2 / (1 - level) - 1 - 1e-6), 2)


def check_resamples(name: str, resamples: int, level: float) -> None:
    if resamples < (fewest := fewest_resamples(level)):
        raise InputError(
            f"{name} must be at least {fewest:,} for intervals at level {level}, not {resamples}"
        )


class Resampled(NamedTuple):
    """The first two axes are the kind of interval and the target, and the batch comes last."""

    lower: Array
    upper: Array
    status: Array
    counts: Array  # (kinds, targets, status codes, *batch): resamples by outcome; code 0 counts those used
    replicates: Array  # (targets, resamples, *batch): NaN where there is no estimate


def _status_as_replicate(target: Target, estimate: Estimate) -> Array:
    """The infinite scale of a cause with no failure is ranked like any other: leaving it out would cut the top tail."""
    if not target.is_infinite_without_failures:
        return estimate.status
    return jnp.where(estimate.status == Status.CAUSE_WITHOUT_FAILURES.value, 0, estimate.status)


def _ends(kind: str, target: Target, lower: Array, upper: Array, status: Array) -> tuple[End, End]:
    if not (kind == "boot_p" and target.is_infinite_without_failures):
        return End(lower, status), End(upper, status)
    endless = ~jnp.isfinite(upper)  # the quantile is among the infinite replicates
    upper_status = first_status(failed(status), (endless, Status.UNBOUNDED_INTERVAL))
    return End(lower, status), End(jnp.where(endless, jnp.inf, upper), upper_status)


@pytree
class Bootstrap:
    targets: tuple[Target, ...] = static()
    kinds: tuple[str, ...] = static()  # in the order of BOOTSTRAP_INTERVALS
    level: float = static()
    resamples: int = static()
    min_failures_per_cause: int = static()

    def run(
        self, task: Task, objective: Objective, maximum: Maximum, estimates: Sequence[Estimate]
    ) -> Resampled:
        """A target whose estimate has no standard error, as for a cause with no failure, has no interval."""
        batch = objective.failures.shape
        blocked = jnp.stack(
            [jnp.broadcast_to(estimate.error_status, batch) for estimate in estimates]
        )
        centre, error = (jnp.where(blocked == 0, x, 0) for x in self._values_and_errors(estimates))
        replay = Replay.of(task.stream.named("bootstrap"), objective, maximum.point)
        low, high, counts, replicates = one_at_a_time(
            lambda one: self._summary(task, objective, *one), (replay, centre), batch
        )
        ends = [
            (low[k], high[k])
            if kind == "boot_p"
            else (centre - error * high[k], centre - error * low[k])
            for k, kind in enumerate(self.kinds)
        ]
        scarce = counts[:, :, 0] < fewest_resamples(self.level)
        lower, upper = (jnp.stack(side) for side in zip(*ends, strict=True))
        status = first_status(failed(blocked), (scarce, Status.TOO_FEW_RESAMPLES))
        counts = jnp.where(blocked[:, None] == 0, counts, 0)
        return Resampled(
            lower, upper, status, counts, jnp.where(blocked[:, None] == 0, replicates, jnp.nan)
        )

    def _values_and_errors(self, estimates: Sequence[Estimate]) -> tuple[Array, Array]:
        errors = [
            standard_error(e, target.scale)
            for e, target in zip(estimates, self.targets, strict=True)
        ]
        return stack([estimate.value for estimate in estimates]), stack(errors)

    def _refit(self, objective: Objective, run: Run, centre: Array) -> tuple[Array, Array]:
        """`(series, targets, lanes)`: the estimates and perhaps the pivots, NaN where left out, and their statuses."""
        own = objective.of_run(run, objective.known)
        maximum = maximise_objective(own)
        estimates = [maximum.estimate(target) for target in self.targets]
        scarce = (own.fewest < self.min_failures_per_cause, Status.TOO_FEW_FAILURES)
        value, error = self._values_and_errors(estimates)
        ranked = map(_status_as_replicate, self.targets, estimates)
        series = [(value, stack([first_status(scarce, failed(status)) for status in ranked]))]
        if "boot_t" in self.kinds:
            status = stack([first_status(scarce, failed(e.error_status)) for e in estimates])
            # An error that underflows belongs to a pivot far out in the tail, which must still be ranked.
            error = jnp.maximum(
                jnp.where(status == 0, error, 1), float(jnp.finfo(error.dtype).tiny) ** 0.5
            )
            pivot = (jnp.where(status == 0, value, 0) - centre[:, None]) / error
            lost = (status == Status.KNOWN.value) | jnp.isnan(
                pivot
            )  # KNOWN here means an error of exactly 0
            series.append((pivot, first_status((lost, Status.OUT_OF_RANGE), failed(status))))
        values, statuses = (stack(part) for part in zip(*series, strict=True))
        return jnp.where(statuses == 0, values, jnp.nan), statuses.astype(jnp.int8)

    def _summary(
        self, task: Task, objective: Objective, replay: Replay, centre: Array
    ) -> tuple[Array, ...]:
        """One fit's two quantiles, counts and replicates."""
        assert task.rule is not None
        rows_kept = bool(objective.known.free_shapes)
        values, statuses = replay.resample(
            lambda run: self._refit(objective, run, centre), task.rule, self.resamples, rows_kept
        )
        asked = slice(int("boot_p" not in self.kinds), None)
        statuses, codes = statuses[asked], jnp.arange(len(Status), dtype=jnp.int8)
        counts = lax.cond(
            statuses.any(),
            lambda: (statuses[:, :, None] == codes[:, None]).sum(-1, dtype=jnp.int32),
            lambda: (
                jnp.zeros((*statuses.shape[:2], len(codes)), jnp.int32)
                .at[..., 0]
                .set(self.resamples)
            ),
        )
        low, high = quantiles(values[asked], ((1 - self.level) / 2, (1 + self.level) / 2))
        return low, high, counts, values[0]

    def ends(self, resampled: Resampled) -> dict[str, list[tuple[End, End]]]:
        """For each kind of interval, each target's two ends."""
        return {
            kind: [_ends(kind, *row) for row in zip(self.targets, *rows, strict=True)]
            for kind, *rows in zip(
                self.kinds, resampled.lower, resampled.upper, resampled.status, strict=True
            )
        }

    def tallies(
        self, estimator: str, task: Task, objective: Objective, resampled: Resampled
    ) -> list[Figure]:
        """For each interval: the resamples used, and those left out for each reason that can arise."""
        figures, ran = [], resampled.counts.any(2)
        for place, kind in enumerate(self.kinds):
            for number, target in enumerate(self.targets):
                label, counts = (
                    Label(target.name, estimator, interval=kind),
                    resampled.counts[place, number],
                )
                status = jnp.where(ran[place, number], 0, resampled.status[place, number])
                measures = {USED: 0} | {
                    LEFT_OUT + why.reason: int(why)
                    for why in self._reasons(task, objective, target)
                }
                figures += [
                    Figure(label._replace(measure=name), counts[code], status)
                    for name, code in measures.items()
                ]
        return figures

    def _reasons(self, task: Task, objective: Objective, target: Target) -> list[Status]:
        searched, by_cause = (
            bool(objective.known.free_shapes),
            objective.causes > 1 and not self.min_failures_per_cause,
        )
        possible = {
            Status.TOO_FEW_FAILURES: self.min_failures_per_cause > 0,
            Status.NO_FAILURES: not self.min_failures_per_cause
            and task.rule is not None
            and task.rule.stops_by_clock,
            Status.NO_FINITE_MAXIMUM: searched,
            Status.STEP_LIMIT: searched,
            Status.NOT_IDENTIFIABLE: searched or by_cause,
            Status.CAUSE_WITHOUT_FAILURES: by_cause,
            Status.INFINITE_MOMENT: (target.moments_needed > 0),
            Status.INVALID_INPUT: True,
            Status.OUT_OF_RANGE: True,
        }
        return [reason for reason, can in possible.items() if can]
