"""Each target's posterior density, with the target itself as a coordinate of the grid.

The grid's axes are the shapes and `u = log H(t)` at a central `t`, which the data hold in place
however far a ridge runs. A target that is no axis takes the place of `u`. Every axis is a whole
line, integrated by the trapezoidal rule after a sinh map.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit

from tests.dense.formulas import Shape

REACH = 12.0  # sinh(12) = 81,000; a Gamma(0.01, b) prior has fallen by exp(-45) at -4,500
DEPTH = 45.0  # nodes with less than exp(-45) of the heaviest one's mass are left out
BLOCK = 30_000  # values at a time, to stay in the cache


class Real:
    """A range maps a coordinate on the whole line to a value. `centre` is where a kink may be."""

    centre = 0.0
    has_kink = False

    def at(self, x):
        return Shape(x)

    def log_slope(self, x):
        return 0.0

    def log_prior(self, x, mean, sd):
        return -(((x - mean) / sd) ** 2) / 2


class Positive(Real):
    def at(self, x):
        return Shape(np.exp(x), x)

    def log_slope(self, x):
        return x

    def log_prior(self, x, a, b):
        return a * x - b * np.exp(x)


class Between(Real):
    def __init__(self, low, high, kink=None):
        self.low = low
        self.high = high
        if kink is not None:
            self.has_kink = True
            self.centre = np.log((kink - low) / (high - kink))

    def at(self, x):
        log_width = np.log(self.high - self.low)
        log = np.logaddexp(np.log(self.low), log_width + log_expit(x))
        return Shape(np.exp(log), log, log_width + log_expit(-x), self.high)

    def log_slope(self, x):
        return np.log(self.high - self.low) + log_expit(x) + log_expit(-x)

    def log_prior(self, x, a, b):
        shape = self.at(x)
        return (a - 1) * shape.log - b * shape.value + self.log_slope(x)


class Chart(NamedTuple):
    """`shear(rows, *axes)` gives the shapes' coordinates, and the log of its Jacobian."""

    form: Callable
    pivot: str
    shapes: tuple[str, ...] = ()
    shear: Callable = lambda rows, *axes: (axes, 0.0)


class Axis(NamedTuple):
    steps: np.ndarray
    nodes: np.ndarray
    log_weights: np.ndarray

    @classmethod
    def of(cls, span, low, high, count):
        steps, step = np.linspace(low, high, count, retstep=True)
        sinh, cosh, tanh = np.sinh(steps), np.cosh(steps), np.tanh(steps)
        if span.has_kink:  # the map is flat there to the seventh order, which hides the kink
            slope = tanh**6 * (cosh + 6 / cosh)
            return cls(steps, span.centre + sinh * tanh**6, np.log(step * slope))
        return cls(steps, sinh, np.log(step * cosh))


def _product(axes):
    """The nodes of a grid as flat arrays, and their log weights."""
    nodes = [grid.ravel() for grid in np.meshgrid(*(a.nodes for a in axes), indexing="ij")]
    weights = np.meshgrid(*(a.log_weights for a in axes), indexing="ij")
    return nodes, sum((grid.ravel() for grid in weights), np.zeros(1))


def _in_blocks(function, values, width):
    blocks = np.array_split(values, min(len(values), 1 + len(values) * width // BLOCK))
    return np.concatenate([function(block[:, None]) for block in blocks])


class Slices:
    """The posterior along the pivot, at each of some nodes of the shapes."""

    def __init__(self, posterior, nodes, log_weights):
        chart, ranges, prior = posterior.chart, posterior.ranges, posterior.prior
        coordinates, log_jacobian = chart.shear(posterior.rows, *nodes)
        named = dict(zip(chart.shapes, coordinates, strict=True))
        log_priors = sum(ranges[name].log_prior(x, *prior[name]) for name, x in named.items())
        self.form = chart.form(posterior.rows, *(ranges[name].at(x) for name, x in named.items()))
        self.log_weights = log_weights + log_jacobian + log_priors
        self.log_prior = lambda pivot: ranges[chart.pivot].log_prior(pivot, *prior[chart.pivot])
        self.time = posterior.time

    def log_terms(self, pivot, log_jacobian=0.0):
        """Overflow counts as no mass. That every target has the same total mass checks this."""
        terms = self.form.log_likelihood(pivot) + self.log_prior(pivot)
        terms = terms + (self.log_weights + log_jacobian)
        return np.where(np.isfinite(terms), terms, -np.inf)

    def on_grid(self, u):
        """The log mass at each `u` and node."""
        terms = _in_blocks(
            lambda block: self.log_terms(*self.form.at_hazard(self.time, block)),
            u.nodes,
            len(self.log_weights),
        )
        return terms + u.log_weights[:, None]


class Posterior:
    """Its methods give a target's density at an array of coordinates, all up to one constant."""

    def __init__(self, chart, rows, ranges, prior, time, counts):
        self.chart = chart
        self.rows = rows
        self.ranges = ranges
        self.prior = prior
        self.time = time

        spans = [Real(), *(ranges[name] for name in chart.shapes)]
        self.u, *self.axes = self._trimmed(spans, counts)
        nodes, log_weights = _product(self.axes)
        masses = Slices(self, nodes, log_weights).on_grid(self.u).max(axis=0)
        self.log_unit = masses.max()
        kept = masses > self.log_unit - DEPTH
        self.slices = Slices(self, [x[kept] for x in nodes], log_weights[kept])

    def _trimmed(self, spans, counts):
        """Axes over the part of a rough, wide grid that has any mass."""
        rough = [Axis.of(span, -REACH, REACH, 120) for span in spans]
        masses = Slices(self, *_product(rough[1:])).on_grid(rough[0])
        places = np.nonzero(masses.reshape([120] * len(spans)) > masses.max() - DEPTH)
        margin = 2 * REACH / 119
        return [
            Axis.of(span, axis.steps[at.min()] - margin, axis.steps[at.max()] + margin, count)
            for span, axis, at, count in zip(spans, rough, places, counts, strict=False)
        ]

    def _mixed(self, solve, coordinates):
        def density(block):
            return np.exp(self.slices.log_terms(*solve(block)) - self.log_unit).sum(axis=1)

        return _in_blocks(density, coordinates, len(self.slices.log_weights))

    def of_survival(self, x):
        """Its coordinate is `-u`."""
        return self._mixed(lambda x: self.slices.form.at_hazard(self.time, -x), x)

    def of_median(self, span, x):
        def solve(x):
            pivot, log_jacobian = self.slices.form.at_median(span.at(x).value)
            return pivot, log_jacobian + span.log_slope(x)

        return self._mixed(solve, x)

    def of_parameter(self, name, x):
        if name == self.chart.pivot:
            return self._mixed(lambda x: (x, 0.0), x)
        axes = list(self.axes)
        place = self.chart.shapes.index(name)
        axes[place] = Axis(x, x, np.zeros_like(x))
        masses = np.exp(Slices(self, *_product(axes)).on_grid(self.u) - self.log_unit).sum(axis=0)
        masses = masses.reshape([len(axis.nodes) for axis in axes])
        return np.moveaxis(masses, place, 0).reshape(len(x), -1).sum(axis=1)
