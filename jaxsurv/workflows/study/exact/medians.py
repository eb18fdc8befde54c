"""The medians of a cell's estimates, which need not be monotone in the exposure.

The line is cut into steps of small probability, and an estimate is taken as linear in the
probability along each. Its distribution function is then right to the square of a step.
"""

import bisect
import math

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxsurv.inference.figures import Label
from jaxsurv.workflows.study.exact.curves import Curves, Cuts
from jaxsurv.workflows.study.measures import MEDIAN, MEDIANS, asked

_STEPS = 4096  # on each piece between the cuts, so an estimate that seldom exists has as many
_INSIDE = 1e-9  # how far within a piece its ends are taken


def medians(curves: Curves, cuts: Cuts) -> dict[Label, dict[str, float]]:
    """For each estimate, the medians that were asked for, given that it exists."""
    names = asked(MEDIANS, curves.extra_measures)
    found: dict[Label, dict[str, float]] = {}
    if not names:
        return found
    is_estimate = np.array([label.measure == "estimate" for label in curves.labels])
    u = _nodes(curves, cuts.places[is_estimate[cuts.figures]])
    chances = np.diff(special.gammainc(curves.m, np.exp(u)))
    values, statuses = curves.at(u)
    for place in np.flatnonzero(is_estimate):
        label = curves.labels[place]
        estimates = np.where(statuses[place] == 0, values[place], np.nan)
        errors = np.abs(estimates - curves.truths[label.target])
        found[label] = {
            name: _median(estimates if name == MEDIAN else errors, chances) for name in names
        }
    return found


def _nodes(curves: Curves, cuts: Float[np.ndarray, "cuts"]) -> Float[np.ndarray, "nodes"]:
    ends = curves.landmarks()[[0, -1]]
    edges = np.union1d(ends, cuts)
    below = special.gammainc(curves.m, np.exp(edges))
    levels = np.linspace(below[:-1], below[1:], _STEPS + 1)
    u = np.log(special.gammaincinv(curves.m, levels))
    return np.unique(np.clip(u, edges[:-1] + _INSIDE, edges[1:] - _INSIDE))


def _median(values: Float[np.ndarray, "nodes"], chances: Float[np.ndarray, "steps"]) -> float:
    """Of a variable that is uniform between the values at each step's ends, where it has both."""
    low = np.minimum(values[:-1], values[1:])
    high = np.maximum(values[:-1], values[1:])
    exists = ~np.isnan(low)
    low, high, chances = low[exists], high[exists], chances[exists]
    if not chances.sum() > 0:
        return math.nan

    def share_up_to(value: float) -> float:
        part = np.where(value >= high, 1, np.clip((value - low) / (high - low), 0, 1))
        return float(part @ chances / chances.sum())

    knots = np.union1d(low, high)
    first_above = bisect.bisect_left(knots, 0.5, key=share_up_to)
    if first_above == 0:
        return float(knots[0])
    # Between two knots the share is linear. It may jump at the second.
    start, end = knots[first_above - 1], np.nextafter(knots[first_above], -np.inf)
    return float(np.interp(0.5, [share_up_to(start), share_up_to(end)], [start, end]))
