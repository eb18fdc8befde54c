"""The `bayes` and `ebayes` estimators where a shape is free."""

import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Estimator, Figure, Label, Outcome, Task, or_nan
from jaxsurv.inference.posterior.conjugate.rates import MixtureLengths
from jaxsurv.inference.posterior.conjugate.workload import tile_for, work_per_sample
from jaxsurv.inference.posterior.decisions import (
    Remote,
    balancing_estimates,
    loss_figures,
    remote_flags,
    target_figure,
)
from jaxsurv.inference.posterior.ebayes.estimator import EBayes
from jaxsurv.inference.posterior.existence.rays import Rays
from jaxsurv.inference.posterior.known_shapes import ConjugateBayes
from jaxsurv.inference.posterior.marginal import Marginal
from jaxsurv.inference.posterior.peak import find_peak
from jaxsurv.inference.posterior.quadrature.answers import Answer, Enquiry, Verdicts
from jaxsurv.inference.posterior.quadrature.located import Located
from jaxsurv.inference.posterior.shared import posterior_rays
from jaxsurv.model.expectations import Value
from jaxsurv.model.families.base import Family
from jaxsurv.model.losses.base import Loss, needs
from jaxsurv.model.priors.base import Prior
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.priors.joint import Priors
from jaxsurv.model.priors.tables import find_priors
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.peak import Peak, shifted
from jaxsurv.numerics.trapezoid import MOST_DIMENSIONS, SIDE
from jaxsurv.numerics.trees import align, failed, first_status, pytree, static
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.objectives.objective import Objective
from jaxsurv.status import Status

_LONGEST_SERIES = 512  # every node sums the series for priors of unequal rate
_TILE = 64
_NODES_PER_WEIBULL_FIT = 3  # of a target's grid, that take as long
_ROWS_OF_LIGHT_FIT = 30
_ROWS_OF_HEAVY_FIT = 4
_LIKELY_DEVIATIONS = 3.0  # shapes within so many of the peak are likely


def _check_free_shapes(family: Family, known: Collection[str]) -> None:
    free = [name for name in family.shape_names() if name not in known]
    if len(free) > MOST_DIMENSIONS:
        raise InputError(
            f"quadrature serves up to {MOST_DIMENSIONS} free shapes, and {family.name} has "
            f"{len(free)} ({', '.join(free)}); hold some known, or use mcmc"
        )


def _free_count(priors: Sequence[Prior | None]) -> int:
    return len([prior for prior in priors if prior is not None])


def _remote(judged: Verdicts) -> Remote:
    return {question: verdict.remote for question, verdict in judged.items()}


@pytree
class FreeShapeBayes(Estimator):
    """Bayes figures by quadrature over the free shapes.

    Attributes:
        precise: whether to meet a fit's tolerances, and not a study's.
        objective: what the priors are multiplied by, as a logarithm.
    """

    priors: Priors
    terms: MixtureLengths = static()
    targets: tuple[Target, ...] = static()
    losses: tuple[Loss, ...] = static()
    measures: tuple[str, ...] = static()
    intervals: tuple[str, ...] = static()
    level: float = static()
    label: str = static()
    precise: bool = static()
    objective: type[Objective] = static(default=Likelihood)

    @property
    def _pass_size(self) -> int:
        """About how many numbers one pass of the quadrature is made of."""
        nodes = SIDE ** _free_count(self.priors.shapes)
        return nodes * work_per_sample(self.targets, self.losses, self.terms)

    @property
    def _dimensions(self) -> int:
        """Of the quantiles' grid: the free shapes, and any free rate."""
        return _free_count(self.priors.shapes) + (self.priors.rates is not None)

    @property
    def _grid_size(self) -> int:
        """The nodes in one of its blocks."""
        return self._enquiry(known=()).search.nodes(self._dimensions)

    def _enquiry(self, known: Sequence[str]) -> Enquiry:
        expectations = needs(self.losses, self.measures)
        return Enquiry(self.targets, known, expectations, self.precise, self.intervals, self.level)

    @property
    def cost(self) -> float:
        estimates = self._pass_size * len(self.losses) / 10
        cost = 2 + len(self.targets) * (estimates + self._grid_size / _NODES_PER_WEIBULL_FIT)
        # A fit multiplies the cost by its rows, on which it hardly depends. With under three
        # dimensions, optimising the program would then take far longer than running it.
        rows = _ROWS_OF_LIGHT_FIT if self._dimensions < 3 else _ROWS_OF_HEAVY_FIT
        return cost / rows if self.precise else cost

    @property
    def largest_tile(self) -> int:
        most = tile_for(len(self.targets) * max(4 * self._pass_size, self._grid_size // 2))
        # A loop over a few lanes is unrolled, which takes minutes to compile.
        return _TILE if most >= _TILE // 2 else 1

    def __call__(self, task: Task) -> Outcome:
        objective = task.objective(self.objective)
        rays = posterior_rays(task, self.priors, self.objective, self.terms)
        located = Located.of(Marginal.of(objective, self.priors, self.terms), rays)
        enquiry = self._enquiry(objective.known.names)
        judged = enquiry.judged(rays)
        answers = enquiry.answers(located, judged)
        mles = balancing_estimates(objective, self.targets, self.losses)

        figures = []
        for target, mle in zip(self.targets, mles, strict=True):
            label = Label(target.name, "bayes", prior=self.label)
            posterior, ends = answers[target]
            figures += loss_figures(
                label, target, posterior, located.status, self.losses, self.measures, mle
            )
            for kind, (lower, upper) in ends.items():
                figures += [
                    Figure.checked(label._replace(interval=kind, measure="lower"), *lower),
                    Figure.checked(label._replace(interval=kind, measure="upper"), *upper),
                ]
        return Outcome(figures + remote_flags(figures, self.targets, self.losses, _remote(judged)))


def bayes_estimator(
    family: Family,
    known: Collection[str],
    priors: Priors,
    terms: MixtureLengths,
    *,
    objective: type[Objective] = Likelihood,
    **keys: Any,
) -> Estimator:
    """The estimator that suits the priors. `keys` are the shared fields, from `targets` on."""
    if priors.rates is not None and not any(priors.shapes):
        assert objective is Likelihood, "the closed forms read the likelihood's exposure"
        return ConjugateBayes(priors.rates, terms, **keys)
    _check_free_shapes(family, known)
    terms = terms._replace(series=min(terms.series, _LONGEST_SERIES))
    return FreeShapeBayes(priors, terms, objective=objective, **keys)


@pytree
class FreeShapeEBayes(Estimator):
    """The Bayes figures, with the shapes integrated out, averaged over the rates' prior.

    The shapes' posterior changes with that prior, but not so much that it needs new nodes.

    Attributes:
        ebayes: the estimator for known shapes, which holds the hyperpriors and the figures wanted.
        shapes: their priors.
    """

    ebayes: EBayes
    shapes: tuple[Prior | None, ...]

    @property
    def cost(self) -> float:
        return 2 + 2 * SIDE ** _free_count(self.shapes) * self.ebayes.cost

    @property
    def largest_tile(self) -> int:
        method = self.ebayes
        work = work_per_sample(method.targets, method.losses, method.terms)
        nodes = SIDE ** _free_count(self.shapes)
        return min(32, tile_for(32 * len(method.targets) * work * nodes))

    def __call__(self, task: Task) -> Outcome:
        method, square, likelihood = self.ebayes, self.ebayes.square, task.likelihood
        dtype, batch = likelihood.failures.dtype, likelihood.failures.shape
        mles = balancing_estimates(likelihood, method.targets, method.losses)
        expectations = needs(method.losses, method.measures)
        enquiry = Enquiry(method.targets, likelihood.known.names, expectations, square.precise)

        # One peak serves the whole square: that of its middle.
        middle = self._marginal(likelihood, a=square.beta[0] / sum(square.beta), fraction=0.5)
        _, peak = find_peak(middle)
        # Every condition for existence is hardest to meet next to the corner, where no node is.
        eps = jnp.finfo(dtype).eps
        near_corner = self._marginal(likelihood, a=eps**0.5, fraction=eps**2)
        rays = Rays.of(near_corner, peak)
        corner = Located.of(near_corner, rays, guide=middle)
        judged = enquiry.judged(rays)

        def rows_of(answers: Mapping[Target, Answer]) -> list[Value]:
            """One value for each of `method.rows`."""
            values = []
            for target, mle in zip(method.targets, mles, strict=True):
                posterior = answers[target].posterior
                values += method.measured(task, target, posterior, corner.status, mle)
            return values

        def at_nodes(a: Array, fraction: Array) -> list[Array]:
            answers = enquiry.answers(corner.under(self._marginal(likelihood, a, fraction)), judged)
            return [or_nan(value, status) for value, status in rows_of(answers)]

        # Which rows exist follows from the verdicts alone, whatever the values.
        placeholders = enquiry.placeholders(corner, judged)
        existence = [jnp.broadcast_to(status, batch) for _, status in rows_of(placeholders)]
        reach = _reach(middle, peak, jnp.asarray(square.upper, dtype))
        figures = self._averaged(at_nodes, reach, existence)
        flags = remote_flags(figures, method.targets, method.losses, _remote(judged))
        return Outcome(figures + flags)

    def _marginal(self, likelihood: Likelihood, a: ArrayLike, fraction: ArrayLike) -> Marginal:
        """Under a Gamma(a, fraction * upper) prior on each cause's rate."""
        dtype = likelihood.failures.dtype
        b = jnp.asarray(self.ebayes.square.upper, dtype) * fraction
        pair = jnp.broadcast_arrays(jnp.asarray(a, dtype), b)
        rates = Gamma(*(jnp.broadcast_to(x, (likelihood.causes, *x.shape)) for x in pair))
        return Marginal.of(likelihood, Priors(rates, self.shapes), self.ebayes.terms)

    def _averaged(
        self,
        at_nodes: Callable[[Array, Array], list[Array]],
        reach: Float[Array, "*batch"],
        existence: Sequence[Int[Array, "*batch"]],
    ) -> list[Figure]:
        """Each row's average under each hyperprior. `existence` holds the rows' statuses."""
        method = self.ebayes
        tried, watched = [], []
        for status, row in zip(existence, method.rows, strict=True):
            tried.append(status == 0)
            watched.append(tried[-1] & (not row.is_error))
        averages = method.square.average(at_nodes, reach, jnp.stack(watched))
        accurate = method.accurate_rows(averages)

        figures = []
        for place, row in enumerate(method.rows):
            sound = tried[place] & accurate[place]
            why_not = first_status(failed(existence[place]), (True, Status.INACCURATE_INTEGRAL))
            for hyperprior, values in zip(method.square.hyperpriors, averages.values, strict=True):
                status = jnp.where(sound & ~jnp.isnan(values[place]), 0, why_not)
                label = method.label_of(row, hyperprior)
                figures.append(target_figure(label, row.target, values[place], status))
        return figures


def _reach(marginal: Marginal, peak: Peak, upper: Float[Array, ""]) -> Float[Array, "*batch"]:
    """`upper / T` for the smallest likely `T`: at any shape, figures are singular at `b = -T`."""
    signs = np.array(list(itertools.product((-1, 0, 1), repeat=len(peak.mode))))
    steps = jnp.asarray(_LIKELY_DEVIATIONS * signs.T, upper.dtype)
    point = shifted(peak.mode, peak.spread, tuple(align(z, peak.status.ndim) for z in steps))
    slices = lax.stop_gradient(marginal).at_nodes(point)
    reach = lax.stop_gradient(upper) * jnp.exp(-slices.log_exposure.min(0))
    return jnp.where(reach < jnp.inf, reach, 1)


def ebayes_estimator(
    ebayes: EBayes, family: Family, causes: int, known: Collection[str], prior: Mapping[str, Any]
) -> Estimator:
    """`ebayes` itself if every shape is known. `prior` is a caller's table for the free ones."""
    if family.rate_name is None or family.rate_name in known:
        reason = (
            f"{family.rate_name} is known"
            if family.rate_name
            else f"{family.name} has no proportional rate"
        )
        raise InputError(f"ebayes averages over the rate's prior, and {reason}; use bayes")
    _check_free_shapes(family, known)
    shapes = find_priors(family, causes, (*known, family.rate_name), prior).shapes
    if rates := [name for name in prior if name not in family.shape_names()]:
        raise InputError(
            f"prior: ebayes takes the prior of {rates[0]} from upper and beta; remove that entry"
        )
    if not any(shapes):
        return ebayes
    return FreeShapeEBayes(ebayes, shapes)
