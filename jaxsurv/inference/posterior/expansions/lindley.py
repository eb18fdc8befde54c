"""Lindley's (1980) approximation to a posterior expectation, for any number of parameters.

With `L` the log-likelihood, `rho` the log prior, `sigma` the inverse of `-L_ij`, subscripts for
derivatives, and everything taken at the MLE of a sample with `m` failures,

    E[u] = u + sum_l u_l offset_l + sum_ij u_ij sigma_ij / 2 + O(1 / m**2),
    offset_l = sum_k sigma_lk (rho_k + sum_ij L_ijk sigma_ij / 2).

`offset` is how far the posterior mean of the parameters lies from the MLE. Where the MLE is not
identifiable the expansion is about the posterior mode: `L` is then the log posterior, and `rho` 0.

The parameters are those that the family names. Derivatives are taken in their relative changes,
`parameter / its value - 1`. That is linear, so it changes nothing but the conditioning.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.decisions import flags
from jaxsurv.inference.posterior.target_values import stacked
from jaxsurv.model.expectations import Expectation, Value
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.priors.joint import Priors, log_prior
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.elementary import log, log1p
from jaxsurv.numerics.trees import failed, first_status
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.status import Status

Changes = Float[Array, "free copies *batch"]
"""The relative change of each free parameter, in as many copies of the model as there are of them.

Copy `i` is differentiated in parameter `i`. So one derivative serves every `i`, and the program
does not grow with the number of parameters.
"""

Matrix = Float[Array, "free free *batch"]
Output = TypeVar("Output")


class Moments(NamedTuple):
    """The posterior of each target `x`, to the order of the expansion.

    For any smooth `h` of `log x`, `E[h] = h + h' shift + h'' variance / 2`. A target that may
    be negative is expanded in `x` itself, which then takes the place of `log x`.
    """

    value: Float[Array, "targets *batch"]  # x at the point of expansion
    log_value: Float[Array, "targets *batch"]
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
        drift = self.shift + jnp.where(self.signed, 0, self.variance / 2)  # (E[x] - x) / unit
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
    identity = _identity(likelihood, priors)
    unchanged = jnp.zeros_like(identity)

    def rho(changes: Changes) -> Float[Array, "copies *batch"]:
        return log_prior(priors, _changed(point, priors, changes))

    def L(changes: Changes) -> Float[Array, "copies *batch"]:
        log_likelihood = likelihood.at(_changed(point, priors, changes))
        return log_likelihood + (rho(changes) if mode else 0)

    # No copy or sample depends on another, so the gradient of their sum holds that of each.
    L_i, L_ij = jax.jvp(jax.grad(lambda changes: L(changes).sum()), (unchanged,), (identity,))
    sigma = _inverse(-L_ij)

    def sum_of_L_ij_sigma_ij(changes: Changes) -> Float[Array, ""]:
        return _differentiate(L, changes, identity, sigma).curvature.sum()

    # `sigma` is held fixed, so the derivative in `k` is `sum_ij L_ijk sigma_ij`, a copy for each i.
    pull = jax.grad(sum_of_L_ij_sigma_ij)(unchanged).sum(1) / 2
    if not mode:
        _, rho_k = jax.jvp(rho, (unchanged,), (identity,))
        pull += rho_k
    offset = (sigma * pull).sum(1)

    def values_and_logs(changes: Changes) -> tuple[Array, Array]:
        return stacked(targets, _changed(point, priors, changes))

    of_both = _differentiate(values_and_logs, unchanged, identity, sigma)
    signed = flags([target.scale.log_value is None for target in targets], likelihood.failures.ndim)
    # Each has the axes (targets, copies, *batch).
    u = _Derivatives(*(jnp.where(signed[:, None], *of_value_or_log) for of_value_or_log in of_both))
    value, log_value = (copies[:, 0] for copies in of_both.value)  # every copy is the same
    shift = (u.slope * offset + u.curvature / 2).sum(1)
    variance = (u.slope * u.slope_along_sigma).sum(1)  # sum_ij u_i sigma_ij u_j

    is_moment = flags([target.moments_needed > 0 for target in targets], likelihood.failures.ndim)
    status = first_status(
        failed(status),
        (jnp.isnan(sigma).any((0, 1)), Status.NOT_IDENTIFIABLE),
        (mode & _is_off_peak(L_i, sigma), Status.STEP_LIMIT),
        (is_moment & (log_value == jnp.inf), Status.INFINITE_MOMENT),
    )
    return Moments(value, log_value, shift, variance, signed, status)


class _Derivatives(NamedTuple, Generic[Output]):
    """Of a function `f`, each shaped like its value. Copy `i` holds term `i` of a sum over `i`."""

    value: Output
    slope: Output  # f_i
    slope_along_sigma: Output  # sum_j f_j sigma_ij
    curvature: Output  # sum_j f_ij sigma_ij


def _differentiate(
    f: Callable[[Changes], Output], changes: Changes, identity: Matrix, sigma: Matrix
) -> _Derivatives[Output]:
    """Differentiate copy `i` along parameter `i`, and then along row `i` of `sigma`."""

    def value_and_slope(changes: Changes) -> tuple[Output, Output]:
        return jax.jvp(f, (changes,), (identity,))

    (value, slope), (slope_along_sigma, curvature) = jax.jvp(value_and_slope, (changes,), (sigma,))
    return _Derivatives(value, slope, slope_along_sigma, curvature)


def _identity(likelihood: Likelihood, priors: Priors) -> Matrix:
    """An identity matrix for each sample, with a row for each free rate and each free shape."""
    free_rates = 0 if priors.rates is None else likelihood.causes
    free = free_rates + len(likelihood.known.free_shapes)
    batch = likelihood.failures.shape
    identity = jnp.eye(free, dtype=likelihood.failures.dtype)
    return jnp.broadcast_to(identity.reshape(free, free, *[1] * len(batch)), (free, free, *batch))


def _changed(point: Parameters, priors: Priors, changes: Changes) -> Parameters:
    """The model whose free parameters, rates first, are `1 + changes` times those of `point`."""
    copies_and_batch = changes.shape[1:]
    shares = jnp.broadcast_to(point.shares[:, None], (point.causes, *copies_and_batch))
    log_rate = jnp.broadcast_to(point.log_rate, copies_and_batch)
    if priors.rates is not None:
        rates = shares * (1 + changes[: point.causes])  # in units of the point's total rate
        log_rate = log_rate + log(rates.sum(0))
        shares = rates / rates.sum(0)
        changes = changes[point.causes :]

    shape_changes = iter(changes)
    shapes = []
    for shape, prior in zip(point.shapes, priors.shapes, strict=True):
        if prior is None:  # it is known
            shapes.append(shape)
        else:
            # A parameter that may be 0 moves in units of 1; the expansion is the same in any unit.
            unit = shape if prior.positive else 1
            shapes.append(shape + unit * next(shape_changes))
    return Parameters(point.family, log_rate, shares, tuple(shapes))


def _inverse(information: Matrix) -> Matrix:
    """NaN unless the matrix is positive definite."""
    matrices = jnp.moveaxis(information, (0, 1), (-2, -1))
    identity = jnp.broadcast_to(jnp.eye(len(information), dtype=information.dtype), matrices.shape)
    lower_factor = jnp.linalg.cholesky(matrices)
    inverses = jax.scipy.linalg.cho_solve((lower_factor, True), identity)
    return jnp.moveaxis(inverses, (-2, -1), (0, 1))


def _is_off_peak(L_i: Float[Array, "free copies *batch"], sigma: Matrix) -> Bool[Array, "*batch"]:
    """Whether the peak is still some way off. The formula takes the first derivatives to be 0."""
    column, row = L_i[:, :1], L_i[:, 0]  # every copy is the same
    squared_distance = (column * sigma * row).sum((0, 1))  # in standard deviations
    return squared_distance > jnp.finfo(sigma.dtype).eps ** 0.5
