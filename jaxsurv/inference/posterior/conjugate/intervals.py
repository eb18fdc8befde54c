"""Equal-tailed and highest-density intervals for a monotone function of one variable."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.inference.posterior.conjugate.mixture import Certain
from jaxsurv.inference.posterior.conjugate.variables import Distribution
from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.inversion import invert
from jaxsurv.numerics.trees import align

POSTERIOR_INTERVALS = ("credible", "hpd")
_FAR = 1e6  # a target is at the end of its range here


def _logit(p: Array) -> Array:
    return log(p / (1 - p))


def quantiles(variable: Distribution, probabilities: Array) -> Array:
    """Newton's method works on the logit of the distribution function, which is nearly straight."""
    centre, width = variable.centre, variable.width
    # The search traces its function many times over; under jit that is done once.
    function = jax.jit(lambda z: _logit(variable.cdf(centre + width * z)))
    return centre + width * invert(function, _logit(probabilities) + jnp.zeros_like(centre))


def posterior_interval(
    kind: str, variable: Distribution, value_at: Callable[[Array], Certain], level: float
) -> tuple[Array, Array]:
    """The ends of the `credible` or the `hpd` interval."""
    centre = variable.centre
    if kind == "credible":
        tails = align(jnp.asarray([(1 - level) / 2, (1 + level) / 2], centre.dtype), centre.ndim)
        ends = value_at(quantiles(variable, tails)).value
    else:
        ends = _shortest(variable, value_at, level)
    return ends.min(0), ends.max(0)


def _shortest(variable: Distribution, value_at: Callable[[Array], Certain], level: float) -> Array:
    """The target's density is equal at the two ends, unless it is highest at an end of its range."""
    centre = variable.centre
    limit = -0.55 * math.log(jnp.finfo(centre.dtype).eps)

    def tails(split: Array) -> Array:
        """`split` is the logit of the lower tail's part of what is left out."""
        below = (1 - level) / (1 + jnp.exp(-jnp.clip(split, -limit, limit)))
        return jnp.stack([below, below + level])

    @jax.jit
    def imbalance(split: Array) -> Array:
        y = quantiles(variable, tails(split))
        log_value, slope = with_slope(lambda y: value_at(y).mean_log().value, y)
        log_density = variable.log_density(y) - log_value - log(jnp.abs(slope))
        return jnp.where(log_value == jnp.inf, -jnp.inf, log_density)[0] - log_density[1]

    split = invert(imbalance, jnp.zeros_like(centre))
    one_sided = (jnp.full_like(centre, p)[None] for p in (level, 1 - level))
    y = quantiles(variable, jnp.concatenate([tails(split), *one_sided]))
    far = jnp.full_like(centre, _FAR)
    edges = lax.stop_gradient(value_at(jnp.stack([centre - far, centre + far])).value)
    lower, upper, below_level, above_level = value_at(y).value
    best = jnp.stack([lower, upper])
    for other in (jnp.stack([edges[0], below_level]), jnp.stack([above_level, edges[1]])):
        length = jnp.abs(best[1] - best[0])
        best = jnp.where(
            (jnp.abs(other[1] - other[0]) <= length * (1 + 1e-12)) | jnp.isnan(length), other, best
        )
    return best
