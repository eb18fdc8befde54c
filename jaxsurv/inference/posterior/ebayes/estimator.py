"""E-Bayes estimation with every shape known.

Under a Gamma(a, b) prior the rate's posterior is Gamma(D + a, T + b), for `D` failures and the
exposure `T`. Each Bayes figure is therefore a function of `(a, b)`, and

    E-Bayes figure = integral of figure(a, b) * hyperprior(a, b)  over 0 < a < 1, 0 < b < upper.

Throughout, `b` is given as `fraction = b / upper`.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.figures import Estimator, Figure, Label, Outcome, Task, or_nan
from jaxsurv.inference.posterior.conjugate.conditional import given_shapes, is_constant, log_factor
from jaxsurv.inference.posterior.conjugate.rates import (
    MixtureLengths,
    RatesPosterior,
    known_log_exposure,
)
from jaxsurv.inference.posterior.conjugate.workload import tile_for, work_per_sample
from jaxsurv.inference.posterior.decisions import (
    Remote,
    balancing_estimates,
    flags,
    loss_measure,
    remote_flags,
    remote_of,
    zero_is_underflow,
)
from jaxsurv.inference.posterior.ebayes.averaging import HyperAverages
from jaxsurv.inference.posterior.ebayes.hyperpriors import Hyperprior, Square
from jaxsurv.inference.posterior.existence.of_rates import verdicts_at_known_shapes
from jaxsurv.model.expectations import Expectation, Posterior, Value
from jaxsurv.model.losses.base import Loss, needs
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.targets.base import InRate, Target
from jaxsurv.numerics.elementary import exp, log
from jaxsurv.numerics.trees import epsilon, failed, first_status, pytree, static
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.runtime.fusion import keep, stack
from jaxsurv.status import Status

_NODES_AT_ONCE = 16  # what a tile allows for the values of `(a, b)` that are evaluated together
_WORK_PER_FIT = 3  # the `work_per_sample` that takes as long as one Weibull fit

_CUMULANTS = ("mean", "variance", "log_mean_exp")  # for a gamma, each is linear in its shape
_LINEAR_IN_CUMULANTS = {"estimate", "risk"}  # the other measures hold a square


class EBayesRow(NamedTuple):
    """One Bayes figure to be averaged. Each hyperprior makes a row of the result from it."""

    target: Target
    loss: Loss
    measure: str

    @property
    def is_error(self) -> bool:
        """Whether it is the squared error of the Bayes estimate against the truth."""
        return self.measure == "e_mse"


class _ScaledExposure(NamedTuple):
    """`T` and `upper` in units of the larger of the two, so that `T + b` cannot overflow."""

    exposure: Float[Array, "*batch"]
    upper: Float[Array, "*batch"]
    log_unit: Float[Array, "*batch"]

    @classmethod
    def of(cls, log_exposure: Float[Array, "*batch"], square: Square) -> "_ScaledExposure":
        log_upper = log(jnp.asarray(square.upper, log_exposure.dtype))
        log_unit = keep(lax.stop_gradient(jnp.maximum(log_exposure, log_upper)))
        return cls(
            exposure=exp(log_exposure - log_unit),
            upper=exp(log_upper - log_unit),
            log_unit=log_unit,
        )


@pytree
class EBayes(Estimator):
    """The `ebayes` estimator. All causes share one Gamma(a, b) prior.

    Attributes:
        square: the hyperpriors.
        measures: `estimate` comes first if they hold `e_mse`, which needs the task's truth.
        label: follows the hyperprior's name in the `prior` column.
    """

    square: Square
    terms: MixtureLengths = static()
    targets: tuple[Target, ...] = static()
    losses: tuple[Loss, ...] = static()
    measures: tuple[str, ...] = static()
    label: str = static()

    @property
    def cost(self) -> float:
        work = work_per_sample(self.targets, self.losses, self.terms)
        return len(self.targets) * work / _WORK_PER_FIT

    @property
    def largest_tile(self) -> int:
        return tile_for(_NODES_AT_ONCE * work_per_sample(self.targets, self.losses, self.terms))

    @property
    def rows(self) -> list[EBayesRow]:
        return [
            EBayesRow(target, loss, measure)
            for target in self.targets
            for loss in self.losses
            for measure in self.measures
        ]

    def __call__(self, task: Task) -> Outcome:
        scaled = _ScaledExposure.of(known_log_exposure(task.likelihood), self.square)
        mles = balancing_estimates(task.likelihood, self.targets, self.losses)
        remote = self._remote(task.likelihood)
        bayes = functools.partial(self._bayes_figures, task, scaled, mles, remote)

        def integrands(a: Array, fraction: Array) -> list[Array]:
            return [or_nan(value, status) for value, status in bayes(a, fraction)]

        existence = _existence(bayes, scaled.exposure)
        averages = self.square.average(
            integrands,
            reach=self._reach(scaled, task.likelihood.known.fill({})),
            watched=self._watched(existence),
            degree=self._degree_in_a,
        )
        statuses = self._statuses(averages, existence)
        figures = [
            Figure(self.label_of(row, hyperprior), averages.values[which, i], statuses[i])
            for i, row in enumerate(self.rows)
            for which, hyperprior in enumerate(self.square.hyperpriors)
        ]
        return Outcome(figures + remote_flags(figures, self.targets, self.losses, remote))

    # What is averaged

    def _remote(self, likelihood: Likelihood) -> Remote:
        """The expectations that are infinite on the square, but nowhere within a sampler's reach.

        The tails are heaviest at the least `a`, and the rates are extreme at the two ends of `b`.
        """
        dtype = likelihood.failures.dtype
        a = jnp.full(likelihood.causes, _least_a(dtype), dtype)
        expectations = needs(self.losses, self.measures)
        first, last = (
            verdicts_at_known_shapes(
                likelihood, Gamma(a, jnp.full_like(a, b)), self.targets, expectations
            )
            for b in (0, self.square.upper)
        )
        return {
            question: verdict.remote & ~jnp.asarray(last[question].diverges)
            for question, verdict in first.items()
            if verdict.remote is not False
        }

    def _bayes_figures(
        self,
        task: Task,
        scaled: _ScaledExposure,
        mles: Sequence[Value | None],
        remote: Remote,
        a: Float[Array, "*batch"],
        fraction: Float[Array, "*batch"],
    ) -> list[Value]:
        """Each of the `rows` under the prior Gamma(a, fraction * upper)."""
        posterior_rate = scaled.exposure + scaled.upper * fraction
        rates = RatesPosterior.scaled(
            task.likelihood,
            prior_shapes=a[None],  # one row serves all causes
            rates=posterior_rate[None],
            log_unit=scaled.log_unit,
            terms=self.terms,
        )
        shapes = task.likelihood.known.fill({})
        expectations = needs(self.losses, self.measures)
        values = []
        for target, mle in zip(self.targets, mles, strict=True):
            own = remote_of(target, remote)
            given = given_shapes(rates, shapes, target, expectations, self.square.precise, own)
            values += self.measured(task, target, given.posterior, given.status, mle)
        return values

    def measured(
        self,
        task: Task,
        target: Target,
        posterior: Posterior,
        status: Int[Array, "*batch"],
        mle: Value | None,
    ) -> list[Value]:
        """One target's Bayes figures, in the order of `rows`. `status` is the whole posterior's."""

        def measure_of(loss: Loss, measure: str) -> Value:
            if measure != "e_mse":
                return loss_measure(loss, measure, posterior, status, mle)
            assert task.truth is not None
            estimate = loss_measure(loss, "estimate", posterior, status, mle)
            return Value((estimate.value - target.value(task.truth)) ** 2, estimate.status)

        return [measure_of(loss, measure) for loss in self.losses for measure in self.measures]

    # How many nodes the average needs

    def _reach(self, scaled: _ScaledExposure, shapes: tuple[Array, ...]) -> Float[Array, "*batch"]:
        """`upper / pole`, where `b = -pole` is the nearest singularity of any estimate.

        Every figure is singular where `T + b = 0`. One that holds `E[exp(k rate)]` with `k > 0`,
        which is `(1 - k / (T + b))**-(D + a)`, is so already where `T + b = k`.
        """
        pole = scaled.exposure
        for target in self.targets:
            for expectation in needs(self.losses, ["estimate"]):
                if _grows_exponentially(target, expectation):
                    k = abs(expectation.parameter) * exp(
                        log_factor(target, shapes, scaled.log_unit)
                    )
                    own_pole = scaled.exposure - k
                    # Otherwise the figure does not exist, and is not averaged.
                    pole = jnp.where(own_pole > 0, jnp.minimum(pole, own_pole), pole)
        reach = keep(lax.stop_gradient(scaled.upper / pole))
        return jnp.where(reach < jnp.inf, reach, 1)

    def _watched(self, existence: Int[Array, "rows *batch"]) -> Bool[Array, "rows *batch"]:
        """The rows that may ask for more nodes: those that exist, other than the errors.

        The error against the truth vanishes somewhere, so it has no relative accuracy. It settles
        when its estimate does.
        """
        has_relative_accuracy = flags([not row.is_error for row in self.rows], existence.ndim - 1)
        return (existence == 0) & has_relative_accuracy

    @property
    def _degree_in_a(self) -> int | None:
        """The figures' degree in `a`, if all are polynomials, so that a short rule is exact."""
        only_gammas = all(self._is_gamma_or_constant(target) for target in self.targets)
        only_cumulants = all(each.kind in _CUMULANTS for each in needs(self.losses))
        any_balanced = any(loss.needs_mle for loss in self.losses)
        if not (only_gammas and only_cumulants) or any_balanced:
            return None
        return 1 if set(self.measures) <= _LINEAR_IN_CUMULANTS else 2

    def _is_gamma_or_constant(self, target: Target) -> bool:
        is_mixture = target.of_one_rate and self.terms.masked > 0
        is_gamma = target.in_rate is InRate.PROPORTIONAL and not is_mixture
        return is_gamma or is_constant(target)

    # From averages to figures

    def label_of(self, row: EBayesRow, hyperprior: Hyperprior) -> Label:
        return Label(
            row.target.name,
            "ebayes",
            loss=row.loss.name,
            prior=f"{hyperprior.name} {self.label}".strip(),
            measure=row.measure,
        )

    def accurate_rows(self, averages: HyperAverages) -> Bool[Array, "rows *batch"]:
        """Whether each row's average has settled. An error is judged by its estimate's row."""
        if "e_mse" not in self.measures:
            return averages.accurate
        after_estimate = self.measures.index("e_mse")
        judges = [i - after_estimate if row.is_error else i for i, row in enumerate(self.rows)]
        return averages.accurate[np.array(judges)]

    def _statuses(
        self, averages: HyperAverages, existence: Int[Array, "rows *batch"]
    ) -> Int[Array, "rows *batch"]:
        """The hyperpriors share their nodes, so they share a status too."""
        # Over the hyperpriors. A NaN at any node reaches both.
        least = functools.reduce(jnp.minimum, list(averages.values))
        most = functools.reduce(jnp.maximum, list(averages.values))
        inaccurate = ~self.accurate_rows(averages) | jnp.isnan(most)

        never_zero = [zero_is_underflow(row.target, row.measure) for row in self.rows]
        underflows = flags(never_zero, least.ndim - 1) & (least == 0)
        overflows = jnp.isinf(most) | jnp.isinf(least)

        statuses = first_status(
            failed(existence),
            (inaccurate, Status.INACCURATE_INTEGRAL),
            (overflows | underflows, Status.OUT_OF_RANGE),
        )
        return keep(statuses)


def _least_a(dtype: DTypeLike) -> float:
    """`a` stays a little above 0, as it does in the square: `D + a > 0` even if `D = 0`."""
    return epsilon(dtype) ** 0.5


def _existence(
    bayes: Callable[[Array, Array], list[Value]], exposure: Float[Array, "*batch"]
) -> Int[Array, "rows *batch"]:
    """0 for a row that exists on the whole square, and otherwise the reason why it does not.

    Every condition for existence is hardest to meet at the corner `a = b = 0`, which no node
    reaches.
    """
    dtype = exposure.dtype
    least_a = jnp.full((1,) * exposure.ndim, _least_a(dtype), dtype)
    at_corner = bayes(least_a, jnp.zeros((), dtype))
    statuses = stack(jnp.broadcast_to(figure.status, exposure.shape) for figure in at_corner)
    # The corner's value is not used, so it need not be accurate.
    return keep(jnp.where(statuses == Status.INACCURATE_INTEGRAL.value, 0, statuses))


def _grows_exponentially(target: Target, expectation: Expectation) -> bool:
    """Whether the expectation is `E[exp(k rate)]` for some `k > 0`."""
    if target.in_rate is InRate.PROPORTIONAL:  # exp(c x), for x = factor * rate
        return expectation.kind == "log_mean_exp" and expectation.parameter > 0
    if target.in_rate is InRate.EXPONENTIAL:  # x**p, for x = exp(-factor * rate)
        return expectation.kind == "log_mean_power" and expectation.parameter < 0
    return False
