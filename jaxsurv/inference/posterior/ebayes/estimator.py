"""E-Bayes estimation with every shape known: Bayes figures, averaged over the gamma prior's own parameters."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.inference.figures import Estimator, Figure, Label, Outcome, Task
from jaxsurv.inference.posterior.conjugate.conditional import given_shapes, is_constant, log_factor
from jaxsurv.inference.posterior.conjugate.rates import MixtureLengths, RatesPosterior
from jaxsurv.inference.posterior.decisions import balancing_estimates, zero_is_underflow
from jaxsurv.inference.posterior.ebayes.hyperpriors import HyperAverages, Square
from jaxsurv.inference.posterior.workload import tile_for, work_per_sample
from jaxsurv.model.expectations import Posterior, Value
from jaxsurv.model.losses.base import Loss, needs
from jaxsurv.model.targets.base import InRate, Target
from jaxsurv.numerics.elementary import exp, log
from jaxsurv.numerics.trees import align, failed, first_status, pytree, static
from jaxsurv.runtime.fusion import keep, stack
from jaxsurv.status import Status


@pytree
class EBayes(Estimator):
    """All causes share one Gamma(a, b) prior. `measures` may hold `e_mse`, which needs the task's truth."""

    square: Square
    terms: MixtureLengths = static()
    targets: tuple[Target, ...] = static()
    losses: tuple[Loss, ...] = static()
    measures: tuple[str, ...] = static()
    label: str = static()

    @property
    def cost(self) -> float:
        return len(self.targets) * work_per_sample(self.targets, self.losses, self.terms) / 3

    @property
    def largest_tile(self) -> int:
        return tile_for(16 * work_per_sample(self.targets, self.losses, self.terms))

    @property
    def rows(self) -> list[tuple[Target, Loss, str]]:
        return [
            (target, loss, measure)
            for target in self.targets
            for loss in self.losses
            for measure in self.measures
        ]

    def __call__(self, task: Task) -> Outcome:
        likelihood, log_exposure = task.likelihood, task.likelihood.known_log_exposure
        assert log_exposure is not None
        dtype, shapes = log_exposure.dtype, likelihood.known.fill({})
        log_upper = log(jnp.asarray(self.square.upper, dtype))
        log_unit = keep(lax.stop_gradient(jnp.maximum(log_exposure, log_upper)))
        exposure, upper = exp(log_exposure - log_unit), exp(log_upper - log_unit)
        mles = balancing_estimates(likelihood, self.targets, self.losses)

        def bayes(a: Array, fraction: Array) -> list[Value]:
            rates = (exposure + upper * fraction)[None]
            posterior = RatesPosterior.scaled(likelihood, a[None], rates, log_unit, self.terms)
            return [
                value
                for target, mle in zip(self.targets, mles, strict=True)
                for value in self._measures(task, posterior, target, mle)
            ]

        def at_nodes(a: Array, fraction: Array) -> list[Array]:
            return [jnp.where(status == 0, value, jnp.nan) for value, status in bayes(a, fraction)]

        # Every condition for existence is hardest to meet at the corner, which no node reaches.
        corner = bayes(
            jnp.full((1,) * exposure.ndim, jnp.finfo(dtype).eps ** 0.5, dtype), jnp.zeros((), dtype)
        )
        absent = stack(jnp.broadcast_to(status, exposure.shape) for _, status in corner)
        absent = keep(jnp.where(absent == Status.INACCURATE_INTEGRAL.value, 0, absent))
        # The error against the truth vanishes somewhere, so it has no relative accuracy; it settles with the estimate.
        watched = (absent == 0) & align(
            jnp.asarray([measure != "e_mse" for *_, measure in self.rows]), exposure.ndim
        )
        reach = keep(lax.stop_gradient(upper / self._pole(exposure, shapes, log_unit)))
        averages = self.square.average(
            at_nodes, jnp.where(reach < jnp.inf, reach, 1), watched, self._degree
        )
        return Outcome(self._figures(averages, absent))

    def _figures(self, averages: HyperAverages, absent: Array) -> list[Figure]:
        """The hyperpriors share their nodes, so they share a status too."""
        rows, values = self.rows, averages.values
        judged = [
            row - self.measures.index(name) * (name == "e_mse")
            for row, (_, _, name) in enumerate(rows)
        ]
        accurate = (
            averages.accurate[np.array(judged)] if "e_mse" in self.measures else averages.accurate
        )
        least, most = (
            functools.reduce(jnp.minimum, list(values)),
            functools.reduce(jnp.maximum, list(values)),
        )
        positive = align(
            jnp.asarray([zero_is_underflow(target, measure) for target, _, measure in rows]),
            least.ndim - 1,
        )
        statuses = keep(
            first_status(
                failed(absent),
                (~accurate | jnp.isnan(most), Status.INACCURATE_INTEGRAL),
                (
                    jnp.isinf(most) | jnp.isinf(least) | (positive & (least == 0)),
                    Status.OUT_OF_RANGE,
                ),
            )
        )
        priors = [
            f"{hyperprior.name} {self.label}".strip() for hyperprior in self.square.hyperpriors
        ]
        return [
            Figure(
                Label(target.name, "ebayes", loss.name, prior, "", measure),
                values[place, row],
                statuses[row],
            )
            for row, (target, loss, measure) in enumerate(rows)
            for place, prior in enumerate(priors)
        ]

    def _measures(
        self, task: Task, rates: RatesPosterior, target: Target, mle: Value | None
    ) -> list[Value]:
        shapes, expectations = task.likelihood.known.fill({}), needs(self.losses, self.measures)
        given = given_shapes(rates, shapes, target, expectations, self.square.precise)
        return self.measured(task, target, given.posterior, given.status, mle)

    def measured(
        self, task: Task, target: Target, posterior: Posterior, status: Array, mle: Value | None
    ) -> list[Value]:
        """One target's Bayes figures, in the order of `rows`. `status` is that of the posterior as a whole."""
        values = []
        for loss in self.losses:
            for measure in self.measures:
                value, own = loss.measure(
                    "estimate" if measure == "e_mse" else measure, posterior, mle
                )
                if measure == "e_mse":
                    assert task.truth is not None
                    value = (value - target.value(task.truth)) ** 2
                values.append(Value(value, first_status(failed(status), failed(own))))
        return values

    def _pole(self, exposure: Array, shapes: tuple[Array, ...], log_unit: Array) -> Array:
        """`-b` at the nearest singularity: the exposure, less what a growing exponential takes from it."""
        pole = exposure
        for target in self.targets:
            for kind, parameter in needs(self.losses, ["estimate"]):
                of_rate = (
                    target.in_rate is InRate.PROPORTIONAL
                    and kind == "log_mean_exp"
                    and parameter > 0
                )
                if of_rate or (
                    target.in_rate is InRate.EXPONENTIAL
                    and kind == "log_mean_power"
                    and parameter < 0
                ):
                    left = exposure - abs(parameter) * exp(log_factor(target, shapes, log_unit))
                    pole = jnp.where(left > 0, jnp.minimum(pole, left), pole)
        return pole

    @property
    def _degree(self) -> int | None:
        """The figures' degree in `a`, if all are polynomials: a gamma's cumulants are linear in its shape."""
        cumulants = all(
            each.kind in ("mean", "variance", "log_mean_exp") for each in needs(self.losses)
        )
        gammas = all(
            is_constant(target)
            or (
                target.in_rate is InRate.PROPORTIONAL
                and not (target.of_one_rate and self.terms.masked)
            )
            for target in self.targets
        )
        if not (cumulants and gammas) or any(loss.needs_mle for loss in self.losses):
            return None
        return 1 if set(self.measures) <= {"estimate", "risk"} else 2
