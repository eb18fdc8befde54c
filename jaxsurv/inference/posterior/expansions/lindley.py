"""Lindley's (1980) approximation, in its general form, on the parameters as the family names them:

    E[u] = u + sum_ij (u_ij / 2 + u_i rho_j) sigma_ij + sum_ijkl L_ijk sigma_ij sigma_kl u_l / 2 + O(1/m**2),

at the MLE, where `L` is the log-likelihood, `sigma` the inverse of `-L_ij`, and `rho` the log prior. Where the MLE is
not identifiable the expansion is about the posterior mode: `L` is then the log posterior, and `rho` is 0.

Derivatives are taken in `parameter / its value - 1`. That is linear, so it changes nothing but the conditioning.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jax import Array

from jaxsurv.inference.posterior.decisions import flags
from jaxsurv.inference.posterior.tails import stacked
from jaxsurv.model.expectations import Expectation, Value
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.priors.joint import Priors, log_prior
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.elementary import log, log1p
from jaxsurv.numerics.trees import failed, first_status
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.status import Status


class Moments(NamedTuple):
    """Of each target's log, `(targets, *batch)`. For any smooth `h`, `E[h] = h + h' shift + h'' variance / 2`."""

    value: Array
    log_value: Array
    shift: Array
    variance: Array
    status: Array

    def expect(self, expectation: Expectation, highest: Array) -> Value:
        """Invalid where a quantity that is positive, or at most `highest`, has an expectation that is not."""
        x, p = self.value, expectation.parameter
        drift = self.shift + self.variance / 2  # E[x] / x - 1
        match expectation.kind:
            case "mean":
                value, valid = x * (1 + drift), (drift > -1) & (x * (1 + drift) <= highest)
            case "variance":
                value, valid = x**2 * (self.variance - drift**2), self.variance >= drift**2
            case "mean_log":
                value, valid = (
                    self.log_value + self.shift,
                    self.log_value + self.shift <= log(highest),
                )
            case "log_mean_exp":
                gain = p * x * (drift + p * x * self.variance / 2)
                value, valid = p * x + log1p(gain), gain > -1
            case _:
                gain = p * (self.shift + p * self.variance / 2)
                value, valid = p * self.log_value + log1p(gain), gain > -1
        return Value(
            value, first_status(failed(self.status), (~valid, Status.INVALID_APPROXIMATION))
        )


def _moved(point: Parameters, priors: Priors, changes: Array) -> Parameters:
    """The model whose free parameters are `1 + changes` times the point's; `changes` is `(free, axes, *batch)`."""
    shares = jnp.broadcast_to(point.shares[:, None], (point.causes, *changes.shape[1:]))
    log_rate, rest = jnp.broadcast_to(point.log_rate, changes.shape[1:]), iter(changes)
    if priors.rates is not None:
        parts = shares * (1 + changes[: point.causes])
        log_rate, shares, rest = (
            log_rate + log(parts.sum(0)),
            parts / parts.sum(0),
            iter(changes[point.causes :]),
        )
    pairs = zip(priors.shapes, point.shapes, strict=True)
    # A parameter that may be 0 moves in units of 1; the expansion is the same in any unit.
    shapes = tuple(
        x if prior is None else x + (x if isinstance(prior, Gamma) else 1) * next(rest)
        for prior, x in pairs
    )
    return Parameters(point.family, log_rate, shares, shapes)


def _inverse(information: Array) -> Array:
    """Of `(size, size, *batch)`; NaN unless it is positive definite."""
    matrices = jnp.moveaxis(information, (0, 1), (-2, -1))
    identity = jnp.broadcast_to(jnp.eye(len(information), dtype=information.dtype), matrices.shape)
    return jnp.moveaxis(
        jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(matrices), True), identity),
        (-2, -1),
        (0, 1),
    )


def expand(
    likelihood: Likelihood,
    priors: Priors,
    point: Parameters,
    status: Array,
    targets: tuple[Target, ...],
    mode: bool,
) -> Moments:
    """The approximation about a point: the MLE, or with `mode` the posterior mode.

    `sum_ij f_ij sigma_ij` is the sum over `i` of the second derivative along axis `i` and along row `i` of `sigma`. The
    `i` lie on an array axis, so the program does not grow with the number of parameters.
    """
    batch, dtype = likelihood.failures.shape, likelihood.failures.dtype
    size = len(likelihood.known.free_shapes) + likelihood.causes * (priors.rates is not None)
    axes = jnp.broadcast_to(
        jnp.eye(size, dtype=dtype).reshape(size, size, *[1] * len(batch)), (size, size, *batch)
    )
    origin = jnp.zeros_like(axes)

    def rho(changes: Array) -> Array:
        return log_prior(priors, _moved(point, priors, changes))

    def peaked(changes: Array) -> Array:
        return likelihood.at(_moved(point, priors, changes)) + (rho(changes) if mode else 0)

    score, hessian = jax.jvp(jax.grad(lambda z: peaked(z).sum()), (origin,), (axes,))
    sigma = _inverse(-hessian)

    def twice(function: Callable[[Array], Any], changes: Array) -> Any:
        return jax.jvp(lambda z: jax.jvp(function, (z,), (axes,)), (changes,), (sigma,))

    pull = jax.grad(lambda z: twice(peaked, z)[1][1].sum())(origin).sum(1) / 2
    if not mode:
        pull += jax.jvp(rho, (origin,), (axes,))[1]
    offset = (sigma * pull).sum(1)
    ((values, logs), (_, slopes)), ((_, along_sigma), (_, curvatures)) = twice(
        lambda z: stacked(targets, _moved(point, priors, z)), origin
    )
    shift, variance = (slopes * offset + curvatures / 2).sum(1), (slopes * along_sigma).sum(1)
    unsettled = (score[:, :1] * sigma * score[:, 0]).sum((0, 1)) > jnp.finfo(dtype).eps ** 0.5
    is_moment = flags([target.moments_needed > 0 for target in targets], len(batch))
    status = first_status(
        failed(status),
        (jnp.isnan(sigma).any((0, 1)), Status.NOT_IDENTIFIABLE),
        (mode & unsettled, Status.STEP_LIMIT),
        (is_moment & (logs[:, 0] == jnp.inf), Status.INFINITE_MOMENT),
    )
    return Moments(values[:, 0], logs[:, 0], shift, variance, status)
