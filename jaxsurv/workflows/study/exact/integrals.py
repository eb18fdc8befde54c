"""The expectations of a cell's `Curves`.

The line is cut wherever an estimate starts to exist or passes the truth, or an interval starts to
cover. So a coverage is a sum of gamma probabilities, and a mean is a tanh-sinh rule on each piece,
which bears a singularity at a cut.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxsurv.status import Status
from jaxsurv.workflows.study.exact.curves import Curves, Cuts, FigureState
from jaxsurv.workflows.study.exact.medians import medians
from jaxsurv.workflows.study.measures import MEAN_ABS_ERROR
from jaxsurv.workflows.study.summary import Row, abs_error_rows

_STEPS = np.arange(-38, 39) / 12  # of the tanh-sinh rule; the last come within rounding of an end
_SHORTEST_PIECE = 1e-12  # closer cuts are one cut, found for several figures
_LEAST_FALL = 1e-4  # a log integrand that falls by less towards an end is taken as not falling

# A figure is probed at a far and a near distance on each side of a cut. Between them a simple pole,
# the weakest whose integral diverges, grows 1000 times.
_PROBES = np.array([[-1e-5, -1e-8], [1e-5, 1e-8]])
_POLE_GROWTH = 900


class IntegratedRow(NamedTuple):
    """A row, with the probability that its figure does not exist, and the main reason."""

    row: Row
    missing: float
    reason: Status


class _FigureOnNodes(NamedTuple):
    """One figure on the nodes of the rule.

    Attributes:
        weights: with the density. They sum to 1.
        beside_cuts: its far and near values on each side of each place where it starts to exist;
            NaN on the side where it does not.
    """

    curves: Curves
    u: Float[np.ndarray, "nodes"]
    weights: Float[np.ndarray, "nodes"]
    values: Float[np.ndarray, "nodes"]
    statuses: Int[np.ndarray, "nodes"]
    beside_cuts: Float[np.ndarray, "sides 2"]

    def moment(self, about: float, order: int) -> float:
        """`E[(value - about)**order]`, given that the value exists.

        It is infinite if the integrand does not fall away at an end, or has a pole at a cut.
        """
        present = np.flatnonzero(self.statuses == 0)
        if not len(present):
            return math.nan
        errors = self.values[present] - about
        for end, outward in ((0, -1), (-1, 1)):
            is_open = self._is_open_beyond(present[end] + outward)
            if is_open and self._does_not_fall(self.u[present], errors, order, end, outward):
                return _infinity_like(errors[end], order)
        for far, near in self.beside_cuts - about:
            if abs(near) ** order > _POLE_GROWTH * abs(far) ** order:
                return _infinity_like(near, order)
        # In logarithms, since a huge error may have a tiny weight.
        weights = self.weights[present]
        sizes = np.exp(order * np.log(np.abs(errors)) + np.log(weights))
        return float(np.sign(errors) ** order @ sizes / weights.sum())

    def _is_open_beyond(self, node: int) -> bool:
        """Whether the figure goes on at this node, unseen: the line has ended, or it overflows."""
        is_off_the_line = not 0 <= node < len(self.u)
        return is_off_the_line or self.statuses[node] == Status.OUT_OF_RANGE

    def _does_not_fall(
        self,
        u: Float[np.ndarray, "present"],
        errors: Float[np.ndarray, "present"],
        order: int,
        end: int,
        outward: int,
    ) -> bool:
        """Whether the integrand is as large at the node `end` as a standard deviation inside it."""
        log_integrand = order * np.log(np.abs(errors)) + self.curves.log_density(u)
        deviation = self.curves.m**-0.5
        inner = np.abs(u - (u[end] - outward * deviation)).argmin()
        is_as_large = log_integrand[end] > log_integrand[inner] - _LEAST_FALL
        # A bounded figure cannot outgrow the density, though its error may dip to 0 at `inner`.
        has_grown = np.abs(errors[end]) > np.abs(errors[len(errors) // 2])
        return bool(is_as_large and has_grown)


def _infinity_like(error: float, order: int) -> float:
    return float(np.sign(error) ** order * np.inf)


def _tanh_sinh(
    edges: Float[np.ndarray, "edges"],
) -> tuple[Float[np.ndarray, "nodes"], Float[np.ndarray, "nodes"]]:
    """Nodes on every piece, and their weights up to a constant.

    A node lies the fraction `(1 + tanh(angle)) / 2` along its piece, where `angle = pi/2 sinh(t)`.
    """
    lengths = np.diff(edges)
    angles = np.pi / 2 * np.sinh(_STEPS)
    fractions = special.expit(2 * angles)
    nodes = edges[:-1, None] + lengths[:, None] * fractions
    weights = np.outer(lengths, np.cosh(_STEPS) / np.cosh(angles) ** 2)
    return nodes.ravel(), weights.ravel()


def _on_nodes(curves: Curves, cuts: Cuts) -> list[_FigureOnNodes]:
    """Every figure, on pieces that end at the landmarks and wherever any starts to exist."""
    of_existence = ~curves.is_event[cuts.figures]
    owners = cuts.figures[of_existence]
    places = cuts.places[of_existence]
    edges = np.union1d(curves.landmarks(), places)
    edges = edges[np.append(True, np.diff(edges) > _SHORTEST_PIECE)]
    u, weights = _tanh_sinh(edges)
    weights = weights * np.exp(curves.log_density(u))
    weights = weights / weights.sum()

    probes = places[:, None, None] + _PROBES  # (cuts, sides, far and near)
    values, statuses = curves.at(np.concatenate([u, probes.ravel()]))
    nodes = len(u)
    at_probes = np.where(statuses == 0, values, np.nan)[:, nodes:]
    at_probes = at_probes.reshape(len(values), *probes.shape)
    return [
        _FigureOnNodes(
            curves=curves,
            u=u,
            weights=weights,
            values=values[figure, :nodes],
            statuses=statuses[figure, :nodes],
            beside_cuts=at_probes[figure, owners == figure].reshape(-1, 2),
        )
        for figure in range(len(values))
    ]


def _pieces(
    curves: Curves, cuts: Cuts
) -> tuple[Float[np.ndarray, "pieces"], Int[np.ndarray, "figures pieces"]]:
    """The probability of each piece between the cuts, and every figure's state on it."""
    ends = curves.landmarks()[[0, -1]]
    edges = np.union1d(ends, cuts.places)
    chances = np.diff(special.gammainc(curves.m, np.exp(edges)))
    middles = (edges[:-1] + edges[1:]) / 2
    return chances, curves.states(middles)


def integrated_rows(curves: Curves) -> Iterator[IntegratedRow]:
    """The rows that a simulation would give in the limit."""
    cuts = curves.cuts()
    chances, states = _pieces(curves, cuts)
    on_nodes = _on_nodes(curves, cuts)
    estimates_medians = medians(curves, cuts)
    for place, (label, figure) in enumerate(zip(curves.labels, on_nodes, strict=True)):
        truth = float(curves.truths[label.target])
        by_reason = np.bincount(figure.statuses, figure.weights, minlength=len(Status))[1:]
        reason = Status(1 + int(by_reason.argmax()))
        missing = by_reason.sum()
        if label.measure == "estimate":
            mean = figure.moment(about=0, order=1)
            mse = figure.moment(about=truth, order=2)
            values = {"mean": mean, "bias": mean - truth, "mse": mse, "rmse": mse**0.5}
            values |= estimates_medians.get(label, {})
        elif curves.is_event[place]:
            exists = (states[place] != FigureState.ABSENT) @ chances
            holds = (states[place] == FigureState.HOLDING) @ chances
            values = {label.measure: holds / exists}
            missing = 1 - exists
        else:
            values = {label.measure: figure.moment(about=0, order=1)}
        for measure, value in values.items():
            mcse = math.nan if math.isnan(value) else 0.0
            row = Row(label._replace(measure=measure), truth, value, mcse=mcse, used=None)
            rows = (
                abs_error_rows(row, curves.extra_measures) if measure == MEAN_ABS_ERROR else [row]
            )
            yield from (IntegratedRow(each, missing, reason) for each in rows)
