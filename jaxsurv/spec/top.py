"""The top level of a study spec and of an analysis spec."""

import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Estimator
from jaxsurv.model.checks import shown
from jaxsurv.model.targets.names import spell_target
from jaxsurv.spec.base import Number, Several, Spec, Whole, located, one_of
from jaxsurv.spec.methods.base import Method, find_method
from jaxsurv.spec.models import analysis_model, study_model
from jaxsurv.spec.plans import grid_size, plan_table
from jaxsurv.spec.setting import Setting

FORMAT_VERSION = 1
LARGEST_SEED = 2**64 - 1
EXTRA_MEASURES = ("risk", "posterior_mse", "e_mse")

PlanTable = Annotated[dict[str, Any], BeforeValidator(plan_table)]


def _readable(version: int) -> int:
    if version > FORMAT_VERSION:
        raise InputError(
            f"this spec has format {shown(version)}, and this release reads up to {FORMAT_VERSION}; upgrade jaxsurv"
        )
    return version


def _check_cells(cells: int, bound: str = "") -> None:
    if cells > limits.STUDY_CELLS:
        raise InputError(
            f"the study has {bound}{cells:,} cells, and the limit is {limits.STUDY_CELLS:,}; split it"
        )


class _Common(Spec):
    format_version: Annotated[Whole, Field(ge=1), AfterValidator(_readable)] = FORMAT_VERSION
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] = 0
    level: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    targets: Several[Annotated[str, AfterValidator(spell_target)]] = ()
    min_failures_per_cause: Annotated[Whole, Field(ge=0, le=limits.DATA_ROWS)] = 0
    estimators: tuple[Annotated[Method, BeforeValidator(find_method)], ...] = ()

    def bind(self, setting: Setting) -> tuple[Estimator, ...]:
        bound = []
        for number, method in enumerate(self.estimators, 1):
            with located(f"estimators entry {number} ({method.method})"):
                bound.append(method.bind(setting))
        return tuple(bound)


class Study(_Common):
    """A study spec, with the keys of the TOML file as keywords.

    `models` and `plans` take tables or objects such as `Weibull(0.5, 1.5)` and `Progressive("10 0*19")`; `estimators`
    takes tables.
    """

    replications: Annotated[Whole, Field(ge=1, le=limits.REPLICATIONS)] | None = None
    exact: StrictBool = False
    precision: Annotated[str, one_of("precision", ("float64", "float32"))] = "float64"
    extra_measures: Several[Annotated[str, one_of("extra measure", EXTRA_MEASURES)]] = ()
    models: Annotated[
        tuple[Annotated[dict[str, Any], BeforeValidator(study_model)], ...], Field(min_length=1)
    ]
    plans: Annotated[tuple[PlanTable, ...], Field(min_length=1)]

    def __init__(self, /, **keys: Any) -> None:
        if "model" in keys and "models" not in keys:
            raise InputError(
                "[model] belongs to an analysis, for `fit`; a study has [[models]] and [[plans]]"
            )
        lists = [keys.get("models"), keys.get("plans")]
        _check_cells(
            math.prod(len(tables) for tables in lists if isinstance(tables, list | tuple)),
            "at least ",
        )
        super().__init__(**{**keys, "estimators": keys.get("estimators") or [{"method": "mle"}]})

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        _check_cells(len(self.models) * sum(grid_size(plan) for plan in self.plans))
        return self


class Analysis(_Common):
    """An analysis spec: one model, at most one plan."""

    model: Annotated[dict[str, Any], BeforeValidator(analysis_model)]
    plan: PlanTable = {}
