"""Checking that a formula is a cumulative hazard, when a family is made from it."""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsurv.errors import InputError
from jaxsurv.model.families.base import Shapes, Spread
from jaxsurv.model.families.formula import FormulaFamily
from jaxsurv.runtime.settings import workflow_settings

# The second time stands in for 0 where a formula is NaN there, as `t * log(t)` is.
_TIMES = np.concatenate([[0, 1e-300], np.logspace(-8, 8, 321)])
_USUAL = (_TIMES > 0.01) & (_TIMES < 10)  # at the other times a sound formula may overflow

# What is put down to rounding.
_AT_ORIGIN = 1e-6  # in `H(0)`
_FALL = 1e-9  # in a step of `H`, relative to `1 + H`
_DOUBLING = 1e-7  # in `H` at twice the rate, relative
_ROUND_TRIP = 1e-6  # in the time that the inverse gives back, relative

# Almost all lifetimes end while `H` is between these. The formula is surest of its digits there.
_LEAST_CHECKED = 1e-4
_LEAST_INFORMATIVE = 1e-5
_MOST = 15

_GOLDEN = 0.618  # its multiples, modulo 1, are spread evenly and do not soon repeat


class _Trial(NamedTuple):
    """What a formula gives at one set of parameter values. What it does not declare is None.

    Attributes:
        score: the gradient of the log hazard in the parameters' coordinates.
        doubled: `H` at twice the rate.
        times: the declared inverse at `H`.
        start: the starting values for a standard exponential sample.
    """

    values: Float[Array, "parameters"]
    cumulative_hazard: Float[Array, "times"]
    score: Float[Array, "times parameters"]
    doubled: Float[Array, "times"] | None
    times: Float[Array, "times"] | None
    start: Shapes | None


def vet(family: type[FormulaFamily]) -> Float[np.ndarray, "trials parameters parameters"]:
    """Refuse a formula that is no cumulative hazard. Gives its information at three points."""
    trials = _run_trials(family)
    for trial in trials:
        problem = _problem_with_curve(trial) or _problem_with_declarations(family, trial)
        if problem:
            values = zip(family.parameters, trial.values, strict=True)
            at = ", ".join(f"{name} = {value:.3g}" for name, value in values)
            raise InputError(
                f"{family.name} is not a cumulative hazard as declared: {problem} (with {at})"
            )
    return np.array([_information(trial) for trial in trials])


def _run_trials(family: type[FormulaFamily]) -> list[_Trial]:
    """In float64 and at once, even while the caller is being traced. They hold NumPy arrays."""
    points = _trial_coordinates(len(family.parameters))
    try:
        with workflow_settings(), jax.enable_x64(True), jax.ensure_compile_time_eval():
            run = jax.jit(jax.vmap(functools.partial(_trial_at, family)))
            stacked = jax.tree.map(np.asarray, run(points))
    except InputError:
        raise
    except Exception as error:
        first_line = str(error).splitlines()[0] if str(error) else ""
        raise InputError(
            f"{family.name} cannot be traced; write it with jax.numpy, and jnp.where in place of "
            f"`if` ({type(error).__name__}: {first_line})"
        ) from error
    return [jax.tree.map(operator.itemgetter(index), stacked) for index in range(len(points))]


def _trial_coordinates(count: int) -> Float[np.ndarray, "trials parameters"]:
    """Three points of no special kind, with each parameter on both sides of its range's middle."""
    sizes = 0.25 + 0.5 * (np.arange(1, count + 1) * _GOLDEN % 1)
    signs = (-1.0) ** np.arange(count)
    return np.array([sizes, -sizes[::-1], 0.8 * sizes * signs])


def _trial_at(family: type[FormulaFamily], coordinates: Float[Array, "parameters"]) -> _Trial:
    def values_at(coordinates: Array) -> list[Array]:
        named = zip(family.parameters, coordinates, strict=True)
        return [family.domain(name).constrain(x) for name, x in named]

    def curve(values: list[Array]) -> Array:
        return jax.vmap(lambda time: family.formula(time, *values))(_TIMES)

    def log_hazard(coordinates: Array) -> Array:
        hazard = jax.jacfwd(lambda time: family.formula(time, *values_at(coordinates)))
        return jnp.log(jax.vmap(hazard)(_TIMES))

    values = values_at(coordinates)
    cumulative_hazard = curve(values)
    if cumulative_hazard.shape != _TIMES.shape:
        raise InputError(f"{family.name} must return one number for one time")
    score = jax.jacfwd(log_hazard)(coordinates)

    doubled = times = start = None
    if family.rate_name:
        named = zip(family.parameters, values, strict=True)
        doubled = curve([2 * value if name == family.rate_name else value for name, value in named])
    if inverse := family.inverse_formula:
        times = jax.vmap(lambda height: inverse(height, *values))(cumulative_hazard)
    if family.start_values:
        zero, one = jnp.zeros(()), jnp.ones(())
        start = family.start(Spread(mean=zero, deviation=one, last=one, power=one, log_scale=zero))
    return _Trial(
        values=jnp.stack(values),
        cumulative_hazard=cumulative_hazard,
        score=score,
        doubled=doubled,
        times=times,
        start=start,
    )


def _problem_with_curve(trial: _Trial) -> str | None:
    """Why `H` is not a function that rises from 0, if it is not."""
    curve = trial.cumulative_hazard
    undefined = _USUAL & np.isnan(curve)
    if undefined.any():
        return f"it is NaN at t = {_TIMES[undefined][0]:.3g}"

    origin = curve[1] if np.isnan(curve[0]) else curve[0]
    if abs(origin) > _AT_ORIGIN:
        return f"it must be 0 at t = 0, but it is {origin:.3g}"

    finite = np.isfinite(curve)
    times, heights = _TIMES[finite], curve[finite]
    falls = np.diff(heights) < -_FALL * (1 + np.abs(heights[:-1]))
    if falls.any():
        return f"it must be increasing, but it falls after t = {times[:-1][falls][0]:.3g}"
    if not heights.max(initial=0) > 0:
        return "it must be increasing, but it stays at 0"
    return None


def _problem_with_declarations(family: type[FormulaFamily], trial: _Trial) -> str | None:
    """Which of the rate, the inverse and the starting values is not what it is declared to be."""
    body = _in_body(trial, _LEAST_CHECKED)
    if trial.doubled is not None:
        twice = 2 * trial.cumulative_hazard[body]
        if not np.allclose(trial.doubled[body], twice, rtol=_DOUBLING):
            return f"{family.rate_name} is declared as its rate, but doubling it does not double H"

    if trial.times is not None:
        checked = body & _USUAL
        if not np.allclose(trial.times[checked], _TIMES[checked], rtol=_ROUND_TRIP, atol=0):
            return "its declared inverse does not give back the time"

    if trial.start is not None:
        for name, value in zip(family.shape_names(), trial.start, strict=True):
            domain = family.domain(name)
            if not domain.low < value < domain.high:
                return f"the starting value of {name} must be {domain.describe()}, not {value:g}"
    return None


def _information(trial: _Trial) -> Float[np.ndarray, "parameters parameters"]:
    """One failure's expected information, `E[score score']`, on the grid of times."""
    with np.errstate(all="ignore"):
        survival = np.exp(-trial.cumulative_hazard)
        mass = np.diff(-survival, prepend=-1)
    has_score = np.isfinite(trial.score).all(1)
    usable = (mass > 0) & _in_body(trial, _LEAST_INFORMATIVE) & has_score
    score = np.asarray(trial.score)[usable]
    return score.T @ (mass[usable, None] * score)


def _in_body(trial: _Trial, least: float) -> Bool[Array, "times"]:
    return (trial.cumulative_hazard > least) & (trial.cumulative_hazard < _MOST)
