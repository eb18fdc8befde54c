"""Targets: the quantities to estimate, as functions of the parameters.

Each is computed on a *link* scale that covers the whole line (a logarithm, for most), where it neither underflows nor
rounds to 1. Errors and intervals are carried from there.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model.checks import shown
from jaxsurv.model.families.base import POSITIVE, Family, Parameters
from jaxsurv.numerics.elementary import (
    exp,
    inverse_log_softplus,
    log,
    log_one_minus_exp_minus_exp,
    log_or_minus_inf,
    softplus,
)

Function = Callable[[Array], Array]
_CALL = re.compile(r"([A-Za-z_]\w*)\s*(?:\((.*)\))?", re.ASCII)
_ARGUMENTS = {"survival": ("t", math.inf), "hazard": ("t", math.inf), "quantile": ("p", 1.0)}
_B_LIFE = re.compile(r"[Bb]([-+]?(?:\d+\.?\d*|\.\d+))", re.ASCII)  # a sign is read only to be refused clearly


@dataclass(frozen=True)
class Scale:
    """From the link to the value. A positive target also has `log_value`; a probability, `log_complement` too."""

    value: Function
    log_value: Function | None = None
    log_complement: Function | None = None
    increasing: bool = True


_LOG = Scale(exp, lambda x: x)
_LOGIT = Scale(lambda x: jnp.exp(-softplus(-x)), lambda x: -softplus(-x), lambda x: -softplus(x))
_LOG_LOG = Scale(lambda x: exp(-exp(x)), lambda x: -exp(x), log_one_minus_exp_minus_exp, increasing=False)


@dataclass(frozen=True)
class Target:
    """A target of one family.

    `kind` is `rate`, `shape` (any other parameter), `relative_risk`, `scale`, `cause_scale`, `survival`, `hazard`,
    `quantile`, `mean` or `cv`. `index` is the cause, or the place among the shapes.
    """

    name: str
    family: Family
    kind: str
    index: int = 0
    argument: float = 0.0

    @property
    def parameter(self) -> str | None:
        """The family's name for it, if it is a parameter."""
        return {"rate": self.family.rate_name, "shape": self.name}.get(self.kind)

    @property
    def fixed_by(self) -> tuple[str, ...]:
        """Parameters that leave it no freedom once they are all known."""
        if self.is_own_scale:
            return self.family.parameters[self.index :: self.family.own_causes]
        name = self.family.rate_name if self.kind == "relative_risk" else self.parameter
        return (name,) if name else self.family.parameters

    @property
    def is_cause_scale(self) -> bool:
        """Whether it is one cause's scale, which is infinite where that cause's rate is 0."""
        return self.kind == "cause_scale"

    @property
    def is_own_scale(self) -> bool:
        """Whether it is the scale of a cause that has its own shape, and so has no share of a common rate."""
        return self.is_cause_scale and self.family.own_causes > 0

    @property
    def of_one_rate(self) -> bool:
        """Whether it sees the rate of the cause `index`, and neither the other causes' nor the total."""
        return self.kind == "rate" or (self.is_cause_scale and not self.is_own_scale)

    @property
    def of_one_cause(self) -> bool:
        """Whether it depends on the part that the cause `index` has in the failures."""
        return self.of_one_rate or self.kind == "relative_risk"

    @property
    def is_time(self) -> bool:
        """Whether it is a length of life, which falls as the rate rises."""
        return self.kind in ("scale", "cause_scale", "quantile", "mean")

    @property
    def is_moment(self) -> bool:
        """Whether a heavy tail can make it infinite."""
        return self.kind in ("mean", "cv")

    @property
    def range(self) -> tuple[float, float]:
        """The ends of the open range of its values."""
        if self.kind == "shape":
            domain = self.family.domain(self.name)
            return domain.low, domain.high
        return 0.0, 1.0 if self.scale.log_complement else math.inf

    @property
    def trend_in_rate(self) -> int:
        """1 if the link rises with the rate, from one end of the line to the other; -1 if it falls so; otherwise 0."""
        return -1 if self.is_time else int(self.kind in ("rate", "survival", "hazard"))

    @property
    def scale(self) -> Scale:
        if self.kind == "shape" and (domain := self.family.domain(self.name)) != POSITIVE:
            return Scale(domain.constrain, (lambda x: log(domain.constrain(x))) if domain.low >= 0 else None)
        return {"survival": _LOG_LOG, "relative_risk": _LOGIT}.get(self.kind, _LOG)

    def value(self, point: Parameters) -> Array:
        if self.kind == "rate" and point.causes > 1:
            return point.shares[self.index] * exp(point.log_rate)
        return point.shapes[self.index] if self.kind == "shape" else self.scale.value(self.link(point))

    def link(self, point: Parameters) -> Array:
        """The log of the target; for survival, the log of `H`; for a relative risk, the logit."""

        def constant(value: float) -> Array:
            return jnp.asarray(value, point.log_rate.dtype)

        match self.kind:
            case "rate":
                return point.log_rate + (log_or_minus_inf(point.shares[self.index]) if point.causes > 1 else 0)
            case "shape":
                return self.family.domain(self.name).unconstrain(point.shapes[self.index])
            case "relative_risk":
                risks = self.family.relative_risks(point)
                return log_or_minus_inf(risks[self.index]) - log_or_minus_inf(jnp.delete(risks, self.index, 0).sum(0))
            case "survival":
                return point.log_cumulative_hazard(constant(math.log(self.argument)))
            case "hazard":
                return point.log_hazard(constant(math.log(self.argument)))
            case "scale":
                return point.log_time_at(constant(0))
            case "cause_scale":
                return self.family.log_cause_scale(point, self.index)
            case "quantile":
                return point.log_time_at(constant(math.log(-math.log1p(-self.argument))))
            case "mean":
                return self.family.log_mean(point.log_rate, *point.shapes)
        ratio = self.family.log_moment_ratio(point.log_rate, *point.shapes)
        infinite = ratio == jnp.inf
        return jnp.where(infinite, jnp.inf, inverse_log_softplus(log(jnp.where(infinite, 1, ratio))) / 2)


def format_number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")


def spell_target(text: Any) -> str:
    """A target's one spelling, whatever its spacing and number format. Checks all that needs no family.

    A B-life stays as it was written, and unchecked, since a family may have a parameter such as `b0`.
    """
    if isinstance(text, str) and _B_LIFE.fullmatch(text.strip()):
        return text.strip()
    call = _CALL.fullmatch(text.strip()) if isinstance(text, str) else None
    if not call:
        raise InputError(f"cannot read the target {shown(text)}; write a name such as 'rate' or 'survival(0.5)'")
    name, argument = call.groups()
    if name not in _ARGUMENTS:
        if argument is not None:
            raise InputError(unknown_name("target with an argument", name, _ARGUMENTS))
        return name
    letter, most = _ARGUMENTS[name]
    try:
        value = float(argument or "")
    except ValueError:
        raise InputError(f"the target {shown(text)} needs a number {letter}, as in '{name}(0.5)'") from None
    if not 0 < value < most:
        wanted = "positive and finite" if most > 1 else "between 0 and 1"
        raise InputError(f"in the target {shown(text)}, {letter} must be {wanted}")
    return f"{name}({format_number(value)})"


def is_shorthand(name: str) -> bool:
    """Whether it is `median`, a B-life or a cause's scale: names that a user's family may give to a parameter."""
    return name == "median" or bool(_B_LIFE.fullmatch(name) or re.fullmatch(r"scale\d+", name))


def _named_fraction(name: str) -> float | None:
    """The fraction failed that `median` or a B-life such as `B10` stands for; None for any other name."""
    if name == "median":
        return 0.5
    if not (life := _B_LIFE.fullmatch(name)):
        return None
    fraction = float(f"{life[1]}e-2")  # rounded once, so that B63.2 is exactly quantile(0.632)
    if not 0 < fraction < 1:
        raise InputError(
            f"in the target {shown(name)}, the percentage failed must be above 0 and below 100, as in 'B10' or 'B0.1'"
        )
    return fraction


def scale_targets(family: Family, causes: int) -> tuple[Target, ...]:
    """`scale`, then each cause's, as far as the family has them."""
    whole = [Target("scale", family, "scale")] if family.has_scale_target else []
    by_cause = range(causes if causes > 1 and family.has_cause_scales() else 0)
    return (*whole, *(Target(f"scale{cause + 1}", family, "cause_scale", cause) for cause in by_cause))


def find_target(text: Any, family: Family, causes: int) -> Target:
    """The target that a text names, for a family with that many causes. A parameter's name means that parameter."""
    name = spell_target(text)
    kind, _, argument = name.partition("(")
    if argument:
        return Target(name, family, kind, argument=float(argument[:-1]))
    choices: dict[str, tuple[str, int]] = {"mean": ("mean", 0), "cv": ("cv", 0)}
    choices |= {target.name: (target.kind, target.index) for target in scale_targets(family, causes)}
    if causes > 1:
        choices |= {f"relative_risk{cause + 1}": ("relative_risk", cause) for cause in range(causes)}
    rates = family.labels(causes, held=family.shape_names())
    choices |= {label: ("rate", cause) for cause, label in enumerate(rates)}
    choices |= {label: ("shape", index) for index, label in enumerate(family.shape_names())}
    if name in choices:
        return Target(name, family, *choices[name])
    if fraction := _named_fraction(name):
        return Target(name, family, "quantile", argument=fraction)
    plain = list(dict.fromkeys([*choices, "median", "B10"]))
    valid = ", ".join([*plain, *(f"{kind}({letter})" for kind, (letter, _) in _ARGUMENTS.items())])
    model = f"{family.name} with {causes} causes" if causes > 1 else family.name
    hint = unknown_name("target", name, [*plain, *_ARGUMENTS]).partition("; choose")[0]
    raise InputError(f"{hint} ({model} has {valid})")
