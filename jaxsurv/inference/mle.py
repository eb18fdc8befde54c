"""The maximum-likelihood estimator with its intervals, and its public kernel."""

from collections.abc import Mapping, Sequence

from jaxsurv.inference.figures import Estimator, Figure, Label, Outcome, Task
from jaxsurv.inference.intervals.bootstrap import BOOTSTRAP_INTERVALS, Bootstrap
from jaxsurv.inference.intervals.normal import (
    NORMAL_INTERVALS,
    End,
    normal_interval,
    standard_error,
    transformation,
)
from jaxsurv.inference.intervals.profile import profile_intervals
from jaxsurv.inference.intervals.zero_failures import with_limits_for_no_failures
from jaxsurv.inference.point.maximum import Estimate, Maximum, maximise_likelihood
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.trees import pytree, static
from jaxsurv.objectives.likelihood import Likelihood

INTERVALS = (*NORMAL_INTERVALS, "profile", *BOOTSTRAP_INTERVALS)
_SIDES = ("lower", "upper")

Ends = Mapping[str, Sequence[tuple[End, End]]]
"""For each kind of interval, each target's two ends."""


@pytree
class MaximumLikelihood(Estimator):
    """`may_have_no_failures` compiles the profile limits of such samples. `summarised` are estimated without rows."""

    targets: tuple[Target, ...] = static()
    intervals: tuple[str, ...] = static()
    level: float = static()
    bootstrap: Bootstrap | None = None
    may_have_no_failures: bool = static(default=False)
    summarised: tuple[Target, ...] = static(default=())

    @property
    def cost(self) -> float:
        resamples = self.bootstrap.resamples if self.bootstrap else 0
        return 1.0 + 10.0 * len(self.targets) * ("profile" in self.intervals) + resamples

    @property
    def largest_tile(self) -> int:
        return 16 if self.bootstrap else 64 if "profile" in self.intervals else 512

    def __call__(self, task: Task) -> Outcome:
        maximum = maximise_likelihood(task.likelihood, search=task.search)
        estimates = [maximum.estimate(target) for target in self.targets]
        arrays = {
            "maximum": {
                "log_likelihood": task.likelihood.at(maximum.point),
                "status": maximum.status,
            }
        }
        for target in self.summarised:
            estimate = maximum.estimate(target)
            arrays[f"summary {target.name}"] = {"value": estimate.value, "status": estimate.status}
        ends, tallies = self.profiled(task.likelihood, maximum, estimates), []
        if self.bootstrap:
            resampled = self.bootstrap.run(task, maximum, estimates)
            ends, tallies = (
                {**ends, **self.bootstrap.ends(resampled)},
                self.bootstrap.tallies(task, resampled),
            )
            arrays["replicates"] = {
                t.name: values for t, values in zip(self.targets, resampled.replicates, strict=True)
            }
        return Outcome(
            [figure for figures in self.figures(estimates, ends) for figure in figures] + tallies,
            arrays,
            maximum,
        )

    def profiled(
        self, likelihood: Likelihood, maximum: Maximum, estimates: Sequence[Estimate]
    ) -> Ends:
        if "profile" not in self.intervals or not self.targets:
            return {}
        ends = profile_intervals(likelihood, maximum, self.targets, estimates, self.level)
        if self.may_have_no_failures:
            ends = with_limits_for_no_failures(
                ends, likelihood, maximum.status, self.targets, self.level
            )
        return {"profile": ends}

    def figures(self, estimates: Sequence[Estimate], searched: Ends) -> list[list[Figure]]:
        """For each target: its estimate, standard error and interval ends."""
        return [
            self._of_target(
                target, estimate, {kind: ends[number] for kind, ends in searched.items()}
            )
            for number, (target, estimate) in enumerate(zip(self.targets, estimates, strict=True))
        ]

    def _of_target(
        self, target: Target, estimate: Estimate, searched: dict[str, tuple[End, End]]
    ) -> list[Figure]:
        label, error = Label(target.name, "mle"), standard_error(estimate, target.scale)
        figures = [
            Figure(label, estimate.value, estimate.status),
            Figure.checked(label._replace(measure="se"), error, estimate.error_status),
        ]
        for kind in self.intervals:
            labels = [label._replace(interval=kind, measure=side) for side in _SIDES]
            if kind in searched:
                ends = list(searched[kind])
            elif transform := transformation(kind, target.scale):
                ends = [
                    End(end, estimate.error_status)
                    for end in normal_interval(estimate, transform, self.level)
                ]
            else:
                continue
            figures += [Figure.checked(side, *end) for side, end in zip(labels, ends, strict=True)]
        return figures
