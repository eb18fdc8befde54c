"""The notes of a fit with no failure: each target's exact one-sided bound."""

import math
from typing import Any

import jax.numpy as jnp
import pandas as pd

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

_DIGITS = 7
_MOST_DIGITS = 16


def bound_notes(table: pd.DataFrame, setting: Setting) -> list[str]:
    """The bounds that exist, and how much less a profile limit in the table can be trusted."""
    if not (table["status"] == Status.NO_FAILURES.reason).any() or not (bounds := _bounds(setting)):
        return []
    notes = [
        f"exact zero-failure (Weibayes) bounds, with {100 * setting.level:g}% one-sided confidence if the family and "
        f"the known values are right: {', '.join(bounds)}."
    ]
    if (table["interval"] == "profile").any():
        confidence = -math.expm1(-profile_expected(setting.level))
        notes.append(
            f"with no failure a profile limit is optimistic: its one-sided confidence is {100 * confidence:.4g}%. "
            "To demonstrate reliability, quote the exact bound."
        )
    return notes


def _bounds(setting: Setting) -> list[str]:
    """Such as `scale > 3354.003`: for each target, and for the scale that the summary would have given."""
    targets = tuple(
        dict.fromkeys([*setting.targets, *scale_targets(setting.family, setting.causes)])
    )
    assert setting.sample is not None
    quick = compiling.is_small(len(setting.sample.log_time))
    fixed: dict[str, Any] = {
        "family": setting.family,
        "targets": targets,
        "level": setting.level,
        "quick": quick,
    }
    if not (found := compiling.call(_exact_limits, setting.sample, setting.known, **fixed)):
        return []
    return [
        f"{target.name} {relation} {_shown(target, float(end.value))}"
        for target, ends in zip(targets, found, strict=True)
        for relation, end in zip("><", ends, strict=True)
        if not end.status and math.isfinite(end.value) and end.value not in target.range
    ]


def _exact_limits(
    sample: Sample, known: dict[str, Any], family: Family, targets: tuple[Target, ...], level: float
) -> list[tuple[End, End]] | None:
    likelihood = Likelihood.of(sample, Known.of(family, known, jnp.float64))
    return limits_without_failures(likelihood, targets, -math.log1p(-level))


def _shown(target: Target, value: float) -> str:
    """A probability's leading nines do not count as digits."""
    nines = int(-math.log10(1 - value)) if target.scale.log_complement else 0
    return f"{value:.{min(_DIGITS + nines, _MOST_DIGITS)}g}"
