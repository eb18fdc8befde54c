"""The notes of a fit with no failure: each target's exact one-sided bound."""

import math

import jax.numpy as jnp
import pandas as pd
from jaxtyping import ArrayLike

from jaxsurv.inference.intervals.normal import End
from jaxsurv.inference.intervals.zero_failures import limits_without_failures, profile_expected
from jaxsurv.model.families.base import Family
from jaxsurv.model.known import Known
from jaxsurv.model.sample import Sample
from jaxsurv.model.targets.base import Target
from jaxsurv.model.targets.lives import scale_targets
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.runtime import compiling
from jaxsurv.spec.setting import Setting
from jaxsurv.status import Status
from jaxsurv.workflows.fit.preparation import sample_of

_DIGITS = 7  # of a bound
_MOST_DIGITS = 16  # that a float64 holds


def bound_notes(table: pd.DataFrame, setting: Setting) -> list[str]:
    """The bounds that exist, and how much less a profile limit in the table can be trusted."""
    if not (table["status"] == Status.NO_FAILURES.reason).any():
        return []
    bounds = _bounds(setting)
    if not bounds:
        return []
    notes = [
        f"exact zero-failure (Weibayes) bounds, with {_percent(setting.level, digits=6)} "
        "one-sided confidence if the family and the known values are right: "
        f"{', '.join(bounds)}."
    ]
    if (table["interval"] == "profile").any():
        confidence = -math.expm1(-profile_expected(setting.level))
        notes.append(
            "with no failure a profile limit is optimistic: its one-sided confidence is "
            f"{_percent(confidence, digits=4)}. "
            "To demonstrate reliability, quote the exact bound."
        )
    return notes


def _bounds(setting: Setting) -> list[str]:
    """Such as `scale > 3354.003`: for each target, and for the scale that a summary gives."""
    scales = scale_targets(setting.family, setting.causes)
    targets = tuple(dict.fromkeys([*setting.targets, *scales]))
    sample = sample_of(setting)
    limits = compiling.call(
        _exact_limits,
        sample,
        setting.known,
        family=setting.family,
        targets=targets,
        level=setting.level,
        quick=compiling.is_small(len(sample.log_time)),
    )
    if not limits:
        return []
    bounds = []
    for target, (lower, upper) in zip(targets, limits, strict=True):
        for relation, end in ((">", lower), ("<", upper)):
            exists = end.status == Status.CONVERGED and math.isfinite(end.value)
            if exists and end.value not in target.range:  # an end of the range says nothing
                bounds.append(f"{target.name} {relation} {_shown(target, float(end.value))}")
    return bounds


def _exact_limits(
    sample: Sample,
    known: dict[str, ArrayLike],
    family: Family,
    targets: tuple[Target, ...],
    level: float,
) -> list[tuple[End, End]] | None:
    """A kernel. At the bound, no unit fails with probability `exp(-expected) = 1 - level`."""
    likelihood = Likelihood.of(sample, Known.of(family, known, jnp.float64))
    expected = -math.log1p(-level)
    return limits_without_failures(likelihood, targets, expected)


def _shown(target: Target, value: float) -> str:
    """A probability's leading nines do not count as digits."""
    is_probability = target.scale.log_complement is not None
    digits = _DIGITS + _leading_nines(value) if is_probability else _DIGITS
    return f"{value:.{min(digits, _MOST_DIGITS)}g}"


def _percent(probability: float, digits: int) -> str:
    """With at least two digits after any leading nines, so that it is never rounded to 100%."""
    digits = max(digits, _leading_nines(probability) + 2)
    return f"{100 * probability:.{digits}g}%"


def _leading_nines(probability: float) -> int:
    return int(-math.log10(1 - probability))
