"""The log-likelihood and the log prior with their derivatives, in coordinates on the whole line.

The coordinates are the log of each free rate, and then each free shape's on its `Domain`. They are
stacked on a first axis, so the program hardly grows with the number of causes.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsurv.inference.posterior.marginal import total_and_shares
from jaxsurv.model.families.base import Parameters, Shapes
from jaxsurv.model.families.domains import POSITIVE, Domain
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.priors.joint import Priors
from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.elementary import exp, log
from jaxsurv.numerics.jets import Jet
from jaxsurv.numerics.trees import align
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.runtime.fusion import barrier

Vector = Float[Array, "free *batch"]
Matrix = Float[Array, "free free *batch"]


class FreeParameters(NamedTuple):
    """The parameters of a batch of samples that are not known."""

    likelihood: Likelihood
    priors: Priors

    @property
    def rates(self) -> int:
        return 0 if self.priors.rates is None else self.likelihood.causes

    @property
    def domains(self) -> dict[str, Domain]:
        """Of the free shapes."""
        return {
            name: self.likelihood.family.domain(name) for name in self.likelihood.known.free_shapes
        }

    def coordinates(self, point: Parameters) -> Vector:
        shapes = dict(zip(point.family.shape_names(), point.shapes, strict=True))
        of_rates = list(point.log_rate + log(point.shares)) if self.rates else []
        of_shapes = [domain.unconstrain(shapes[name]) for name, domain in self.domains.items()]
        batch = self.likelihood.failures.shape
        return barrier(jnp.stack([jnp.broadcast_to(x, batch) for x in of_rates + of_shapes]))

    def model(self, x: Vector) -> Parameters:
        """`x` may have further axes before the batch's."""
        known = self.likelihood.known
        if self.rates:
            return Parameters(known.family, *total_and_shares(x[: self.rates]), self._shapes(x))
        assert known.log_rate is not None and known.shares is not None
        shares = jnp.broadcast_to(align(known.shares, x.ndim - 1), (len(known.shares), *x[0].shape))
        log_rate = jnp.broadcast_to(known.log_rate, x[0].shape)
        return Parameters(known.family, log_rate, shares, self._shapes(x))

    def _shapes(self, x: Vector) -> Shapes:
        pairs = zip(self.domains.items(), x[self.rates :], strict=True)
        free = {name: domain.constrain(own) for (name, domain), own in pairs}
        return self.likelihood.known.fill(barrier(free))

    def log_priors(self, x: Vector) -> tuple[Vector, Vector]:
        """Each parameter's log prior density, and the log of its slope in its own coordinate."""
        priors = [prior for prior in self.priors.shapes if prior]
        domains = list(self.domains.values())
        if (of_rates := self.priors.rates) is not None:
            priors = [*map(Gamma, of_rates.shape, of_rates.rate), *priors]
            domains = [POSITIVE] * self.rates + domains
        log_densities, log_slopes = [], []
        for prior, domain, own in zip(priors, domains, x, strict=True):
            value, slope = with_slope(domain.constrain, own)
            log_densities.append(
                prior.log_density(value, own if domain == POSITIVE else log(value))
            )
            log_slopes.append(own if domain == POSITIVE else log(slope))
        return jnp.stack(log_densities), jnp.stack(log_slopes)

    def score_and_hessian(self, x: Vector) -> tuple[Vector, Matrix]:
        """Of the log-likelihood, from one pass over the rows.

        With free rates it is `D eta - exp(eta) + profile + sum(D_k log share_k)`, where `eta` is
        the log of the failures expected, `log(total rate) + log T`.
        """
        likelihood, rates = self.likelihood, self.rates
        model = self.model(x)
        terms = Jet(*likelihood.to_second(model.shapes, tuple(self.domains), profiled=rates > 0))
        score, hessian = _as_arrays(terms.map(lambda entry: entry.profile), like=x)
        if not rates:
            return score, hessian

        exposure_slopes, exposure_hessian = _as_arrays(
            terms.map(lambda entry: entry.log_exposure), like=x
        )
        shares = _padded(model.shares, like=x)
        shares_hessian = diagonal(shares) - outer(shares)  # that of `log(total rate)`
        eta_slopes = shares + exposure_slopes
        expected = barrier(exp(model.log_rate + terms.value.log_exposure))
        shortfall = likelihood.failures - expected
        labelled = likelihood.by_cause.sum(0)
        score += shortfall * eta_slopes + _padded(likelihood.by_cause, like=x) - labelled * shares
        hessian += shortfall * exposure_hessian + (shortfall - labelled) * shares_hessian
        return score, hessian - expected * outer(eta_slopes)


def outer(vector: Vector) -> Matrix:
    return vector[:, None] * vector


def diagonal(vector: Vector) -> Matrix:
    size = len(vector)
    is_diagonal = np.eye(size, dtype=bool).reshape(size, size, *[1] * (vector.ndim - 1))
    return jnp.where(is_diagonal, vector, 0)


def _padded(of_causes: Float[Array, "causes *batch"], like: Vector) -> Vector:
    """With 0 for each shape."""
    return barrier(jnp.concatenate([of_causes, jnp.zeros_like(like[len(of_causes) :])]))


def _as_arrays(jet: Jet, like: Vector) -> tuple[Vector, Matrix]:
    """The derivatives of a function of the shapes, with 0 for each rate."""
    zero = jnp.zeros_like(like[0])
    rates = len(like) - len(jet.gradient)
    gradient = [zero] * rates + [zero + slope for slope in jet.gradient]
    places = range(-rates, len(jet.gradient))
    hessian = [
        zero if min(i, j) < 0 else zero + jet.hessian[max(i, j)][min(i, j)]
        for i in places
        for j in places
    ]
    gradient, hessian = barrier((gradient, hessian))
    return barrier((jnp.stack(gradient), jnp.stack(hessian).reshape(len(like), *like.shape)))
