"""A study's cells: every model with every plan."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Estimator, Label
from jaxsurv.model.admissible import check_set_times
from jaxsurv.model.families.base import Model
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.plans.removals import format_removals
from jaxsurv.model.targets.base import Target
from jaxsurv.model.targets.names import find_target
from jaxsurv.output.tables.study_rows import PLAN_COLUMNS
from jaxsurv.spec.base import located
from jaxsurv.spec.models import known_values, true_model
from jaxsurv.spec.plans import expand
from jaxsurv.spec.setting import Setting
from jaxsurv.spec.top import Study
from jaxsurv.workflows.study.defective import check_test_ends, final_hazard

# A spec may list these among its targets, but they describe the test, not the model.
FAILURES = Label("failures", measure="mean")
DURATION = Label("duration", measure="mean")
OF_THE_TEST = (FAILURES.target, DURATION.target)


@dataclass(frozen=True, eq=False)
class Cell:
    """One model under one plan, with the estimators bound to them.

    Attributes:
        number: from 1, as tables show it.
        masking: the chance that a failure's cause is hidden.
        removals: the plan's, as the spec wrote them.
    """

    number: int
    model: Model
    masking: float
    plan: Plan
    removals: str
    setting: Setting
    estimators: tuple[Estimator, ...]

    def parameter_columns(self) -> dict[str, float]:
        values = np.concatenate([np.ravel(value) for value in self.model.values.values()])
        return dict(zip(self.model.labels(self.model.causes), values.tolist(), strict=True))

    def plan_columns(self) -> dict[str, Any]:
        """The columns of every table, empty where the plan has no such setting; then its own."""
        names = (*PLAN_COLUMNS, *self.plan.settings)
        columns = {name: getattr(self.plan, name, np.nan) for name in names}
        return columns | {"removals": self.removals}

    def identity(self) -> str:
        """All that decides the samples, however the spec wrote it.

        With the seed it names the cell's random stream, so its text must never change.
        """
        plan = self.plan
        settings = [getattr(plan, name) for name in plan.settings]
        test = [plan.scheme, format_removals(plan.removals), plan.group_size, *settings]
        parameters = list(self.parameter_columns().values())
        return json.dumps([self.model.name, parameters, self.masking, test])


def make_cells(spec: Study) -> list[Cell]:
    """The cells in order, models varying slowest. Raises `InputError` before anything has run."""
    models = [true_model(entry) for entry in spec.models]
    plans = _plans(spec, models)
    cells: list[Cell] = []
    for entry, model, targets in zip(spec.models, models, _targets(spec, models), strict=True):
        for plan, removals in plans:
            setting = Setting(
                family=type(model),
                causes=model.causes,
                known=model.flattened(known_values(entry)),
                may_be_masked=entry["masking"] > 0,
                targets=targets,
                level=spec.level,
                min_failures_per_cause=spec.min_failures_per_cause,
                plan=plan,
                truth=model,
                replications=None if spec.exact else spec.replications,
                extra_measures=spec.extra_measures,
            )
            cell = Cell(
                number=len(cells) + 1,
                model=model,
                masking=entry["masking"],
                plan=plan,
                removals=removals,
                setting=setting,
                estimators=spec.bind(setting),
            )
            cells.append(cell)
    return cells


def _plans(spec: Study, models: list[Model]) -> list[tuple[Plan, str]]:
    """Each plan with its removals as written, refused unless it suits every model."""
    final_hazards = [final_hazard(model) for model in models]
    wants_duration = DURATION.target in spec.targets
    plans: list[tuple[Plan, str]] = []
    for number, entry in enumerate(spec.plans, 1):
        with located(f"plans entry {number}"):
            for plan, removals in expand(entry):
                for model, limit in zip(models, final_hazards, strict=True):
                    check_set_times(plan, type(model))
                    check_test_ends(plan, model, limit, wants_duration)
                plans.append((plan, removals))
    return plans


def _targets(spec: Study, models: list[Model]) -> list[tuple[Target, ...]]:
    """Each model's targets: those of the spec, or else its free parameters.

    One that only some models have is skipped for the others. One that none has is an error.
    """
    parameters = {name for model in models for name in model.labels(model.causes)}
    by_model: list[tuple[Target, ...]] = []
    problems: dict[str, InputError] = {}
    for entry, model in zip(spec.models, models, strict=True):
        known = tuple(model.flattened(known_values(entry)))
        names = spec.targets or model.labels(model.causes, held=known)
        targets = []
        for name in names:
            if name in OF_THE_TEST:
                continue
            try:
                target = find_target(name, type(model), model.causes)
            except InputError as problem:
                problems.setdefault(name, problem)
                continue
            # Where one model has a parameter `b1`, that does not also ask for the others' B1 lives.
            means_anothers_parameter = target.is_shorthand and name in parameters
            if not means_anothers_parameter:
                targets.append(target)
        by_model.append(tuple(targets))
    found = {target.name for targets in by_model for target in targets}
    for name, error in problems.items():
        if name not in found:
            raise InputError(f"targets: {error}")
    return by_model
