"""Losses, each written once in terms of posterior expectations, whichever way those are computed."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model.checks import format_number
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.elementary import exp, log1p
from jaxsurv.numerics.trees import failed, first_status

MEASURES = ("estimate", "risk", "posterior_mse")


class Value(NamedTuple):
    """A number for each sample. It means nothing where the status is not 0."""

    value: Array
    status: Array


def derived(value: Array, *sources: Value) -> Value:
    """A value that exists where all its sources do."""
    return Value(value, first_status(*(failed(source.status) for source in sources)))


class Posterior:
    """The posterior of one target `x`, as far as a loss looks at it. `c` and `p` are Python numbers."""

    def mean(self) -> Value:
        raise NotImplementedError

    def variance(self) -> Value:
        raise NotImplementedError

    def mean_log(self) -> Value:
        """`E[log x]`."""
        raise NotImplementedError

    def log_mean_exp(self, c: float) -> Value:
        """`log E[exp(c x)]`."""
        raise NotImplementedError

    def log_mean_power(self, p: float) -> Value:
        """`log E[x**p]`."""
        raise NotImplementedError

    def exp_gap(self, c: float) -> Value:
        """`log E[exp(c x)] - c E[x]`. It cancels in a narrow posterior, so a subclass that can do better should."""
        whole, mean = self.log_mean_exp(c), self.mean()
        return derived(whole.value - c * mean.value, whole, mean)

    def power_gap(self, p: float) -> Value:
        """`log E[x**p] - p E[log x]`, likewise."""
        whole, mean = self.log_mean_power(p), self.mean_log()
        return derived(whole.value - p * mean.value, whole, mean)


class Expectation(NamedTuple):
    """One of the first five methods of `Posterior`, by name, with its argument if it has one."""

    kind: str
    parameter: float = 0.0

    def under(self, posterior: Posterior) -> Value:
        return getattr(posterior, self.kind)(*([self.parameter] if self.parameter else []))


MEAN, VARIANCE, MEAN_LOG = Expectation("mean"), Expectation("variance"), Expectation("mean_log")


@dataclass(frozen=True)
class Tabulated(Posterior):
    """A posterior whose expectations were computed beforehand: those that `needs` listed."""

    values: Mapping[Expectation, Value]

    def mean(self) -> Value:
        return self.values[MEAN]

    def variance(self) -> Value:
        return self.values[VARIANCE]

    def mean_log(self) -> Value:
        return self.values[MEAN_LOG]

    def log_mean_exp(self, c: float) -> Value:
        return self.values[Expectation("log_mean_exp", c)]

    def log_mean_power(self, p: float) -> Value:
        return self.values[Expectation("log_mean_power", p)]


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


@dataclass(frozen=True)
class SquaredError(Loss):
    """`(d - x)**2`."""

    @property
    def name(self) -> str:
        return "se"

    def expectations(self) -> tuple[Expectation, Expectation]:
        return MEAN, VARIANCE

    def estimate(self, posterior: Posterior, mle: Value | None = None) -> Value:
        return posterior.mean()

    def risk(self, posterior: Posterior, mle: Value | None = None) -> Value:
        mean, variance = posterior.mean(), posterior.variance()
        return derived(variance.value, mean, variance)


@dataclass(frozen=True)
class Linex(Loss):
    """`exp(c (d - x)) - c (d - x) - 1`. A positive `c` makes overestimates the more costly."""

    c: float

    @property
    def name(self) -> str:
        return f"linex({format_number(self.c)})"

    def expectations(self) -> tuple[Expectation, Expectation]:
        return Expectation("log_mean_exp", -self.c), MEAN

    def estimate(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`-log E[exp(-c x)] / c`."""
        moment = posterior.log_mean_exp(-self.c)
        return Value(moment.value * (-1 / self.c), moment.status)

    def risk(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`c (E[x] - d)`."""
        return posterior.exp_gap(-self.c)


@dataclass(frozen=True)
class GeneralEntropy(Loss):
    """`(d / x)**q - q log(d / x) - 1`."""

    q: float
    needs_positive = True

    @property
    def name(self) -> str:
        return f"ge({format_number(self.q)})"

    def expectations(self) -> tuple[Expectation, Expectation]:
        return Expectation("log_mean_power", -self.q), MEAN_LOG

    def estimate(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`E[x**-q]**(-1 / q)`."""
        moment = posterior.log_mean_power(-self.q)
        return Value(exp(moment.value * (-1 / self.q)), moment.status)

    def risk(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`q (E[log x] - log d)`."""
        return posterior.power_gap(-self.q)


@dataclass(frozen=True)
class BalancedLinex(Loss):
    """`w linex(d, mle) + (1 - w) linex(d, x)`."""

    c: float
    w: float
    needs_mle = True

    @property
    def name(self) -> str:
        return f"blinex(c={format_number(self.c)} w={format_number(self.w)})"

    def expectations(self) -> tuple[Expectation, Expectation]:
        return Linex(self.c).expectations()

    def estimate(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`-log(w exp(-c mle) + (1 - w) E[exp(-c x)]) / c`."""
        assert mle is not None
        moment = posterior.log_mean_exp(-self.c)
        return derived(self._log_mixed(-self.c * mle.value, moment.value) / -self.c, moment, mle)

    def risk(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`c (w mle + (1 - w) E[x] - d)`, with both exponents measured from their weighted mean."""
        assert mle is not None
        gap, mean = posterior.exp_gap(-self.c), posterior.mean()
        apart = self.c * (mean.value - mle.value) - gap.value
        return derived((1 - self.w) * gap.value + self._mixing_gap(apart), gap, mean, mle)

    def _log_mixed(self, first: Array, second: Array) -> Array:
        """`log(w exp(first) + (1 - w) exp(second))`, from the larger, so that it keeps its digits for a small `c`."""
        if not self.w:
            return second
        above = first > second
        weight, below = (
            jnp.where(above, 1 - self.w, self.w),
            jnp.where(above, second - first, first - second),
        )
        return jnp.where(above, first, second) + log1p(weight * jnp.expm1(below))

    def _mixing_gap(self, apart: Array) -> Array:
        """`log(w exp(apart) + 1 - w) - w apart`: a Bernoulli's cumulant series where the two terms would cancel."""
        w, spread = self.w, self.w * (1 - self.w)
        series = (
            spread * apart**2 * (1 / 2 + apart * ((1 - 2 * w) / 6 + apart * (1 - 6 * spread) / 24))
        )
        return jnp.where(
            jnp.abs(apart) < 3e-4, series, self._log_mixed(apart, jnp.zeros_like(apart)) - w * apart
        )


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


_FORMS: dict[str, tuple[type[Loss], tuple[str, ...], str]] = {
    "se": (SquaredError, (), "se"),
    "linex": (Linex, ("c",), "linex(1.5)"),
    "ge": (GeneralEntropy, ("q",), "ge(1.2)"),
    "blinex": (BalancedLinex, ("c", "w"), "blinex(c=1 w=0.3)"),
}
_CALL = re.compile(r"([A-Za-z_]\w*)\s*(?:\((.*)\))?", re.ASCII)


def find_loss(text: Any) -> Loss:
    """The loss that a text names. Its numbers may be named or in order, with commas or spaces between."""
    call = _CALL.fullmatch(text.strip()) if isinstance(text, str) else None
    if not call:
        raise InputError(f"cannot read the loss {text!r}; write one such as 'se' or 'linex(1.5)'")
    if call[1] not in _FORMS:
        raise InputError(unknown_name("loss", call[1], _FORMS))
    kind, letters, example = _FORMS[call[1]]
    pairs = [
        word.rpartition("=")
        for word in re.sub(r"\s*=\s*", "=", call[2] or "").replace(",", " ").split()
    ]
    try:
        values = {
            name or letter: float(number) + 0.0
            for (name, _, number), letter in zip(pairs, letters, strict=True)
        }
        numbers = [values[letter] for letter in letters]
    except (ValueError, KeyError):
        raise InputError(f"cannot read the loss {text!r}; write it as in {example!r}") from None
    if numbers and not (math.isfinite(numbers[0]) and numbers[0]):
        limit = "" if kind is GeneralEntropy else "; its limit at 0 is 'se'"
        raise InputError(f"in the loss {text!r}, {letters[0]} must be finite and not 0{limit}")
    if not 0 <= values.get("w", 0) < 1:
        raise InputError(f"in the loss {text!r}, w must be at least 0 and below 1")
    return kind(*numbers)


def find_losses(texts: Iterable[Any]) -> tuple[Loss, ...]:
    """At least one loss, without repeats."""
    if not (losses := tuple(dict.fromkeys(find_loss(text) for text in texts))):
        raise InputError("losses is empty; name one, such as 'se'")
    return losses
