"""Equal-tailed and highest-density intervals for a monotone function of one variable."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.inference.posterior.conjugate.mixture import ValueAt
from jaxsurv.inference.posterior.conjugate.variables import Distribution
from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.elementary import log, logit
from jaxsurv.numerics.inversion import invert
from jaxsurv.numerics.trees import align

POSTERIOR_INTERVALS = ("credible", "hpd")

_FAR = 1e6  # this far from the variable's centre, a target is at the end of its range
_LEAST_TAIL_POWER = 0.55  # a tail has at least `eps` to this power of what an interval leaves out
_TIE = 1e-12  # a one-sided interval that is longer by only this fraction is still preferred


def quantiles(
    variable: Distribution, probabilities: Float[Array, "levels *batch"]
) -> Float[Array, "levels *batch"]:
    """By Newton's method on the logit of the distribution function, which is nearly straight."""
    centre, width = variable.centre, variable.width

    @jax.jit  # the search would otherwise trace it many times over
    def logit_cdf(standardised: Array) -> Array:
        return logit(variable.cdf(centre + width * standardised))

    return centre + width * invert(logit_cdf, logit(probabilities) + jnp.zeros_like(centre))


def median_of(variable: Distribution) -> Float[Array, "*batch"]:
    """A monotone function's median is its value here."""
    return quantiles(variable, jnp.full_like(variable.centre, 0.5)[None])[0]


def posterior_interval(
    kind: str, variable: Distribution, value_at: ValueAt, level: float
) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]]:
    """The lower and upper ends of the `credible` or the `hpd` interval."""
    find_ends = _equal_tailed if kind == "credible" else _shortest
    ends = find_ends(variable, value_at, level)
    return ends.min(0), ends.max(0)  # the target may fall as the variable rises


def _equal_tailed(
    variable: Distribution, value_at: ValueAt, level: float
) -> Float[Array, "2 *batch"]:
    centre = variable.centre
    probabilities = jnp.asarray([(1 - level) / 2, (1 + level) / 2], centre.dtype)
    return value_at(quantiles(variable, align(probabilities, centre.ndim))).value


def _shortest(variable: Distribution, value_at: ValueAt, level: float) -> Float[Array, "2 *batch"]:
    """The target's density is equal at the two ends, unless it is highest at an end of its range.

    So this is the shortest of three: the interval with equal densities, and the two one-sided ones.
    """
    centre = variable.centre
    probabilities = [
        _equal_density_probabilities(variable, value_at, level),
        jnp.full_like(centre, level)[None],
        jnp.full_like(centre, 1 - level)[None],
    ]
    y = quantiles(variable, jnp.concatenate(probabilities))
    lower, upper, end_from_first, start_to_last = value_at(y).value

    far = jnp.full_like(centre, _FAR)
    extremes = lax.stop_gradient(value_at(jnp.stack([centre - far, centre + far])).value)
    from_first = jnp.stack([extremes[0], end_from_first])
    to_last = jnp.stack([start_to_last, extremes[1]])

    best = jnp.stack([lower, upper])
    for one_sided in (from_first, to_last):
        no_longer = _length(one_sided) <= _length(best) * (1 + _TIE)
        best = jnp.where(no_longer | jnp.isnan(_length(best)), one_sided, best)
    return best


def _length(ends: Float[Array, "2 *batch"]) -> Float[Array, "*batch"]:
    return jnp.abs(ends[1] - ends[0])


def _equal_density_probabilities(
    variable: Distribution, value_at: ValueAt, level: float
) -> Float[Array, "2 *batch"]:
    """The probabilities below two points, `level` apart, where the target's density is the same.

    The unknown is `split`: the logit of the lower tail's part of what the interval leaves out.
    """
    centre = variable.centre
    largest_split = -_LEAST_TAIL_POWER * math.log(jnp.finfo(centre.dtype).eps)

    def probabilities(split: Array) -> Array:
        below = (1 - level) / (1 + jnp.exp(-jnp.clip(split, -largest_split, largest_split)))
        return jnp.stack([below, below + level])

    @jax.jit
    def log_density_ratio(split: Array) -> Array:
        y = quantiles(variable, probabilities(split))
        if value_at(y).log_value is None:  # it may be negative
            _, slope = with_slope(lambda y: value_at(y).value, y)
            first, second = variable.log_density(y) - log(jnp.abs(slope))
            return first - second
        # The target `x` has the variable's density over `|dx/dy| = x |d log x / dy|`.
        log_x, slope = with_slope(lambda y: value_at(y).mean_log().value, y)
        log_density = variable.log_density(y) - log_x - log(jnp.abs(slope))
        at_first_end = jnp.where(log_x == jnp.inf, -jnp.inf, log_density)[0]
        return at_first_end - log_density[1]

    return probabilities(invert(log_density_ratio, jnp.zeros_like(centre)))
