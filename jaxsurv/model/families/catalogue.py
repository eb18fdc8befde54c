"""The families that are written as a user would write them: one cumulative hazard each."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from jaxsurv.model.families.base import FAMILIES
from jaxsurv.model.families.formula import define
from jaxsurv.numerics.elementary import log, log1p
from jaxsurv.numerics.normal import normal_cumulative_hazard


def _built_in(name: str, **declarations: Any) -> Any:
    """`family` without its checks, which the tests make."""
    return lambda formula: FAMILIES.register(define(formula, name=name, **declarations))


@jax.custom_jvp
def _flip(x: Array) -> Array:
    """`-log(1 - exp(-x))`: from `-log F` to `H`, and back."""
    small = x < 0.7
    return -jnp.where(
        small, log(-jnp.expm1(-jnp.where(small, x, 1))), log1p(-jnp.exp(-jnp.where(small, 1, x)))
    )


# Differentiating through both branches would multiply the size of a Hessian's program.
_flip.defjvps(lambda tangent, value, _: -tangent * jnp.expm1(value))


def _normal_at(hazard: Array) -> Array:
    """The standard normal deviate with this cumulative hazard, taken from the nearer tail."""
    early = hazard < 0.7
    return jnp.where(early, 1, -1) * ndtri(jnp.where(early, -jnp.expm1(-hazard), jnp.exp(-hazard)))


@_built_in("rayleigh", rate="rate", inverse=lambda hazard, rate: jnp.sqrt(hazard / rate))
def Rayleigh(t: Array, rate: Array) -> Array:
    """`H(t) = rate * t**2`."""
    return rate * t**2


@_built_in(
    "lomax",
    rate="rate",
    inverse=lambda hazard, rate, scale: scale * jnp.expm1(hazard / rate),
    start=lambda scale, shape: {"scale": scale},
)
def Lomax(t: Array, rate: Array, scale: Array) -> Array:
    """`H(t) = rate * log(1 + t / scale)`."""
    return rate * jnp.log1p(t / scale)


@_built_in(
    "gompertz",
    rate="rate",
    inverse=lambda hazard, rate, shape: jnp.log1p(shape * hazard / rate) / shape,
    start=lambda scale, shape: {"shape": shape / scale},
)
def Gompertz(t: Array, rate: Array, shape: Array) -> Array:
    """`H(t) = rate * (exp(shape * t) - 1) / shape`, so the hazard is `rate * exp(shape * t)`."""
    return rate * jnp.expm1(shape * t) / shape


@_built_in(
    "chen",
    rate="rate",
    inverse=lambda hazard, rate, shape: jnp.log1p(hazard / rate) ** (1 / shape),
    start=lambda scale, shape: {"shape": shape / (1 + shape * jnp.maximum(jnp.log(scale), 0))},
)
def Chen(t: Array, rate: Array, shape: Array) -> Array:
    """`H(t) = rate * (exp(t**shape) - 1)`. It has no scale parameter, so a fit depends on the unit of time."""
    return rate * jnp.expm1(t**shape)


@_built_in(
    "loglogistic",
    inverse=lambda hazard, scale, shape: scale * jnp.expm1(hazard) ** (1 / shape),
    start=lambda scale, shape: {"scale": scale * 0.7 ** (1 / shape), "shape": 1.3 * shape},
)
def LogLogistic(t: Array, scale: Array, shape: Array) -> Array:
    """`H(t) = log(1 + (t / scale)**shape)`."""
    return jnp.log1p((t / scale) ** shape)


@_built_in(
    "lognormal",
    bounds={"mu": "real"},
    inverse=lambda hazard, mu, sigma: jnp.exp(mu + sigma * _normal_at(hazard)),
    start=lambda scale, shape: {"mu": jnp.log(scale) - 0.4 / shape, "sigma": 1.3 / shape},
)
def LogNormal(t: Array, mu: Array, sigma: Array) -> Array:
    """`log T` is normal with mean `mu` and standard deviation `sigma`."""
    return normal_cumulative_hazard((jnp.log(t) - mu) / sigma)


@_built_in(
    "inverse_weibull",
    inverse=lambda hazard, scale, shape: scale * jnp.exp(-jnp.log(_flip(hazard)) / shape),
    start=lambda scale, shape: {"scale": scale * jnp.exp(-1 / shape), "shape": 0.6 * shape},
)
def InverseWeibull(t: Array, scale: Array, shape: Array) -> Array:
    """`F(t) = exp(-(scale / t)**shape)`."""
    return _flip((scale / t) ** shape)


@_built_in(
    "generalized_exponential",
    inverse=lambda hazard, scale, shape: scale * _flip(_flip(hazard) / shape),
    start=lambda scale, shape: {
        "scale": scale / shape,
        "shape": jnp.where(shape > 1, jnp.exp(shape - 1), shape),
    },
)
def GeneralizedExponential(t: Array, scale: Array, shape: Array) -> Array:
    """`F(t) = (1 - exp(-t / scale))**shape`."""
    return _flip(shape * _flip(t / scale))
