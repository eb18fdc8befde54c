"""A cell's figures as functions of a Gamma(m, rate) exposure.

The variable is `u = log(rate * exposure)`, with density `exp(m u - exp(u)) / Gamma(m)`. The
estimators are those that a simulation runs.
"""

import functools
import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple, NoReturn

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import special

from jaxsurv.inference.figures import (
    REMOTE,
    BeyondExposure,
    Estimator,
    Figure,
    Label,
    Task,
    check_distinct,
)
from jaxsurv.model.families.base import Model, Parameters
from jaxsurv.model.known import Known
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.streams import Stream
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.runtime import compiling
from jaxsurv.status import Status
from jaxsurv.workflows.study.cells import Cell
from jaxsurv.workflows.study.measures import ABS_ERRORS, MEDIAN_ABS_ERROR, SHARES, asked
from jaxsurv.workflows.study.replication import Truths, averaged
from jaxsurv.workflows.study.schedule import in_tiles

_BATCH = 128  # points in one call; fewer cost as much

# How far the log density has fallen at each landmark. The line ends at the outermost two.
_FALLS_BELOW = (120, 30, 5)
_FALLS_ABOVE = (5, 30, 150, 600)
_GRID_POINTS = 43  # from each landmark to the next
_CENTRAL_POINTS = 2 * _BATCH  # between the two landmarks beside the peak
_CUT_TOLERANCE = 1e-13  # relative to 1 + |u|

# With these statuses a figure exists, but is beyond floating point.
_LOST = (Status.OUT_OF_RANGE, Status.INACCURATE_INTEGRAL)


class FigureState(IntEnum):
    ABSENT = 0
    PRESENT = 1
    HOLDING = 2  # it exists, and is an event that holds or an estimate above the truth


class Cuts(NamedTuple):
    """Where figures change state: which figure, and at which `u`."""

    figures: Int[np.ndarray, "cuts"]
    places: Float[np.ndarray, "cuts"]


class _NoStream(Stream):
    """An estimator that asks for random numbers is not a function of the exposure."""

    def bits(self, index: object) -> NoReturn:
        raise BeyondExposure("the bootstrap and mcmc draw random numbers of their own")

    child = bits


def _series(
    estimators: tuple[Estimator, ...],
    model: Model,
    m: Float[Array, ""],
    u: Float[Array, "points"],
    targets: tuple[Target, ...],
    extra_measures: tuple[str, ...],
) -> tuple[list[Figure], Truths]:
    """The figures that a simulation would average, for tests with `m` failures and these `u`."""
    family = type(model)
    truth = Parameters.of(model, u.dtype)
    failures = jnp.full_like(u, m)
    shapes = {name: model.values[name] for name in family.shape_names()}
    likelihood = Likelihood(
        known=Known.of(family, shapes, u.dtype),
        failures=failures,
        by_cause=failures[None],
        may_be_masked=False,
        known_log_exposure=u - truth.log_rate,
    )
    task = Task(likelihood, _NoStream(()), truth=truth)
    figures = [figure for estimator in estimators for figure in estimator(task).figures]
    check_distinct(figures)
    truths = {target.name: target.value(truth) for target in targets}
    checked = []
    for figure in averaged(figures, truths, extra_measures):
        as_floats = jnp.broadcast_to(figure.value, u.shape) * 1.0  # a coverage is a boolean
        checked.append(Figure.checked(figure.label, as_floats, figure.status))
    return checked, truths


class Curves(NamedTuple):
    """The figures as functions of `u`. `series` takes one batch of points."""

    m: int
    labels: list[Label]
    truths: Truths
    extra_measures: tuple[str, ...]
    series: Callable[[np.ndarray], tuple[list[Figure], Truths]]

    @classmethod
    def of(cls, cell: Cell, estimators: Sequence[Estimator]) -> "Curves":
        m = cell.plan.m
        series = functools.partial(
            compiling.call,
            _series,
            tuple(estimators),
            cell.model,
            float(m),
            quick=True,
            targets=cell.setting.targets,
            extra_measures=cell.setting.extra_measures,
        )
        at_peak, truths = series(np.full(_BATCH, math.log(m)))
        labels = [figure.label for figure in at_peak]
        return cls(m, labels, truths, cell.setting.extra_measures, series)

    @property
    def is_event(self) -> Bool[np.ndarray, "figures"]:
        """Whether each figure is 0 or 1, so that its mean is a probability."""
        measures = [label.measure for label in self.labels]
        return np.array([name in SHARES or name.startswith(REMOTE) for name in measures])

    @property
    def _thresholds(self) -> Float[np.ndarray, "figures"]:
        """The value above which each figure holds. An absolute error has a corner at the truth."""
        thresholds = np.where(self.is_event, 0, np.inf)
        if asked((*ABS_ERRORS, MEDIAN_ABS_ERROR), self.extra_measures):
            for place, label in enumerate(self.labels):
                if label.measure == "estimate":
                    thresholds[place] = self.truths[label.target]
        return thresholds

    def at(
        self, u: Float[np.ndarray, "points"]
    ) -> tuple[Float[np.ndarray, "figures points"], Int[np.ndarray, "figures points"]]:
        """The values and the statuses."""
        values = []
        statuses = []
        for batch in in_tiles(u, _BATCH):
            figures, _ = self.series(batch)
            values.append([figure.value for figure in figures])
            statuses.append([figure.status for figure in figures])
        return np.hstack(values)[:, : len(u)], np.hstack(statuses)[:, : len(u)]

    def log_density(self, u: Float[np.ndarray, "points"]) -> Float[np.ndarray, "points"]:
        """Relative to its peak: `m (a - exp(a) + 1)`, where `a = u - log m`."""
        a = u - math.log(self.m)
        return self.m * (a - np.expm1(a))

    def landmarks(self) -> Float[np.ndarray, "landmarks"]:
        """The `u` at which the log density has fallen by set amounts, in increasing order.

        There `exp(a) - a = c`, with `c = fall / m + 1`, so `a = -c - W(-exp(-c))`. The branch 0 of
        Lambert's W gives the root below the peak, and the branch -1 the one above.
        """
        c = np.array([*_FALLS_BELOW, *_FALLS_ABOVE]) / self.m + 1
        branches = np.repeat([0, -1], [len(_FALLS_BELOW), len(_FALLS_ABOVE)])
        return math.log(self.m) - c - special.lambertw(-np.exp(-c), branches).real

    def states(self, u: Float[np.ndarray, "points"]) -> Int[np.ndarray, "figures points"]:
        """Each figure's `FigureState`."""
        values, statuses = self.at(u)
        exists = (statuses == 0) | np.isin(statuses, _LOST)
        holds = values > self._thresholds[:, None]
        if_it_exists = np.where(holds, FigureState.HOLDING, FigureState.PRESENT)
        return np.where(exists, if_it_exists, FigureState.ABSENT)

    def cuts(self) -> Cuts:
        """Every change of state: bracketed on a grid, then narrowed by subdividing the brackets."""
        grid = self._grid()
        states = self.states(grid)
        figures, steps = np.nonzero(states[:, 1:] != states[:, :-1])
        low, high = grid[steps], grid[steps + 1]
        state_at_low = states[figures, steps]

        cuts = np.arange(len(figures))
        trials_per_cut = max(_BATCH // max(len(cuts), 1), 1)  # as many as one call holds
        while (high - low > _CUT_TOLERANCE * (1 + np.abs(low))).any():
            points = np.linspace(low, high, trials_per_cut + 2)  # (both ends and trials, cuts)
            found = self.states(points[1:-1].ravel()).reshape(len(states), trials_per_cut, -1)
            own = found[figures, :, cuts]  # (cuts, trials): the state of each cut's own figure
            before_change = np.logical_and.accumulate(own == state_at_low[:, None], axis=1)
            last_unchanged = before_change.sum(1)
            low, high = points[last_unchanged, cuts], points[last_unchanged + 1, cuts]
        return Cuts(figures, (low + high) / 2)

    def _grid(self) -> Float[np.ndarray, "points"]:
        """An interval moves one way with the exposure, and the middle is finer than a short one."""
        marks = self.landmarks()
        everywhere = np.linspace(marks[:-1], marks[1:], _GRID_POINTS)
        first_above = len(_FALLS_BELOW)
        middle = np.linspace(marks[first_above - 1], marks[first_above], _CENTRAL_POINTS)
        return np.union1d(everywhere, middle)
