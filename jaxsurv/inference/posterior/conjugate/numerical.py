"""Expectations that have no closed form, by quadrature over the target's one variable."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import methodcaller

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.conjugate.mixture import (
    NEGLIGIBLE,
    Certain,
    Mixture,
    Question,
    ValueAt,
    log_normalised,
)
from jaxsurv.inference.posterior.conjugate.panels import adapt
from jaxsurv.inference.posterior.conjugate.variables import Variable
from jaxsurv.inference.posterior.edge import DEPTH, LARGEST_LOG_SIZE
from jaxsurv.model.expectations import (
    MEAN,
    MEAN_DEVIATION,
    MEAN_LOG,
    VARIANCE,
    Expectation,
    Posterior,
    Value,
)
from jaxsurv.numerics.elementary import log1p
from jaxsurv.numerics.trees import failed, first_status
from jaxsurv.status import Status

# The integrands are evaluated at once at the two ends of the variable's reach, at the two points
# halfway to them, and at the nodes.
_ENDS = slice(0, 2)
_HALFWAY = slice(2, 4)
_NODES = slice(4, None)

_LEAST_FALL = 1e-3  # a log integrand that falls by less, from halfway to the end, is not falling

WithinEdge = Mapping[Expectation, Bool[Array, "*batch"] | bool]
"""For which samples each expectation is averaged within the edge alone; by default, for none."""


@dataclass(frozen=True)
class Integrated(Posterior):
    """A posterior on nodes that suit the expectations in `statuses`.

    Attributes:
        closed: gives the other expectations, if there are any.
        is_beyond: whether each node is beyond the edge.
        middle: the median, if the mean deviation is wanted.
    """

    nodes: Mixture
    statuses: dict[Expectation, Int[Array, "*batch"]]
    closed: Posterior | None
    within_edge: WithinEdge
    is_beyond: Bool[Array, "nodes *batch"]
    middle: Float[Array, "*batch"] | None

    def mean(self) -> Value:
        return self._moment(MEAN)

    def variance(self) -> Value:
        return self._moment(VARIANCE)

    def mean_log(self) -> Value:
        return self._moment(MEAN_LOG)

    def log_mean_exp(self, c: float) -> Value:
        expectation = Expectation("log_mean_exp", c)
        return self._answer(expectation.under, expectation)

    def log_mean_power(self, p: float) -> Value:
        expectation = Expectation("log_mean_power", p)
        return self._answer(expectation.under, expectation)

    def mean_deviation(self) -> Value:
        def about_median(nodes: Posterior) -> Value:
            assert isinstance(nodes, Mixture) and self.middle is not None
            deviations = Certain(jnp.abs(nodes.components.mean().value - self.middle), None)
            return Mixture(nodes.log_weights, deviations).mean()

        return self._answer(about_median, MEAN_DEVIATION)

    def exp_gap(self, c: float) -> Value:
        return self._answer(methodcaller("exp_gap", c), Expectation("log_mean_exp", c), MEAN)

    def power_gap(self, p: float) -> Value:
        return self._answer(
            methodcaller("power_gap", p), Expectation("log_mean_power", p), MEAN_LOG
        )

    def _moment(self, moment: Expectation) -> Value:
        """A closed form always has the moments, and is preferred even if the nodes suit them."""
        if self.closed is not None:
            return moment.under(self.closed)
        return self._answer(moment.under, moment)

    def _answer(self, question: Question, main: Expectation, *also_read: Expectation) -> Value:
        """From the nodes if they suit `main`, with the status of each expectation that is read."""
        if main not in self.statuses:
            assert self.closed is not None
            return question(self.closed)
        read = (main, *also_read)
        status = first_status(*(failed(self.statuses[each]) for each in read))
        return Value(question(self._nodes_for(read)).value, status)

    def _nodes_for(self, read: Sequence[Expectation]) -> Mixture:
        """Those beyond the edge have no weight, where one of these is averaged within it."""
        flags = [self.within_edge[each] for each in read if each in self.within_edge]
        if not flags:
            return self.nodes
        left_out = self.is_beyond & functools.reduce(jnp.logical_or, flags)
        log_weights = jnp.where(left_out, -jnp.inf, self.nodes.log_weights)
        return dataclasses.replace(self.nodes, log_weights=log_weights)


def integrate(
    variable: Variable,
    value_at: ValueAt,
    expectations: Sequence[Expectation],
    closed: Posterior | None,
    precise: bool,
    within_edge: WithinEdge,
    median: Float[Array, "*batch"] | None,
) -> Integrated:
    """The posterior of the target `value_at(variable)`, on nodes that suit these expectations.

    `median` is the variable's, which the mean deviation needs.
    """
    wanted = tuple(dict.fromkeys([MEAN, *expectations]))
    within_edge = {each: flag for each, flag in within_edge.items() if flag is not False}
    variable = variable.prepared(with_cdf=False)
    reach = lax.stop_gradient(variable.reach)
    # The target may have axes that the variable lacks, and each of its values needs its own panels.
    target_shape = jax.eval_shape(lambda y: value_at(y).value, variable.centre).shape
    centre = variable.centre + jnp.zeros(target_shape, variable.centre.dtype)

    ceilings = _ceilings(within_edge, value_at(centre)) if within_edge else {}

    panels = adapt(
        lambda y: _log_integrands(wanted, ceilings, variable.log_density(y), value_at(y)),
        count=1 + len(wanted),
        centre=centre,
        width=variable.width,
        reach=reach,
        precise=precise,
    )
    middle = None
    if median is not None and MEAN_DEVIATION in wanted:
        panels = panels.cut_at(median)
        middle = value_at(median).value
    nodes, log_steps = panels.nodes(order=12 if precise else 8)
    ends = [centre - reach.below, centre + reach.above]
    halfway = [centre - reach.below / 2, centre + reach.above / 2]
    y = jnp.concatenate([jnp.stack(ends + halfway), nodes])
    log_density = variable.log_density(y)
    target = value_at(y)

    logs = lax.stop_gradient(_log_integrands(wanted, ceilings, log_density, target))
    inaccurate = ~panels.accurate | _is_truncated(logs)
    inaccurate |= _needs_more_terms(variable, nodes, logs)
    # The first integrand is the density alone, by whose integral every expectation is divided.
    statuses = first_status(
        (_diverges(logs)[1:], Status.DIVERGENT_EXPECTATION),
        (inaccurate[1:] | inaccurate[0], Status.INACCURATE_INTEGRAL),
    )

    log_value = None if target.log_value is None else target.log_value[_NODES]
    on_nodes = Mixture(
        log_weights=log_normalised(log_density[_NODES] + log_steps),
        components=Certain(target.value[_NODES], log_value),
    )
    is_beyond = log_density[_NODES] < log_density[_NODES].max(0) - DEPTH
    by_expectation = dict(zip(wanted, statuses, strict=True))
    return Integrated(on_nodes, by_expectation, closed, within_edge, is_beyond, middle)


def _ceilings(
    within_edge: WithinEdge, at_centre: Certain
) -> dict[Expectation, Float[Array, "*batch"]]:
    """The most that each log size counts for, so that no panel is spent beyond the edge."""
    return {
        each: jnp.where(flag, _log_size(each, at_centre) + LARGEST_LOG_SIZE, jnp.inf)
        for each, flag in within_edge.items()
    }


def _log_integrands(
    expectations: Sequence[Expectation],
    ceilings: Mapping[Expectation, Float[Array, "*batch"]],
    log_density: Float[Array, "*batch"],
    target: Certain,
) -> Float[Array, "integrands *batch"]:
    """The density, and then the density times the size of what each expectation averages."""
    weighted = []
    for expectation in expectations:
        log_size = _log_size(expectation, target)
        if expectation in ceilings:
            log_size = jnp.minimum(log_size, ceilings[expectation])
        weighted.append(log_density + log_size)
    logs = jnp.stack(jnp.broadcast_arrays(log_density, *weighted))
    return jnp.where(log_density == -jnp.inf, -jnp.inf, logs)


def _log_size(expectation: Expectation, target: Certain) -> Float[Array, "*batch"]:
    if expectation == MEAN_DEVIATION:  # on each side of the median it is a part of the mean
        expectation = MEAN
    if target.log_value is None and expectation in (MEAN, VARIANCE):
        # `1 + x**2` is smooth where a signed target passes 0.
        return log1p(target.value**2) / (2 if expectation == MEAN else 1)
    if expectation == MEAN:
        return target.log_mean_power(1).value
    if expectation == VARIANCE:
        return target.log_mean_power(2).value
    if expectation == MEAN_LOG:  # `log x` has either sign, so its size is taken as `1 + |log x|`
        return log1p(jnp.abs(target.mean_log().value))
    return expectation.under(target).value


def _diverges(logs: Float[Array, "integrands points *batch"]) -> Bool[Array, "integrands *batch"]:
    """Whether an integrand is infinite, or not falling, at either end of the variable's reach."""
    at_ends = logs[:, _ENDS]
    not_falling = (at_ends > logs[:, _HALFWAY] - _LEAST_FALL) & (at_ends > -jnp.inf)
    return ((at_ends == jnp.inf) | not_falling).any(1)


def _is_truncated(
    logs: Float[Array, "integrands points *batch"],
) -> Bool[Array, "integrands *batch"]:
    """Whether an integrand still matters where the range ends."""
    return logs[:, _ENDS].max(1) - logs[:, _NODES].max(1) > NEGLIGIBLE


def _needs_more_terms(
    variable: Variable,
    nodes: Float[Array, "nodes *batch"],
    logs: Float[Array, "integrands points *batch"],
) -> Bool[Array, "integrands *batch"]:
    """Whether the density's series is too short where an integrand is highest."""
    peaks = jnp.take_along_axis(nodes, logs[:, _NODES].argmax(1), axis=0)
    return variable.cut_short(peaks) > NEGLIGIBLE
