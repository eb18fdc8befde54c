"""The joint posterior of the causes' rates, given the exposure `T`.

With `D_k` failures of cause `k`, `M` masked ones and Gamma(a_k, b_k) priors, it is proportional to

    (sum of rates)**M * prod(rate_k**(D_k + a_k - 1) exp(-(T + b_k) rate_k)).

Expanding the power makes it a finite mixture of products of gammas. The weights are coefficients of
`prod((1 - x / (T + b_k))**-(D_k + a_k))`, which a recurrence of positive terms gives in time linear in `M`.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.inference.posterior.conjugate.gamma import ScaledGamma, scaled_gamma
from jaxsurv.inference.posterior.conjugate.mixture import NEGLIGIBLE, log_sum
from jaxsurv.inference.posterior.conjugate.variables import LogGamma, LogitShare
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.numerics.elementary import exp, log, log_or_minus_inf
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.special import log_gamma_ratio
from jaxsurv.numerics.trees import align, first_status, pytree, static
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.runtime.fusion import keep
from jaxsurv.status import Status


class MixtureLengths(NamedTuple):
    """The lengths of the mixtures. A sample that needs more has the status `INACCURATE_INTEGRAL`."""

    masked: int = 0  # the most masked failures
    series: int = 0  # terms for a sum of gammas; 0 says that all causes' priors have the same rate


@functools.partial(jax.jit, static_argnums=2)
def log_coefficients(shapes: Array, ratios: Array, degree: int) -> Array:
    """`(degree + 1, *batch)`: the logs of the coefficients `e_n` of `prod((1 - ratio_k x)**-shape_k)`.

    `n e_n = sum(shape_k s_k)` with `s_k = ratio_k (e_(n-1) + s_k)`, carried relative to `e_n` so that none overflows.
    """
    shapes, ratios = jnp.broadcast_arrays(shapes, ratios)

    def step(carry: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], Array]:
        sums = ratios * (1 + carry[0])
        growth = row_sum(shapes * sums) / n
        logs = carry[1] + log_or_minus_inf(growth)
        return (sums / jnp.where(growth > 0, growth, 1), logs), logs

    zero = jnp.zeros_like(shapes[0])
    _, logs = lax.scan(
        step, (jnp.zeros_like(shapes), zero), jnp.arange(1, degree + 1, dtype=shapes.dtype)
    )
    return jnp.concatenate([zero[None], logs])


def _normalised(log_weights: Array) -> Array:
    return log_weights - log_sum(log_weights)


def _entry(table: Array, index: Array) -> Array:
    """`table[index]` for each sample, where `index` has a first axis of its own."""
    shape = jnp.broadcast_shapes(table.shape[1:], index.shape[1:])
    table, index = (
        jnp.broadcast_to(align(x, len(shape)), (len(x), *shape)) for x in (table, index)
    )
    return jnp.take_along_axis(table, index.astype(jnp.int32), 0, mode="clip")


@pytree
class RatesPosterior:
    """Exposures are measured in `exp(log_unit)`, and rates in its inverse, which keeps both within floating point."""

    shapes: Array  # (causes, *batch): D_k + a_k; 1 where that is 0
    rates: Array  # (causes, *batch): T + b_k; one row if the same for all
    empty: Array  # (causes, *batch): D_k + a_k is 0
    masked: Array
    log_unit: Array
    terms: MixtureLengths = static()

    @classmethod
    def of(
        cls, likelihood: Likelihood, log_exposure: Array, prior: Gamma, terms: MixtureLengths
    ) -> "RatesPosterior":
        """`prior` has a first axis for the causes. It and `log_exposure` may have axes before the batch's."""
        rank = max(
            log_exposure.ndim, likelihood.failures.ndim, prior.shape.ndim - 1, prior.rate.ndim - 1
        )
        prior_rates = align(prior.rate if terms.series else prior.rate[:1], rank)
        log_unit = lax.stop_gradient(jnp.maximum(log_exposure, log(prior_rates.max(0))))
        log_unit = keep(jnp.where(log_unit == -jnp.inf, 0, log_unit))
        per_unit = exp(jnp.minimum(-log_unit, jnp.log(jnp.finfo(log_unit.dtype).max) - 1))
        rates = keep(exp(log_exposure - log_unit) + prior_rates * per_unit)
        return cls.scaled(likelihood, align(prior.shape, rank), rates, log_unit, terms)

    @classmethod
    def scaled(
        cls,
        likelihood: Likelihood,
        prior_shapes: Array,
        rates: Array,
        log_unit: Array,
        terms: MixtureLengths,
    ) -> "RatesPosterior":
        """From `T + b_k` in that unit. `prior_shapes` and `rates` have the same number of axes."""
        shapes = align(likelihood.by_cause, rates.ndim - 1) + prior_shapes
        masked = likelihood.masked if likelihood.may_be_masked else jnp.zeros((), rates.dtype)
        return cls(jnp.where(shapes == 0, 1, shapes), rates, shapes == 0, masked, log_unit, terms)

    @functools.cached_property
    def common(self) -> ScaledGamma:
        """Where the priors have one rate, the causes' posteriors differ from this in their shape alone."""
        return scaled_gamma(self.shapes[0], self.rates[0], -self.log_unit)

    @property
    def causes(self) -> int:
        return len(self.shapes)

    @property
    def improper(self) -> Array:
        return self.empty.any(0) | (self.rates == 0).any(0)

    @property
    def log_evidence(self) -> Array:
        """The log of the integral over the rates, up to terms that are free of `T`."""
        failures = row_sum(self.shapes) + self.masked
        if not self.terms.series:
            return -failures * (log(self.rates[0]) + self.log_unit)
        least = lax.stop_gradient(self.rates).min(0)
        tilt = _entry(
            log_coefficients(self.shapes, least / self.rates, self.terms.masked), self.masked[None]
        )[0]
        return (
            tilt
            - self.masked * log(least)
            - row_sum(self.shapes * log(self.rates))
            - failures * self.log_unit
        )

    def cause(self, index: int) -> tuple[LogGamma, Array]:
        """One cause's rate: a mixture over the number of masked failures that are its own. Also a status."""
        own = self._alone(index)
        # With nothing masked the causes are independent, so another's improper posterior does this one no harm.
        improper = jnp.where(self.masked > 0, self.improper, self.empty[index] | (own.rate == 0))
        status = self._status(improper, (self.masked > self.terms.masked) | (self.masked % 1 != 0))
        if not self.terms.masked:
            return own, status
        rates = jnp.broadcast_to(self.rates, (self.causes, *self.rates.shape[1:]))
        ratios = lax.stop_gradient(rates).min(0) / rates
        mine = log_coefficients(own.shape[None], ratios[index][None], self.terms.masked)
        others = log_coefficients(
            jnp.delete(self.shapes, index, 0), jnp.delete(ratios, index, 0), self.terms.masked
        )
        left = self.masked - align(jnp.arange(self.terms.masked + 1), mine.ndim - 1)
        log_weights = jnp.where(left >= 0, mine + _entry(others, left), -jnp.inf)
        return LogGamma(own.shape, own.rate, _normalised(log_weights)), status

    def total(self) -> tuple[LogGamma, Array]:
        """The sum of the rates."""
        total, cut_short = self._sum(self.shapes, self.rates, self.masked)
        return total, self._status(self.improper, cut_short)

    def share(self, index: int) -> tuple[LogitShare, Array]:
        """One cause's part of the total."""
        rates = jnp.delete(self.rates, index, 0) if self.terms.series else self.rates
        others, cut_short = self._sum(
            jnp.delete(self.shapes, index, 0), rates, jnp.zeros_like(self.masked)
        )
        return LogitShare(self._alone(index), others, self.masked), self._status(
            self.improper, cut_short
        )

    def _alone(self, index: int) -> LogGamma:
        return LogGamma(self.shapes[index], self.rates[index if self.terms.series else 0])

    def _sum(self, shapes: Array, rates: Array, masked: Array) -> tuple[LogGamma, Array]:
        """A gamma is a negative binomial mixture of gammas with a larger rate; those of one rate add (Moschopoulos)."""
        if len(rates) == 1:
            return LogGamma(row_sum(shapes) + masked, rates[0]), jnp.asarray(False)
        # Any larger rate serves. One a little above the largest keeps every weight, and so its derivative, above 0.
        shape, rate = (
            row_sum(shapes),
            lax.stop_gradient(rates).max(0) * (1 + jnp.finfo(rates.dtype).eps ** 0.5),
        )
        log_weights = log_coefficients(shapes, 1 - rates / rate, self.terms.series)
        steps = align(jnp.arange(self.terms.series + 1, dtype=shape.dtype), log_weights.ndim - 1)
        if self.terms.masked:
            log_weights += log_gamma_ratio(*jnp.broadcast_arrays(shape + steps, masked))
        log_weights = _normalised(log_weights)
        slowest = lax.stop_gradient(rates).min(0)
        return LogGamma(shape + masked, rate, log_weights, slowest), log_weights[
            -1
        ] > NEGLIGIBLE - 5

    def _status(self, improper: Array, too_short: Array) -> Array:
        return first_status(
            (jnp.isnan(self.rates[0]), Status.INVALID_INPUT),
            (improper, Status.IMPROPER_POSTERIOR),
            (too_short, Status.INACCURATE_INTEGRAL),
        )
