"""The reference: SciPy's BFGS from many starts, with its best point checked in mpmath."""

import itertools
import warnings
from typing import NamedTuple

import mpmath
import numpy as np
from scipy import optimize, special

from tests.zoo import likelihoods

_SCREENED = 3000  # random points, among which the starts are chosen
_STARTS_PER_PARAMETER = 8
_DIFFERENCE = 1e-6  # the step of BFGS's central differences
_TRUSTED = 1e-7  # how far NumPy's log-likelihood may be from mpmath's
_NEWTON_STEPS = 8  # from BFGS's end a peak needs two or three
_SETTLED = 1e-7  # a Newton step at a peak. On the way to a limit they stay near 1
_FLAT = 1e-7  # a curvature that rounding the coordinates can produce on a ridge


class Reference(NamedTuple):
    """The best that the search found, leaving out spikes where a moving end meets a failure.

    Attributes:
        kind: "peak", inside the ranges; "edge", attained with an end at a failure; "limit", still
            rising as a parameter runs off or nears a bound; or "spike", if it found nothing else.
    """

    kind: str
    log_likelihood: float | None
    values: list[float] | None


class Surface:
    """The log-likelihood on coordinates that have no bounds. `held` are parameters left out."""

    def __init__(self, entry, sample, held=None):
        self.entry, self.sample, self.held = entry, sample, held or {}
        self.free = [name for name in entry.parameters if name not in self.held]
        self.typical_time = np.median(np.abs(sample.time))

    def values(self, point, exp=np.exp, expit=special.expit):
        found = dict(self.held)
        for name, z in zip(self.free, point, strict=True):
            low, high = self.entry.range_of(name)
            if name == self.entry.threshold:
                high = self.sample.time[self.sample.failed].min()
            if name == self.entry.ceiling:
                low = self.sample.time.max()
            if np.isinf(low):
                found[name] = z * float(self.typical_time if name == self.entry.location else 1)
            elif np.isinf(high):
                found[name] = float(low) + exp(z)
            else:
                found[name] = float(low) + float(high - low) * expit(z)
        return [found[name] for name in self.entry.parameters]

    def rough(self, points):
        values = np.array(np.broadcast_arrays(*self.values(points.T)))
        return likelihoods.rough(self.entry, self.sample, values)

    def exact(self, point):
        return likelihoods.exact(self.entry, self.sample, self.values(point))

    def slope_and_curvature(self, point):
        """By forward differences, which are as good as any with this many digits."""

        def moved(*axes):
            shifted = [mpmath.mpf(z) + step * axes.count(axis) for axis, z in enumerate(point)]
            values = self.values(shifted, mpmath.exp, mpmath.sigmoid)
            return likelihoods.at_working_precision(self.entry, self.sample, values)

        axes = range(len(point))
        curvature = np.empty((len(point), len(point)))
        _, digits = likelihoods.exact_with_digits(self.entry, self.sample, self.values(point))
        with mpmath.workdps(digits):
            step = mpmath.mpf("1e-14")
            here, beside = moved(), [moved(axis) for axis in axes]
            for i, j in itertools.combinations_with_replacement(axes, 2):
                second = (moved(i, j) - beside[i] - beside[j] + here) / step**2
                curvature[i, j] = curvature[j, i] = -second
            slope = [(beside[i] - here) / step + step * curvature[i, i] / 2 for i in axes]
        return np.array(slope, float), curvature


def _starts(surface, rng):
    """The best of many random points, and others of the best tenth.

    Any parameter may be a pure number, a time, a rate, or a rate of some power of time.
    """
    shape = (_SCREENED, len(surface.free))
    powers = np.where(
        rng.random(shape) < 0.75, rng.choice([-1, 0, 0, 1], shape), rng.uniform(-4, 4, shape)
    )
    points = powers * np.log(surface.typical_time) + rng.normal(0, 1.5, shape)
    heights = surface.rough(points)
    ranked = np.argsort(-heights)[: min(np.isfinite(heights).sum(), _SCREENED // 10)]
    count = _STARTS_PER_PARAMETER * len(surface.free)
    return points[[*ranked[: count // 2], *rng.choice(ranked, count - count // 2)]]


def _climb(surface, start):
    """BFGS's path. It starts afresh where a stale Hessian may have stopped it."""
    steps = _DIFFERENCE * np.eye(len(start))

    def depth_and_slope(point):
        heights = surface.rough(np.vstack([point, point + steps, point - steps]))
        if not np.isfinite(heights).all():
            return 1e100, np.zeros_like(point)
        above, below = np.split(heights[1:], 2)
        return -heights[0], (below - above) / (2 * _DIFFERENCE)

    path, depth = [start], np.inf
    for _ in range(3):
        options = {"gtol": 1e-6, "maxiter": 300}
        result = optimize.minimize(
            depth_and_slope, path[-1], jac=True, callback=path.append, options=options
        )
        if result.fun > depth - _TRUSTED:
            break
        depth = result.fun
    return np.array(path)


def _last_trusted(surface, path):
    """The height and the point where a path ends, or where it starts to climb rounding errors."""
    rough = surface.rough(path)
    trusted, doubted, place = 0, len(path), len(path) - 1
    best = (-np.inf, path[0])
    while place > trusted:
        height = surface.exact(path[place])
        if height > best[0]:
            best = (height, path[place])
        if abs(height - rough[place]) < _TRUSTED:
            trusted = place
        else:
            doubted = place
        place = (trusted + doubted) // 2
    return best


def _polished(surface, height, point):
    """Newton's method in mpmath: whether it settles on a peak, and where it ends."""
    for _ in range(_NEWTON_STEPS):
        slope, curvature = surface.slope_and_curvature(point)
        if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] < _FLAT:
            break
        step = np.linalg.solve(curvature, slope)
        if np.abs(step).max() < _SETTLED:
            return True, height, point
        for length in (1, 0.3, 0.1, 0.01):
            if (higher := surface.exact(point + length * step)) > height - 1e-11:
                height, point = higher, point + length * step
                break
        else:
            break
    return False, height, point


def _best(surface, rng):
    paths = [_climb(surface, start) for start in _starts(surface, rng)]
    if not surface.held:
        paths = [
            path
            for path in paths
            if not likelihoods.touches_an_end(
                surface.entry, surface.sample, surface.values(path[-1])
            )
        ]
    claimed = [surface.rough(path[-1:])[0] for path in paths]
    height, point = -np.inf, None
    for place in np.argsort(claimed)[::-1]:
        if claimed[place] > height + _TRUSTED:
            found = _last_trusted(surface, paths[place])
            height, point = max((height, point), found, key=lambda each: each[0])
    if point is None:
        return Reference("spike", None, None)
    is_peak, height, point = _polished(surface, height, point)
    kind = "limit" if not is_peak else "edge" if surface.held else "peak"
    return Reference(kind, height, [float(value) for value in surface.values(point)])


def search(entry, sample, seed=0):
    rng = np.random.default_rng(seed)
    surfaces = [Surface(entry, sample)]
    if entry.peaks_at_edge and entry.threshold:
        first = sample.time[sample.failed].min()
        surfaces.append(Surface(entry, sample, {entry.threshold: first}))
    if entry.peaks_at_edge and entry.ceiling and sample.failed[-1]:
        surfaces.append(Surface(entry, sample, {entry.ceiling: sample.time[-1]}))
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        found = [_best(surface, rng) for surface in surfaces]
    return max(found, key=lambda each: -np.inf if each.kind == "spike" else each.log_likelihood)
