"""All that is asked of a posterior with free shapes: expectations, medians and intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp

from jaxsurv.inference.posterior.conjugate.mixture import Certain
from jaxsurv.inference.posterior.existence.rays import Rays
from jaxsurv.inference.posterior.existence.rule import Question, Verdict, verdicts
from jaxsurv.inference.posterior.quadrature.expectations import Integrals
from jaxsurv.inference.posterior.quadrature.intervals import QuantileSearch
from jaxsurv.inference.posterior.quadrature.located import Located
from jaxsurv.model.expectations import (
    MEAN_DEVIATION,
    MEDIAN,
    Expectation,
    Posterior,
    Value,
    derived,
)
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.trees import first_status
from jaxsurv.status import Status

Verdicts = Mapping[Question, Verdict]


class Answer(NamedTuple):
    """One target's posterior, and its lower and upper ends by the kind of interval."""

    posterior: Posterior
    ends: Mapping[str, tuple[Value, Value]]


@dataclass(frozen=True)
class Enquiry:
    """What is asked of each target.

    Attributes:
        known: the parameters that are held. A target that they fix is a point mass.
        precise: whether to meet a fit's tolerances, and not a study's.
    """

    targets: Sequence[Target]
    known: Sequence[str]
    expectations: Sequence[Expectation]
    precise: bool
    intervals: Sequence[str] = ()
    level: float = 0.95

    @property
    def uncertain(self) -> list[Target]:
        return [target for target in self.targets if not set(target.fixed_by) <= set(self.known)]

    @property
    def integrals(self) -> Integrals:
        return Integrals(self.uncertain, self.expectations, self.precise)

    @property
    def search(self) -> QuantileSearch:
        with_deviation = MEAN_DEVIATION in self.expectations
        with_median = with_deviation or MEDIAN in self.expectations
        return QuantileSearch(self.intervals, self.level, with_median, with_deviation, self.precise)

    def judged(self, rays: Rays) -> Verdicts:
        """The rule's verdicts on the expectations, and on the integrals that they are made of."""
        asked = [(target, each) for target in self.uncertain for each in self.expectations]
        return verdicts(rays, asked + self.integrals.questions)

    def answers(self, located: Located, judged: Verdicts) -> dict[Target, Answer]:
        answers = self._of_known(located)
        if not self.uncertain:
            return answers
        integrals = self.integrals
        averages, lattice = integrals.compute(located, judged)
        quantiles = self.search(located, lattice, self.uncertain)
        for target in self.uncertain:
            values = {part: averages[target, part] for part in integrals.parts}
            ends, median, lower_part = quantiles.get(target, ({}, None, None))
            if median is not None:
                values[MEDIAN] = median
            if lower_part is not None:
                mean = integrals.posterior(located, target, values).mean()
                deviation = jnp.abs(mean.value - 2 * lower_part.value)
                values[MEAN_DEVIATION] = derived(deviation, mean, lower_part)
            answers[target] = Answer(integrals.posterior(located, target, values), ends)
        return answers

    def placeholders(self, located: Located, judged: Verdicts) -> dict[Target, Answer]:
        """Answers with the statuses that the verdicts alone give. Their values mean nothing."""
        answers = self._of_known(located)
        zero = jnp.zeros(located.marginal.shape, located.marginal.size.dtype)
        for target in self.uncertain:
            values = {
                expectation: Value(
                    zero, first_status((verdict.diverges, Status.DIVERGENT_EXPECTATION))
                )
                for (each, expectation), verdict in judged.items()
                if each == target
            }
            answers[target] = Answer(self.integrals.posterior(located, target, values), {})
        return answers

    def _of_known(self, located: Located) -> dict[Target, Answer]:
        """Point masses, with their derivatives."""
        marginal = located.marginal
        no_end = Value(jnp.zeros_like(marginal.size), first_status((True, Status.KNOWN)))
        answers = {}
        for target in self.targets:
            if target not in self.uncertain:
                value = target.value(marginal.point(located.top))
                ends = dict.fromkeys(self.intervals, (no_end, no_end))
                answers[target] = Answer(Certain(value, log(value)), ends)
        return answers
