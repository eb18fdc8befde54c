"""The posterior of the free shapes, with the rates integrated out.

With one cause, `D` failures, exposure `T(shapes)` and a Gamma(a, b) prior on the rate, its density is proportional to

    prior(shapes) * prod(dG/dt at the failures) * (T + b)**-(D + a).
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.errors import InputError
from jaxsurv.inference.posterior.conjugate.conditional import Conditional, given_shapes, is_constant
from jaxsurv.inference.posterior.conjugate.mixture import Certain
from jaxsurv.inference.posterior.conjugate.rates import MixtureLengths, RatesPosterior
from jaxsurv.model.expectations import Expectation
from jaxsurv.model.families.base import POSITIVE, Family, Parameters
from jaxsurv.model.priors.joint import Priors
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.derivatives import Point, with_slope
from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.peak import MOST_DIMENSIONS, Peak, rising
from jaxsurv.numerics.trees import align, first_status, pytree, static
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.objectives.objective import Terms
from jaxsurv.runtime.fusion import keep
from jaxsurv.status import Status

_MOST_ELEMENTS = 2**21


def check_free_shapes(family: Family, known: Collection[str]) -> None:
    free = [name for name in family.shape_names() if name not in known]
    if len(free) > MOST_DIMENSIONS:
        raise InputError(
            f"quadrature serves up to {MOST_DIMENSIONS} free shapes, and {family.name} has {len(free)} "
            f"({', '.join(free)}); hold some known, or use mcmc"
        )


def in_chunks(function: Callable[[Any], Any], nodes: Any, elements: int) -> Any:
    """`function(nodes)`, a few of the first axis at a time if the `elements` that each needs would fill memory."""
    count = len(jax.tree.leaves(nodes)[0])
    each = max(
        size
        for size in range(1, count + 1)
        if size == 1 or not count % size and size * elements <= _MOST_ELEMENTS
    )
    if each == count:
        return function(nodes)
    chunks = jax.tree.map(lambda x: x.reshape(-1, each, *x.shape[1:]), nodes)
    return jax.tree.map(lambda x: x.reshape(count, *x.shape[2:]), lax.map(function, chunks))


class Slices(NamedTuple):
    """The posterior at some values of the shapes."""

    shapes: tuple[Array, ...]
    log_exposure: Array
    log_density: Array  # of the unconstrained free shapes


@pytree
class Marginal:
    """A batch of posteriors. The rates' prior may have axes between the causes and the batch, as E-Bayes needs."""

    likelihood: Likelihood
    priors: Priors
    lengths: MixtureLengths = static()

    @property
    def free(self) -> tuple[str, ...]:
        """The coordinates, with a power law's scale last."""
        return tuple(
            sorted(
                self.likelihood.known.free_shapes,
                key=lambda x: x == self.likelihood.family.scale_name,
            )
        )

    @property
    def size(self) -> Array:
        """The failures, with the priors' equivalent: about the curvature of the log density."""
        return (
            self.likelihood.failures + 1 + sum(prior.shape for prior in self.priors.shapes if prior)
        )

    @property
    def rounding(self) -> Array:
        """About the rounding error of the log density."""
        return lax.stop_gradient(20 * jnp.finfo(self.size.dtype).eps * self.size)

    def rates(self, log_exposure: Array) -> RatesPosterior:
        assert self.priors.rates is not None
        return RatesPosterior.of(self.likelihood, log_exposure, self.priors.rates, self.lengths)

    def at(self, point: Point) -> Slices:
        """At one point for each sample."""
        shapes, log_prior = self._shapes(point)
        return self._slices(shapes, self.likelihood.terms(shapes), log_prior)

    def at_nodes(self, point: Point, side: int = 1) -> Slices:
        """At points `(nodes, *batch)`, in which only the last coordinate changes within each run of `side`."""
        likelihood, family = self.likelihood, self.likelihood.family
        assert likelihood.rows is not None
        shapes, log_prior = self._shapes(point)
        shapes = tuple(keep(jnp.broadcast_to(shape, point[0].shape)) for shape in shapes)
        # A power law's scale only multiplies the exposure, so the rows are summed once for each run.
        run = side if self.free[-1] == family.scale_name else 1
        summed = tuple(shape[::run] for shape in shapes)
        terms = in_chunks(
            likelihood.terms, summed, len(likelihood.rows.offset) * likelihood.failures.size
        )
        if run > 1:
            terms, summed = jax.tree.map(lambda x: jnp.repeat(x, run, 0), (terms, summed))
            here, there = (
                family.log_baseline(likelihood.rows.last, *each) for each in (shapes, summed)
            )
            terms = Terms(terms.log_exposure - there + here, terms.profile)
        rank = len(self.shape)
        return self._slices(
            *jax.tree.map(lambda x: align(keep(x), rank), (shapes, terms, log_prior))
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one figure."""
        priors = [jnp.shape(leaf)[1:] for leaf in jax.tree.leaves(self.priors.rates)]
        return jnp.broadcast_shapes(self.likelihood.failures.shape, *priors)

    def peak(self) -> Peak:
        fixed, family = lax.stop_gradient(self), self.likelihood.family
        guesses = dict(
            zip(family.shape_names(), family.start(fixed.likelihood.spread()), strict=True)
        )
        size = fixed.size
        start = tuple(
            family.domain(name).unconstrain(guesses[name] + 0 * size) for name in self.free
        )
        return Peak.of(lambda point: fixed.at(point).log_density, start, size)

    def _shapes(self, point: Point) -> tuple[tuple[Array, ...], Array]:
        """All the shapes, and the log prior density of the coordinates."""
        family, values, logs = self.likelihood.family, {}, []
        priors = dict(zip(family.shape_names(), self.priors.shapes, strict=True))
        for name, x in zip(self.free, point, strict=True):
            prior, domain = priors[name], family.domain(name)
            assert prior is not None
            values[name], slope = with_slope(domain.constrain, x)
            if domain == POSITIVE:
                logs.append(prior.log_kernel(x))
            else:
                logs.append(
                    prior.log_kernel(log(values[name])) + log(jnp.abs(slope) / values[name])
                )
        return self.likelihood.known.fill(values), functools.reduce(jnp.add, logs)

    def _slices(self, shapes: tuple[Array, ...], terms: Terms, log_prior: Array) -> Slices:
        likelihood, prior = self.likelihood, self.priors.rates
        if prior is None:
            assert likelihood.known.log_rate is not None
            return Slices(
                shapes,
                terms.log_exposure,
                log_prior + likelihood.given(terms, likelihood.known.log_rate),
            )
        # The unit's powers are gathered by hand: far out, `T**D` and the evidence would cancel in all their digits.
        rates = self.rates(terms.log_exposure)
        in_units = dataclasses.replace(rates, log_unit=jnp.zeros_like(rates.log_unit)).log_evidence
        exposed = likelihood.failures * jnp.where(
            likelihood.failures > 0, terms.log_exposure - rates.log_unit, 0
        )
        evidence = in_units + exposed - prior.shape.sum(0) * rates.log_unit
        return Slices(shapes, terms.log_exposure, log_prior + terms.profile + evidence)

    def is_fixed_by_shapes(self, target: Target) -> bool:
        return self.priors.rates is None or is_constant(target)

    def point(self, slices: Slices, log_rate: Array | None = None) -> Parameters:
        """The models at these shapes, with the known rates unless `log_rate` is given."""
        known, zero = self.likelihood.known, jnp.zeros_like(slices.log_exposure)
        if log_rate is not None or known.log_rate is None or known.shares is None:
            return Parameters(
                known.family,
                zero if log_rate is None else log_rate,
                jnp.ones(1, zero.dtype),
                slices.shapes,
            )
        return Parameters(
            known.family,
            known.log_rate + zero,
            align(known.shares, zero.ndim) + zero,
            slices.shapes,
        )

    def given(
        self, slices: Slices, target: Target, expectations: Sequence[Expectation], precise: bool
    ) -> Conditional:
        """The target's posterior at each slice."""
        if not self.is_fixed_by_shapes(target):
            return given_shapes(
                self.rates(slices.log_exposure), slices.shapes, target, expectations, precise
            )
        link = target.link(self.point(slices))
        certain = at_link(target, link)
        return Conditional(certain, first_status(), None, lambda _: certain)


def at_link(target: Target, link: Array) -> Certain:
    return Certain(
        target.scale.value(link), target.scale.log_value(link) if target.scale.log_value else None
    )


@pytree
class Located:
    """A marginal posterior, with all that its quadratures share."""

    marginal: Marginal
    peak: Peak
    top: Slices  # at the peak
    far: Slices  # on the peak's rays
    status: Array

    @classmethod
    def of(cls, marginal: Marginal, peak: Peak) -> "Located":
        """`peak` may be that of a marginal with a nearby prior."""
        fixed = lax.stop_gradient(marginal)
        point = tuple(
            jnp.concatenate([x[None], far]) for x, far in zip(peak.mode, peak.rays(), strict=True)
        )
        slices = lax.optimization_barrier(fixed.at_nodes(point))
        # One cause's rate may leave floating point before another's, and then a ray says nothing.
        slices = slices._replace(
            log_density=jnp.where(slices.log_density == jnp.inf, jnp.nan, slices.log_density)
        )
        top, far = (
            jax.tree.map(lambda x, part=part: x[part], slices) for part in (0, slice(1, None))
        )
        improper = marginal.priors.rates is not None and fixed.rates(top.log_exposure).improper
        status = first_status(
            (jnp.isnan(top.log_exposure), Status.INVALID_INPUT),
            (improper | rising(far.log_density, marginal.rounding), Status.IMPROPER_POSTERIOR),
            (~jnp.isfinite(top.log_density), Status.INVALID_INPUT),
            (~peak.found, Status.INACCURATE_INTEGRAL),
        )
        return cls(marginal, peak, top, far, jnp.broadcast_to(status, marginal.shape))

    def under(self, marginal: Marginal) -> "Located":
        """For other priors on the rates, with this peak, status and rays."""
        fixed = lax.stop_gradient(marginal)
        top = jax.tree.map(lambda x: x[0], fixed.at_nodes(tuple(x[None] for x in self.peak.mode)))
        return Located(
            marginal, self.peak, top, self.far, jnp.broadcast_to(self.status, marginal.shape)
        )

    def slices(self, point: Point, side: int, depth: float) -> Slices:
        """With the density relative to the peak's. A node deeper than `depth` has density 0 and the peak's values.

        Those values keep an overflow out there from making a gradient NaN.
        """
        slices = self.marginal.at_nodes(point, side)
        log_density = slices.log_density - self.top.log_density
        live = (log_density > -depth) & (log_density < math.inf)
        shared = tuple(
            axis for axis in range(live.ndim) if slices.log_exposure.shape[axis] < live.shape[axis]
        )
        shapes, log_exposure = jax.tree.map(
            lambda here, top: keep(jnp.where(live.any(shared, keepdims=True), here, top)),
            slices[:2],
            self.top[:2],
        )
        return Slices(shapes, log_exposure, keep(jnp.where(live, log_density, -jnp.inf)))
