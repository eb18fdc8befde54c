"""How a formula's `log H` responds to its parameters, at every scale of time and of their values.

The rank of that response is the number of parameters that some sample could tell apart. Comparing
it with the response to time shows each parameter's dimension.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, Literal, jaxprs_in_params
from jaxtyping import Array, Float

from jaxsurv.model.families.base import Family
from jaxsurv.runtime.compiling import compile_for
from jaxsurv.runtime.settings import workflow_settings

_DISTANCES = np.logspace(-12, 12, 145)  # of the times from an end of the support, or from 0
_LEVELS = (0, 0, 0, 3, -3, 7, -7, 11, -11, 16, -16, 22, -22)  # the logs of the parameters' sizes
_MIXTURES = 4  # trials at each level: all the parameters there, and then random halves of them
MODERATE_TRIALS = _LEVELS.count(0) * _MIXTURES
"""So many trials come first in which every parameter is near the middle of its range."""
_MOST_CONSTANTS = 64  # of the formula, to be tried as times

# Between these values of `log H` a formula is sure of its digits.
_LEAST_LOG_HAZARD = -11.0
_MOST_LOG_HAZARD = 3.0


class Sensitivity(NamedTuple):
    """At trial values of the parameters: the sum over times of `g g'`.

    `g` holds the slopes of `log H` in each parameter's coordinate, and last in `log |t|`.
    """

    coordinates: Float[np.ndarray, "parameters trials"]
    values: Float[np.ndarray, "parameters trials"]
    products: Float[np.ndarray, "trials slopes slopes"]


@functools.cache
def sensitivity(family: Family) -> Sensitivity:
    """It runs in float64 and at once, even while the caller is being traced."""
    count = len(family.parameters)
    points = _trial_coordinates(count)
    with workflow_settings(), jax.enable_x64(True):
        log_times = _log_times(family)
        along = functools.partial(_log_hazard_and_change, family)
        axes = np.eye(count + 1)
        program = compile_for(along, log_times, points, axes[0], quick=True)
        results = [program(log_times, points, axis) for axis in axes]

    values, log_hazard, _ = map(np.asarray, results[0])
    gradient = np.array([change for _, _, change in results])  # (slopes, times, trials)
    is_sure = (log_hazard > _LEAST_LOG_HAZARD) & (log_hazard < _MOST_LOG_HAZARD)
    is_sure &= (np.abs(gradient) < np.finfo(np.float32).max).all(0)
    gradient = np.where(is_sure, gradient, 0)
    return Sensitivity(points, values, np.einsum("itn,jtn->nij", gradient, gradient))


def _log_hazard_and_change(
    family: Family,
    log_times: Float[Array, "times"],
    points: Float[Array, "parameters trials"],
    direction: Float[Array, "slopes"],
) -> tuple[Float[Array, "parameters trials"], Array, Array]:
    """The parameters' values; and at each time and trial, `log H` and its change in `direction`."""

    def log_hazard(log_times: Array, points: Array) -> tuple[Array, Array]:
        named = zip(family.parameters, points, strict=True)
        values = {name: family.domain(name).constrain(x) for name, x in named}
        log_rate = points[family.parameters.index(family.rate_name)] if family.rate_name else 0
        shapes = [values[name] for name in family.shape_names()]
        log_baseline = family.log_baseline(log_times[:, None], *shapes)
        return log_rate + log_baseline, jnp.stack(list(values.values()))

    pace = log_times if family.time_support.is_real_line else jnp.ones_like(log_times)
    changes = (direction[-1] * pace, jnp.broadcast_to(direction[:-1, None], points.shape))
    value, change, values = jax.jvp(log_hazard, (log_times, points), changes, has_aux=True)
    return values, value, change


def _trial_coordinates(count: int) -> Float[np.ndarray, "parameters trials"]:
    """Points of no special kind."""
    random = np.random.default_rng(0)
    shape = (count, len(_LEVELS), _MIXTURES)
    is_at_level = random.random(shape) < 0.5
    is_at_level[:, :, 0] = True
    levels = is_at_level * np.array(_LEVELS)[:, None]
    return (levels + random.uniform(-0.8, 0.8, shape)).reshape(count, -1)


def _log_times(family: Family) -> Float[np.ndarray, "times"]:
    """A wide grid, and the formula's own constants: its pieces may change at those."""
    support = family.time_support
    ends = {end for end in (support.low, support.high) if not isinstance(end, str)}
    anchors = [end for end in sorted({0.0, *ends}) if math.isfinite(end)]
    grids = [anchor + sign * _DISTANCES for anchor in anchors for sign in (1, -1)]
    times = np.concatenate([*grids, _constants(family)])
    return times if support.is_real_line else np.log(times[times > 0])


def _constants(family: Family) -> Float[np.ndarray, "constants"]:
    formula = getattr(family, "formula", None)
    if formula is None:
        return np.empty(0)
    scalars = [jax.ShapeDtypeStruct((), jnp.float64)] * (1 + len(family.parameters))
    traced = jax.make_jaxpr(formula)(*scalars)
    found = [np.ravel(value) for value in (0.0, *traced.consts, *_literals(traced.jaxpr))]
    values = np.unique(np.concatenate(found).astype(float))
    return values[np.isfinite(values)][:_MOST_CONSTANTS]


def _literals(jaxpr: Jaxpr) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield from (np.asarray(x.val) for x in equation.invars if isinstance(x, Literal))
        for inner in jaxprs_in_params(equation.params):
            yield from _literals(inner)
