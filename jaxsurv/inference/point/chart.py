"""The coordinates in which a maximum is sought."""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.model.families.base import Parameters
from jaxsurv.model.families.identifiability import redundancy
from jaxsurv.model.families.searched_rate import SearchedRate, as_declared
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.trees import pytree
from jaxsurv.objectives.objective import Objective, Terms


@pytree
class Chart:
    """Coordinates in which the likelihood's parts are independent: log expected failures, shapes, and shares.

    A power law's free scale parameter does the same job as the rate, so it is never searched. It takes the rate's
    place where that is known, and is otherwise pinned at `pinned_scale`, which changes no identifiable quantity. Any
    other parameter that the rest make redundant is `pinned` at its starting value.
    """

    objective: Objective
    pinned_scale: Array | None
    pinned: dict[str, Array]

    @classmethod
    def of(cls, objective: Objective) -> "Chart":
        family, known = objective.family, objective.known
        if objective.rate_form and family.scale_name in known.free_shapes:
            return cls(objective, lax.stop_gradient(jnp.exp(objective.spread().last)), {})
        names = redundancy(as_declared(family), known.free).pinned
        return cls(objective, None, {name: _guesses(objective)[name] for name in names})

    @property
    def searched(self) -> tuple[str, ...]:
        held = list(self.pinned)
        if self.pinned_scale is not None:
            held.append(str(self.objective.family.scale_name))
        return tuple(name for name in self.objective.known.free_shapes if name not in held)

    @property
    def profiled(self) -> bool:
        """Whether the expected number of failures is free of the shapes."""
        return self.objective.known.log_rate is None or self.pinned_scale is not None

    def start(self) -> Point:
        if not self.searched:
            return ()
        family, guesses = self.objective.family, _guesses(self.objective)
        starts = (family.domain(name).unconstrain(guesses[name]) for name in self.searched)
        return tuple(jnp.broadcast_to(x, self.objective.failures.shape) for x in starts)

    def shapes(self, point: Point) -> tuple[Array, ...]:
        family = self.objective.family
        free = {
            name: family.domain(name).constrain(x)
            for name, x in zip(self.searched, point, strict=True)
        }
        if self.pinned_scale is not None and family.scale_name:
            free[family.scale_name] = self.pinned_scale
        return self.objective.known.fill(free | self.pinned)

    def terms(self, point: Point) -> Terms:
        """The log exposure, and the log-likelihood maximised over the rate, up to a constant."""
        if not self.profiled:
            return self.objective.at_known_rate(self.shapes(point))
        form = self.objective.rate_form
        assert form is not None
        return form.terms(self.shapes(point))

    def parameters(
        self, log_expected: Array, point: Point, shares: Array, log_exposure: Array
    ) -> Parameters:
        """The model at these coordinates; `log_exposure` is `terms(point).log_exposure`."""
        family, known = self.objective.family, self.objective.known
        shapes, log_rate = self.shapes(point), log_expected - log_exposure
        if known.log_rate is None:
            return Parameters(family, log_rate, shares, shapes)
        if self.pinned_scale is not None:
            _, power = family.baseline_and_power(jnp.zeros_like(log_rate), shapes)
            scale = self.pinned_scale * jnp.exp((known.log_rate - log_rate) / power)
            named = zip(family.shape_names(), shapes, strict=True)
            shapes = tuple(scale if name == family.scale_name else shape for name, shape in named)
        return Parameters(family, known.log_rate, shares, shapes)


def _guesses(objective: Objective) -> dict[str, Array]:
    family, known, spread = objective.family, objective.known, objective.spread()
    guesses = dict(zip(family.shape_names(), family.start(spread), strict=True))
    if (
        family.rate_name
        and known.log_rate is not None
        and family.scale_name not in known.free_shapes
    ):
        # A known rate cannot move the distribution to the data, so the shapes must span the distance too.
        distance = jnp.abs(
            spread.mean - family.inverse(jnp.zeros_like(spread.mean), *known.fill(guesses))
        )
        spread = dataclasses.replace(spread, power=jnp.fmin(spread.power, 1.28 / distance))
        guesses = dict(zip(family.shape_names(), family.start(spread), strict=True))
    if issubclass(family, SearchedRate):
        values = dict(zip(family.shape_names(), known.fill(guesses), strict=True))
        guesses |= family.starting_rate(spread, values)
    return lax.stop_gradient(guesses)
