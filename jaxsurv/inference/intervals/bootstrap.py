"""Parametric bootstrap intervals.

With a star for a resample, `q(p)` a quantile over the resamples, and `a = (1 - level) / 2`:

    boot_p:  [q(a), q(1 - a)]                                  of estimate*
    boot_t:  [estimate - se q(1 - a), estimate - se q(a)]      of (estimate* - estimate) / se*
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Figure, Label, Task, or_nan
from jaxsurv.inference.intervals.normal import End, standard_error
from jaxsurv.inference.intervals.resampling import Replay, one_at_a_time
from jaxsurv.inference.point.maximise import maximise_objective
from jaxsurv.inference.point.maximum import Estimate, Maximum
from jaxsurv.model.plans.rule import Rule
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
"""The measure that counts the resamples used."""
LEFT_OUT = "left out: "
"""With a reason after it, the measure that counts those left out. Tables drop it where it is 0."""

_ROUNDING = 1e-6  # keeps a whole number that came out a little high from being rounded up


def fewest_resamples(level: float) -> int:
    """The least of `n` values marks off a tail of `1 / (n + 1)` on average: at most `a`."""
    return max(math.ceil(2 / (1 - level) - 1 - _ROUNDING), 2)


def check_resamples(name: str, resamples: int, level: float) -> None:
    if resamples < (fewest := fewest_resamples(level)):
        raise InputError(
            f"{name} must be at least {fewest:,} for intervals at level {level}, not {resamples}"
        )


class Resampled(NamedTuple):
    """The intervals of a batch of fits, and what became of their resamples."""

    lower: Float[Array, "kinds targets *batch"]
    upper: Float[Array, "kinds targets *batch"]
    status: Int[Array, "kinds targets *batch"]
    counts: Int[Array, "kinds targets codes *batch"]  # by status; code 0 counts those used
    replicates: Float[Array, "targets resamples *batch"]  # NaN where there is no estimate


class _Quantiles(NamedTuple):
    """What is kept of the resamples. `counts` and `replicates` are as in `Resampled`."""

    low: Float[Array, "kinds targets *batch"]  # q(a)
    high: Float[Array, "kinds targets *batch"]  # q(1 - a)
    counts: Int[Array, "kinds targets codes *batch"]
    replicates: Float[Array, "targets resamples *batch"]


@pytree
class Bootstrap:
    """Replays the plan under each fitted model, and maximises the same objective on each resample.

    Attributes:
        kinds: in the order of `BOOTSTRAP_INTERVALS`.
        min_failures_per_cause: a resample with fewer is left out.
    """

    targets: tuple[Target, ...] = static()
    kinds: tuple[str, ...] = static()
    level: float = static()
    resamples: int = static()
    min_failures_per_cause: int = static()

    def run(
        self, task: Task, objective: Objective, maximum: Maximum, estimates: Sequence[Estimate]
    ) -> Resampled:
        """An estimate with no standard error, as for a cause with no failure, has no interval."""
        batch = objective.failures.shape
        own_status = jnp.stack([jnp.broadcast_to(each.error_status, batch) for each in estimates])
        value, error = self._values_and_errors(estimates)
        centre = jnp.where(own_status == 0, value, 0)
        error = jnp.where(own_status == 0, error, 0)

        replay = Replay.of(task.stream.named("bootstrap"), objective, maximum.point)
        rule = task.rule
        assert rule is not None  # an exact study has none, but its stream has refused by now
        found = one_at_a_time(
            lambda one: self._quantiles(objective, rule, *one), (replay, centre), batch
        )
        lower, upper = [], []
        for place, kind in enumerate(self.kinds):
            low, high = found.low[place], found.high[place]
            lower.append(low if kind == "boot_p" else centre - error * high)
            upper.append(high if kind == "boot_p" else centre - error * low)

        too_few = found.counts[:, :, 0] < fewest_resamples(self.level)
        has_interval = own_status[:, None] == 0
        return Resampled(
            lower=jnp.stack(lower),
            upper=jnp.stack(upper),
            status=first_status(failed(own_status), (too_few, Status.TOO_FEW_RESAMPLES)),
            counts=jnp.where(has_interval, found.counts, 0),
            replicates=jnp.where(has_interval, found.replicates, jnp.nan),
        )

    def _values_and_errors(
        self, estimates: Sequence[Estimate]
    ) -> tuple[Float[Array, "targets *batch"], Float[Array, "targets *batch"]]:
        errors = [
            standard_error(estimate, target.scale)
            for estimate, target in zip(estimates, self.targets, strict=True)
        ]
        return stack([estimate.value for estimate in estimates]), stack(errors)

    def _quantiles(
        self, objective: Objective, rule: Rule, replay: Replay, centre: Float[Array, "targets"]
    ) -> _Quantiles:
        """Draw and refit the resamples of one fit, whose estimates are `centre`."""

        def refit(run: Run) -> tuple[Array, Array]:
            return self._refit(type(objective).of_run(run, objective.known), centre)

        rows_kept = bool(objective.known.free_shapes)
        values, statuses = replay.resample(refit, rule, self.resamples, rows_kept)
        # The estimates are always the first series, since they are also the replicates.
        asked = slice(0 if "boot_p" in self.kinds else 1, None)
        counts = _count_by_status(statuses[asked])
        low, high = quantiles(values[asked], ((1 - self.level) / 2, (1 + self.level) / 2))
        return _Quantiles(low, high, counts, replicates=values[0])

    def _refit(
        self, resamples: Objective, centre: Float[Array, "targets"]
    ) -> tuple[Float[Array, "series targets lanes"], Int[Array, "series targets lanes"]]:
        """The estimates and, for `boot_t`, the pivots, NaN where left out; and their statuses."""
        maximum = maximise_objective(resamples)
        estimates = [maximum.estimate(target) for target in self.targets]
        value, error = self._values_and_errors(estimates)
        scarce = resamples.fewest < self.min_failures_per_cause

        def unless_scarce(statuses: list[Array]) -> Int[Array, "targets lanes"]:
            too_few = (scarce, Status.TOO_FEW_FAILURES)
            return stack([first_status(too_few, failed(status)) for status in statuses])

        series = [value]
        statuses = [unless_scarce(list(map(_status_as_replicate, self.targets, estimates)))]
        if "boot_t" in self.kinds:
            error_status = unless_scarce([estimate.error_status for estimate in estimates])
            pivot, pivot_status = _pivots(value, error, error_status, centre)
            series.append(pivot)
            statuses.append(pivot_status)
        status = stack(statuses)
        # Any search may stick at a corner, and a stored study has no row for that reason.
        status = jnp.where(status == Status.NOT_SMOOTH.value, Status.STEP_LIMIT.value, status)
        return or_nan(stack(series), status), status.astype(jnp.int8)

    def ends(self, resampled: Resampled) -> dict[str, list[tuple[End, End]]]:
        """For each kind of interval, each target's two ends."""
        ends = {}
        by_kind = zip(self.kinds, resampled.lower, resampled.upper, resampled.status, strict=True)
        for kind, lowers, uppers, statuses in by_kind:
            by_target = zip(self.targets, lowers, uppers, statuses, strict=True)
            ends[kind] = [
                (End(lower, status), _upper_end(kind, target, upper, status))
                for target, lower, upper, status in by_target
            ]
        return ends

    def tallies(
        self, estimator: str, task: Task, objective: Objective, resampled: Resampled
    ) -> list[Figure]:
        """For each interval: the resamples used, and those left out for each possible reason."""
        figures = []
        ran: Bool[Array, "kinds targets *batch"] = resampled.counts.any(2)
        for place, kind in enumerate(self.kinds):
            for number, target in enumerate(self.targets):
                counts = resampled.counts[place, number]
                status = jnp.where(ran[place, number], 0, resampled.status[place, number])
                reasons = self._reasons(task.rule, objective, target)
                codes = {USED: 0} | {LEFT_OUT + why.reason: int(why) for why in reasons}
                for measure, code in codes.items():
                    label = Label(target.name, estimator, interval=kind, measure=measure)
                    figures.append(Figure(label, counts[code], status))
        return figures

    def _reasons(self, rule: Rule | None, objective: Objective, target: Target) -> list[Status]:
        """The statuses for which a resample could be left out."""
        has_minimum = self.min_failures_per_cause > 0
        has_time_limit = rule is not None and rule.stops_by_clock
        searched = bool(objective.known.free_shapes)
        cause_may_be_unseen = objective.causes > 1 and not has_minimum
        end_may_move = searched and objective.family.time_support.has_moving_end
        possible = {
            Status.TOO_FEW_FAILURES: has_minimum,
            Status.NO_FAILURES: has_time_limit and not has_minimum,
            Status.NO_FINITE_MAXIMUM: searched,
            Status.STEP_LIMIT: searched,
            Status.NOT_IDENTIFIABLE: searched or cause_may_be_unseen,
            Status.CAUSE_WITHOUT_FAILURES: cause_may_be_unseen,
            Status.INFINITE_MOMENT: target.moments_needed > 0,
            Status.INVALID_INPUT: True,
            Status.OUT_OF_RANGE: True,
            Status.ON_BOUNDARY: end_may_move,
            Status.UNBOUNDED_LIKELIHOOD: end_may_move,
        }
        return [reason for reason, can_arise in possible.items() if can_arise]


def _status_as_replicate(target: Target, estimate: Estimate) -> Int[Array, "lanes"]:
    """The infinite scale of a cause with no failure is ranked: it belongs to the top tail."""
    if not target.is_infinite_without_failures:
        return estimate.status
    return jnp.where(estimate.status == Status.CAUSE_WITHOUT_FAILURES.value, 0, estimate.status)


def _pivots(
    value: Float[Array, "targets lanes"],
    error: Float[Array, "targets lanes"],
    error_status: Int[Array, "targets lanes"],
    centre: Float[Array, "targets"],
) -> tuple[Float[Array, "targets lanes"], Int[Array, "targets lanes"]]:
    """`(estimate* - estimate) / se*`, and its status."""
    # An error that underflows belongs to a pivot far out in the tail, which must still be ranked.
    least_error = float(jnp.finfo(error.dtype).tiny) ** 0.5
    error = jnp.maximum(jnp.where(error_status == 0, error, 1), least_error)
    pivot = (jnp.where(error_status == 0, value, 0) - centre[:, None]) / error
    error_is_zero = error_status == Status.KNOWN.value
    lost = error_is_zero | jnp.isnan(pivot)
    return pivot, first_status((lost, Status.OUT_OF_RANGE), failed(error_status))


def _count_by_status(
    statuses: Int[Array, "kinds targets resamples"],
) -> Int[Array, "kinds targets codes"]:
    """Usually no resample is left out, and then nothing need be counted."""
    kinds, targets, resamples = statuses.shape
    codes = jnp.arange(len(Status), dtype=jnp.int8)

    def counted() -> Array:
        return (statuses[:, :, None] == codes[:, None]).sum(-1, dtype=jnp.int32)

    def all_used() -> Array:
        return jnp.zeros((kinds, targets, len(codes)), jnp.int32).at[..., 0].set(resamples)

    return lax.cond(statuses.any(), counted, all_used)


def _upper_end(
    kind: str, target: Target, upper: Float[Array, "*batch"], status: Int[Array, "*batch"]
) -> End:
    """It is unbounded where the quantile is among the infinite replicates."""
    if not (kind == "boot_p" and target.is_infinite_without_failures):
        return End(upper, status)
    endless = ~jnp.isfinite(upper)
    status = first_status(failed(status), (endless, Status.UNBOUNDED_INTERVAL))
    return End(jnp.where(endless, jnp.inf, upper), status)
