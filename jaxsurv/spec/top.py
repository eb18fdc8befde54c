"""The top level of a study spec and of an analysis spec."""

import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Estimator
from jaxsurv.inference.posterior.shared import with_priors_grouped
from jaxsurv.model.checks import shown
from jaxsurv.model.targets.names import spell_target
from jaxsurv.spec.base import Number, Several, Spec, Whole, located, one_of
from jaxsurv.spec.methods.base import Method, find_method
from jaxsurv.spec.models import analysis_model, study_model
from jaxsurv.spec.plans import grid_size, plan_table
from jaxsurv.spec.setting import Setting

FORMAT_VERSION = 1
LARGEST_SEED = 2**64 - 1
EXTRA_MEASURES = (
    *("median", "mean_abs_error", "median_abs_error", "relative_abs_error"),
    *("mean_lower", "mean_upper", "miss_low", "miss_high"),
    *("risk", "posterior_mse", "e_mse"),
)

PlanTable = Annotated[dict[str, Any], BeforeValidator(plan_table)]
StudyModelTable = Annotated[dict[str, Any], BeforeValidator(study_model)]
MethodTable = Annotated[Method, BeforeValidator(find_method)]


def _readable(version: int) -> int:
    if version > FORMAT_VERSION:
        raise InputError(
            f"this spec has format {shown(version)}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade jaxsurv"
        )
    return version


def _check_cells(cells: int, at_least: bool = False) -> None:
    if cells > limits.STUDY_CELLS:
        count = f"at least {cells:,}" if at_least else f"{cells:,}"
        raise InputError(
            f"the study has {count} cells, and the limit is {limits.STUDY_CELLS:,}; split it"
        )


class _Common(Spec):
    """The keys that a study and an analysis both have."""

    format_version: Annotated[Whole, Field(ge=1), AfterValidator(_readable)] = FORMAT_VERSION
    seed: Annotated[Whole, Field(ge=0, lt=LARGEST_SEED + 1)] = 0
    level: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    targets: Several[Annotated[str, AfterValidator(spell_target)]] = ()
    min_failures_per_cause: Annotated[Whole, Field(ge=0, le=limits.DATA_ROWS)] = 0
    estimators: tuple[MethodTable, ...] = ()

    def bind(self, setting: Setting) -> tuple[Estimator, ...]:
        """Each estimator's kernel for a cell or a fit."""
        bound = []
        for number, method in enumerate(self.estimators, 1):
            with located(f"estimators entry {number} ({method.method})"):
                bound.append(method.bind(setting))
        return with_priors_grouped(bound)


class Study(_Common):
    """A study spec, with the keys of the TOML file as keywords. `run_study` runs it.

    A study has a cell for every model with every plan. In each it simulates the test, applies the
    estimators, and sets their estimates against the true values. The keys are checked at once,
    and the spec cannot be changed afterwards.

    Args:
        models: the true models: objects such as `Weibull(0.5, 1.5)`, or tables, which may also
            have `known` and `masking`.
        plans: objects such as `Progressive("10 0*19")`, or tables, in which lists make a grid.
        estimators: tables such as `{"method": "mle", "intervals": ["wald"]}`; the MLE by default.
        targets: what to estimate, such as "survival(0.3)"; the free parameters by default.
        replications: the tests simulated in each cell. `run_study` can give or replace it.
        seed: with a cell's model and plan, it decides that cell's samples; 0 by default.
        level: of the intervals; 0.95 by default.
        min_failures_per_cause: a test in which a cause has fewer is left out, and counted.
        extra_measures: for estimates, "median", "mean_abs_error", "median_abs_error" and
            "relative_abs_error"; for intervals, "mean_lower", "mean_upper", "miss_low" and
            "miss_high"; for the Bayesian methods, "risk", "posterior_mse" and "e_mse".
        exact: integrate over the samples instead of simulating them, where that is possible.
        precision: "float64", the default, or "float32".
        format_version: of the spec's keys. A newer one than this release reads is refused.

    Raises:
        InputError: for the first key that is unknown, missing or wrong.

    Example:
        >>> import jaxsurv as js
        >>> study = js.Study(
        ...     models=[js.Weibull(rate=0.5, shape=1.5)],
        ...     plans=[js.Progressive("10 0*19")],
        ...     replications=1000,
        ... )
        >>> study.models[0]["shape"], study.level, study.estimators[0].method
        (1.5, 0.95, 'mle')
    """

    replications: Annotated[Whole, Field(ge=1, le=limits.REPLICATIONS)] | None = None
    exact: StrictBool = False
    precision: Annotated[str, one_of("precision", ("float64", "float32"))] = "float64"
    extra_measures: Several[Annotated[str, one_of("extra measure", EXTRA_MEASURES)]] = ()
    models: Annotated[tuple[StudyModelTable, ...], Field(min_length=1)]
    plans: Annotated[tuple[PlanTable, ...], Field(min_length=1)]

    def __init__(self, /, **keys: Any) -> None:
        """Check the keys, which the class's docstring lists. A bad one raises `InputError`."""
        if "model" in keys and "models" not in keys:
            raise InputError(
                "[model] belongs to an analysis, for `fit`; a study has [[models]] and [[plans]]"
            )
        # Too many cells are refused before the work of checking each table.
        lists = [keys.get("models"), keys.get("plans")]
        lengths = [len(tables) for tables in lists if isinstance(tables, list | tuple)]
        _check_cells(math.prod(lengths), at_least=True)
        keys["estimators"] = keys.get("estimators") or [{"method": "mle"}]
        super().__init__(**keys)

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        _check_cells(len(self.models) * sum(grid_size(plan) for plan in self.plans))
        return self


class Analysis(_Common):
    """An analysis spec: one model, at most one plan."""

    model: Annotated[dict[str, Any], BeforeValidator(analysis_model)]
    plan: PlanTable = {}
