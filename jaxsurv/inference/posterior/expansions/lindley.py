"""Lindley's (1980) approximation to a posterior expectation, for any number of parameters.

With `L` the log-likelihood, `rho` the log prior, `sigma` the inverse of `-L_ij`, subscripts for
derivatives, and everything taken at the MLE of a sample with `m` failures,

    E[u] = u + (u_ij + 2 u_i rho_j) sigma_ij / 2 + L_ijk sigma_ij sigma_kl u_l / 2 + O(1 / m**2).

Where the MLE is not identifiable the expansion is about the posterior mode: `L` is then the log
posterior density of the family's parameters, and `rho` is 0.

Since `L_i = 0`, the value is the same in any coordinates, if `rho` takes in their Jacobian. In
those that make `sigma` the identity, it is

    E[u] = u + sum_a (u_a pull_a + u_aa / 2),    pull_a = rho_a + sum_b L_abb / 2.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.decisions import flags
from jaxsurv.inference.posterior.expansions.coordinates import (
    FreeParameters,
    Matrix,
    Vector,
    diagonal,
    outer,
)
from jaxsurv.inference.posterior.target_values import stacked
from jaxsurv.model.expectations import Expectation, Value
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.priors.joint import Priors
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.derivatives import two_slopes, with_slope
from jaxsurv.numerics.elementary import log, log1p
from jaxsurv.numerics.trees import epsilon, failed, first_status
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.runtime.fusion import barrier
from jaxsurv.status import Status

LONGEST_CORRECTION = 5.0
"""In standard errors. The series describes the posterior near its centre, so a mean that it puts
further off than this is an extrapolation, and often wrong by orders of magnitude. With 10 failures
and an informative prior, about one ordinary sample in a hundred goes so far."""

Axes = Float[Array, "axes free *batch"]
"""Independent steps of one standard error each: the sum of their outer products is `sigma`."""


class Moments(NamedTuple):
    """The posterior of each target `x`, to the order of the expansion.

    For any smooth `h` of `log x`, `E[h] = h + h' shift + h'' variance / 2`. A target that may
    be negative is expanded in `x` itself, which then takes the place of `log x`.
    """

    value: Float[Array, "targets *batch"]  # x at the point of expansion
    log_value: Float[Array, "targets *batch"]  # or x again, if it is signed
    shift: Float[Array, "targets *batch"]  # E[log x] - log_value
    variance: Float[Array, "targets *batch"]  # of log x
    signed: Bool[Array, "targets *batch"]
    status: Int[Array, "targets *batch"]

    def expect(self, expectation: Expectation, highest: Float[Array, "targets *batch"]) -> Value:
        """One expectation of each target.

        The expansion is invalid where it gives a negative mean to something positive, or a mean
        above `highest`, the end of the target's range.
        """
        x, p = self.value, expectation.parameter
        unit = jnp.where(self.signed, 1, x)
        drift = _drift(self.shift, self.variance, self.signed)
        match expectation.kind:
            case "mean":
                value = x + unit * drift
                valid = (self.signed | (drift > -1)) & (value <= highest)
            case "variance":
                value = unit**2 * (self.variance - drift**2)
                valid = self.variance >= drift**2
            case "mean_log":
                value = self.log_value + self.shift
                valid = value <= log(highest)
            case "log_mean_exp":  # E[exp(p x)] = exp(p x) (1 + gain)
                gain = p * unit * (drift + p * unit * self.variance / 2)
                value = p * x + log1p(gain)
                valid = gain > -1
            case _:  # log_mean_power: E[x**p] = x**p (1 + gain)
                gain = p * (self.shift + p * self.variance / 2)
                value = p * self.log_value + log1p(gain)
                valid = gain > -1
        status = first_status(failed(self.status), (~valid, Status.INVALID_APPROXIMATION))
        return Value(value, status)


def _drift(
    shift: Float[Array, "targets *batch"],
    variance: Float[Array, "targets *batch"],
    signed: Bool[Array, "targets *batch"],
) -> Float[Array, "targets *batch"]:
    """`E[x] / x - 1`; or `E[x] - x`, for a target that may be negative."""
    return shift + jnp.where(signed, 0, variance / 2)


def expand(
    likelihood: Likelihood,
    priors: Priors,
    point: Parameters,
    status: Int[Array, "*batch"],
    targets: tuple[Target, ...],
    mode: bool,
) -> Moments:
    """The module's formula for `u = log x`, for each target `x`.

    Args:
        likelihood: of each sample.
        priors: those of the free parameters.
        point: the MLE, or the posterior mode.
        status: of the search for `point`.
        targets: the quantities whose moments are wanted.
        mode: whether `point` is the posterior mode.
    """
    free = FreeParameters(likelihood, priors)
    centre = free.coordinates(point)
    axes, pull, is_off_peak = _axes_and_pull(free, centre, mode)

    def along_axes(steps: Float[Array, "axes *batch"]) -> tuple[Array, Array]:
        """A copy of the model moves along each axis, so one derivative serves them all."""
        moved = centre[:, None] + steps * axes.swapaxes(0, 1)
        values, logs = stacked(targets, free.model(barrier(moved)))
        return jnp.where(signed[:, None], values, logs), values

    signed = flags([target.scale.log_value is None for target in targets], likelihood.failures.ndim)
    # Each has the axes (targets, axes, *batch).
    (u, values), (u_a, _), (u_aa, _) = two_slopes(along_axes, jnp.zeros_like(centre))
    u_a, u_aa = barrier((u_a, u_aa))
    value, log_value = values[:, 0], u[:, 0]
    shift = barrier((u_a * pull + u_aa / 2).sum(1))
    variance = barrier((u_a**2).sum(1))
    # The second term keeps the standard error above 0 where a target happens to be stationary.
    squared_error = variance + (u_aa**2).sum(1) / 2 + jnp.where(signed, 0, epsilon(u.dtype))
    goes_too_far = _drift(shift, variance, signed) ** 2 > LONGEST_CORRECTION**2 * squared_error

    is_moment = flags([target.moments_needed > 0 for target in targets], likelihood.failures.ndim)
    status = first_status(
        failed(status),
        (jnp.isnan(axes).any((0, 1)), Status.NOT_IDENTIFIABLE),
        (mode & is_off_peak, Status.STEP_LIMIT),
        (is_moment & (log_value == jnp.inf), Status.INFINITE_MOMENT),
        (goes_too_far, Status.INVALID_APPROXIMATION),
    )
    return Moments(value, log_value, shift, variance, signed, barrier(status))


def _axes_and_pull(
    free: FreeParameters, centre: Vector, mode: bool
) -> tuple[Axes, Float[Array, "axes *batch"], Bool[Array, "*batch"]]:
    """And whether the peak is still some way off, though the formula takes `L_i` to be 0."""

    def hessian_and_score(x: Vector) -> tuple[Matrix, Vector]:
        L_i, L_ij = free.score_and_hessian(x)
        if not mode:
            return L_ij, L_i
        _, slopes, bends = two_slopes(lambda x: free.log_priors(x)[0], x)
        return L_ij + diagonal(bends), L_i + slopes

    L_ij, pull_back, L_i = jax.vjp(hessian_and_score, centre, has_aux=True)
    axes = _whitening(-L_ij)
    sigma = barrier(functools.reduce(jnp.add, map(outer, axes)))
    (skew,) = pull_back(sigma)  # sum_ij L_ijk sigma_ij

    _, (of_prior, of_jacobian) = with_slope(free.log_priors, centre)
    rho_k = of_jacobian if mode else of_prior + of_jacobian
    pull = barrier((axes * barrier(rho_k + skew / 2)).sum(1))
    squared_distance = (sigma * outer(L_i)).sum((0, 1))  # in standard deviations
    return axes, pull, squared_distance > epsilon(centre.dtype) ** 0.5


def _whitening(information: Matrix) -> Axes:
    """The inverse of the Cholesky factor; NaN unless the matrix is positive definite."""
    rest = barrier(information)
    unused = diagonal(jnp.ones_like(information[0]))
    axes = []
    for place in range(len(information)):
        pivot = rest[place, place]
        deviation = barrier(1 / jnp.sqrt(jnp.where(pivot > 0, pivot, jnp.nan)))
        column, axis = barrier((rest[place] * deviation, unused[place] * deviation))
        rest, unused = barrier((rest - outer(column), unused - column[:, None] * axis))
        axes.append(axis)
    return barrier(jnp.stack(axes))
