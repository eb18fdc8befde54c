"""The posterior of one cause's share of the total rate, given the shapes."""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.inference.posterior.conjugate.mixture import log_last_share, log_sum
from jaxsurv.inference.posterior.conjugate.panels import Panels, TailLengths, adapt
from jaxsurv.inference.posterior.conjugate.variables import LogGamma, compute_now
from jaxsurv.numerics.elementary import log1p
from jaxsurv.numerics.special import log_gamma_ratio
from jaxsurv.numerics.trees import align

_LEAST_REACH = 1e4  # quadrature looks at least this far along the logit, on each side


class _ShareTerms(NamedTuple):
    """The log density for `J = 0`, and the log of each component's factor if there are several."""

    log_first: Float[Array, "*batch"]
    log_components: Float[Array, "components *batch"] | None


@dataclass(frozen=True)
class LogitShare:
    """The `Variable` `y = log(own / others)`, for independent gamma rates.

    Their joint density is tilted by `(own + others)**masked`. With `a` and `b` for their shapes,
    the share `s = own / (own + others)` gives `y` a density proportional to

        s**a (1 - s)**b (s own.rate + (1 - s) others.rate)**-(a + b + masked).

    If `others` is a mixture, then so is this, with `b + j` in place of `b`.
    """

    own: LogGamma
    others: LogGamma
    masked: Float[Array, "*batch"]

    @property
    def centre(self) -> Float[Array, "*batch"]:
        return self.own.centre - self.others.centre

    @property
    def width(self) -> Float[Array, "*batch"]:
        return jnp.hypot(self.own.width, self.others.width)

    @property
    def reach(self) -> TailLengths:
        """Each tail is where one of the two rates is near 0."""
        return TailLengths(
            below=jnp.maximum(self.own.reach.below, _LEAST_REACH),
            above=jnp.maximum(self.others.reach.below, _LEAST_REACH),
        )

    def prepared(self, with_cdf: bool = True) -> Self:
        self.own.prepared(with_cdf=False)
        self.others.prepared(with_cdf=False)
        compute_now(self, "_log_constants")
        if with_cdf:
            compute_now(self, "_panels_and_masses")
        return self

    def log_density(self, y: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        terms = self._terms(y)
        if terms.log_components is None:
            return terms.log_first
        return terms.log_first + log_sum(terms.log_components)

    def cut_short(self, y: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        terms = self._terms(y)
        if terms.log_components is None:
            return jnp.full_like(y, -jnp.inf)
        return log_last_share(terms.log_components)

    def cdf(self, y: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        panels, masses = self._panels_and_masses
        return panels.fraction_below(self.log_density, masses, y)

    def _terms(self, y: Float[Array, "*batch"]) -> _ShareTerms:
        """With `z = y + log(own.rate / others.rate)`, the log of the density above is

            masked (softplus(y) - softplus(z)) - a softplus(-z) - (b + j) softplus(z).

        `softplus(x)` is `max(x, 0)` and a bounded rest, `log1p(exp(-|x|))`.
        """
        shift = self.own.log_rate - self.others.log_rate
        z = y + shift
        rest_of_y, rest_of_z = log1p(jnp.exp(-jnp.abs(jnp.stack([y, z]))))
        softplus_z = jnp.maximum(z, 0) + rest_of_z
        softplus_minus_z = jnp.maximum(-z, 0) + rest_of_z

        # `max(y, 0) - max(z, 0)`, in a form that is exact however far out `y` is.
        unbounded_part = jnp.where(y < 0, -jnp.maximum(z, 0), -shift - jnp.maximum(-z, 0))
        tilt = unbounded_part + rest_of_y - rest_of_z

        a, b = self.own.shape, self.others.shape
        log_first = self.masked * tilt - a * softplus_minus_z - b * softplus_z
        if self._log_constants is None:
            return _ShareTerms(log_first, None)
        j = align(self.others.steps, z.ndim)
        return _ShareTerms(log_first, align(self._log_constants, z.ndim) - j * softplus_z)

    @functools.cached_property
    def _log_constants(self) -> Float[Array, "components *batch"] | None:
        """`log(P(J = j) Gamma(a + b + masked + j) / Gamma(b + j))`, up to a constant."""
        if self.others.log_weights is None:
            return None
        total_shape = self.own.shape + self.others.shape + self.masked
        log_rising = log_gamma_ratio(*jnp.broadcast_arrays(total_shape, self.others.steps))
        return self.others.log_weights + log_rising - self.others.log_rising

    @functools.cached_property
    def _panels_and_masses(self) -> tuple[Panels, Float[Array, "panels *batch"]]:
        panels = adapt(
            lambda y: self.log_density(y)[None],
            count=1,
            centre=self.centre,
            width=self.width,
            reach=self.reach,
            precise=True,
        )
        return panels, panels.masses(self.log_density)
