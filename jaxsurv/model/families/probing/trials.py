"""A formula as it was typed, evaluated at trial values of its parameters."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.special import expit

from jaxsurv.errors import InputError
from jaxsurv.model.families.domains import Domain
from jaxsurv.model.families.formula import Formula, FormulaFamily
from jaxsurv.model.families.support import REAL_LINE, End, Support
from jaxsurv.runtime.compiling import compile_for
from jaxsurv.runtime.settings import workflow_settings

Table = Float[np.ndarray, "trials times"]
Column = Float[np.ndarray, "trials"]
Values = Float[np.ndarray, "trials parameters"]
Evaluator = Callable[[Table, Values], Table]

PLAIN_TRIALS = 3
"""How many of the trials, which come first, have every parameter near the middle of its range."""

_TRIALS = 48
_REACH = 3.0  # of the coordinates: a positive parameter goes from 0.05 to 20
_GOLDEN = 0.618  # its multiples, modulo 1, are spread evenly and do not soon repeat
_CHUNK = 2048  # points in a call, so that one small program serves tables of every shape
_ROUNDING = 1e-12  # by which a probability may miss 0 or 1


@dataclass(frozen=True)
class Trials:
    """A formula with some sets of parameter values.

    Attributes:
        form: what the formula is read as: "hazard", "survival" or "cdf".
        within: outside this support the formula is not asked.
    """

    family: type[FormulaFamily]
    evaluate: Evaluator
    values: Values
    form: str
    within: Support = REAL_LINE

    def __len__(self) -> int:
        return len(self.values)

    def heights(self, times: Table) -> Table:
        """`H`. It is NaN where the formula is, and where it gives no probability."""
        printed = self.evaluate(times, self.values)
        heights = as_cumulative_hazard(printed, self.form)
        low = self.at(self.within.low)[:, None]
        high = self.at(self.within.high)[:, None]
        return np.where((times < low) | (times > high), np.nan, heights)

    def at(self, end: End) -> Column:
        """A number, or the parameter of that name, in each trial."""
        if isinstance(end, str):
            return self.values[:, self.family.parameters.index(end)]
        return np.full(len(self), end)

    def changed(self, name: str, values: Column) -> "Trials":
        """With other `values` of one parameter."""
        is_named = np.array(self.family.parameters) == name
        return replace(self, values=np.where(is_named, values[:, None], self.values))

    def describe(self, trial: int) -> str:
        named = zip(self.family.parameters, self.values[trial], strict=True)
        return ", ".join(f"{name} = {value:.3g}" for name, value in named)


def as_cumulative_hazard(printed: Table, form: str) -> Table:
    """`H` from the values of a formula of this `form`."""
    if form == "hazard":
        heights = printed
    else:
        nearest = np.clip(printed, 0, 1)
        probability = np.where(abs(printed - nearest) <= _ROUNDING, nearest, np.nan)
        heights = -np.log(probability) if form == "survival" else -np.log1p(-probability)
    return np.where(heights >= -_ROUNDING, np.maximum(heights, 0), np.nan)


def trial_values(family: type[FormulaFamily], stretch: float = 1.0) -> Values:
    """Points of no special kind: the plain ones, and then ever further from the middle."""
    count = len(family.parameters)
    sizes = 0.25 + 0.5 * (np.arange(1, count + 1) * _GOLDEN % 1)
    signs = (-1.0) ** np.arange(count)
    plain = np.array([sizes, -sizes[::-1], 0.8 * sizes * signs])

    others = _TRIALS - PLAIN_TRIALS
    reach = np.minimum(np.linspace(1, 2 * _REACH, others), _REACH)[:, None]
    scattered = reach * np.random.default_rng(0).uniform(-1, 1, (others, count))
    coordinates = np.concatenate([plain, stretch * scattered])
    named = zip(family.parameters, coordinates.T, strict=True)
    return np.stack([_constrain(family.domain(name), x) for name, x in named], axis=1)


def _constrain(domain: Domain, x: Column) -> Column:
    """`Domain.constrain` in NumPy, which compiles nothing."""
    if domain.bounded_below and domain.bounded_above:
        return domain.low + (domain.high - domain.low) * expit(x)
    if domain.bounded_below:
        return domain.low + np.exp(x)
    if domain.bounded_above:
        return domain.high - np.exp(-x)
    return x


def evaluator(family: type[FormulaFamily], formula: Formula) -> Evaluator:
    """The family's formula or its inverse, compiled for tables with a row for each trial."""

    def at_one_point(point: jax.Array) -> jax.Array:
        value = formula(*point)
        if value is None or jnp.asarray(value).shape:
            raise InputError(f"{family.name} must return one number for one time")
        return jnp.asarray(value, float)

    width = 1 + len(family.parameters)
    with tracing(family):
        program = compile_for(jax.vmap(at_one_point), np.ones((_CHUNK, width)), quick=True)

    def evaluate(times: Table, values: Values) -> Table:
        points = np.column_stack([times.ravel(), np.repeat(values, times.shape[1], axis=0)])
        padded = np.pad(points, ((0, -len(points) % _CHUNK), (0, 0)), mode="edge")
        results = [program(chunk) for chunk in padded.reshape(-1, _CHUNK, width)]
        return np.concatenate(results)[: times.size].reshape(times.shape)

    return evaluate


@contextmanager
def probing_settings() -> Iterator[None]:
    """Float64, and no complaint about NaN or overflow, whatever the caller has chosen."""
    with workflow_settings(), jax.enable_x64(True), np.errstate(all="ignore"):
        yield


@contextmanager
def tracing(family: Any) -> Iterator[None]:
    """Report whatever a user's function raises as a fault of the family."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        first_line = str(error).splitlines()[0] if str(error) else ""
        cause = f"{type(error).__name__}: {first_line}"
        raise InputError(f"{family.name} cannot be traced; {_remedy(error)} ({cause})") from error


def _remedy(error: Exception) -> str:
    if isinstance(error, jax.errors.TracerBoolConversionError):
        return (
            "write jnp.where, jnp.maximum and jnp.minimum (from jax.numpy) in place of `if`, "
            "`max` and `min`"
        )
    if isinstance(
        error, jax.errors.TracerArrayConversionError | jax.errors.ConcretizationTypeError
    ):
        return "take its functions from jax.numpy and jax.scipy.special, not numpy, scipy or math"
    if str(error).startswith("xor"):
        return "write a power with `**`, not `^`"
    return "it raised an error"
