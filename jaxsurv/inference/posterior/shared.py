"""What the estimators with equal priors compute once between them.

A kernel cannot compare priors, whose numbers it traces. So they are compared when the estimators
are bound, and equal ones get the same `Priors.group`.
"""

import dataclasses
from collections.abc import Hashable, Sequence

import jax
import numpy as np

from jaxsurv.inference.figures import Estimator, Task
from jaxsurv.inference.posterior.conjugate.rates import MixtureLengths
from jaxsurv.inference.posterior.existence.rays import Rays
from jaxsurv.inference.posterior.existence.screening import Screening
from jaxsurv.inference.posterior.marginal import Marginal
from jaxsurv.inference.posterior.peak import find_peak
from jaxsurv.model.expectations import Expectation
from jaxsurv.model.priors.joint import Priors
from jaxsurv.model.targets.base import Target
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.objectives.objective import Objective


def with_priors_grouped(estimators: Sequence[Estimator]) -> tuple[Estimator, ...]:
    """The same estimators. Where several have equal priors, the group is the first one's place."""
    places: dict[Hashable, list[int]] = {}
    for place, estimator in enumerate(estimators):
        priors = getattr(estimator, "priors", None)
        if isinstance(priors, Priors):
            places.setdefault(_contents(priors), []).append(place)
    grouped: list = list(estimators)
    for alike in places.values():
        for place in alike if len(alike) > 1 else ():
            priors = dataclasses.replace(grouped[place].priors, group=alike[0])
            grouped[place] = dataclasses.replace(grouped[place], priors=priors)
    return tuple(grouped)


def _contents(priors: Priors) -> Hashable:
    leaves, structure = jax.tree.flatten(priors)
    return structure, tuple(tuple(np.ravel(leaf).tolist()) for leaf in leaves)


def posterior_rays(
    task: Task,
    priors: Priors,
    objective: type[Objective] = Likelihood,
    lengths: MixtureLengths | None = None,
) -> Rays:
    """The posterior's rays, with its `marginal` and its `peak`. They carry no gradient.

    `priors` are an estimator's own, as they were bound.
    """

    def trace() -> Rays:
        return Rays.of(*find_peak(Marginal.of(task.objective(objective), priors, lengths)))

    if priors.group is None:
        return trace()
    return task.once((Rays, priors.group, objective, lengths), trace)


def screened(
    task: Task, rays: Rays, targets: Sequence[Target], expectations: Sequence[Expectation]
) -> Screening:
    """What exists on those rays, judged once for the estimators that ask the same."""
    key = Screening, rays, tuple(targets), frozenset(expectations)
    return task.once(key, lambda: Screening.of(rays, targets, expectations))
