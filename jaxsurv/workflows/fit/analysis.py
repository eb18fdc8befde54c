"""Running a spec's estimators over one data set."""

import warnings
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.inference.figures import Estimator, Figure, Label, Outcome, Task, check_distinct
from jaxsurv.inference.intervals.bootstrap import LEFT_OUT
from jaxsurv.model.families.base import Family, find_family
from jaxsurv.model.families.identifiability import redundancy
from jaxsurv.model.known import Known, check_known
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.sample import Sample
from jaxsurv.model.targets.names import find_target
from jaxsurv.numerics.descent import newton_then_lbfgs
from jaxsurv.numerics.newton import Search
from jaxsurv.numerics.streams import Stream
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.reading.data import MASKED, Data
from jaxsurv.runtime import compiling
from jaxsurv.spec.base import located
from jaxsurv.spec.models import known_values
from jaxsurv.spec.plans import single_plan
from jaxsurv.spec.setting import Setting
from jaxsurv.spec.top import Analysis
from jaxsurv.status import Status

_STATUS_BY_REASON = {status.reason: status for status in Status}


class Analysed(NamedTuple):
    table: pd.DataFrame
    arrays: dict[str, dict[str, np.ndarray]]
    setting: Setting
    seed: int


def to_sample(data: Data, group_size: int) -> Sample:
    """The data as NumPy arrays. Short ones are padded with unused rows, so that most share a compilation."""
    rows = len(data.time)
    padding = max(1 << (rows - 1).bit_length(), 16) - rows if rows < 1024 else 0
    with np.errstate(divide="ignore"):
        log_time = np.log(data.time)
    columns: list[Any] = [
        data.failures.astype(float),
        data.cause.astype(np.int32),
        data.leaving.astype(float),
    ]
    failures, cause, leaving = (np.pad(column, (0, padding)) for column in columns)
    arrays: Any = (
        np.pad(log_time, (0, padding), "edge"),
        failures,
        cause,
        leaving,
        np.float64(group_size),
    )
    return Sample(*arrays, causes=data.causes)  # type: ignore[misc]


def make_setting(spec: Analysis, data: Data) -> Setting:
    with located("model"):
        family = find_family(spec.model["family"]).for_causes(data.causes)
        known = check_known(family, known_values(spec.model), data.causes)
    with located("plan"):
        plan, group_size = single_plan(spec.plan)
    with located("targets"):
        names = spec.targets or family.labels(data.causes, held=tuple(known))
        targets = tuple(find_target(name, family, data.causes) for name in names)
    masked = bool((data.cause == MASKED).any()) and data.causes > 1
    fewest = min(int(data.failures[data.cause == cause].sum()) for cause in range(data.causes))
    if fewest < spec.min_failures_per_cause:
        raise InputError(
            f"a cause has {fewest} failures in {data.name}, below min_failures_per_cause; lower that key"
        )
    sample = to_sample(data, group_size)
    return Setting(
        family,
        data.causes,
        known,
        masked,
        targets,
        spec.level,
        spec.min_failures_per_cause,
        plan,
        sample=sample,
    )


def _estimate(
    estimators: tuple[Estimator, ...],
    sample: Sample,
    known: dict[str, Any],
    stream: Stream,
    rule: Rule | None,
    family: Family,
    masked: bool,
    search: Search | None,
) -> list[Outcome]:
    task = Task(
        Likelihood.of(sample, Known.of(family, known, jnp.float64), masked),
        stream,
        rule,
        search=search,
        source=sample,
    )
    outcomes = [estimator(task) for estimator in estimators]
    check_distinct([figure for outcome in outcomes for figure in outcome.figures])
    return outcomes


def analyse(spec: Analysis, data: Data) -> Analysed:
    setting = make_setting(spec, data)
    estimators, rule = spec.bind(setting), setting.plan.rule() if setting.plan else None
    arguments = (
        estimators,
        setting.sample,
        setting.known,
        Stream.from_text(f"{spec.seed} fit"),
        rule,
    )
    assert setting.sample is not None
    quick = compiling.is_small(
        len(setting.sample.log_time) * sum(estimator.cost for estimator in estimators)
    )
    fixed: dict[str, Any] = {
        "family": setting.family,
        "masked": setting.may_be_masked,
        "quick": quick,
    }
    outcomes = compiling.call(_estimate, *arguments, search=None, **fixed)
    estimates = (
        row
        for outcome in outcomes
        for row in outcome.figures
        if row.label[1:] == Label("", "mle")[1:]
    )
    if any(
        row.status == Status.STEP_LIMIT for row in estimates
    ):  # rare, so it is compiled only when needed
        outcomes = compiling.call(_estimate, *arguments, search=newton_then_lbfgs, **fixed)
    tables, arrays = [figure_table(outcome.figures) for outcome in outcomes], {}  # type: ignore[var-annotated]
    for method, outcome, rows in zip(spec.estimators, outcomes, tables, strict=True):
        for message in (*method.cautions(setting), *method.review(rows)):
            warnings.warn(message, ResultWarning, stacklevel=3)
        for kind, named in (outcome.arrays or {}).items():
            arrays.setdefault(kind, {}).update(named)
    order = {target.name: place for place, target in enumerate(setting.targets)}
    table = pd.concat(tables).sort_values(
        "target", key=lambda names: names.map(order), kind="stable"
    )
    return Analysed(table.reset_index(drop=True), arrays, setting, spec.seed)


def figure_table(figures: list[Figure]) -> pd.DataFrame:
    """One sample's figures as rows: a value and `ok`, or no value and the reason."""
    figures = [row for row in figures if row.value or not row.label.measure.startswith(LEFT_OUT)]
    checked = [
        (row, Status(int(row.status) or Status.OUT_OF_RANGE * int(np.isnan(row.value))))
        for row in figures
    ]
    rows = [
        (*row.label, np.nan if status else float(row.value), status.reason)
        for row, status in checked
    ]
    return pd.DataFrame(rows, columns=[*Label._fields, "value", "status"])


def _without_failures(setting: Setting) -> str:
    """The advice for `no failures`, in terms of the parameters that are still free."""
    family = setting.family
    free = [name for name in family.parameters if name not in setting.known]
    # The first of these can stay free: the rate, or else a scale or a location, which families name first.
    acts_as_rate = family.rate_name if family.rate_name in free else family.parameters[0]
    shapes = [name for name in free if name not in (acts_as_rate, family.scale_name)]
    if shapes and len(free) > 1:
        flags = " ".join(f"--known {name}=..." for name in shapes)
        limit = (
            f"While {' and '.join(shapes)} can take any value, most targets have no limit either, and none is given. "
            f"For one-sided limits, use `{flags} --interval profile`."
        )
    else:
        limit = "`--interval profile` gives a one-sided limit, if the free parameter can make failures ever rarer."
    return (
        f"no unit failed, so the likelihood has no maximum. {limit} For an estimate, test for longer, or use `bayes` "
        "with a proper prior."
    )


def explain(table: pd.DataFrame, setting: Setting) -> list[str]:
    """For each reason in the table: the targets that it concerns, what it means and what to try."""
    notes, family = [], setting.family
    confounded, pinned = redundancy(
        family, tuple(name for name in family.parameters if name not in setting.known)
    )
    for reason, rows in table[table["status"] != "ok"].groupby("status", sort=False):
        status, names = _STATUS_BY_REASON[str(reason)], list(dict.fromkeys(rows["target"]))
        advice = status.advice
        if status is Status.NOT_IDENTIFIABLE and confounded:
            pair, held = (
                " and ".join(confounded),
                "one of them" if len(pinned) == 1 else " and ".join(pinned),
            )
            advice = f"the likelihood sees {pair} only in combination. Hold {held} known to estimate the rest."
        if status is Status.NO_FAILURES:
            advice = _without_failures(setting)
        notes.append(f"{', '.join(names)}: {reason}: {advice}")
    return notes
