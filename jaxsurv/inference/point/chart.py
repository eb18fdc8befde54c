"""The coordinates in which a maximum is sought, and where the search starts."""

import dataclasses
import math
from typing import Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.inference.point.ends import SupportEnd, first_failure
from jaxsurv.model.families.base import Parameters, Shapes, Spread
from jaxsurv.model.families.guesses import Guesser, Values
from jaxsurv.model.families.identifiability import redundancy
from jaxsurv.model.families.named_ends import named_ends
from jaxsurv.model.families.numerical import Numerical
from jaxsurv.model.families.searched_rate import SearchedRate, as_declared
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.trees import pytree
from jaxsurv.objectives.objective import Objective, Terms
from jaxsurv.objectives.rows import WEIBULL_LOG_DEVIATION


@pytree
class Chart:
    """Coordinates in which an objective's parts are independent.

    They are the log of the failures expected, the searched shapes, and the causes' shares. A
    `Point` holds the searched shapes, each mapped to the whole line.

    Attributes:
        pinned_scale: in a rate form, a power law's free scale parameter does the same job as the
            rate, so it is never searched. It takes the rate's place where that is known. Otherwise
            it stays at this value, which changes no identifiable quantity.
        pinned: any other parameter that the rest make redundant, at its starting value.
    """

    objective: Objective
    pinned_scale: Float[Array, "*batch"] | None
    pinned: dict[str, Float[Array, "*batch"]]

    @classmethod
    def of(cls, objective: Objective) -> Self:
        family, known = objective.family, objective.known
        if objective.rate_form and family.scale_name in known.free_shapes:
            last_time = lax.stop_gradient(jnp.exp(objective.spread().last))
            return cls(objective, pinned_scale=last_time, pinned={})
        redundant = redundancy(as_declared(family), known.free).pinned
        pinned = {name: _guesses(objective)[name] for name in redundant}
        return cls(objective, pinned_scale=None, pinned=pinned)

    @property
    def held(self) -> dict[str, Float[Array, "*batch"]]:
        """The shapes that are free but not searched."""
        if self.pinned_scale is None:
            return self.pinned
        return {str(self.objective.family.scale_name): self.pinned_scale, **self.pinned}

    @property
    def searched(self) -> tuple[str, ...]:
        return tuple(name for name in self.objective.known.free_shapes if name not in self.held)

    @property
    def profiled(self) -> bool:
        """Whether the expected number of failures is free of the shapes."""
        return self.objective.known.log_rate is None or self.pinned_scale is not None

    def start(self) -> Point:
        """The likeliest start, with any end of the support clear of the data."""
        if not self.searched:
            return ()
        family = self.objective.family
        values = self.declared_start()
        if any(name not in values for name in self.searched):
            values = lax.stop_gradient(self).guesser().first_guess(declared=values)
        for name, end in lax.stop_gradient(self.ends()).items():
            values[name] = end.value(end.coordinate(values[name]))
        starts = (family.domain(name).unconstrain(values[name]) for name in self.searched)
        return tuple(jnp.broadcast_to(start, self.objective.failures.shape) for start in starts)

    def declared_start(self) -> Values:
        """The starting values that the family itself gives."""
        family = self.objective.family
        if issubclass(family, Numerical) and not family.own_causes:
            declared = family.declared_start(self.objective.spread())
            if any(name not in declared for name in family.shape_names()):
                return lax.stop_gradient(declared)
        return _guesses(self.objective)

    def ends(self) -> dict[str, SupportEnd]:
        """The searched shapes that are ends of the support."""
        names = [name for name in self.searched if name in named_ends(self.objective.family)]
        return {name: SupportEnd.of(self.objective, name) for name in names}

    def guesser(self) -> Guesser:
        """What makes starting values for the searched shapes."""
        objective, family = self.objective, self.objective.family
        known = zip(family.shape_names(), objective.known.shapes, strict=True)
        support = family.time_support
        may_start_late = support.has_implied_end or support.low not in (0, -math.inf)
        return Guesser(
            family=family,
            spread=objective.spread(),
            names=self.searched,
            fixed={name: value for name, value in known if value is not None} | self.held,
            placed={name: end.near for name, end in self.ends().items()},
            log_rate=None if self.profiled else objective.known.log_rate,
            first=first_failure(objective) if may_start_late else None,
        )

    def shapes(self, point: Point) -> Shapes:
        """All the family's shapes: the searched, the held and the known."""
        family = self.objective.family
        searched = {
            name: family.domain(name).constrain(coordinate)
            for name, coordinate in zip(self.searched, point, strict=True)
        }
        return self.objective.known.fill(searched | self.held)

    def terms(self, point: Point) -> Terms:
        """The log exposure, and the objective maximised over any free rate, up to a constant."""
        if not self.profiled:
            return self.objective.at_known_rate(self.shapes(point))
        form = self.objective.rate_form
        assert form is not None, "build this objective on the family that its `family_for` gives"
        return form.terms(self.shapes(point))

    def parameters(
        self,
        log_expected: Float[Array, "*batch"],
        point: Point,
        shares: Float[Array, "causes *batch"],
        log_exposure: Float[Array, "*batch"],
    ) -> Parameters:
        """The model at these coordinates. `log_exposure` is `terms(point).log_exposure`."""
        family, known = self.objective.family, self.objective.known
        shapes = self.shapes(point)
        log_rate = log_expected - log_exposure
        if known.log_rate is None:
            return Parameters(family, log_rate, shares, shapes)
        if self.pinned_scale is not None:
            # Move the scale so that `rate / scale**power` is the same with the known rate.
            _, power = family.baseline_and_power(jnp.zeros_like(log_rate), shapes)
            scale = self.pinned_scale * jnp.exp((known.log_rate - log_rate) / power)
            named = zip(family.shape_names(), shapes, strict=True)
            shapes = tuple(scale if name == family.scale_name else shape for name, shape in named)
        return Parameters(family, known.log_rate, shares, shapes)


def _guesses(objective: Objective) -> dict[str, Float[Array, "*batch"]]:
    """A starting value for each shape."""
    family, known = objective.family, objective.known

    def by_name(shapes: Shapes) -> dict[str, Array]:
        return dict(zip(family.shape_names(), shapes, strict=True))

    spread = objective.spread()
    guesses = by_name(family.start(spread))
    rate_is_known = family.rate_name is not None and known.log_rate is not None
    if rate_is_known and family.scale_name not in known.free_shapes:
        log_life = family.inverse(jnp.zeros_like(spread.mean), *known.fill(guesses))
        guesses = by_name(family.start(_widened(spread, log_life)))
    if issubclass(family, SearchedRate):  # its start must suit the known shapes too
        guesses |= family.starting_rate(spread, by_name(known.fill(guesses)))
    return lax.stop_gradient(guesses)


def _widened(spread: Spread, log_life: Float[Array, "*batch"]) -> Spread:
    """The spread, made wide enough to reach `log_life`, where the guessed `G` is 1.

    A known rate cannot move the distribution to the data, so the shapes must span the distance.
    """
    distance = jnp.abs(spread.mean - log_life)
    power = jnp.fmin(spread.power, WEIBULL_LOG_DEVIATION / distance)
    return dataclasses.replace(spread, power=power)
