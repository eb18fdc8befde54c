"""From a data set and a spec to the setting that the estimators are bound to."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsurv.errors import InputError
from jaxsurv.model.admissible import check_set_times, first_inadmissible
from jaxsurv.model.families.base import Family
from jaxsurv.model.known import check_known
from jaxsurv.model.sample import MASKED, Sample
from jaxsurv.model.targets.names import find_target
from jaxsurv.reading.data import Data
from jaxsurv.spec.base import located
from jaxsurv.spec.models import family_of, known_values
from jaxsurv.spec.plans import single_plan
from jaxsurv.spec.setting import Setting
from jaxsurv.spec.top import Analysis

# Short samples are padded to a power of two in this range, so that most share a compilation.
_FEWEST_ROWS = 16
_MOST_PADDED_ROWS = 1024


def make_setting(spec: Analysis, data: Data) -> Setting:
    """Raises `InputError` where the spec does not suit the data."""
    with located("model"):
        family = family_of(spec.model).for_causes(data.causes)
        known = check_known(family, known_values(spec.model), data.causes)
    with located("plan"):
        plan, group_size = single_plan(spec.plan)
        if plan is not None:
            check_set_times(plan, family)
    with located("targets"):
        names = spec.targets or family.labels(data.causes, held=tuple(known))
        targets = tuple(find_target(name, family, data.causes) for name in names)
    if misfit := outside_support(data, family, known):
        raise InputError(misfit)
    _check_failures_per_cause(data, spec.min_failures_per_cause)
    return Setting(
        family=family,
        causes=data.causes,
        known=known,
        may_be_masked=data.causes > 1 and bool((data.cause == MASKED).any()),
        targets=targets,
        level=spec.level,
        min_failures_per_cause=spec.min_failures_per_cause,
        plan=plan,
        sample=to_sample(data, group_size, family.time_support.is_real_line),
    )


def outside_support(data: Data, family: Family, known: Mapping[str, Any]) -> str | None:
    """The first row that the family cannot have given, and why; None if there is none."""
    fault = first_inadmissible(family, known, data.time, data.failures > 0)
    return fault and f"{data.place(fault.row)}: {fault.reason}"


def _check_failures_per_cause(data: Data, least: int) -> None:
    fewest = min(int(data.failures[data.cause == cause].sum()) for cause in range(data.causes))
    if fewest < least:
        raise InputError(
            f"a cause has {fewest} failures in {data.name}, below min_failures_per_cause; "
            "lower that key"
        )


def to_sample(data: Data, group_size: int, is_real_line: bool = False) -> Sample:
    """The data as NumPy arrays. A row of padding repeats the last time, and holds no unit."""
    rows = len(data.time)
    padding = (0, _padded_length(rows) - rows)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_time = np.log(data.time)
    columns = {
        "log_time": np.pad(log_time, padding, "edge"),
        "failures": np.pad(data.failures.astype(float), padding),
        "cause": np.pad(data.cause.astype(np.int32), padding),
        "leaving": np.pad(data.leaving.astype(float), padding),
        "group_size": np.float64(group_size),
        "signed_time": np.pad(data.time, padding, "edge") if is_real_line else None,
    }
    return Sample(**columns, causes=data.causes)  # type: ignore[arg-type]


def _padded_length(rows: int) -> int:
    if rows >= _MOST_PADDED_ROWS:
        return rows
    next_power_of_two = 1 << (rows - 1).bit_length()
    return max(next_power_of_two, _FEWEST_ROWS)


def sample_of(setting: Setting) -> Sample:
    """The setting of a fit always has one."""
    assert setting.sample is not None
    return setting.sample


def group_size_of(setting: Setting) -> int:
    return int(sample_of(setting).group_size)
