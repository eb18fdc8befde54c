"""Running a spec's estimators over one data set: the only place where a fit seeks its maximum."""

import dataclasses
import warnings
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import ArrayLike

from jaxsurv.errors import ResultWarning
from jaxsurv.inference.figures import Estimator, Figure, Label, Outcome, Task, check_distinct
from jaxsurv.inference.intervals.bootstrap import LEFT_OUT
from jaxsurv.inference.point.maximum import Maximum
from jaxsurv.model.families.base import Family
from jaxsurv.model.known import Known
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.sample import Sample
from jaxsurv.numerics.streams import Stream
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.reading.data import Data
from jaxsurv.runtime import compiling
from jaxsurv.spec.methods.base import find_method
from jaxsurv.spec.setting import Setting
from jaxsurv.spec.top import Analysis
from jaxsurv.status import Status
from jaxsurv.workflows.fit.preparation import make_setting, sample_of
from jaxsurv.workflows.fit.remote import remote_warnings, split_off_remote


class KeptMaximum(NamedTuple):
    """The maximum of the data's likelihood, in NumPy arrays.

    Attributes:
        log_likelihood: it means nothing unless the status is `CONVERGED`.
    """

    maximum: Maximum
    log_likelihood: float

    @property
    def status(self) -> Status:
        return Status(int(self.maximum.status))


@dataclasses.dataclass(frozen=True, eq=False)
class Analysed:
    """All that a fit found.

    Attributes:
        remote: the rows whose expectation is infinite beyond a sampler's reach.
        arrays: by kind, such as "draws" or "replicates", and then by name.
        from_mle: None if no estimator was `mle`.
    """

    table: pd.DataFrame
    remote: pd.DataFrame
    arrays: dict[str, dict[str, np.ndarray]]
    setting: Setting
    seed: int
    from_mle: KeptMaximum | None

    @cached_property
    def fitted(self) -> KeptMaximum:
        """The fit's maximum. A fit with no `mle` runs one when this is first asked for."""
        if self.from_mle is not None:
            return self.from_mle
        without_targets = dataclasses.replace(self.setting, targets=())
        mle = find_method({"method": "mle"}).bind(without_targets)
        _, kept = run_estimators((mle,), self.setting, self.seed)
        assert kept is not None
        return kept


def analyse(spec: Analysis, data: Data) -> Analysed:
    setting = make_setting(spec, data)
    outcomes, kept = run_estimators(spec.bind(setting), setting, spec.seed)
    parts = [split_off_remote(figure_table(outcome.figures)) for outcome in outcomes]
    tables = [rows for rows, _ in parts]
    remote = pd.concat([flags for _, flags in parts])
    for message in remote_warnings(remote):
        warnings.warn(message, ResultWarning, stacklevel=3)
    for method, rows in zip(spec.estimators, tables, strict=True):
        for message in (*method.cautions(setting), *method.review(rows)):
            warnings.warn(message, ResultWarning, stacklevel=3)
    return Analysed(
        table=_in_order_of_targets(pd.concat(tables), setting),
        remote=remote,
        arrays=_merged_arrays(outcomes),
        setting=setting,
        seed=spec.seed,
        from_mle=kept,
    )


def run_estimators(
    estimators: tuple[Estimator, ...], setting: Setting, seed: int
) -> tuple[list[Outcome], KeptMaximum | None]:
    """Each estimator's outcome, and the maximum if one of them found it."""
    sample = sample_of(setting)
    work = len(sample.log_time) * sum(estimator.cost for estimator in estimators)
    outcomes = compiling.call(
        _estimate,
        estimators,
        sample,
        setting.known,
        Stream.from_text(f"{seed} fit"),
        setting.plan.rule() if setting.plan else None,
        family=setting.family,
        masked=setting.may_be_masked,
        quick=compiling.is_small(work),
    )
    return outcomes, _kept_maximum(outcomes)


def _estimate(
    estimators: tuple[Estimator, ...],
    sample: Sample,
    known: dict[str, ArrayLike],
    stream: Stream,
    rule: Rule | None,
    family: Family,
    masked: bool,
) -> list[Outcome]:
    """The kernel of a fit."""
    likelihood = Likelihood.of(sample, Known.of(family, known, jnp.float64), masked)
    task = Task(likelihood, stream, rule, source=sample)
    outcomes = [estimator(task) for estimator in estimators]
    check_distinct([figure for outcome in outcomes for figure in outcome.figures])
    return outcomes


def _kept_maximum(outcomes: list[Outcome]) -> KeptMaximum | None:
    for outcome in outcomes:
        if outcome.maximum is not None:
            assert outcome.arrays is not None
            log_likelihood = float(outcome.arrays["maximum"]["log_likelihood"])
            return KeptMaximum(outcome.maximum, log_likelihood)
    return None


def _merged_arrays(outcomes: list[Outcome]) -> dict[str, dict[str, np.ndarray]]:
    merged: dict[str, dict[str, np.ndarray]] = {}
    for outcome in outcomes:
        for kind, named in (outcome.arrays or {}).items():
            for name, values in named.items():
                merged.setdefault(kind, {})[name] = np.asarray(values)
    return merged


def _in_order_of_targets(table: pd.DataFrame, setting: Setting) -> pd.DataFrame:
    places = {target.name: place for place, target in enumerate(setting.targets)}
    return table.sort_values(
        "target", key=lambda names: names.map(places), kind="stable", ignore_index=True
    )


def figure_table(figures: list[Figure]) -> pd.DataFrame:
    """One sample's figures as rows: a value and `ok`, or no value and the reason."""
    rows = []
    for figure in figures:
        none_left_out = figure.label.measure.startswith(LEFT_OUT) and not figure.value
        if none_left_out:
            continue
        status = Status(int(figure.status))
        if status is Status.CONVERGED and np.isnan(figure.value):
            status = Status.OUT_OF_RANGE
        value = float(figure.value) if status is Status.CONVERGED else np.nan
        rows.append((*figure.label, value, status.reason))
    return pd.DataFrame(rows, columns=[*Label._fields, "value", "status"])
