"""The kernel of a study: replication numbers in, each replication's figures out."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsurv.inference.figures import Estimator, Figure, Label, Task, check_distinct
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
from jaxsurv.workflows.study.cells import Cell


@pytree
class Job:
    """A cell as a pytree. Cells whose jobs have one structure share a compilation."""

    stream: Stream
    model: Model
    rule: Rule
    masking: Any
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
            Stream.from_text(f"{spec.seed} {cell.identity()}"),
            cell.model,
            cell.plan.rule(),
            cell.masking or None,
            cell.estimators,
            tuple(cell.setting.known),
            cell.setting.targets,
            spec.extra_measures,
            spec.min_failures_per_cause,
            "duration" in spec.targets,
            spec.precision,
        )

    def truths(self) -> dict[str, Array]:
        point = Parameters.of(self.model, jnp.float64)
        return {target.name: target.value(point) for target in self.targets}

    def run(self, index: Array) -> Run:
        """The tests with these replication numbers. Each depends on the seed, the cell and its number alone."""
        masking = None if self.masking is None else jnp.asarray(self.masking, self.precision)
        stream = self.stream.named("tests").child(index)
        return run_tests(stream, Parameters.of(self.model, self.precision), self.rule, masking)

    def figures(self, index: Array) -> list[Figure]:
        """As `outcome`, with each figure of a discarded test marked."""
        figures, discarded = self.outcome(index)
        return [
            Figure(row.label, row.value, first_status(failed(discarded), failed(row.status)))
            for row in figures
        ]

    def outcome(self, index: Array) -> tuple[list[Figure], Array]:
        """Every estimator's figures on those tests, then the tests' own; and a status for tests discarded whole."""
        run, values = self.run(index), self.model.values
        likelihood = Likelihood.of_run(
            run,
            Known.of(type(self.model), {name: values[name] for name in self.known}, self.precision),
        )
        task = Task(
            likelihood,
            self.stream.named("estimators").child(index),
            self.rule,
            run.model,
            source=run,
        )
        figures = (
            [figure for estimator in self.estimators for figure in estimator(task).figures]
            if self.targets
            else []
        )
        check_distinct(figures)
        seen = first_status()
        figures.append(Figure(Label("failures", measure="mean"), likelihood.failures, seen))
        if self.with_duration:
            figures.append(Figure(Label("duration", measure="mean"), run.duration(), seen))
        if not self.min_failures_per_cause:
            return figures, seen
        return figures, first_status(
            (likelihood.fewest < self.min_failures_per_cause, Status.TOO_FEW_FAILURES)
        )


def averaged(
    figures: list[Figure], truths: dict[str, Array], extra_measures: tuple[str, ...]
) -> list[Figure]:
    """The figures that a study averages: the estimates, each interval's coverage and length, and the extras."""
    by_label, series = {figure.label: figure for figure in figures}, []
    for figure in figures:
        label = figure.label
        if label.measure in ("estimate", "mean", USED, *extra_measures) or label.measure.startswith(
            LEFT_OUT
        ):
            series.append(figure)
        elif label.measure == "lower":
            ends = figure, by_label[label._replace(measure="upper")]
            lower, upper, truth = ends[0].value, ends[1].value, truths[label.target]
            # An interval that is open on one side has no length, but it covers or misses like any other.
            exists = first_status(
                *(
                    ((e.status != 0) & (e.status != Status.UNBOUNDED_INTERVAL.value), e.status)
                    for e in ends
                )
            )
            bounded = first_status(*(failed(end.status) for end in ends))
            series.append(
                Figure(
                    label._replace(measure="coverage"), (lower <= truth) & (truth <= upper), exists
                )
            )
            series.append(Figure(label._replace(measure="length"), upper - lower, bounded))
    return series
