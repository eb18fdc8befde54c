"""Expectations that have no closed form, by quadrature over the target's one variable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.inference.posterior.conjugate.mixture import NEGLIGIBLE, Certain, Mixture, log_sum
from jaxsurv.inference.posterior.conjugate.panels import adapt
from jaxsurv.inference.posterior.conjugate.variables import Variable
from jaxsurv.model.expectations import MEAN, MEAN_LOG, VARIANCE, Expectation, Posterior, Value
from jaxsurv.numerics.elementary import log1p
from jaxsurv.numerics.trees import failed, first_status
from jaxsurv.status import Status


def _log_size(expectation: Expectation, point: Certain) -> Array:
    """The log of the size of what an expectation averages."""
    if expectation in (MEAN, VARIANCE):
        return point.log_mean_power(1 if expectation == MEAN else 2).value
    return (
        log1p(jnp.abs(point.mean_log().value))
        if expectation == MEAN_LOG
        else expectation.under(point).value
    )


@dataclass(frozen=True)
class Integrated(Posterior):
    """A posterior on nodes that suit the expectations in `statuses`. `closed` gives the others, if there are any."""

    nodes: Mixture
    statuses: dict[Expectation, Array]
    closed: Posterior | None

    def _get(self, compute: Callable[[Posterior], Value], *used: Expectation) -> Value:
        if used[0] not in self.statuses:
            assert self.closed is not None
            return compute(self.closed)
        return Value(
            compute(self.nodes).value, first_status(*(failed(self.statuses[each]) for each in used))
        )

    def _exact(self, compute: Callable[[Posterior], Value], used: Expectation) -> Value:
        return self._get(compute, used) if self.closed is None else compute(self.closed)

    def mean(self) -> Value:
        return self._exact(lambda posterior: posterior.mean(), MEAN)

    def variance(self) -> Value:
        return self._exact(lambda posterior: posterior.variance(), VARIANCE)

    def mean_log(self) -> Value:
        return self._exact(lambda posterior: posterior.mean_log(), MEAN_LOG)

    def log_mean_exp(self, c: float) -> Value:
        return self._get(
            lambda posterior: posterior.log_mean_exp(c), Expectation("log_mean_exp", c)
        )

    def log_mean_power(self, p: float) -> Value:
        return self._get(
            lambda posterior: posterior.log_mean_power(p), Expectation("log_mean_power", p)
        )

    def exp_gap(self, c: float) -> Value:
        return self._get(
            lambda posterior: posterior.exp_gap(c), Expectation("log_mean_exp", c), MEAN
        )

    def power_gap(self, p: float) -> Value:
        return self._get(
            lambda posterior: posterior.power_gap(p), Expectation("log_mean_power", p), MEAN_LOG
        )


def integrate(
    variable: Variable,
    point_at: Callable[[Array], Certain],
    expectations: Sequence[Expectation],
    closed: Posterior | None,
    precise: bool,
) -> Integrated:
    """An expectation diverges if its integrand is not falling at either end of the variable's reach."""
    wanted, variable = (
        tuple(dict.fromkeys([MEAN, *expectations])),
        variable.prepared(with_cdf=False),
    )

    def log_integrands(density: Array, point: Certain) -> Array:
        logs = jnp.stack(
            jnp.broadcast_arrays(density, *(density + _log_size(each, point) for each in wanted))
        )
        return jnp.where(density == -jnp.inf, -jnp.inf, logs)

    def at(y: Array) -> Array:
        return log_integrands(variable.log_density(y), point_at(y))

    centre, (below, above) = variable.centre, lax.stop_gradient(variable.reach)
    centre += jnp.zeros(jax.eval_shape(lambda y: point_at(y).value, centre).shape, centre.dtype)
    panels = adapt(at, 1 + len(wanted), centre, variable.width, (below, above), precise)
    nodes, log_steps = panels.nodes(12 if precise else 8)
    y = jnp.concatenate(
        [jnp.stack([centre - below, centre + above, centre - below / 2, centre + above / 2]), nodes]
    )
    density, point = variable.log_density(y), point_at(y)
    logs = lax.stop_gradient(log_integrands(density, point))
    ends, halfway, inside = logs[:, :2], logs[:, 2:4], logs[:, 4:]
    diverges = ((ends == jnp.inf) | ((ends > halfway - 1e-3) & (ends > -jnp.inf))).any(1)
    inaccurate = ~panels.accurate | (ends.max(1) - inside.max(1) > NEGLIGIBLE)
    inaccurate |= variable.cut_short(jnp.take_along_axis(nodes, inside.argmax(1), 0)) > NEGLIGIBLE
    statuses = first_status(
        (diverges[1:], Status.DIVERGENT_EXPECTATION),
        (inaccurate[1:] | inaccurate[0], Status.INACCURATE_INTEGRAL),
    )
    log_weights = density[4:] + log_steps
    assert point.log_value is not None
    mixture = Mixture(
        log_weights - log_sum(log_weights), Certain(point.value[4:], point.log_value[4:])
    )
    return Integrated(mixture, dict(zip(wanted, statuses, strict=True)), closed)
