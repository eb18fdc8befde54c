"""The hyperpriors of E-Bayes: densities of `(a, b)` on the square `0 < a < 1`, `0 < b < upper`.

`a` has a Beta distribution. A named hyperprior gives `b`, independently, a density that is a
straight line.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.inference.posterior.ebayes.averaging import HyperAverages, Integrands, average
from jaxsurv.inference.posterior.ebayes.channels import FLAT, SquareDensity
from jaxsurv.inference.posterior.ebayes.rules import SquareRules
from jaxsurv.model import checks
from jaxsurv.numerics.trees import pytree, static

DENSITIES = {
    "uniform": FLAT,
    "decreasing": SquareDensity(intercept=1, slope=-1),
    "increasing": SquareDensity(intercept=0, slope=1),
}
BETA_RANGE = (1e-3, 1e6)
_TRIAL_POINTS = 16  # a caller's density is tried on a grid with this many points to a side


@dataclass(frozen=True)
class Hyperprior:
    """A named one, or a caller's `density(a, b)`.

    That function multiplies the Beta density, and need not be normalised.
    """

    name: str
    density: Callable[[Array, Array], Array] | None = None


def find_hyperprior(given: object) -> Hyperprior:
    """The hyperprior for a name or a function."""
    if callable(given):
        name = getattr(given, "__name__", "")
        if not name.isidentifier() or name in DENSITIES:
            raise InputError(
                "a hyperprior's rows take its function's name, so define it with a name of its "
                f"own, not {name!r}"
            )
        return Hyperprior(name, given)
    if isinstance(given, str) and given.startswith("python:"):
        raise InputError(
            f"the hyperprior {given!r} was a Python function; pass that function again from Python"
        )
    if not isinstance(given, str) or given not in DENSITIES:
        raise InputError(unknown_name("hyperprior", given, DENSITIES))
    return Hyperprior(given)


@pytree
class Square:
    """The hyperpriors that one estimator averages over.

    Attributes:
        upper: the end of the range of `b`.
        beta: the two parameters of the distribution of `a`.
        precise: whether to aim at a relative error of 1e-9, and not 1e-6.
    """

    upper: Float[ArrayLike, ""]
    hyperpriors: tuple[Hyperprior, ...] = static()
    beta: tuple[float, float] = static()
    precise: bool = static()

    @classmethod
    def checked(cls, hyperpriors: Any, upper: Any, beta: Any, precise: bool) -> "Square":
        """From a user's values. `upper` may be traced."""
        found = _find_hyperpriors(hyperpriors)
        upper = checks.positive("upper", checks.scalar("upper", upper))
        beta = _checked_beta(beta)
        for each in found:
            if each.density and not isinstance(upper, jax.core.Tracer):
                _check_density(each, float(upper))
        return cls(upper=upper, hyperpriors=found, beta=beta, precise=precise)

    def average(
        self,
        evaluate: Integrands,
        reach: Float[Array, "*batch"],
        watched: Bool[Array, "figures *batch"],
        degree: int | None = None,
    ) -> HyperAverages:
        """Each hyperprior's average of each figure.

        Args:
            evaluate: the figures at `(a, b / upper)`, which have two axes of nodes in front.
            reach: `upper / pole`, where `b = -pole` is the figures' nearest singularity.
            watched: the figures that may ask for more nodes.
            degree: the figures' degree in `a`, if all are polynomials.
        """
        # Nothing is known of a caller's density: it gets the strict rules, and is no polynomial.
        custom = any(each.density for each in self.hyperpriors)
        strict = (self.precise or custom) and reach.dtype == jnp.float64
        rules = SquareRules.of(self.beta, None if custom else degree, strict)
        densities = [self._density(each) for each in self.hyperpriors]
        return average(evaluate, densities, rules, reach, watched)

    def _density(self, hyperprior: Hyperprior) -> SquareDensity:
        if hyperprior.density is None:
            return DENSITIES[hyperprior.name]
        return FLAT._replace(factor=functools.partial(self._at_fraction, hyperprior.density))

    def _at_fraction(
        self,
        density: Callable[[Array, Array], Array],
        a: Float[Array, "*batch"],
        fraction: Float[Array, "*batch"],
    ) -> Float[Array, "*batch"]:
        b = jnp.asarray(self.upper, a.dtype) * fraction
        return jnp.asarray(density(a, b), a.dtype)


def _find_hyperpriors(given: object) -> tuple[Hyperprior, ...]:
    """One or several, without repeats."""
    listed = given if isinstance(given, list | tuple) else [given]
    found = tuple(dict.fromkeys(find_hyperprior(each) for each in listed))
    names = {each.name for each in found}
    if not found or len(names) < len(found):
        raise InputError("hyperpriors must name at least one, such as 'uniform', and no two alike")
    return found


def _checked_beta(given: object) -> tuple[float, float]:
    beta = checks.numbers("beta", given)
    if isinstance(beta, jax.core.Tracer) or np.shape(beta) != (2,):
        raise InputError(
            "beta must be two plain numbers, such as [2, 3]: the quadrature rule is made from them"
        )
    low, high = BETA_RANGE
    wanted = f"from {low:g} to {high:,.0f}"
    checks.require_all("beta", beta, lambda x: (x >= low) & (x <= high), wanted)
    return float(beta[0]), float(beta[1])


def _check_density(hyperprior: Hyperprior, upper: float) -> None:
    """Try a caller's function at the midpoints of a grid on the square."""
    assert hyperprior.density is not None
    midpoints = (np.arange(_TRIAL_POINTS) + 0.5) / _TRIAL_POINTS
    try:
        with jax.ensure_compile_time_eval():
            returned = jax.jit(hyperprior.density)(midpoints[:, None], upper * midpoints)
            values = np.broadcast_to(returned, (_TRIAL_POINTS, _TRIAL_POINTS))
    except (TypeError, ValueError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"the hyperprior {hyperprior.name} must be a jax.numpy function of the arrays (a, b): "
            f"{reason}"
        ) from error
    is_density = np.isfinite(values).all() and values.min() >= 0 and values.max() > 0
    if not is_density:
        raise InputError(
            f"the hyperprior {hyperprior.name} must be finite, not negative, and not 0 throughout"
        )
