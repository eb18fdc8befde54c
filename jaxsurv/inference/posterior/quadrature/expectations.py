"""The targets' posteriors as the losses read them: the conditional expectations, averaged over the shapes.

An expectation diverges if it does so at any one value of the shapes, or if its integrand is not falling at the far end
of a ray. That holds however little mass is out there, with one exception. The mean of a Weibull's `cv` is infinite
under every gamma prior, because `cv` grows like `2**(1 / shape)`, and yet it is a standard figure in the literature. So
`cv` is averaged over the shapes whose density is within `exp(-36)` of the peak, if that region's edge adds nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.inference.posterior.existence.own_scales import own_scale_diverges
from jaxsurv.inference.posterior.marginal import Located, Slices
from jaxsurv.model.expectations import (
    MEAN,
    MEAN_LOG,
    VARIANCE,
    Expectation,
    Tabulated,
    Value,
    derived,
)
from jaxsurv.model.targets.base import InRate, Target
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import log, log1p
from jaxsurv.numerics.peak import SIDE, Nodes, average, log_range, rising
from jaxsurv.numerics.trees import align, failed, first_status
from jaxsurv.status import Status

_CV_DEPTH = 36.0
_LOOSEST = (
    0.03  # of the tolerances that rounding may force, as in float32 with thousands of failures
)
_FIRST, _SECOND = Expectation("log_mean_power", 1.0), Expectation("log_mean_power", 2.0)


@dataclass(frozen=True)
class Averaged(Tabulated):
    """The mean and variance come from the logs of the first two moments, which do not overflow at any node."""

    def mean(self) -> Value:
        return derived(jnp.exp(self.values[_FIRST].value), self.values[_FIRST])

    def variance(self) -> Value:
        first, second = self.values[_FIRST], self.values[_SECOND]
        gap = _gap(second, 2, first)
        return derived(jnp.exp(second.value) * -jnp.expm1(-gap.value), gap)

    def exp_gap(self, c: float) -> Value:
        return _gap(self.log_mean_exp(c), c, self.mean())

    def power_gap(self, p: float) -> Value:
        return _gap(self.log_mean_power(p), p, self.mean_log())


def _gap(whole: Value, factor: float, part: Value) -> Value:
    """`whole - factor * part`, unless rounding leaves it fewer than three digits."""
    gap = whole.value - factor * part.value
    lost = gap < 1e3 * jnp.finfo(gap.dtype).eps * jnp.abs(whole.value)
    return Value(
        gap,
        first_status(failed(whole.status), failed(part.status), (lost, Status.INACCURATE_INTEGRAL)),
    )


def has_window(target: Target) -> bool:
    """Whether it is the exception, whose average is given even where the rays show it to diverge."""
    return target.explodes_only_remotely


def _is_infinite(value: Value) -> Array:
    return (value.status == Status.DIVERGENT_EXPECTATION.value) | (
        value.status == Status.INFINITE_MOMENT.value
    )


def _may_diverge_far_out(target: Target, expectation: Expectation) -> bool:
    """Not if it is bounded; nor for a relative risk, whose tails are the same at all shapes."""
    if target.in_rate is InRate.SHARE and not target.family.own_causes:
        return False
    if expectation.kind == "log_mean_exp":
        return expectation.parameter > 0 and target.in_rate is not InRate.EXPONENTIAL
    return target.in_rate is not InRate.EXPONENTIAL or expectation.parameter <= 0


def _diverges(located: Located, target: Target, expectations: Sequence[Expectation]) -> list[Array]:
    marginal, far = lax.stop_gradient(located.marginal), located.far
    if target.is_inverse_root_of_parameters:
        return [
            own_scale_diverges(marginal.likelihood, marginal.priors, target, each)
            for each in expectations
        ]
    suspects = [each for each in expectations if _may_diverge_far_out(target, each)]
    verdicts = dict.fromkeys(expectations, jnp.zeros(marginal.shape, bool))
    if not suspects:
        return list(verdicts.values())
    conditional = marginal.given(far, target, suspects, precise=False)
    for each in suspects:
        value = each.under(conditional.posterior)
        log_size = log1p(jnp.abs(value.value)) if each == MEAN_LOG else value.value
        if (
            each == MEAN_LOG and target.in_rate is InRate.EXPONENTIAL
        ):  # `H` itself may overflow, and is proportional to the rate
            variable = conditional.variable
            log_rate = (
                None
                if variable is None
                else variable.centre - marginal.rates(far.log_exposure).log_unit
            )
            log_size = target.link(marginal.point(far, log_rate))
        verdict = rising(far.log_density + log_size, marginal.rounding)
        verdict |= (
            _is_infinite(value) & (conditional.status == 0) & ~jnp.isnan(far.log_density)
        ).any(0)
        if marginal.priors.rates is None and (
            each.kind == "log_mean_exp" or target.in_rate is InRate.EXPONENTIAL
        ):
            verdict |= _outgrows_likelihood(located, far, target, each.parameter)
        verdicts[each] = jnp.broadcast_to(verdict, marginal.shape)
    return list(verdicts.values())


def _outgrows_likelihood(located: Located, far: Slices, target: Target, parameter: float) -> Array:
    """With a known rate, `exp(|parameter| exp(link) - rate T)` may overflow in both terms: compare their logs."""
    point = located.marginal.point(far)
    log_growth = log(jnp.asarray(abs(parameter), point.log_rate.dtype)) + target.link(point)
    return ((far.log_density == -jnp.inf) & (log_growth > point.log_rate + far.log_exposure)).any(0)


@dataclass(frozen=True)
class Integrals:
    """The averages over the shapes that give these expectations of these targets. They are stacked on a first axis."""

    targets: Sequence[Target]
    expectations: Sequence[Expectation]

    @property
    def parts(self) -> tuple[Expectation, ...]:
        moments = {MEAN: (_FIRST,), VARIANCE: (_FIRST, _SECOND)}
        return tuple(
            dict.fromkeys(part for each in self.expectations for part in moments.get(each, (each,)))
        )

    def diverging(self, located: Located) -> Array:
        """Those that the rays show to be infinite."""
        return jnp.stack(
            [
                verdict
                for target in self.targets
                for verdict in _diverges(located, target, self.parts)
            ]
        )

    def posteriors(self, values: Array, status: Array) -> list[Averaged]:
        each_value = map(Value, values, status)
        return [Averaged({each: next(each_value) for each in self.parts}) for _ in self.targets]

    def compute(self, located: Located, diverging: Array, precise: bool) -> list[Averaged]:
        """Each target's posterior: to about 1e-9 if `precise`, and otherwise to 1e-6."""
        marginal, parts = located.marginal, self.parts
        depth = min(300.0, 2 * log_range(marginal.size.dtype))

        def integrands(point: Point) -> Nodes:
            slices = located.slices(point, SIDE, depth)
            values, infinite = [], []
            for target in self.targets:
                conditional = marginal.given(slices, target, parts, precise)
                for each in parts:
                    value = each.under(conditional.posterior)
                    values.append(
                        jnp.where(
                            (conditional.status == 0) & (value.status == 0), value.value, jnp.nan
                        )
                    )
                    infinite.append(_is_infinite(value) & (conditional.status == 0))
            shape = slices.log_density.shape
            stacked = (
                jnp.stack([jnp.broadcast_to(x, shape) for x in each], 1)
                for each in (values, infinite)
            )
            return Nodes(slices.log_density[:, None], *stacked)

        flags = np.array(
            [(has_window(target), each != MEAN_LOG) for target in self.targets for each in parts]
        )
        windowed, in_logs = flags.T.reshape(2, -1, *(1,) * len(marginal.shape))
        diverging = align(diverging, len(marginal.shape))
        tolerance = jnp.maximum(1e-7 if precise else 1e-3, 10 * marginal.rounding)
        wanted = (located.status == 0) & (windowed | ~diverging)
        found = average(
            integrands,
            located.peak,
            in_logs,
            np.where(windowed, _CV_DEPTH, depth),
            tolerance,
            wanted,
        )
        status = first_status(
            failed(located.status),
            (found.infinite | (diverging & ~found.accurate), Status.DIVERGENT_EXPECTATION),
            (~found.accurate | (tolerance > _LOOSEST), Status.INACCURATE_INTEGRAL),
        )
        return self.posteriors(found.value, status)
