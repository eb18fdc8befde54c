"""A study's cells: every model with every plan."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Estimator
from jaxsurv.model.families.base import Model
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.plans.removals import format_removals
from jaxsurv.model.targets.base import Target
from jaxsurv.model.targets.names import find_target
from jaxsurv.spec.base import located
from jaxsurv.spec.models import known_values, true_model
from jaxsurv.spec.plans import expand
from jaxsurv.spec.setting import Setting
from jaxsurv.spec.top import Study

OF_THE_TEST = ("failures", "duration")
"""Targets that describe the test, not the model."""


@dataclass(frozen=True, eq=False)
class Cell:
    number: int
    model: Model
    masking: float
    plan: Plan
    removals: str  # as the spec wrote them
    setting: Setting
    estimators: tuple[Estimator, ...]

    def parameter_columns(self) -> dict[str, float]:
        values = np.concatenate([np.ravel(value) for value in self.model.values.values()])
        return dict(zip(self.model.labels(self.model.causes), values.tolist(), strict=True))

    def plan_columns(self) -> dict[str, Any]:
        plan = self.plan
        sizes = {"scheme": plan.scheme, "n": plan.n, "m": plan.m, "removals": self.removals}
        settings = {name: getattr(plan, name) for name in plan.settings}
        return {**sizes, "time_limit": np.nan, "group_size": plan.group_size, **settings}

    def identity(self) -> str:
        """All that decides the samples, however the spec wrote it. With the seed it names the cell's random stream."""
        plan = self.plan
        settings = [getattr(plan, name) for name in ("group_size", *plan.settings)]
        test = [plan.scheme, format_removals(plan.removals), *settings]
        return json.dumps(
            [self.model.name, list(self.parameter_columns().values()), self.masking, test]
        )


def make_cells(spec: Study) -> list[Cell]:
    """The cells in order, models varying slowest. Raises `InputError` before anything has run."""
    plans: list[tuple[Plan, str]] = []
    for number, entry in enumerate(spec.plans, 1):
        with located(f"plans entry {number}"):
            plans += expand(entry)
    models = [true_model(entry) for entry in spec.models]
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
            cells.append(
                Cell(
                    len(cells) + 1,
                    model,
                    entry["masking"],
                    plan,
                    removals,
                    setting,
                    spec.bind(setting),
                )
            )
    return cells


def _targets(spec: Study, models: list[Model]) -> list[tuple[Target, ...]]:
    """Each model's targets. One that only some models have is skipped for the others; one that none has is an error."""
    parameters = {name for model in models for name in model.labels(model.causes)}
    found: list[list[Target]] = []
    problems: dict[str, InputError] = {}
    for entry, model in zip(spec.models, models, strict=True):
        found.append([])
        for name in spec.targets or model.labels(
            model.causes, held=tuple(model.flattened(known_values(entry)))
        ):
            if name in OF_THE_TEST:
                continue
            try:
                target = find_target(name, type(model), model.causes)
            except InputError as problem:
                problems.setdefault(name, problem)
                continue
            # Where one model has a parameter `b1`, that name does not also ask for the others' B1 lives.
            if not (target.is_shorthand and name in parameters):
                found[-1].append(target)
    used = {target.name for targets in found for target in targets}
    for name, error in problems.items():
        if name not in used:
            raise InputError(f"targets: {error}")
    return [tuple(targets) for targets in found]
