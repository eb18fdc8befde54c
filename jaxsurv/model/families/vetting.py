"""Checking that a formula is a cumulative hazard, when a family is made from it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.errors import InputError
from jaxsurv.model.families.base import Spread
from jaxsurv.model.families.formula import FormulaFamily
from jaxsurv.runtime.settings import workflow_settings

_TIMES = np.concatenate([[0, 1e-300], np.logspace(-8, 8, 321)])


def _trial_coordinates(count: int) -> np.ndarray:
    """Three points of no special kind, with each parameter on both sides of its range's middle."""
    sizes = 0.25 + 0.5 * (np.arange(1, count + 1) * 0.618 % 1)
    return np.array([sizes, -sizes[::-1], 0.8 * sizes * (-1.0) ** np.arange(count)])


def _probe(family: type[FormulaFamily], coordinates: Array) -> dict[str, Any]:
    def constrained(coordinates: Array) -> list[Array]:
        return [
            family.domain(name).constrain(x)
            for name, x in zip(family.parameters, coordinates, strict=True)
        ]

    def curve(values: list[Array]) -> Array:
        return jax.vmap(lambda time: family.formula(time, *values))(_TIMES)

    def log_hazard(coordinates: Array) -> Array:
        return jnp.log(
            jax.vmap(jax.jacfwd(lambda time: family.formula(time, *constrained(coordinates))))(
                _TIMES
            )
        )

    values = constrained(coordinates)
    found: dict[str, Any] = {"values": jnp.stack(values), "H": curve(values)}
    if found["H"].shape != _TIMES.shape:
        raise InputError(f"{family.name} must return one number for one time")
    found["score"] = jax.jacfwd(log_hazard)(coordinates)
    if family.rate_name:
        found["doubled"] = curve(
            [
                v * (1 + (n == family.rate_name))
                for n, v in zip(family.parameters, values, strict=True)
            ]
        )
    if inverse := family.inverse_formula:
        found["times"] = jax.vmap(lambda hazard: inverse(hazard, *values))(found["H"])
    if family.start_values:
        one = jnp.ones(())
        found["start"] = family.start(Spread(0 * one, one, one, one, 0 * one))
    return found


def _problem(family: type[FormulaFamily], found: dict[str, Any]) -> str | None:
    hazard, usual = found["H"], (_TIMES > 0.01) & (_TIMES < 10)
    if (wrong := usual & np.isnan(hazard)).any():
        return f"it is NaN at t = {_TIMES[wrong][0]:.3g}"
    if abs(origin := hazard[1] if np.isnan(hazard[0]) else hazard[0]) > 1e-6:
        return f"it must be 0 at t = 0, but it is {origin:.3g}"
    times, known = _TIMES[np.isfinite(hazard)], hazard[np.isfinite(hazard)]
    if (falls := np.diff(known) < -1e-9 * (1 + np.abs(known[:-1]))).any():
        return f"it must be increasing, but it falls after t = {times[:-1][falls][0]:.3g}"
    if not known.max(initial=0) > 0:
        return "it must be increasing, but it stays at 0"
    body = (hazard > 1e-4) & (hazard < 15)
    if "doubled" in found and not np.allclose(found["doubled"][body], 2 * hazard[body], rtol=1e-7):
        return f"{family.rate_name} is declared as its rate, but doubling it does not double H"
    if "times" in found and not np.allclose(
        found["times"][body & usual], _TIMES[body & usual], rtol=1e-6, atol=0
    ):
        return "its declared inverse does not give back the time"
    for name, value in zip(family.shape_names(), found.get("start", ()), strict=False):
        if not family.domain(name).low < value < family.domain(name).high:
            return f"the starting value of {name} must be {family.domain(name).describe()}, not {value:g}"
    return None


def _information(found: dict[str, Any]) -> np.ndarray:
    """One failure's expected information, `E[s s']` for the score `s` of the log hazard, on the grid of times."""
    with np.errstate(all="ignore"):
        mass = np.diff(-np.exp(-found["H"]), prepend=-1)
    usable = (
        (mass > 0) & (found["H"] > 1e-5) & (found["H"] < 15) & np.isfinite(found["score"]).all(1)
    )
    score = found["score"][usable]
    return score.T @ (mass[usable, None] * score)


def vet(family: type[FormulaFamily]) -> np.ndarray:
    """Refuse a formula that is no cumulative hazard. Gives its information matrix at three trial points."""
    try:
        with workflow_settings(), jax.enable_x64(True), jax.ensure_compile_time_eval():
            points = _trial_coordinates(len(family.parameters))
            probes = jax.tree.map(
                np.asarray, jax.jit(jax.vmap(lambda x: _probe(family, x)))(points)
            )
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).splitlines()[0] if str(error) else ''}"
        raise InputError(
            f"{family.name} cannot be traced; write it with jax.numpy, and jnp.where in place of `if` ({cause})"
        ) from error
    trials = [jax.tree.map(lambda x, i=i: x[i], probes) for i in range(len(points))]
    for found in trials:
        if problem := _problem(family, found):
            at = ", ".join(
                f"{name} = {value:.3g}"
                for name, value in zip(family.parameters, found["values"], strict=True)
            )
            raise InputError(
                f"{family.name} is not a cumulative hazard as declared: {problem} (with {at})"
            )
    return np.array([_information(found) for found in trials])
