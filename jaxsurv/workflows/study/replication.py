"""The kernel of a study: replication numbers in, each replication's figures out."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxsurv.inference.figures import REMOTE, Estimator, Figure, Task, check_distinct
from jaxsurv.inference.intervals.bootstrap import LEFT_OUT, USED
from jaxsurv.model.families.base import Model, Parameters
from jaxsurv.model.known import Known
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.simulation import Run, run_tests
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import failed, first_status, pytree, static
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.spec.top import Study
from jaxsurv.status import Status
from jaxsurv.workflows.study.cells import DURATION, FAILURES, Cell
from jaxsurv.workflows.study.measures import (
    ABS_ERRORS,
    MEAN_ABS_ERROR,
    MEAN_ENDS,
    MEDIANS,
    MISSES,
    asked,
)

Truths = dict[str, Float[Array, ""]]
"""Each target's true value, by its name."""


class Replicated(NamedTuple):
    """Some replications' figures, and a status that is not 0 for a test that is discarded whole."""

    figures: list[Figure]
    discarded: Int[Array, "#lanes"]


@pytree
class Job:
    """A cell as a pytree. Cells whose jobs have one structure share a compilation.

    Attributes:
        masking: the chance that a failure's cause is hidden. None for 0, which then costs nothing.
        known: the parameters whose true values the estimators are given.
    """

    stream: Stream
    model: Model
    rule: Rule
    masking: Float[Array, ""] | float | None
    estimators: tuple[Estimator, ...]
    known: tuple[str, ...] = static()
    targets: tuple[Target, ...] = static()
    extra_measures: tuple[str, ...] = static()
    min_failures_per_cause: int = static()
    with_duration: bool = static()
    precision: str = static()

    @classmethod
    def of(cls, spec: Study, cell: Cell) -> "Job":
        return cls(
            stream=Stream.from_text(f"{spec.seed} {cell.identity()}"),
            model=cell.model,
            rule=cell.plan.rule(),
            masking=cell.masking or None,
            estimators=cell.estimators,
            known=tuple(cell.setting.known),
            targets=cell.setting.targets,
            extra_measures=spec.extra_measures,
            min_failures_per_cause=spec.min_failures_per_cause,
            with_duration=DURATION.target in spec.targets,
            precision=spec.precision,
        )

    @property
    def has_medians(self) -> bool:
        return bool(asked(MEDIANS, self.extra_measures))

    def truths(self) -> Truths:
        point = Parameters.of(self.model, jnp.float64)
        return {target.name: target.value(point) for target in self.targets}

    def run(self, index: Int[Array, "lanes"]) -> Run:
        """The tests with these numbers. Each depends on the seed, the cell and its number alone."""
        masking = None if self.masking is None else jnp.asarray(self.masking, self.precision)
        stream = self.stream.named("tests").child(index)
        return run_tests(stream, Parameters.of(self.model, self.precision), self.rule, masking)

    def figures(self, index: Int[Array, "lanes"]) -> list[Figure]:
        """As `outcome`, with each figure of a discarded test marked."""
        figures, discarded = self.outcome(index)
        return [
            Figure(row.label, row.value, first_status(failed(discarded), failed(row.status)))
            for row in figures
        ]

    def outcome(self, index: Int[Array, "lanes"]) -> Replicated:
        """Every estimator's figures on those tests, then the tests' own."""
        run = self.run(index)
        task = self._task(run, index)
        figures: list[Figure] = []
        if self.targets:
            for estimator in self.estimators:
                figures += estimator(task).figures
        check_distinct(figures)

        fine = first_status()
        figures.append(Figure(FAILURES, task.likelihood.failures, fine))
        if self.with_duration:
            figures.append(Figure(DURATION, run.duration(), fine))
        if not self.min_failures_per_cause:
            return Replicated(figures, discarded=fine)
        too_few = task.likelihood.fewest < self.min_failures_per_cause
        return Replicated(figures, discarded=first_status((too_few, Status.TOO_FEW_FAILURES)))

    def _task(self, run: Run, index: Int[Array, "lanes"]) -> Task:
        values = self.model.values
        held = {name: values[name] for name in self.known}
        return Task(
            likelihood=Likelihood.of_run(run, Known.of(type(self.model), held, self.precision)),
            stream=self.stream.named("estimators").child(index),
            rule=self.rule,
            truth=run.model,
            source=run,
        )


def averaged(
    figures: list[Figure], truths: Truths, extra_measures: tuple[str, ...]
) -> list[Figure]:
    """The figures that a study averages: estimates, coverages, lengths and the extra measures."""
    by_label = {figure.label: figure for figure in figures}
    flags = (REMOTE, *(f"{REMOTE} {measure}" for measure in extra_measures))
    taken_as_they_are = ("estimate", "mean", USED, *extra_measures, *flags)
    series = []
    for figure in figures:
        label = figure.label
        if label.measure in taken_as_they_are or label.measure.startswith(LEFT_OUT):
            series.append(figure)
        if label.measure == "estimate" and asked(ABS_ERRORS, extra_measures):
            series.append(_abs_error(figure, truths[label.target]))
        if label.measure == "lower":
            upper = by_label[label._replace(measure="upper")]
            series += _of_interval(figure, upper, truths[label.target], extra_measures)
    return series


def _abs_error(estimate: Figure, truth: Float[Array, ""]) -> Figure:
    """An infinite truth would pass for an overflow here, so the summary allows for it instead."""
    error = jnp.where(jnp.isfinite(truth), jnp.abs(estimate.value - truth), 0 * estimate.value)
    return Figure(estimate.label._replace(measure=MEAN_ABS_ERROR), error, estimate.status)


def _of_interval(
    lower: Figure, upper: Figure, truth: Float[Array, ""], extra_measures: tuple[str, ...]
) -> list[Figure]:
    """An interval that is open on one side has no length, but covers or misses like any other."""
    exists = first_status((_is_missing(lower), lower.status), (_is_missing(upper), upper.status))
    bounded = first_status(failed(lower.status), failed(upper.status))

    def figure(
        measure: str, value: Shaped[Array, "*batch"], status: Int[Array, "*batch"]
    ) -> Figure:
        return Figure(lower.label._replace(measure=measure), value, status)

    figures = [
        figure("coverage", (lower.value <= truth) & (truth <= upper.value), exists),
        figure("length", upper.value - lower.value, bounded),
    ]
    for measure, end in zip(MEAN_ENDS, (lower, upper), strict=True):
        if measure in extra_measures:
            status = first_status(failed(exists), failed(end.status))
            figures.append(figure(measure, end.value, status))
    for measure, misses in zip(MISSES, (truth < lower.value, truth > upper.value), strict=True):
        if measure in extra_measures:
            figures.append(figure(measure, misses, exists))
    return figures


def _is_missing(end: Figure) -> Bool[Array, "*batch"]:
    return (end.status != 0) & (end.status != Status.UNBOUNDED_INTERVAL.value)
