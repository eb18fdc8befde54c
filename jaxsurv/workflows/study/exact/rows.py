"""`exact = true`: where it applies, its rows, and what it can say about a simulated cell."""

import math
import warnings

import numpy as np

from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.inference.figures import BeyondExposure as BeyondExposure
from jaxsurv.inference.figures import Estimator, Label
from jaxsurv.model.targets.base import InRate
from jaxsurv.spec.methods.base import find_method
from jaxsurv.spec.top import Study
from jaxsurv.status import Status
from jaxsurv.workflows.study.cells import Cell
from jaxsurv.workflows.study.exact.curves import Curves, integrated_rows
from jaxsurv.workflows.study.summary import Row


def obstacle(cell: Cell) -> str | None:
    """Why the cell's estimates are not functions of one gamma variable, if they are not."""
    setting, family = cell.setting, cell.setting.family
    if setting.causes > 1:
        return "with competing causes the failures by cause are random too"
    if not family.rate_name or family.rate_name in setting.known:
        return "it needs a rate that multiplies the cumulative hazard and is not known"
    if free := [name for name in family.shape_names() if name not in setting.known]:
        return f"the estimates depend on every time unless {' and '.join(free)} is known"
    if not cell.plan.always_sees_m_failures:
        return f"the exposure is a gamma variable under progressive and adaptive2, but not under {cell.plan.scheme}"
    if setting.min_failures_per_cause > cell.plan.m:
        return f"every test has {cell.plan.m} failures, which is below min_failures_per_cause"
    return None


def _named(label: Label) -> str:
    return f"{label.target} by {' '.join(filter(None, label[1:-1]))}"


def exact_rows(spec: Study, cell: Cell) -> list[Row]:
    """The cell's rows. As in a simulation, a figure is an average over the samples for which it exists."""
    reason = obstacle(cell) or (
        "the duration is not a function of the exposure" if "duration" in spec.targets else None
    )
    try:
        if reason:
            raise InputError(reason)
        with np.errstate(all="ignore"):
            figures = (
                list(integrated_rows(Curves.of(cell, cell.estimators)))
                if cell.setting.targets
                else []
            )
    except InputError as error:
        if not reason and not isinstance(error, BeyondExposure):
            raise
        raise InputError(
            f"exact cannot serve cell {cell.number}: {error}; remove exact and give replications"
        ) from None
    gaps = {
        _named(row.label): (missing, status)
        for row, missing, status in reversed(figures)
        if missing > 1e-6
    }
    if gaps:
        listed = "; ".join(
            f"{name} with probability {p:.3g} ({why.reason})"
            for name, (p, why) in reversed(gaps.items())
        )
        message = f"cell {cell.number}: these do not exist for some samples, and are averages over the rest: {listed}"
        warnings.warn(message, ResultWarning, stacklevel=2)
    return [
        *(row for row, _, _ in figures),
        Row(Label("failures", measure="mean"), math.nan, cell.plan.m, 0.0, None),
    ]


def unsettled(spec: Study, cell: Cell) -> list[str]:
    """Cautions about a simulated cell's figures whose expectation is infinite, for every method that `exact` serves."""
    setting = cell.setting
    heavy = any(target.in_rate is InRate.GENERAL for target in setting.targets)
    # Otherwise a figure has at most a pole of order 4 at an exposure of 0, and nothing need be compiled.
    if obstacle(cell) or not setting.targets or not (heavy or cell.plan.m <= 4):
        return []
    infinite: dict[str, list[str]] = {}
    for method, estimator in zip(spec.estimators, cell.estimators, strict=True):
        with np.errstate(all="ignore"):
            for row, _, _ in _deterministic_figures(cell, method.method, estimator):
                if math.isinf(row.value) and math.isfinite(row.truth):
                    infinite.setdefault(_named(row.label), []).append(row.label.measure)
    return [
        f"the true {', '.join(measures)} of {name} {'is' if len(measures) == 1 else 'are'} infinite, so the simulated "
        "figure will not settle however many replications run"
        for name, measures in infinite.items()
    ]


def _deterministic_figures(
    cell: Cell, method: str, estimator: Estimator
) -> list[tuple[Row, float, Status]]:
    try:
        return list(integrated_rows(Curves.of(cell, [estimator])))
    except BeyondExposure:
        if method != "mle":
            return []
        return list(
            integrated_rows(Curves.of(cell, [find_method({"method": "mle"}).bind(cell.setting)]))
        )
