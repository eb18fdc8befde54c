"""The estimator that maximises an objective, with its intervals. The MLE is one case of it."""

from collections.abc import Mapping, Sequence

from jaxsurv.inference.figures import Estimator, Figure, Label, Outcome, Task
from jaxsurv.inference.intervals.bootstrap import BOOTSTRAP_INTERVALS, Bootstrap, Resampled
from jaxsurv.inference.intervals.normal import (
    NORMAL_INTERVALS,
    End,
    normal_interval,
    standard_error,
    transformation,
)
from jaxsurv.inference.intervals.profile import profile_intervals
from jaxsurv.inference.intervals.zero_failures import with_limits_for_no_failures
from jaxsurv.inference.point.maximum import Estimate, Maximum
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.trees import pytree, static
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.objectives.objective import Objective

INTERVALS = (*NORMAL_INTERVALS, "profile", *BOOTSTRAP_INTERVALS)

_PROFILE_COST = 10.0  # of one target's interval, in fits
_FIT_COSTS = (1, 3, 4, 30)  # by the number of shapes climbed; from three, all samples are in doubt
_CLIMBING_TILE = 32  # a tile waits for its slowest climb

EndsByKind = Mapping[str, Sequence[tuple[End, End]]]
"""For each kind of interval, each target's two ends."""


@pytree
class MEstimator(Estimator):
    """The targets at the maximum of an objective, with their standard errors and intervals.

    Errors and intervals read the objective as a log-likelihood: its curvature is the information.

    Attributes:
        targets: of the objective's family; see `Setting.for_objective`.
        intervals: from `INTERVALS`.
        bootstrap: present if any of the intervals needs it.
        objective_class: what is maximised.
        name: the `estimator` column of its rows.
        climbed: how many shapes of one cause are searched; 0 in a power law, which has one peak.
    """

    targets: tuple[Target, ...] = static()
    intervals: tuple[str, ...] = static()
    level: float = static()
    bootstrap: Bootstrap | None = None
    objective_class: type[Objective] = static(kw_only=True)
    name: str = static(kw_only=True)
    climbed: int = static(default=0, kw_only=True)

    @property
    def cost(self) -> float:
        fits = 1.0
        if "profile" in self.intervals:
            fits += _PROFILE_COST * len(self.targets)
        if self.bootstrap:
            fits += self.bootstrap.resamples
        return fits * _FIT_COSTS[min(self.climbed, len(_FIT_COSTS) - 1)]

    @property
    def largest_cpu_tile(self) -> int:
        return _CLIMBING_TILE if self.climbed else self.largest_tile

    @property
    def largest_tile(self) -> int:
        """The more that is held for each sample, the fewer samples at once."""
        if self.bootstrap:
            return 16
        return 64 if "profile" in self.intervals else 512

    def __call__(self, task: Task) -> Outcome:
        objective = task.objective(self.objective_class)
        maximum = task.maximum(self.objective_class)
        estimates = [maximum.estimate(target) for target in self.targets]
        searched = dict(self.profiled(objective, maximum, estimates))
        resampled = None
        tallies = []
        if self.bootstrap:
            resampled = self.bootstrap.run(task, objective, maximum, estimates)
            searched |= self.bootstrap.ends(resampled)
            tallies = self.bootstrap.tallies(self.name, task, objective, resampled)
        figures = [figure for own in self.figures(estimates, searched) for figure in own]
        return self._outcome(figures + tallies, objective, maximum, resampled)

    def profiled(
        self, objective: Objective, maximum: Maximum, estimates: Sequence[Estimate]
    ) -> EndsByKind:
        """The profile intervals, if they were asked for."""
        if "profile" not in self.intervals or not self.targets:
            return {}
        ends = profile_intervals(objective, maximum, self.targets, estimates, self.level)
        return {"profile": ends}

    def figures(self, estimates: Sequence[Estimate], searched: EndsByKind) -> list[list[Figure]]:
        """For each target: its estimate, standard error and interval ends.

        `searched` holds the profile and bootstrap intervals. The normal ones are formed here.
        """
        figures = []
        for number, (target, estimate) in enumerate(zip(self.targets, estimates, strict=True)):
            own_ends = {kind: ends[number] for kind, ends in searched.items()}
            figures.append(self._figures_of(target, estimate, own_ends))
        return figures

    def _figures_of(
        self, target: Target, estimate: Estimate, searched: Mapping[str, tuple[End, End]]
    ) -> list[Figure]:
        label = Label(target.name, self.name)
        error = standard_error(estimate, target.scale)
        figures = [
            Figure(label, estimate.value, estimate.status),
            Figure.checked(label._replace(measure="se"), error, estimate.error_status),
        ]
        for kind in self.intervals:
            ends = searched.get(kind) or self._normal_ends(kind, target, estimate)
            if ends is None:
                continue
            for side, end in zip(("lower", "upper"), ends, strict=True):
                end_label = label._replace(interval=kind, measure=side)
                figures.append(Figure.checked(end_label, end.value, end.status))
        return figures

    def _normal_ends(self, kind: str, target: Target, estimate: Estimate) -> tuple[End, End] | None:
        """None if that kind of interval does not suit the target."""
        transform = transformation(kind, target.scale)
        if transform is None:
            return None
        lower, upper = normal_interval(estimate, transform, self.level)
        return End(lower, estimate.error_status), End(upper, estimate.error_status)

    def _outcome(
        self,
        figures: list[Figure],
        objective: Objective,
        maximum: Maximum,
        resampled: Resampled | None,
    ) -> Outcome:
        """The figures, and whatever a fit keeps besides."""
        return Outcome(figures)


@pytree
class MaximumLikelihood(MEstimator):
    """The MLE. It adds what only a likelihood has: the value for AIC, and limits with no failure.

    Attributes:
        may_have_no_failures: whether to compile the profile limits of samples with no failure.
        summarised: targets that are estimated for a fit's summary, and get no rows.
    """

    objective_class: type[Objective] = static(default=Likelihood, kw_only=True)
    name: str = static(default="mle", kw_only=True)
    may_have_no_failures: bool = static(default=False)
    summarised: tuple[Target, ...] = static(default=())

    def profiled(
        self, objective: Objective, maximum: Maximum, estimates: Sequence[Estimate]
    ) -> EndsByKind:
        searched = super().profiled(objective, maximum, estimates)
        if not (searched and self.may_have_no_failures):
            return searched
        assert isinstance(objective, Likelihood)
        ends = with_limits_for_no_failures(
            list(searched["profile"]), objective, maximum.status, self.targets, self.level
        )
        return {"profile": ends}

    def _outcome(
        self,
        figures: list[Figure],
        objective: Objective,
        maximum: Maximum,
        resampled: Resampled | None,
    ) -> Outcome:
        log_likelihood = objective.at(maximum.point)
        arrays = {"maximum": {"log_likelihood": log_likelihood, "status": maximum.status}}
        for target in self.summarised:
            estimate = maximum.estimate(target)
            arrays[f"summary {target.name}"] = {"value": estimate.value, "status": estimate.status}
        if resampled is not None:
            names = [target.name for target in self.targets]
            arrays["replicates"] = dict(zip(names, resampled.replicates, strict=True))
        return Outcome(figures, arrays, maximum)
