"""The `bayes` and `ebayes` estimators where a shape is free."""

from collections.abc import Collection
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Estimator, Figure, Label, Outcome, Task
from jaxsurv.inference.posterior.conjugate.estimator import ConjugateBayes
from jaxsurv.inference.posterior.conjugate.mixture import Certain
from jaxsurv.inference.posterior.conjugate.rates import MixtureLengths
from jaxsurv.inference.posterior.conjugate.workload import tile_for, work_per_sample
from jaxsurv.inference.posterior.decisions import balancing_estimates, loss_figures, target_figure
from jaxsurv.inference.posterior.ebayes.estimator import EBayes
from jaxsurv.inference.posterior.marginal import Located, Marginal, check_free_shapes
from jaxsurv.inference.posterior.quadrature.expectations import Integrals, has_window
from jaxsurv.inference.posterior.quadrature.intervals import grid_side, posterior_intervals
from jaxsurv.inference.posterior.workload import tile_for, work_per_sample
from jaxsurv.model.expectations import Posterior, Value
from jaxsurv.model.families.base import Family
from jaxsurv.model.known import Known
from jaxsurv.model.losses.base import Loss, needs
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.priors.joint import Priors
from jaxsurv.model.priors.tables import find_priors
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.peak import SIDE
from jaxsurv.numerics.trees import failed, first_status, pytree, static
from jaxsurv.status import Status

_LONGEST_SERIES = 512  # every node sums the series for priors of unequal rate


def _is_known(target: Target, known: Known) -> bool:
    return set(target.fixed_by) <= set(known.names)


def _known_posterior(located: Located, target: Target) -> Posterior:
    """A point mass that, unlike the peak, can be differentiated in the known value."""
    known = located.marginal.likelihood.known
    shapes = tuple(
        top if x is None else x + 0 * top
        for x, top in zip(known.shapes, located.top.shapes, strict=True)
    )
    value = target.value(located.marginal.point(located.top._replace(shapes=shapes)))
    return Certain(value, log(value))


def _free_count(shapes: tuple[Gamma | None, ...]) -> int:
    return sum(prior is not None for prior in shapes)


@pytree
class FreeShapeBayes(Estimator):
    priors: Priors
    terms: MixtureLengths = static()
    targets: tuple[Target, ...] = static()
    losses: tuple[Loss, ...] = static()
    measures: tuple[str, ...] = static()
    intervals: tuple[str, ...] = static()
    level: float = static()
    label: str = static()
    precise: bool = static()

    @property
    def _sizes(self) -> tuple[int, int]:
        """About how many numbers one pass of the quadrature, and one interval's grid, are made of."""
        free = _free_count(self.priors.shapes)
        grid = grid_side(free, self.precise) ** (free + (self.priors.rates is not None))
        return SIDE**free * work_per_sample(self.targets, self.losses, self.terms), grid * bool(
            self.intervals
        )

    @property
    def cost(self) -> float:
        nodes, grid = self._sizes
        return 2 + len(self.targets) * (
            nodes * len(self.losses) / 10 + grid * len(self.intervals) ** 2 / 20
        )

    @property
    def largest_tile(self) -> int:
        return min(64, tile_for(4 * len(self.targets) * max(self._sizes)))

    def __call__(self, task: Task) -> Outcome:
        likelihood = task.likelihood
        marginal = Marginal(likelihood, self.priors.astype(likelihood.failures.dtype), self.terms)
        located, figures = Located.of(marginal, marginal.peak()), []
        free = [target for target in self.targets if not _is_known(target, likelihood.known)]
        integrals = Integrals(free, needs(self.losses, self.measures))
        found = (
            integrals.compute(located, integrals.diverging(located), self.precise) if free else []
        )
        posteriors: dict[Target, Posterior] = dict(zip(free, found, strict=True))
        ends = posterior_intervals(located, free, self.intervals, self.level, self.precise)
        held = Value(jnp.zeros_like(likelihood.failures), first_status((True, Status.KNOWN)))
        for target, mle in zip(
            self.targets, balancing_estimates(likelihood, self.targets, self.losses), strict=True
        ):
            label = Label(target.name, "bayes", prior=self.label)
            posterior = posteriors[target] if target in free else _known_posterior(located, target)
            figures += loss_figures(
                label, target, posterior, located.status, self.losses, self.measures, mle
            )
            for kind in self.intervals:
                for side, end in zip(
                    ("lower", "upper"), ends.get((target, kind), (held, held)), strict=True
                ):
                    figures.append(
                        Figure.checked(label._replace(interval=kind, measure=side), *end)
                    )
        return Outcome(figures)


def bayes_estimator(
    family: Family, known: Collection[str], priors: Priors, terms: MixtureLengths, *keys: Any
) -> Estimator:
    """The estimator that suits the priors. `keys` are the fields that both have, from `targets` on."""
    if priors.rates is not None and not any(priors.shapes):
        return ConjugateBayes(priors.rates, terms, *keys)
    check_free_shapes(family, known)
    return FreeShapeBayes(priors, terms._replace(series=min(terms.series, _LONGEST_SERIES)), *keys)


@pytree
class FreeShapeEBayes(Estimator):
    """The Bayes figures, with the shapes integrated out under `shapes`, averaged over the rates' prior as in `ebayes`.

    The shapes' posterior changes with that prior, but not so much that it needs new nodes.
    """

    ebayes: EBayes
    shapes: tuple[Gamma | None, ...]

    @property
    def cost(self) -> float:
        return 2 + 2 * SIDE ** _free_count(self.shapes) * self.ebayes.cost

    @property
    def largest_tile(self) -> int:
        work = work_per_sample(self.ebayes.targets, self.ebayes.losses, self.ebayes.terms)
        return min(
            32, tile_for(32 * len(self.ebayes.targets) * work * SIDE ** _free_count(self.shapes))
        )

    def __call__(self, task: Task) -> Outcome:
        method, square, likelihood = self.ebayes, self.ebayes.square, task.likelihood
        dtype, batch = likelihood.failures.dtype, likelihood.failures.shape
        upper, eps = jnp.asarray(square.upper, dtype), jnp.finfo(dtype).eps
        shapes = Priors(None, self.shapes).astype(dtype).shapes
        mles = balancing_estimates(likelihood, method.targets, method.losses)
        free = [target for target in method.targets if not _is_known(target, likelihood.known)]
        integrals = Integrals(free, needs(method.losses, method.measures))

        def under(a: Array | float, fraction: Array | float) -> Marginal:
            pair = jnp.broadcast_arrays(jnp.asarray(a, dtype), upper * fraction)
            rates = Gamma(*(jnp.broadcast_to(x, (likelihood.causes, *x.shape)) for x in pair))
            return Marginal(likelihood, Priors(rates, shapes), method.terms)

        def measures(found: list) -> list[Value]:
            posteriors, values = dict(zip(free, found, strict=True)), []
            for target, mle in zip(method.targets, mles, strict=True):
                posterior = (
                    posteriors[target] if target in free else _known_posterior(corner, target)
                )
                values += method.measured(task, target, posterior, corner.status, mle)
            return values

        def at_nodes(a: Array, fraction: Array) -> list[Array]:
            found = (
                integrals.compute(corner.under(under(a, fraction)), diverging, square.precise)
                if free
                else []
            )
            return [jnp.where(status == 0, value, jnp.nan) for value, status in measures(found)]

        # Every condition for existence is hardest to meet next to the corner, which no node reaches.
        middle = under(square.beta[0] / sum(square.beta), 0.5)
        corner = Located.of(under(eps**0.5, eps**2), middle.peak())
        diverging = integrals.diverging(corner) if free else jnp.zeros((0, *batch), bool)
        verdicts = first_status((diverging, Status.DIVERGENT_EXPECTATION))
        absent = [
            jnp.broadcast_to(status, batch)
            for _, status in measures(
                integrals.posteriors(jnp.zeros(diverging.shape, dtype), verdicts)
            )
        ]
        tried = [
            (status == 0) | (has_window(target) & (status == Status.DIVERGENT_EXPECTATION.value))
            for status, (target, _, _) in zip(absent, method.rows, strict=True)
        ]
        watched = jnp.stack(
            [each & (row[2] != "e_mse") for each, row in zip(tried, method.rows, strict=True)]
        )
        averages, figures = square.average(at_nodes, _reach(middle, corner, upper), watched), []
        for row, (target, loss, measure) in enumerate(method.rows):
            accurate = averages.accurate[
                row - method.measures.index(measure) if measure == "e_mse" else row
            ]
            for hyperprior, values in zip(square.hyperpriors, averages.values, strict=True):
                lost = ~tried[row] | ~accurate | jnp.isnan(values[row])
                status = jnp.where(
                    lost, first_status(failed(absent[row]), (True, Status.INACCURATE_INTEGRAL)), 0
                )
                prior = f"{hyperprior.name} {method.label}".strip()
                label = Label(target.name, "ebayes", loss.name, prior, "", measure)
                figures.append(target_figure(label, target, values[row], status))
        return Outcome(figures)


def ebayes_estimator(
    ebayes: EBayes, family: Family, causes: int, known: Collection[str], prior: Any
) -> Estimator:
    """`ebayes` itself if every shape is known. `prior` is a caller's table for those that are not."""
    if family.rate_name is None or family.rate_name in known:
        reason = (
            f"{family.rate_name} is known"
            if family.rate_name
            else f"{family.name} has no proportional rate"
        )
        raise InputError(f"ebayes averages over the rate's prior, and {reason}; use bayes")
    check_free_shapes(family, known)
    shapes = find_priors(family, causes, (*known, family.rate_name), prior).shapes
    if rates := [name for name in prior if name not in family.shape_names()]:
        raise InputError(
            f"prior: ebayes takes the prior of {rates[0]} from upper and beta; remove that entry"
        )
    return FreeShapeEBayes(ebayes, shapes) if any(shapes) else ebayes


def _reach(marginal: Marginal, located: Located, upper: Array) -> Array:
    """`upper / T` for the smallest likely exposure: the figures are singular at `b = -T` for every shape."""
    point, _ = located.peak.lattice([jnp.arange(-1.0, 2.0)] * len(marginal.free), 4.0)
    least = lax.stop_gradient(marginal).at_nodes(point, 3).log_exposure.min(0)
    reach = lax.stop_gradient(upper) * jnp.exp(-least)
    return jnp.where(reach < jnp.inf, reach, 1)
