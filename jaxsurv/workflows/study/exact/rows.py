"""`exact = true`: where it applies, its rows, and what it can say about a simulated cell."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.inference.figures import BeyondExposure, Estimator, Label
from jaxsurv.model.targets.base import InRate
from jaxsurv.output.tables.study_rows import estimator_label
from jaxsurv.spec.methods.base import Method, find_method
from jaxsurv.spec.top import Study
from jaxsurv.workflows.study.cells import DURATION, FAILURES, Cell
from jaxsurv.workflows.study.exact.curves import Curves
from jaxsurv.workflows.study.exact.integrals import IntegratedRow, integrated_rows
from jaxsurv.workflows.study.summary import Row, flags_as_cautions

_NEGLIGIBLE = (
    1e-6  # a figure that is missing or flagged with a smaller probability brings no warning
)

# Unless a target depends on the rate in a general way, a figure has at most a pole of this order at
# an exposure of 0. The density of more failures than this outweighs it.
_STRONGEST_POLE = 4


def obstacle(cell: Cell) -> str | None:
    """Why the cell's estimates are not functions of one gamma variable, if they are not."""
    setting = cell.setting
    family = setting.family
    if setting.causes > 1:
        return "with competing causes the failures by cause are random too"
    if not family.rate_name or family.rate_name in setting.known:
        return "it needs a rate that multiplies the cumulative hazard and is not known"
    if free := [name for name in family.shape_names() if name not in setting.known]:
        return f"the estimates depend on every time unless {' and '.join(free)} is known"
    if not cell.plan.always_sees_m_failures:
        return (
            "the exposure is a gamma variable under progressive and adaptive2, "
            f"but not under {cell.plan.scheme}"
        )
    if setting.min_failures_per_cause > cell.plan.m:
        return f"every test has {cell.plan.m} failures, which is below min_failures_per_cause"
    return None


def exact_rows(spec: Study, cell: Cell) -> list[Row]:
    """The cell's rows. As in a simulation, a figure is an average over the samples that have it."""
    if reason := obstacle(cell):
        raise _refusal(cell, reason)
    if DURATION.target in spec.targets:
        raise _refusal(cell, "the duration is not a function of the exposure")
    try:
        figures = _integrate(cell, cell.estimators) if cell.setting.targets else []
    except BeyondExposure as error:
        raise _refusal(cell, str(error)) from None
    _warn_of_gaps(cell, figures)
    failures = Row(FAILURES, truth=math.nan, value=cell.plan.m, mcse=0.0, used=None)
    return [*flags_as_cautions((figure.row for figure in figures), _NEGLIGIBLE), failures]


def _refusal(cell: Cell, reason: str) -> InputError:
    return InputError(
        f"exact cannot serve cell {cell.number}: {reason}; remove exact and give replications"
    )


def _integrate(cell: Cell, estimators: Sequence[Estimator]) -> list[IntegratedRow]:
    with np.errstate(all="ignore"):
        return list(integrated_rows(Curves.of(cell, estimators)))


def _named(label: Label) -> str:
    parts = (label.estimator, label.loss, label.prior, label.interval)
    return f"{label.target} by {estimator_label(parts)}"


def _warn_of_gaps(cell: Cell, figures: list[IntegratedRow]) -> None:
    """Each estimate or interval is listed once, with the first of its measures that has a gap."""
    gaps: dict[str, str] = {}
    for row, missing, status in figures:
        if missing > _NEGLIGIBLE:
            gaps.setdefault(_named(row.label), f"probability {missing:.3g} ({status.reason})")
    if gaps:
        listed = "; ".join(f"{name} with {gap}" for name, gap in gaps.items())
        message = (
            f"cell {cell.number}: these do not exist for some samples, "
            f"and are averages over the rest: {listed}"
        )
        warnings.warn(message, ResultWarning, stacklevel=3)


def infinite_rows(spec: Study, cell: Cell) -> list[Label]:
    """A simulated cell's rows whose expectation is infinite, by any method that `exact` serves."""
    targets = cell.setting.targets
    has_general_target = any(target.in_rate is InRate.GENERAL for target in targets)
    may_be_infinite = has_general_target or cell.plan.m <= _STRONGEST_POLE
    if obstacle(cell) or not targets or not may_be_infinite:
        return []  # and nothing need be compiled
    return [
        row.label
        for method, estimator in zip(spec.estimators, cell.estimators, strict=True)
        for row, _, _ in _deterministic_figures(cell, method, estimator)
        if math.isinf(row.value) and math.isfinite(row.truth)
    ]


def unsettled(labels: list[Label]) -> list[str]:
    """A caution for each estimate or interval among those rows."""
    infinite: dict[str, list[str]] = {}
    for label in labels:
        infinite.setdefault(_named(label), []).append(label.measure)
    return [
        f"the true {', '.join(measures)} of {name} {'is' if len(measures) == 1 else 'are'} "
        "infinite, so the simulated figure will not settle however many replications run"
        for name, measures in infinite.items()
    ]


def _deterministic_figures(cell: Cell, method: Method, estimator: Estimator) -> list[IntegratedRow]:
    try:
        return _integrate(cell, [estimator])
    except BeyondExposure:
        if method.method != "mle":
            return []
        # Only its bootstrap intervals draw at random. The estimates are those of the plain method.
        return _integrate(cell, [find_method({"method": "mle"}).bind(cell.setting)])
