"""The joint posterior of the causes' rates, given the exposure `T`.

With `D_k` failures of cause `k`, `M` masked ones and Gamma(a_k, b_k) priors, it is proportional to

    (sum of rates)**M * prod(rate_k**(D_k + a_k - 1) exp(-(T + b_k) rate_k)).

Expanding the power makes it a finite mixture of products of gammas. The weights are coefficients of
`prod((1 - x / (T + b_k))**-(D_k + a_k))`, which a recurrence of positive terms gives in time linear
in `M`.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.conjugate.gamma import ScaledGamma, scaled_gamma
from jaxsurv.inference.posterior.conjugate.mixture import NEGLIGIBLE, log_normalised
from jaxsurv.inference.posterior.conjugate.shares import LogitShare
from jaxsurv.inference.posterior.conjugate.variables import LogGamma
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.numerics.elementary import exp, log, log_or_minus_inf
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.special import log_gamma_ratio
from jaxsurv.numerics.trees import align, first_status, pytree, static
from jaxsurv.objectives.objective import Objective
from jaxsurv.runtime.fusion import keep
from jaxsurv.status import Status

_LAST_WEIGHT = NEGLIGIBLE - 5  # a series whose last log weight is above this was cut too soon


class MixtureLengths(NamedTuple):
    """The lengths of the mixtures. A sample that needs more has the status `INACCURATE_INTEGRAL`.

    Attributes:
        masked: the most masked failures.
        series: the terms for a sum of gammas. 0 says that all causes' priors have the same rate.
    """

    masked: int = 0
    series: int = 0


def known_log_exposure(objective: Objective) -> Float[Array, "*batch"]:
    """`log T`, for an objective that has a rate form and no free shape."""
    form = objective.rate_form
    assert form is not None and form.known_log_exposure is not None
    return form.known_log_exposure


@functools.partial(jax.jit, static_argnums=2)
def log_coefficients(
    shapes: Float[Array, "causes *batch"], ratios: Float[Array, "causes *batch"], degree: int
) -> Float[Array, "degree+1 *batch"]:
    """The logs of the coefficients `e_n` of `x**n` in `prod((1 - ratio_k x)**-shape_k)`.

    From `e_0 = 1` and `s_k = 0`, each step takes

        s_k = ratio_k (e_(n-1) + s_k),        e_n = sum(shape_k s_k) / n.

    The `s_k` are carried relative to the last coefficient, so that none overflows.
    """
    shapes, ratios = jnp.broadcast_arrays(shapes, ratios)

    def step(carry: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], Array]:
        relative_sums, log_previous = carry
        sums = ratios * (1 + relative_sums)
        growth = row_sum(shapes * sums) / n  # e_n / e_(n-1)
        log_coefficient = log_previous + log_or_minus_inf(growth)
        relative_sums = sums / jnp.where(growth > 0, growth, 1)
        return (relative_sums, log_coefficient), log_coefficient

    log_first = jnp.zeros_like(shapes[0])
    degrees = jnp.arange(1, degree + 1, dtype=shapes.dtype)
    _, log_later = lax.scan(step, (jnp.zeros_like(shapes), log_first), degrees)
    return jnp.concatenate([log_first[None], log_later])


def _look_up(
    table: Float[Array, "entries *batch"], places: Float[Array, "wanted *batch"]
) -> Float[Array, "wanted *batch"]:
    """`table[places]` for each sample. A place beyond the table gives its nearest end."""
    batch = jnp.broadcast_shapes(table.shape[1:], places.shape[1:])
    table = jnp.broadcast_to(align(table, len(batch)), (len(table), *batch))
    places = jnp.broadcast_to(align(places, len(batch)), (len(places), *batch))
    return jnp.take_along_axis(table, places.astype(jnp.int32), axis=0, mode="clip")


@pytree
class RatesPosterior:
    """The density at the top of this file.

    Exposures are measured in `exp(log_unit)`, and rates in its inverse, which keeps both within
    floating point.

    Attributes:
        shapes: `D_k + a_k`, or 1 where that is 0.
        rates: `T + b_k`. It has one row if that is the same for all causes.
        empty: whether `D_k + a_k` is 0.
        masked: `M`.
    """

    shapes: Float[Array, "causes *batch"]
    rates: Float[Array, "#causes *batch"]
    empty: Bool[Array, "causes *batch"]
    masked: Float[Array, "*batch"]
    log_unit: Float[Array, "*batch"]
    terms: MixtureLengths = static()

    @classmethod
    def of(
        cls,
        objective: Objective,
        log_exposure: Float[Array, "*batch"],
        prior: Gamma,
        terms: MixtureLengths,
    ) -> "RatesPosterior":
        """`prior` has a first axis for the causes. The unit is the largest of `T` and the `b_k`."""
        prior_rank = max(prior.shape.ndim, prior.rate.ndim) - 1
        rank = max(log_exposure.ndim, objective.failures.ndim, prior_rank)
        prior_rates = align(prior.rate if terms.series else prior.rate[:1], rank)

        log_unit = lax.stop_gradient(jnp.maximum(log_exposure, log(prior_rates.max(0))))
        log_unit = keep(jnp.where(log_unit == -jnp.inf, 0, log_unit))
        # The inverse of a tiny unit stays finite, so that a `b_k` of 0 times it is still 0.
        log_largest = jnp.log(jnp.finfo(log_unit.dtype).max) - 1
        per_unit = exp(jnp.minimum(-log_unit, log_largest))

        rates = keep(exp(log_exposure - log_unit) + prior_rates * per_unit)
        return cls.scaled(objective, align(prior.shape, rank), rates, log_unit, terms)

    @classmethod
    def scaled(
        cls,
        objective: Objective,
        prior_shapes: Float[Array, "#causes *batch"],
        rates: Float[Array, "#causes *batch"],
        log_unit: Float[Array, "*batch"],
        terms: MixtureLengths,
    ) -> "RatesPosterior":
        """From `T + b_k` in that unit. `prior_shapes` and `rates` have the same number of axes."""
        shapes = align(objective.by_cause, rates.ndim - 1) + prior_shapes
        empty = shapes == 0
        return cls(
            shapes=jnp.where(empty, 1, shapes),
            rates=rates,
            empty=empty,
            masked=objective.masked if objective.may_be_masked else jnp.zeros((), rates.dtype),
            log_unit=log_unit,
            terms=terms,
        )

    @functools.cached_property
    def common(self) -> ScaledGamma:
        """If the priors have one rate, the causes' posteriors differ from this in shape alone."""
        return scaled_gamma(self.shapes[0], self.rates[0], -self.log_unit)

    @property
    def causes(self) -> int:
        return len(self.shapes)

    @property
    def improper(self) -> Bool[Array, "*batch"]:
        return self.empty.any(0) | (self.rates == 0).any(0)

    @property
    def log_evidence(self) -> Float[Array, "*batch"]:
        """The log of the integral over the rates, up to terms that are free of `T`.

        It is `e_M / prod(rates_k**shapes_k)`, with `e_M` from `log_coefficients` at `1 / rates_k`.
        """
        total_shape = row_sum(self.shapes) + self.masked
        if not self.terms.series:
            return -total_shape * (log(self.rates[0]) + self.log_unit)
        least = lax.stop_gradient(self.rates).min(0)
        coefficients = log_coefficients(self.shapes, least / self.rates, self.terms.masked)
        log_masked = _look_up(coefficients, self.masked[None])[0] - self.masked * log(least)
        return log_masked - row_sum(self.shapes * log(self.rates)) - total_shape * self.log_unit

    # The variables that a target may depend on, each with a status

    def cause(self, index: int) -> tuple[LogGamma, Int[Array, "*batch"]]:
        """One cause's rate: a mixture over the number of masked failures that are its own."""
        own = self._unmasked(index)
        # With nothing masked the causes are independent, so another's improper posterior does this
        # one no harm.
        own_improper = self.empty[index] | (own.rate == 0)
        improper = jnp.where(self.masked > 0, self.improper, own_improper)
        beyond_mixture = (self.masked > self.terms.masked) | (self.masked % 1 != 0)
        status = self._status(improper, beyond_mixture)
        if not self.terms.masked:
            return own, status
        return LogGamma(own.shape, own.rate, self._log_masked_weights(index)), status

    def total(self) -> tuple[LogGamma, Int[Array, "*batch"]]:
        """The sum of the rates."""
        total, cut_short = self._sum(self.shapes, self.rates, self.masked)
        return total, self._status(self.improper, cut_short)

    def share(self, index: int) -> tuple[LogitShare, Int[Array, "*batch"]]:
        """One cause's part of the total."""
        other_shapes = jnp.delete(self.shapes, index, 0)
        other_rates = jnp.delete(self.rates, index, 0) if self.terms.series else self.rates
        others, cut_short = self._sum(other_shapes, other_rates, jnp.zeros_like(self.masked))
        share = LogitShare(self._unmasked(index), others, self.masked)
        return share, self._status(self.improper, cut_short)

    def _unmasked(self, index: int) -> LogGamma:
        """One cause's rate if no failure were masked."""
        return LogGamma(self.shapes[index], self.rates[index if self.terms.series else 0])

    def _log_masked_weights(self, index: int) -> Float[Array, "components *batch"]:
        """The log probability that `j` masked failures are this cause's and `M - j` the others'."""
        most = self.terms.masked
        rates = jnp.broadcast_to(self.rates, (self.causes, *self.rates.shape[1:]))
        ratios = lax.stop_gradient(rates).min(0) / rates
        log_own = log_coefficients(self.shapes[index][None], ratios[index][None], most)
        log_others = log_coefficients(
            jnp.delete(self.shapes, index, 0), jnp.delete(ratios, index, 0), most
        )
        left_to_others = self.masked - align(jnp.arange(most + 1), log_own.ndim - 1)
        log_weights = log_own + _look_up(log_others, left_to_others)
        return log_normalised(jnp.where(left_to_others >= 0, log_weights, -jnp.inf))

    def _sum(
        self,
        shapes: Float[Array, "summed *batch"],
        rates: Float[Array, "#summed *batch"],
        masked: Float[Array, "*batch"],
    ) -> tuple[LogGamma, Bool[Array, "*batch"]]:
        """A sum of gammas, tilted by its own power `masked`; and whether its series is too short.

        Gammas of one rate add, and any gamma is a negative binomial mixture of gammas with a
        larger rate (Moschopoulos).
        """
        shape = row_sum(shapes)
        if len(rates) == 1:
            return LogGamma(shape + masked, rates[0]), jnp.asarray(False)
        # Any larger rate serves. One a little above the largest keeps every weight, and so its
        # derivative, above 0.
        rate = lax.stop_gradient(rates).max(0) * (1 + jnp.finfo(rates.dtype).eps ** 0.5)
        log_weights = log_coefficients(shapes, 1 - rates / rate, self.terms.series)
        if self.terms.masked:
            steps = jnp.arange(self.terms.series + 1, dtype=shape.dtype)
            component_shapes = shape + align(steps, log_weights.ndim - 1)
            log_weights += log_gamma_ratio(*jnp.broadcast_arrays(component_shapes, masked))
        log_weights = log_normalised(log_weights)
        slowest = lax.stop_gradient(rates).min(0)
        total = LogGamma(shape + masked, rate, log_weights=log_weights, slowest=slowest)
        return total, log_weights[-1] > _LAST_WEIGHT

    def _status(
        self, improper: Bool[Array, "*batch"], too_short: Bool[Array, "*batch"]
    ) -> Int[Array, "*batch"]:
        return first_status(
            (jnp.isnan(self.rates[0]), Status.INVALID_INPUT),
            (improper, Status.IMPROPER_POSTERIOR),
            (too_short, Status.INACCURATE_INTEGRAL),
        )
