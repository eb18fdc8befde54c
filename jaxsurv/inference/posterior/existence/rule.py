"""Whether a posterior, and the expectations under it, exist. Draws and series expansions cannot tell: they give a
finite number either way.

An integral diverges if its integrand does not fall between two points far out. Those are taken along the rate, and
along rays in the shapes that start at the peak. The one exception is `cv`, which in a Weibull explodes as the shape
goes to 0, however remote that is: it is judged only as far as the *edge*, where the density is down by `exp(-DEPTH)`.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.inference.posterior.decisions import flags
from jaxsurv.inference.posterior.existence.own_scales import own_scale_diverges
from jaxsurv.inference.posterior.peak import Collapsed, Level, NormalFit, shifted
from jaxsurv.model.expectations import Expectation
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.targets.base import InRate, Target
from jaxsurv.numerics.elementary import log, softplus
from jaxsurv.numerics.trees import align, failed, first_status, pytree, static
from jaxsurv.runtime.fusion import keep, stack
from jaxsurv.status import Status

DEPTH = 36.0
_VISIBLE = -7.0  # the log of a density, over its peak, that would show in an estimate
_BISECTIONS = 8
_FAR = (
    1.0,
    0.125,
    0.25,
)  # of the reach: the end of floating point, then two places where products still fit
_NEAR = (0.0, 0.45, 0.9, 1.0)  # of the way to the edge


def value_and_log(target: Target, point: Parameters) -> tuple[Array, Array]:
    """A target and the log of its size, which stays finite where the target overflows."""
    if target.parameter in target.family.shape_names() or target.scale.log_value is None:
        return target.value(point), log(jnp.abs(target.value(point)))
    link, scale = target.link(point), target.scale
    assert scale.log_value is not None
    return scale.value(link), scale.log_value(link)


def stacked(targets: Sequence[Target], point: Parameters) -> tuple[Array, Array]:
    """`value_and_log` as two arrays `(targets, *batch)`."""
    values, logs = zip(*(value_and_log(target, point) for target in targets), strict=True)
    return _stack(values, point.log_rate.shape), _stack(logs, point.log_rate.shape)


def _stack(arrays: Sequence[Array], shape: tuple[int, ...]) -> Array:
    return stack(jnp.broadcast_to(array, shape) for array in arrays)


def _reach(dtype: Any) -> float:
    """A logarithm that is nearly as large as the type can exponentiate."""
    return 0.8 * math.log(jnp.finfo(dtype).max)


@pytree
class Tails:
    """Probes of a posterior, with axes `(targets, rates, places, rays, *batch)`.

    The rates are the likeliest, two far below it and two far above. The places are `_NEAR`, then two far out.
    """

    targets: tuple[Target, ...] = static()
    collapsed: Collapsed
    status: Array  # of the posterior itself
    values: Array
    logs: Array
    links: Array
    shape_density: Array  # (places, rays, *batch): the log density over the peak's
    rate_density: Array  # the log density over that at the likeliest rate

    @classmethod
    def of(cls, peak: NormalFit, targets: Sequence[Target]) -> "Tails":
        peak = lax.stop_gradient(peak)
        if peak.centre:
            at_limit, levels = _follow_rays(peak)
        else:
            divisors = peak.level.log_divisors
            assert divisors is not None
            at_limit, levels = (
                None,
                Level(peak.level.log_density[None, None], (), divisors[:, None, None]),
            )
        probes = [_along_rate(peak, levels, target) for target in targets]
        shape = (len(probes[0][-1]), *levels.log_density.shape)
        values, logs, links, rate_density = (
            _stack(part, shape) for part in zip(*probes, strict=True)
        )
        density = levels.log_density - peak.level.log_density
        status = _status(peak, density, at_limit)
        return cls(
            tuple(targets), peak.collapsed, status, values, logs, links, density, rate_density
        )

    @property
    def constant(self) -> Array:
        """`(targets, *batch)`: whether the known parameters alone decide the target."""
        return (self.logs == self.logs[:, :1, :1, :1]).all((1, 2, 3))

    def existence(self, expectation: Expectation) -> Array:
        """`(targets, *batch)`: the status of that expectation of each target."""
        exponential = expectation.kind == "log_mean_exp"
        if exponential and expectation.parameter < 0:  # bounded, or held down by a normal prior
            return jnp.broadcast_to(self.status, (len(self.targets), *self.status.shape))
        is_survival = flags(
            [each.in_rate is InRate.EXPONENTIAL for each in self.targets], self.values.ndim - 1
        )
        is_cv = flags([each.explodes_only_remotely for each in self.targets], self.values.ndim - 1)
        if exponential:
            integrand = expectation.parameter * self.values
        elif expectation.kind == "mean_log":
            integrand = jnp.where(is_survival, softplus(self.links), log(1 + jnp.abs(self.logs)))
        else:
            integrand = {"mean": 1, "variance": 2}.get(
                expectation.kind, expectation.parameter
            ) * self.logs
        rates, places = integrand.shape[1:3]
        density, near = (
            self.shape_density[None, None],
            align(jnp.arange(places) < len(_NEAR), integrand.ndim - 3),
        )
        counted, steep = (near | ~is_cv) & jnp.isfinite(density), is_survival | exponential
        # Far out, a formula may overflow where its log is modest. That only outweighs a density that falls as a power.
        gentle = density[:, :, -1:] > 4 * density[:, :, max(places - 2, 0)][:, :, None] - DEPTH
        diverges = (counted & (integrand == jnp.inf) & (near | steep | gentle)).any((1, 2, 3))
        if rates > 1:
            below, above = (
                _no_fall(integrand[:, i : i + 2], self.rate_density[:, i : i + 2], 1) & counted
                for i in (1, 3)
            )
            # A power of the rate cannot outgrow a gamma's upper tail, though it may still be rising at the probe.
            diverges |= (below | (above & steep)).any((1, 2, 3))
        if places > 1:
            edge = len(_NEAR) - 1
            far = _no_fall(integrand[:, :, -2:], density[:, :, -2:], 2) & ~is_cv
            weighted = integrand[:, :1] + density
            seen = weighted[:, :, edge : edge + 1] > weighted[:, :, :1] + _VISIBLE
            rising = _no_fall(
                integrand[:, :1, edge - 1 : edge + 1], density[:, :, edge - 1 : edge + 1], 2
            )
            diverges |= (far | (rising & seen & is_cv)).any((1, 2, 3))
        for place, target in enumerate(self.targets):
            if target.is_inverse_root_of_parameters:
                verdict = own_scale_diverges(
                    self.collapsed.likelihood, self.collapsed.priors, target, expectation
                )
                diverges = diverges.at[place].set(verdict)
        return first_status(failed(self.status), (diverges, Status.DIVERGENT_EXPECTATION))


def _no_fall(integrand: Array, density: Array, axis: int) -> Array:
    """Whether the sum of two logs is as high at the second of two probes as at the first. Each is differenced alone,
    since one may be large enough to swallow the other."""
    change, eps = jnp.diff(density, axis=axis), float(jnp.finfo(density.dtype).eps)
    size = jnp.abs(lax.slice_in_dim(integrand, 1, 2, axis=axis))
    # A level integrand diverges, so a tie within rounding counts; but the rounding of a huge one must not.
    margin = jnp.where(size > eps**-0.4, eps**0.75 * size, -64 * eps * (1 + jnp.abs(change)))
    return jnp.isfinite(change) & (jnp.diff(integrand, axis=axis) + change >= margin)


def _rays(size: int) -> np.ndarray:
    """`(size, rays)`: the axes both ways, and in two dimensions the diagonals."""
    signs = (
        [ray for ray in itertools.product((-1, 0, 1), repeat=size) if any(ray)]
        if size < 3
        else None
    )
    return np.array(signs).T if signs else np.hstack([np.eye(size), -np.eye(size)])


def _follow_rays(peak: NormalFit) -> tuple[Array, Level]:
    """Along each ray: the log density over the peak's at the end of floating point, and the levels at the places."""
    dtype, rank = peak.centre[0].dtype, peak.centre[0].ndim
    rays = tuple(align(jnp.asarray(ray, dtype), rank) for ray in _rays(len(peak.centre)))
    steps = jnp.stack(
        jnp.broadcast_arrays(*shifted((jnp.zeros((), dtype),) * len(rays), peak.factor, rays))
    )
    deviation, reach = jnp.abs(steps).max(0), _reach(dtype)
    directions = keep(steps / deviation)

    # One loop does three jobs, so that the density is compiled once.
    def visit(
        bracket: tuple[Array, Array], job: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], Level]:
        (inside, outside), (stage, fraction) = bracket, job
        bisecting = stage == 1
        distance = jnp.where(
            bisecting, jnp.sqrt(inside * outside), fraction * jnp.where(stage == 0, outside, inside)
        )
        level = peak.collapsed.at(
            tuple(keep(x + distance * d) for x, d in zip(peak.centre, directions, strict=True))
        )
        high = level.log_density > peak.level.log_density - DEPTH
        return (
            jnp.where(bisecting & high, distance, inside),
            jnp.where(bisecting & ~high, distance, outside),
        ), level

    stages = np.repeat([0, 1, 2], [len(_FAR), _BISECTIONS, len(_NEAR)])
    fractions = np.array([*_FAR, *[0] * _BISECTIONS, *_NEAR], dtype)
    bracket = jnp.minimum(deviation, 1) / 2, jnp.full_like(deviation, reach)
    _, levels = lax.scan(visit, bracket, (jnp.asarray(stages), jnp.asarray(fractions)))
    log_density, shapes, log_divisors = jax.tree.map(
        lambda x: jnp.concatenate([x[-len(_NEAR) :], x[1:3]]), levels
    )
    by_cause = None if log_divisors is None else jnp.moveaxis(log_divisors, 1, 0)
    return levels.log_density[0] - peak.level.log_density, Level(log_density, shapes, by_cause)


def _along_rate(
    peak: NormalFit, levels: Level, target: Target
) -> tuple[Array, Array, Array, Array]:
    """The target, its log, its link and the log density, at each of the rates."""
    collapsed, rank = peak.collapsed, levels.log_density.ndim
    point = collapsed.typical(levels)
    if levels.log_divisors is None:
        return (
            *value_and_log(target, point),
            target.link(point),
            jnp.zeros((1,) * (rank + 1), point.log_rate.dtype),
        )
    if target.of_one_cause:
        count, log_divisor = collapsed.counts[target.index], levels.log_divisors[target.index]
    else:
        count, log_divisor = (
            collapsed.counts.sum(0) + collapsed.likelihood.masked,
            levels.log_divisors.min(0),
        )
    dtype = count.dtype
    low, high = -_reach(dtype) / 2, -math.log(jnp.finfo(dtype).eps) / 2
    offsets = align(jnp.asarray([0, low / 2, low, high, high + 1], dtype), rank)
    log_rate = keep(log(count) - log_divisor + offsets)
    density = count * (offsets - jnp.expm1(offsets))
    if target.of_one_cause and (target.parameter or target.in_rate is InRate.SHARE):
        log_value = log_rate if target.parameter else -softplus(-offsets)
        return jnp.exp(log_value), log_value, log_value, density
    shares = (
        jnp.ones(1, dtype) if target.of_one_rate else point.shares
    )  # the rate is then that cause's own
    point = Parameters(point.family, log_rate, shares, point.shapes)
    return *value_and_log(target, point), target.link(point), density


def _status(peak: NormalFit, density: Array, at_limit: Array | None) -> Array:
    """Proper priors give a proper posterior. Otherwise it is improper if a rate's gamma is, or a ray does not fall."""
    collapsed, level = peak.collapsed, peak.level
    priors, likelihood = collapsed.priors, collapsed.likelihood
    improper = too_wide = jnp.zeros(likelihood.failures.shape, bool)
    invalid = jnp.isnan(level.log_density)
    if level.log_divisors is not None:
        no_exposure = level.log_divisors < jnp.finfo(level.log_divisors.dtype).min / 8
        improper |= ((collapsed.counts <= 0) | no_exposure).any(0)
    proper = jnp.asarray(True)
    for prior in filter(None, (priors.rates, *priors.shapes)):
        proper &= prior.proper
        invalid |= ~prior.valid
    if at_limit is not None:
        level_off = (density[-1] - density[-2] >= -1e-3).any(0)
        improper |= ~proper & (level_off | (peak.status == Status.NOT_IDENTIFIABLE.value))
        too_wide = ((at_limit > _VISIBLE) & (at_limit < jnp.inf)).any(0)
    return first_status(
        (invalid, Status.INVALID_INPUT),
        (improper, Status.IMPROPER_POSTERIOR),
        (too_wide | ~jnp.isfinite(level.log_density), Status.OUT_OF_RANGE),
    )
