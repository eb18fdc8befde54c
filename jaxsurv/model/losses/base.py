"""Losses, each written once in terms of posterior expectations, whichever way those are computed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from jaxsurv.errors import InputError
from jaxsurv.model.expectations import (
    MEAN,
    VARIANCE,
    Expectation,
    Posterior,
    Value,
    derived,
)
from jaxsurv.model.targets.base import Target

MEASURES = ("estimate", "risk", "posterior_mse")


@dataclass(frozen=True)
class Loss:
    """A loss `L(d, x)` for estimating `x` by `d`. `mle` is the target's MLE, for a loss that `needs_mle`."""

    needs_mle: ClassVar[bool] = False
    needs_positive: ClassVar[bool] = False

    @property
    def name(self) -> str:
        """Its one spelling."""
        raise NotImplementedError

    def expectations(self) -> tuple[Expectation, Expectation]:
        """What the estimate reads, and what the risk reads besides."""
        raise NotImplementedError

    def estimate(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """The `d` with the least posterior expected loss."""
        raise NotImplementedError

    def risk(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """That least posterior expected loss."""
        raise NotImplementedError

    def posterior_mse(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`E[(x - d)**2] = Var[x] + (E[x] - d)**2` at the estimate."""
        estimate, mean, variance = (
            self.estimate(posterior, mle),
            posterior.mean(),
            posterior.variance(),
        )
        return derived(
            variance.value + (mean.value - estimate.value) ** 2, estimate, mean, variance
        )

    def measure(self, measure: str, posterior: Posterior, mle: Value | None = None) -> Value:
        """One of `MEASURES`."""
        return getattr(self, measure)(posterior, mle)


def needs(losses: Iterable[Loss], measures: Sequence[str] = MEASURES) -> tuple[Expectation, ...]:
    """The expectations that these measures of these losses read."""
    found: list[Expectation] = []
    for loss in losses:
        found += loss.expectations()[: 2 if "risk" in measures else 1]
        found += [MEAN, VARIANCE] if "posterior_mse" in measures else []
    return tuple(dict.fromkeys(found))


def check_suited(losses: Iterable[Loss], targets: Iterable[Target]) -> None:
    """Refuse a loss that takes the logarithm of a target that may be negative."""
    signed = [target.name for target in targets if target.scale.log_value is None]
    for loss in losses:
        if loss.needs_positive and signed:
            raise InputError(
                f"{loss.name} needs a positive target, and {signed[0]} may be negative; use se or linex"
            )
