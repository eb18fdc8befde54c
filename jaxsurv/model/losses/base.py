"""What a loss is. Each is written once, in terms of posterior expectations, however computed.

A new loss is a frozen dataclass whose fields are the numbers in its name. It gives its `keyword`
and an `example`, and writes what is not implemented here.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import ClassVar

from jaxtyping import Array, Float

from jaxsurv.errors import InputError
from jaxsurv.model.checks import format_number
from jaxsurv.model.expectations import MEAN, VARIANCE, Expectation, Posterior, Value, derived
from jaxsurv.model.registry import Registry
from jaxsurv.model.targets.base import Target

MEASURES = ("estimate", "risk", "posterior_mse")

Numbers = Float[Array, "*batch"]


@dataclass(frozen=True)
class Loss:
    """A loss `L(d, x)` for estimating `x` by `d`.

    Attributes:
        keyword: its name without the numbers, such as "linex".
        example: a whole name, such as "linex(1.5)". Messages show it, and the tests try it.
        needs_mle: whether its methods read `mle`, the target's MLE.
        needs_positive: whether it takes the target's logarithm.
    """

    keyword: ClassVar[str]
    example: ClassVar[str]
    needs_mle: ClassVar[bool] = False
    needs_positive: ClassVar[bool] = False

    def formula(self, d: Numbers, x: Numbers, mle: Numbers | None = None) -> Numbers:
        """`L(d, x)` itself: the definition that `estimate` and `risk` are tested against."""
        raise NotImplementedError

    def expectations(self) -> tuple[Expectation, ...]:
        """First what the estimate reads, then what the risk reads besides."""
        raise NotImplementedError

    def estimate(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """The `d` with the least posterior expected loss."""
        raise NotImplementedError

    def risk(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """That least posterior expected loss."""
        raise NotImplementedError

    def posterior_mse(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`E[(x - d)**2] = Var[x] + (E[x] - d)**2` at the estimate."""
        estimate = self.estimate(posterior, mle)
        mean = posterior.mean()
        variance = posterior.variance()
        mse = variance.value + (mean.value - estimate.value) ** 2
        return derived(mse, estimate, mean, variance)

    def measure(self, measure: str, posterior: Posterior, mle: Value | None = None) -> Value:
        """One of `MEASURES`."""
        return getattr(self, measure)(posterior, mle)

    # Its name and its numbers

    @classmethod
    def letters(cls) -> tuple[str, ...]:
        """The names of its numbers, in order."""
        return tuple(field.name for field in fields(cls))

    def problem(self) -> str | None:
        """What is wrong with its numbers, if anything, as in "w must be below 1"."""
        return None

    @property
    def name(self) -> str:
        """Its one spelling. Numbers are named where there are several."""
        numbers = {letter: format_number(getattr(self, letter)) for letter in self.letters()}
        if not numbers:
            return self.keyword
        if len(numbers) == 1:
            words = list(numbers.values())
        else:
            words = [f"{letter}={number}" for letter, number in numbers.items()]
        return f"{self.keyword}({' '.join(words)})"


LOSSES: Registry[type[Loss]] = Registry("loss", lambda loss: loss.keyword)


def needs(losses: Iterable[Loss], measures: Sequence[str] = MEASURES) -> tuple[Expectation, ...]:
    """The expectations that these measures of these losses read."""
    found: list[Expectation] = []
    for loss in losses:
        for_estimate, *for_risk = loss.expectations()
        found.append(for_estimate)
        if "risk" in measures:
            found += for_risk
        if "posterior_mse" in measures:
            found += [MEAN, VARIANCE]
    return tuple(dict.fromkeys(found))


def check_suited(losses: Iterable[Loss], targets: Iterable[Target]) -> None:
    """Refuse a loss that takes the logarithm of a target that may be negative.

    No loss suits a target with a pole.
    """
    targets = list(targets)
    if with_pole := [target.name for target in targets if target.may_have_a_pole]:
        raise InputError(
            f"{with_pole[0]} has no Bayes estimate on the real line, because it is unbounded near "
            "a mean of 0; estimate it by mle, or choose a quantile"
        )
    signed = [target.name for target in targets if target.scale.log_value is None]
    for loss in losses:
        if loss.needs_positive and signed:
            raise InputError(
                f"{loss.name} needs a positive target, and {signed[0]} may be negative; "
                "use se or linex"
            )
