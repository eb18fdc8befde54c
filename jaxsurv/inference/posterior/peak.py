"""The posterior of the free shapes with the rates integrated out, and its peak.

Given the shapes, cause `k`'s rate is Gamma(D_k + a_k, T + b_k), so the shapes have the log density

    log prior + sum(failures * log dG/dt) - sum((D_k + a_k) log(T + b_k)).

Masked failures are shared among the causes in fixed parts here. That is exact when the `b_k` are equal; otherwise it is
a guide, which the sampler corrects.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.inference.point.chart import Chart
from jaxsurv.inference.posterior.mcmc.terms_table import TermsTable
from jaxsurv.model.families.base import POSITIVE, Parameters
from jaxsurv.model.priors.joint import Priors
from jaxsurv.numerics import linalg, newton
from jaxsurv.numerics.derivatives import Point, up_to_second, with_slope
from jaxsurv.numerics.elementary import exp, log, softplus
from jaxsurv.numerics.trees import align, first_status, pytree, static
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.objectives.objective import Terms
from jaxsurv.runtime.fusion import keep

_MASKED_ROUNDS = 12
_ALLOCATION_STEPS = 40


class Level(NamedTuple):
    """The posterior at one value of the shapes."""

    log_density: Array  # in the coordinates of `Domain`, up to a constant
    shapes: tuple[Array, ...]  # the free ones
    log_divisors: (
        Array | None
    )  # (causes, *batch): log(T + b), the rate parameter of each rate's gamma


@pytree
class Collapsed:
    """Methods take points of the batch's shape, or with further axes in front."""

    likelihood: Likelihood
    priors: Priors
    allocated: Array  # (causes, *batch): the masked failures that each cause is given
    with_jacobian: bool = static(
        default=True
    )  # without it, the density is that of the shapes themselves

    @classmethod
    def of(cls, likelihood: Likelihood, priors: Priors) -> "Collapsed":
        even = jnp.broadcast_to(likelihood.masked / likelihood.causes, likelihood.by_cause.shape)
        return cls(likelihood, priors.astype(likelihood.failures.dtype), even)

    @property
    def masked(self) -> bool:
        """Whether masked failures may tie the rates together."""
        return (
            self.likelihood.may_be_masked
            and self.likelihood.causes > 1
            and self.priors.rates is not None
        )

    @property
    def counts(self) -> Array:
        """`D_k + a_k`, masked failures left out."""
        assert self.priors.rates is not None
        return self.likelihood.by_cause + align(
            self.priors.rates.shape, self.likelihood.failures.ndim
        )

    def at(self, point: Point, table: TermsTable | None = None) -> Level:
        likelihood, known, rates = self.likelihood, self.likelihood.known, self.priors.rates
        shapes, log_density = [], jnp.zeros_like(likelihood.failures)
        for name, x, prior in zip(
            known.free_shapes, point, filter(None, self.priors.shapes), strict=True
        ):
            domain = known.family.domain(name)
            value, slope = with_slope(domain.constrain, x)
            log_value, log_slope = (x, x) if domain == POSITIVE else (log(value), log(slope))
            log_density += prior.log_density(value, log_value) + (
                log_slope if self.with_jacobian else 0
            )
            shapes.append(value)
        if table:
            terms = table.terms(likelihood, point, self.fill(tuple(shapes)))
        elif likelihood.known_log_exposure is None:
            terms = likelihood.terms(self.fill(tuple(shapes)))
        else:
            terms = Terms(likelihood.known_log_exposure, jnp.zeros_like(log_density))
        if rates is None:
            assert known.log_rate is not None
            return Level(log_density + likelihood.given(terms, known.log_rate), tuple(shapes), None)
        rank = log_density.ndim
        log_exposure = keep(jnp.maximum(terms.log_exposure, jnp.finfo(log_density.dtype).min / 4))
        log_rate = align(keep(log(rates.rate)), rank)
        # log(1 + b/T) is kept apart from log T, whose multiples would cancel against those in the profile.
        excess = keep(softplus(log_rate - log_exposure))
        log_divisors = jnp.where(excess > 40, log_rate, log_exposure + excess)
        failures = align(
            likelihood.by_cause + self.allocated if self.masked else likelihood.by_cause, rank
        )
        integrated = (failures * excess + align(rates.shape, rank) * log_divisors).sum(0)
        return Level(log_density + terms.profile - integrated, tuple(shapes), log_divisors)

    def fill(self, free: tuple[Array, ...]) -> tuple[Array, ...]:
        known = self.likelihood.known
        return known.fill(dict(zip(known.free_shapes, free, strict=True)))

    def parameters(self, free: tuple[Array, ...], log_rates: Array | None) -> Parameters:
        """The model with these free shapes and, unless they are known, these log rates `(causes, *batch)`."""
        known = self.likelihood.known
        if log_rates is None:
            assert known.log_rate is not None and known.shares is not None
            shares = jnp.broadcast_to(
                align(known.shares, free[0].ndim), (len(known.shares), *free[0].shape)
            )
            return Parameters(
                known.family,
                jnp.broadcast_to(known.log_rate, free[0].shape),
                shares,
                self.fill(free),
            )
        return Parameters(known.family, *total_and_shares(log_rates), self.fill(free))

    def typical(self, level: Level) -> Parameters:
        """The model whose log rates are the likeliest ones at this level."""
        if level.log_divisors is None:
            return self.parameters(level.shapes, None)
        counts = self.counts + self.allocated
        log_counts = align(log(jnp.where(counts > 0, counts, 1)), level.log_density.ndim)
        return self.parameters(level.shapes, log_counts - level.log_divisors)

    def reallocated(self, log_divisors: Array) -> "Collapsed":
        """With the `M` masked failures shared as the likeliest rates are.

        Those are `(D_k + a_k) / (T + b_k - M / total)`. With `t` the least denominator over the least `T + b`, the
        equation for the total is convex in `t`, so Newton's method climbs to its root from below.
        """
        counts, masked = jnp.where(self.counts > 0, self.counts, 1), self.likelihood.masked
        gaps = jnp.expm1(jnp.minimum(log_divisors - log_divisors.min(0), 30))

        def step(_: Array, t: Array) -> Array:
            value, slope = with_slope(lambda t: (1 - t) * (counts / (gaps + t)).sum(0) - masked, t)
            return t - value / slope

        rates = counts / (
            gaps
            + lax.fori_loop(0, _ALLOCATION_STEPS, step, counts.min(0) / (counts.min(0) + masked))
        )
        return dataclasses.replace(self, allocated=masked * rates / rates.sum(0))

    def start(self) -> Point:
        known = self.likelihood.known
        if not known.free_shapes:
            return ()
        chart = Chart.of(self.likelihood)
        guesses = dict(zip(known.family.shape_names(), chart.shapes(chart.start()), strict=True))
        return tuple(
            known.family.domain(name).unconstrain(guesses[name]) for name in known.free_shapes
        )


def total_and_shares(log_parts: Array) -> tuple[Array, Array]:
    """The log of the sum over the first axis, and each part's share of it."""
    if len(log_parts) == 1:
        return log_parts[0], jnp.ones_like(log_parts)
    largest = lax.stop_gradient(keep(log_parts.max(0)))
    parts = exp(log_parts - largest)
    total = keep(parts.sum(0))
    return largest + log(total), parts / total


def find_mode(collapsed: Collapsed) -> tuple[Collapsed, Point, Array]:
    """The likeliest allocation and shapes, and the search's status. Where it fails, the point is the start."""
    batch = collapsed.likelihood.failures.shape
    weight = (
        1
        + collapsed.likelihood.failures
        + sum(prior.weight for prior in collapsed.priors.shapes if prior)
    )

    def improve(
        _: Array | None, state: tuple[Collapsed, Point, Array]
    ) -> tuple[Collapsed, Point, Array]:
        current, point, status = state
        if current.masked:
            log_divisors = current.at(point).log_divisors
            assert log_divisors is not None
            current = current.reallocated(log_divisors)
        if point:
            point, status = newton.maximise(
                lambda x: current.at(x).log_density / weight, point, jnp.asarray(True)
            )
        return current, point, status

    state = (collapsed, collapsed.start(), jnp.broadcast_to(first_status(), batch))
    return (
        lax.fori_loop(0, _MASKED_ROUNDS, improve, state)
        if collapsed.masked and state[1]
        else improve(None, state)
    )


@pytree
class NormalFit:
    """The normal approximation to the free shapes' posterior: `centre + factor @ z`."""

    collapsed: Collapsed
    centre: Point
    factor: linalg.Triangle
    level: Level
    status: Array  # of the search

    @classmethod
    def of(cls, likelihood: Likelihood, priors: Priors) -> "NormalFit":
        collapsed, centre, status = find_mode(Collapsed.of(likelihood, priors))
        level, _, hessian = lax.optimization_barrier(up_to_second(collapsed.at, centre))
        # Factored in reverse order, the information gives a factor of the covariance that is lower triangular.
        size = len(centre)
        backwards = [
            [-hessian[size - 1 - j][size - 1 - i].log_density for j in range(i + 1)]
            for i in range(size)
        ]
        root, _ = linalg.cholesky(backwards, 1e-3)
        units = [[jnp.full_like(x, i == j) for i, x in enumerate(centre)] for j in range(size)]
        columns = [linalg.solve_upper(root, unit)[::-1] for unit in reversed(units)]
        factor = [[keep(columns[j][i]) for j in range(i + 1)] for i in range(size)]
        return cls(collapsed, centre, factor, level, status)


def shifted(centre: Point, factor: linalg.Triangle, whitened: Point) -> Point:
    """`centre + factor @ whitened`."""
    return tuple(
        sum((entry * z for entry, z in zip(row, whitened, strict=False)), x)
        for x, row in zip(centre, factor, strict=True)
    )
