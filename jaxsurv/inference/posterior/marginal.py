"""The posterior of the free shapes, with the rates integrated out.

Cause `k` has `D_k` failures and a Gamma(a_k, b_k) prior. Given the shapes, which fix the exposure
`T`, its rate is Gamma(D_k + a_k, T + b_k). So the shapes have the log density

    log prior + profile - sum(D_k log(1 + b_k / T) + a_k log(T + b_k)),

with the `profile` of the objective's rate form. If the rate is known, or the family has none, the
log density is the log prior plus the objective.

Masked failures are counted into the `D_k` in fixed parts. That is exact when the `b_k` are equal.
Otherwise it is a guide, which the sampler corrects; or, given the `lengths` of the mixtures, the
density sums over every way to share them.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.inference.posterior.axes import InDataUnits, OnAxis, axis_of
from jaxsurv.inference.posterior.conjugate.rates import MixtureLengths, RatesPosterior
from jaxsurv.inference.posterior.crowding import Crowding
from jaxsurv.model.families.base import Parameters, Shapes
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.priors.joint import Priors
from jaxsurv.model.targets.base import InRate, Target
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import exp, log, log_or_minus_inf, softplus
from jaxsurv.numerics.trees import align, pytree, static
from jaxsurv.objectives.objective import Objective, Terms
from jaxsurv.runtime.fusion import keep

In = TypeVar("In")
Out = TypeVar("Out")

_MOST_ELEMENTS = 2**21  # in one array of rows by nodes by samples
_EXPOSURE_NEGLIGIBLE = 40  # a `log(1 + b/T)` above which `T + b` rounds to `b`


class Slices(NamedTuple):
    """The posterior at some values of the free shapes."""

    log_density: Float[Array, "*batch"]  # of their coordinates, up to a constant
    shapes: Shapes  # the free ones
    log_divisors: Float[Array, "causes *batch"] | None  # log(T + b_k), if the rates are free
    log_exposure: Float[Array, "*batch"]

    def map(self, function: Callable[[Array], Array]) -> "Slices":
        """Apply a function that indexes or reshapes the batch's axes."""
        mapped = jax.tree.map(function, self._replace(log_divisors=None))
        if self.log_divisors is None:
            return mapped
        return mapped._replace(log_divisors=jax.vmap(function)(self.log_divisors))


@pytree
class Marginal:
    """A batch of posteriors. A *point* holds the free shapes, each on its `axis_of`.

    Attributes:
        priors: the rates' may have axes between the causes and the batch, as E-Bayes needs.
        allocated: the masked failures that each cause is given.
        lengths: of the mixtures over masked failures. None leaves the allocation uncorrected.
        with_jacobian: without it, the density is that of the shapes, not of their coordinates.
    """

    objective: Objective
    priors: Priors
    allocated: Float[Array, "causes *batch"]
    lengths: MixtureLengths | None = static(default=None)
    with_jacobian: bool = static(default=True)

    @classmethod
    def of(
        cls, objective: Objective, priors: Priors, lengths: MixtureLengths | None = None
    ) -> Self:
        """With the masked failures shared evenly."""
        even = jnp.broadcast_to(objective.masked / objective.causes, objective.by_cause.shape)
        return cls(objective, priors.astype(objective.failures.dtype), even, lengths)

    @property
    def free(self) -> tuple[str, ...]:
        """The names of a point's coordinates."""
        return self.objective.known.free_shapes

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one figure: the batch, after any axes of the rates' prior."""
        prior_axes = [jnp.shape(numbers)[1:] for numbers in jax.tree.leaves(self.priors.rates)]
        return jnp.broadcast_shapes(self.objective.failures.shape, *prior_axes)

    @property
    def size(self) -> Float[Array, "*batch"]:
        """The failures, with the priors' equivalent: about the curvature of the log density."""
        size = 1 + self.objective.failures
        for name, prior in zip(self.free, filter(None, self.priors.shapes), strict=True):
            axis = axis_of(self.objective, name)
            size += prior.weight * (axis.unit**2 if isinstance(axis, InDataUnits) else 1)
        return size

    @property
    def rates_are_tied(self) -> bool:
        """Whether masked failures may make the causes' rates depend on each other."""
        can_mask = self.objective.may_be_masked and self.objective.causes > 1
        return can_mask and self.priors.rates is not None

    @property
    def counts(self) -> Float[Array, "causes *batch"]:
        """`D_k + a_k`, masked failures left out."""
        assert self.priors.rates is not None
        return self.objective.by_cause + align(self.priors.rates.shape, len(self.shape))

    # The density

    def at(self, point: Point, terms_at: Callable[[Shapes], Terms] | None = None) -> Slices:
        """At points of the batch's shape, or with further axes in front.

        `terms_at` is a faster way to the rate form's terms, given all the shapes.
        """
        free, log_prior = self._constrained(point)
        terms = terms_at(self.fill(free)) if terms_at else self._terms_at(point, free)
        return self._slices(free, log_prior, terms)

    def at_nodes(self, point: Point, side: int = 1) -> Slices:
        """At many points `(nodes, *batch)`, in bounded memory.

        Within each run of `side` nodes only the last coordinate may change.
        """
        objective = self.objective
        assert objective.rows is not None
        free, log_prior = self._constrained(point)
        free = tuple(map(keep, free))
        # A power law's scale only multiplies the exposure, so the rows are summed once a run.
        last_is_scale = self.free[-1] == objective.family.scale_name
        run = side if last_is_scale and objective.rate_form else 1
        summed = tuple(shape[::run] for shape in free)
        elements = len(objective.rows.offset) * objective.failures.size
        nodes = tuple(x[::run] for x in point), summed
        terms = in_chunks(lambda chunk: self._terms_at(*chunk), nodes, elements)
        if run > 1:
            terms, summed = jax.tree.map(lambda x: jnp.repeat(x, run, 0), (terms, summed))
            old_scale = log_scale_factor(objective, self.fill(summed))
            new_scale = log_scale_factor(objective, self.fill(free))
            terms = Terms(terms.log_exposure - old_scale + new_scale, terms.profile)
        parts = jax.tree.map(lambda x: align(keep(x), len(self.shape)), (free, log_prior, terms))
        return self._slices(*parts)

    def coordinates(self, free: Shapes) -> Point:
        pairs = zip(self.free, free, strict=True)
        return tuple(axis_of(self.objective, name).unconstrain(value) for name, value in pairs)

    def log_prior(self, free: Shapes) -> Float[Array, "*batch"]:
        """Of the free shapes' coordinates, given the shapes themselves."""
        return self._constrained(self.coordinates(free))[1]

    def _constrained(self, point: Point) -> tuple[Shapes, Float[Array, "*batch"]]:
        """The free shapes, and the log prior density of their coordinates."""
        priors = [prior for prior in self.priors.shapes if prior]
        shapes = []
        log_prior = jnp.zeros_like(self.objective.failures)
        for name, x, prior in zip(self.free, point, priors, strict=True):
            value, log_value, log_slope = self.on_axis(name, x)
            log_jacobian = log_slope if self.with_jacobian else 0
            log_prior += prior.log_density(value, log_value) + log_jacobian
            shapes.append(value)
        return tuple(shapes), log_prior

    def on_axis(self, name: str, x: Float[Array, "*batch"]) -> OnAxis:
        return OnAxis.at(axis_of(self.objective, name), x)

    def _terms_at(self, point: Point, free: Shapes) -> Terms:
        """`free` are the shapes at `point`."""
        if crowding := Crowding.of(self.objective):
            return crowding.terms(lambda held: self._terms(self.fill(held)), point, free)
        return self._terms(self.fill(free))

    def _terms(self, shapes: Shapes) -> Terms:
        form = self.objective.rate_form
        if form is None:
            return self.objective.at_known_rate(shapes)
        if form.known_log_exposure is None:
            return form.terms(shapes)
        return Terms(form.known_log_exposure, jnp.zeros_like(form.known_log_exposure))

    def _slices(self, free: Shapes, log_prior: Float[Array, "*batch"], terms: Terms) -> Slices:
        """The module's formula."""
        objective, prior = self.objective, self.priors.rates
        if prior is None:
            form, log_rate = objective.rate_form, objective.known.log_rate
            assert log_rate is not None
            value = form.given(terms, log_rate) if form else terms.profile
            return Slices(log_prior + value, free, None, terms.log_exposure)

        rank = log_prior.ndim
        excess, log_divisors = self._divisors(prior, terms.log_exposure, rank)
        failures = objective.by_cause
        if self.rates_are_tied:
            failures += self.allocated
        by_cause = align(failures, rank) * excess + align(prior.shape, rank) * log_divisors
        log_density = log_prior + terms.profile - by_cause.sum(0)
        if self.rates_are_tied and self.lengths and self.lengths.series:
            log_density += self._every_allocation(terms.log_exposure)
        return Slices(log_density, free, log_divisors, terms.log_exposure)

    def _divisors(
        self, prior: Gamma, log_exposure: Float[Array, "*batch"], rank: int
    ) -> tuple[Float[Array, "causes *batch"], Float[Array, "causes *batch"]]:
        """`log(1 + b/T)` and `log(T + b)`; one row, if the causes are known to share their `b`.

        The first is kept apart from `log T`, whose multiples would cancel those in the profile.
        """
        one_rate = self.lengths is not None and not self.lengths.series
        b = prior.rate[:1] if one_rate else prior.rate
        floats = jnp.finfo(log_exposure.dtype)
        log_exposure = keep(jnp.maximum(log_exposure, floats.min / 4))
        log_b = align(keep(log_or_minus_inf(b)), rank)
        excess = softplus(log_b - log_exposure)
        if self.lengths is not None:
            # This adds 0, but gives quadrature its derivative in `b` at 0, which `log b` loses.
            per_exposure = exp(jnp.minimum(-log_exposure, math.log(floats.max) - 1))
            excess += align(jnp.where(b == 0, b, 0), rank) * per_exposure
        excess = keep(excess)
        return excess, jnp.where(excess > _EXPOSURE_NEGLIGIBLE, log_b, log_exposure + excess)

    def _every_allocation(self, log_exposure: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """The log of the exact integral over the rates, less that under the fixed allocation.

        Both have the same power of the unit of exposure, so both are taken in that unit.
        """
        rates = self.rates(log_exposure)
        exact = dataclasses.replace(rates, log_unit=jnp.zeros_like(rates.log_unit)).log_evidence
        counts = rates.shapes + align(self.allocated, rates.shapes.ndim - 1)
        return exact + (counts * log(rates.rates)).sum(0)

    # From slices to models

    def rates(self, log_exposure: Float[Array, "*batch"]) -> RatesPosterior:
        """The rates' exact posterior, given the shapes."""
        assert self.priors.rates is not None and self.lengths is not None
        return RatesPosterior.of(self.objective, log_exposure, self.priors.rates, self.lengths)

    def is_fixed_by_shapes(self, target: Target) -> bool:
        return self.priors.rates is None or target.in_rate is InRate.CONSTANT

    def fill(self, free: Shapes) -> Shapes:
        """All the shapes, given the free ones."""
        return self.objective.known.fill(dict(zip(self.free, free, strict=True)))

    def parameters(
        self, free: Shapes, log_rates: Float[Array, "causes *batch"] | None
    ) -> Parameters:
        """The models with these free shapes and, unless the rates are known, these log rates."""
        known = self.objective.known
        if log_rates is not None:
            return Parameters(known.family, *total_and_shares(log_rates), self.fill(free))
        assert known.log_rate is not None and known.shares is not None
        batch = free[0].shape
        log_rate = jnp.broadcast_to(known.log_rate, batch)
        shares = jnp.broadcast_to(align(known.shares, len(batch)), (len(known.shares), *batch))
        return Parameters(known.family, log_rate, shares, self.fill(free))

    def typical(self, slices: Slices) -> Parameters:
        """The models whose log rates are the likeliest, `log((D_k + a_k) / (T + b_k))`."""
        if slices.log_divisors is None:
            return self.parameters(slices.shapes, None)
        counts = self.counts + self.allocated
        log_counts = align(log(jnp.where(counts > 0, counts, 1)), slices.log_density.ndim)
        return self.parameters(slices.shapes, log_counts - slices.log_divisors)

    def point(self, slices: Slices, log_rate: Float[Array, "*batch"] | None = None) -> Parameters:
        """The models for a target that sees at most one rate: this one, or else the known ones."""
        zero = jnp.zeros_like(slices.log_exposure)
        shapes = tuple(shape + zero for shape in self.fill(slices.shapes))
        if log_rate is None and self.priors.rates is None:
            return dataclasses.replace(self.parameters(slices.shapes, None), shapes=shapes)
        log_rate = zero if log_rate is None else log_rate
        return Parameters(self.objective.family, log_rate, jnp.ones(1, zero.dtype), shapes)


def log_scale_factor(objective: Objective, shapes: Shapes) -> Float[Array, "*batch"] | float:
    """All that a power law's free scale does to the terms: it is a factor of the exposure."""
    family, rows = objective.family, objective.rows
    assert rows is not None
    if family.scale_name not in objective.known.free_shapes:
        return 0.0
    return family.log_baseline(rows.last, *shapes)


def total_and_shares(
    log_parts: Float[Array, "parts *batch"],
) -> tuple[Float[Array, "*batch"], Float[Array, "parts *batch"]]:
    """The log of the parts' sum, and each one's share of it."""
    if len(log_parts) == 1:
        return log_parts[0], jnp.ones_like(log_parts)
    largest = lax.stop_gradient(keep(log_parts.max(0)))
    parts = exp(log_parts - largest)
    total = keep(parts.sum(0))
    return largest + log(total), parts / total


def in_chunks(function: Callable[[In], Out], nodes: In, elements: int) -> Out:
    """`function(nodes)`, a few nodes at a time if the `elements` that each needs would fill memory.

    The nodes are the first axis of every array, in and out.
    """
    count = len(jax.tree.leaves(nodes)[0])
    most = max(1, min(count, _MOST_ELEMENTS // max(elements, 1)))
    chunk = max(size for size in range(1, most + 1) if count % size == 0)
    if chunk == count:
        return function(nodes)
    chunks = jax.tree.map(lambda x: x.reshape(-1, chunk, *x.shape[1:]), nodes)
    return jax.tree.map(lambda x: x.reshape(count, *x.shape[2:]), lax.map(function, chunks))
