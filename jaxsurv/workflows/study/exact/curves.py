"""A cell's figures as functions of a Gamma(m, rate) exposure, and their expectations.

The variable is `u = log(rate * exposure)`, with density `exp(m u - exp(u)) / Gamma(m)`. The estimators are those that
a simulation runs. The line is cut wherever an estimate starts to exist or an interval starts to cover, so a coverage is
a sum of gamma probabilities, and a mean is a tanh-sinh rule on each piece, which bears a singularity at a cut.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxsurv.inference.figures import BeyondExposure, Estimator, Figure, Label, Task, check_distinct
from jaxsurv.model.families.base import Model, Parameters
from jaxsurv.model.known import Known
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.streams import Stream
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.runtime import compiling
from jaxsurv.status import Status
from jaxsurv.workflows.study.cells import Cell
from jaxsurv.workflows.study.replication import averaged
from jaxsurv.workflows.study.summary import Row

_BATCH = 128
_DROPS = (120, 600)  # how far the log density falls before the line ends, below and above
_STEPS = np.arange(-38, 39) / 12  # of the tanh-sinh rule
_LOST = (
    Status.OUT_OF_RANGE,
    Status.INACCURATE_INTEGRAL,
)  # the figure exists, but is beyond floating point


class _NoStream(Stream):
    """An estimator that asks for random numbers is not a function of the exposure."""

    def bits(self, index: Any) -> NoReturn:
        raise BeyondExposure("the bootstrap and mcmc draw random numbers of their own")

    child = bits


def _series(
    estimators: tuple[Estimator, ...],
    model: Model,
    failures: Array,
    u: Array,
    targets: tuple[Target, ...],
    extra_measures: tuple[str, ...],
) -> tuple[list[Figure], dict[str, Array]]:
    family, truth, failures = type(model), Parameters.of(model, u.dtype), jnp.full_like(u, failures)
    known = Known.of(family, {name: model.values[name] for name in family.shape_names()}, u.dtype)
    task = Task(
        Likelihood(known, failures, failures[None], None, False, u - truth.log_rate),
        _NoStream(()),
        None,
        truth,
    )
    figures = [figure for estimator in estimators for figure in estimator(task).figures]
    check_distinct(figures)
    truths = {target.name: target.value(truth) for target in targets}
    rows = averaged(figures, truths, extra_measures)
    return [
        Figure.checked(row.label, jnp.broadcast_to(row.value, u.shape) * 1.0, row.status)
        for row in rows
    ], truths


class Curves(NamedTuple):
    """The figures as functions of `u`: `at(u)` gives their values and statuses, each `(figures, len(u))`."""

    m: int
    labels: list[Label]
    truths: dict[str, Any]
    at: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

    @classmethod
    def of(cls, cell: Cell, estimators: Sequence[Estimator]) -> "Curves":
        fixed: dict[str, Any] = {
            "targets": cell.setting.targets,
            "extra_measures": cell.setting.extra_measures,
        }

        def call(u: np.ndarray) -> Any:
            return compiling.call(
                _series, tuple(estimators), cell.model, float(cell.plan.m), u, quick=True, **fixed
            )

        def at(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            parts = [
                call(part)[0]
                for part in np.pad(u, (0, -len(u) % _BATCH), "edge").reshape(-1, _BATCH)
            ]
            values = np.hstack([[row.value for row in part] for part in parts])
            return values[:, : len(u)], np.hstack([[row.status for row in part] for part in parts])[
                :, : len(u)
            ]

        rows, truths = call(np.full(_BATCH, math.log(cell.plan.m)))
        return cls(cell.plan.m, [row.label for row in rows], truths, at)

    def log_density(self, u: np.ndarray) -> np.ndarray:
        """Relative to its peak."""
        away = u - math.log(self.m)
        return self.m * (away - np.expm1(away))

    def landmarks(self) -> np.ndarray:
        """Where the log density has fallen by set amounts on each side, from Lambert's W."""
        falls = np.array([_DROPS[0], 30, 5, 5, 30, 150, _DROPS[1]]) / self.m + 1
        branches = np.array([0, 0, 0, -1, -1, -1, -1])
        return math.log(self.m) - falls - special.lambertw(-np.exp(-falls), branches).real

    def states(self, u: np.ndarray) -> np.ndarray:
        """0 where a figure does not exist; otherwise 1, or 2 where it is an interval that covers."""
        values, statuses = self.at(u)
        coverage = np.array([[label.measure == "coverage"] for label in self.labels])
        return ((statuses == 0) | np.isin(statuses, _LOST)) * (1 + (coverage & (values > 0)))

    def cuts(self) -> tuple[np.ndarray, np.ndarray]:
        """The figure and the place of each change of state, by subdividing a grid."""
        marks = self.landmarks()
        grid = np.unique(np.linspace(marks[:-1], marks[1:], 43))
        # An interval moves one way with the exposure, and the middle of the grid is finer than a short one.
        grid = np.union1d(grid, np.linspace(marks[2], marks[3], 2 * _BATCH))
        states = self.states(grid)
        figures, places = np.nonzero(states[:, 1:] != states[:, :-1])
        low, high = grid[places], grid[places + 1]
        each, points = (
            np.arange(len(figures)),
            max(_BATCH // max(len(figures), 1), 1),
        )  # a call costs a whole batch
        while (high - low > 1e-13 * (1 + np.abs(low))).any():
            trials = np.linspace(low, high, points + 2)
            inner = self.states(trials[1:-1].ravel()).reshape(len(states), points, -1)[
                figures, :, each
            ]
            unchanged = np.cumprod(inner == states[figures, places][:, None], axis=1).sum(1)
            low, high = trials[unchanged, each], trials[unchanged + 1, each]
        return figures, (low + high) / 2


def _coverage(
    curves: Curves, figures: list[int], cuts: tuple[np.ndarray, np.ndarray]
) -> dict[int, tuple[Any, Any]]:
    """Each interval's probability of covering, given that it exists, and the probability that it does."""
    edges = np.unique(np.concatenate([curves.landmarks()[[0, -1]], cuts[1]]))
    chances = np.diff(special.gammainc(curves.m, np.exp(edges)))
    states = curves.states((edges[:-1] + edges[1:]) / 2)
    return {
        row: ((states[row] == 2) @ chances / (present := (states[row] > 0) @ chances), present)
        for row in figures
    }


class _Rule(NamedTuple):
    """One figure on the nodes."""

    curves: Curves
    u: np.ndarray
    weights: np.ndarray  # they sum to 1 over all the nodes
    values: np.ndarray
    statuses: np.ndarray
    beside_cuts: (
        np.ndarray
    )  # (cuts, 2): its values 1e-5 and 1e-8 from each place where it starts to exist

    def moment(self, about: float, order: int) -> float:
        """`E[(value - about)**order]` given that the value exists. It is infinite if the integrand does not fall away
        at an end of the line, or has a pole at a cut."""
        present = np.flatnonzero(self.statuses == 0)
        if not len(present):
            return math.nan
        u, errors, weights = self.u[present], self.values[present] - about, self.weights[present]
        logs = order * np.log(np.abs(errors)) + self.curves.log_density(u)
        total = np.sign(errors) ** order @ np.exp(order * np.log(np.abs(errors)) + np.log(weights))
        for end, outward in ((0, -1), (-1, 1)):
            beyond = present[end] + outward
            if 0 <= beyond < len(self.u) and self.statuses[beyond] != Status.OUT_OF_RANGE:
                continue
            inner = np.abs(u - (u[end] - outward * self.curves.m**-0.5)).argmin()
            # A bounded figure cannot outgrow the density, although its error may dip to 0 at the inner point.
            if logs[end] > logs[inner] - 1e-4 and np.abs(errors[end]) > np.abs(
                errors[present.size // 2]
            ):
                return float(np.sign(errors[end]) ** order * np.inf)
        for far, near in self.beside_cuts - about:
            if abs(near) ** order > 900 * abs(far) ** order:
                return float(np.sign(near) ** order * np.inf)
        return float(total / weights.sum())


def _rules(curves: Curves, cuts: tuple[np.ndarray, np.ndarray]) -> list[_Rule]:
    of_existence = np.array([curves.labels[row].measure != "coverage" for row in cuts[0]], bool)
    owners, places = cuts[0][of_existence], cuts[1][of_existence]
    edges = np.union1d(curves.landmarks(), places)
    edges = edges[np.append(True, np.diff(edges) > 1e-12)]
    angles = np.pi / 2 * np.sinh(_STEPS)
    u = (edges[:-1, None] + np.diff(edges)[:, None] * special.expit(2 * angles)).ravel()
    weights = np.outer(np.diff(edges), np.cosh(_STEPS) / np.cosh(angles) ** 2).ravel() * np.exp(
        curves.log_density(u)
    )
    offsets = np.array([[-1e-5, -1e-8], [1e-5, 1e-8]])
    values, statuses = curves.at(np.concatenate([u, (places[:, None, None] + offsets).ravel()]))
    beside = np.where(statuses == 0, values, np.nan)[:, len(u) :].reshape(
        len(values), len(places), 2, 2
    )
    return [
        _Rule(curves, u, weights / weights.sum(), *own, beside[row, owners == row].reshape(-1, 2))
        for row, own in enumerate(zip(values[:, : len(u)], statuses[:, : len(u)], strict=True))
    ]


def integrated_rows(curves: Curves) -> Iterator[tuple[Row, float, Status]]:
    """Each row, with the probability that its figure does not exist and the main reason."""
    cuts = curves.cuts()
    coverages = _coverage(
        curves, [i for i, label in enumerate(curves.labels) if label.measure == "coverage"], cuts
    )
    for row, (label, rule) in enumerate(zip(curves.labels, _rules(curves, cuts), strict=True)):
        truth = float(curves.truths[label.target])
        chances = np.bincount(rule.statuses, rule.weights, len(Status))[1:]
        if label.measure == "estimate":
            mean, mse = rule.moment(0, 1), rule.moment(truth, 2)
            values = {"mean": mean, "bias": mean - truth, "mse": mse, "rmse": mse**0.5}
        else:
            values = {label.measure: coverages[row][0] if row in coverages else rule.moment(0, 1)}
        missing = 1 - coverages[row][1] if row in coverages else chances.sum()
        for measure, value in values.items():
            figure = Row(
                label._replace(measure=measure),
                truth,
                value,
                math.nan if math.isnan(value) else 0.0,
                None,
            )
            yield figure, missing, Status(1 + int(chances.argmax()))
