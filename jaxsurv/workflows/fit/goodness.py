"""The goodness-of-fit tests of one data set, and the plan that they replay."""

import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxsurv import limits
from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.inference.distances import STATISTICS
from jaxsurv.inference.goodness import Tested, goodness_of_fit
from jaxsurv.inference.point.maximum import maximise_objective
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family
from jaxsurv.model.known import Known
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.plans.check import check_plan
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.plans.schemes import Progressive
from jaxsurv.model.sample import Sample
from jaxsurv.numerics.newton import Search
from jaxsurv.numerics.streams import Stream
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.reading.data import Data
from jaxsurv.spec.setting import Setting
from jaxsurv.status import Status
from jaxsurv.workflows.fit.fitted import call_refitting, group_size_of
from jaxsurv.workflows.fit.nonparametric import RiskSets

_NOTABLE_TIE = 0.25  # of the Kolmogorov-Smirnov distance
_NOTABLE_LOSS = 0.1  # of the resamples


def implied_plan(data: Data, group_size: int) -> Plan:
    """The progressive Type-II plan of a sample whose units were withdrawn only at failures, or not at all."""
    sets = RiskSets.of(data)
    if (units := int(sets.at_risk[0])) > limits.PLAN_UNITS:
        raise InputError(
            f"{data.name} has {units:,} units, and the p-values replay a test of at most {limits.PLAN_UNITS:,}; "
            "judge the fit by its plots and by AIC"
        )
    if (between := sets.time[sets.failures == 0]).size:
        raise InputError(
            f"{data.name} has units censored at time {between[0]:g}, when none failed, so the data do not show the "
            "plan that the p-values must replay; give it as `plan` or in a spec's [plan]. Type-I censoring would be "
            f'scheme = "hybrid1", n = {units}, time_limit = {sets.time[-1]:g}'
        )
    removals = np.zeros(sets.failures.sum(), int)
    removals[sets.failures.cumsum() - 1] = sets.censored
    return Progressive(removals, group_size=group_size)


def replayed_plan(data: Data, setting: Setting) -> Plan:
    if setting.plan is None or setting.sample is None:
        return implied_plan(data, group_size_of(setting))
    check_plan(setting.plan, setting.sample)
    return setting.plan


def goodness_table(data: Data, setting: Setting, resamples: int, seed: int) -> pd.DataFrame:
    """A row for each statistic. The Monte Carlo error of a p-value is `sqrt(p (1 - p) / used)`."""
    resamples = checks.whole("resamples", resamples, 1, limits.RESAMPLES)
    stream = Stream.from_text(f"{checks.whole('seed', seed, 0, 2**64 - 1)} goodness of fit")
    plan = replayed_plan(data, setting)
    arguments = (stream, plan.rule(), setting.min_failures_per_cause)
    tested = call_refitting(_test, setting, *arguments, resamples=resamples)
    status, used = Status(int(tested.status)), int(tested.used)
    distance = (
        tested.distance
        if status in (Status.CONVERGED, Status.TOO_FEW_RESAMPLES)
        else np.full(2, np.nan)
    )
    p_value = np.full(2, np.nan) if status else tested.p_value
    for message in [] if status else _cautions(data, float(distance[0]), used, resamples):
        warnings.warn(f"{setting.family.name}: {message}", ResultWarning, stacklevel=3)
    mcse = np.sqrt(p_value * (1 - p_value) / max(used, 1))
    columns = {
        "value": distance,
        "p_value": p_value,
        "mcse": mcse,
        "used": used,
        "status": status.reason,
    }
    return pd.DataFrame({"statistic": STATISTICS, **columns})


def _test(
    sample: Sample,
    known: dict[str, Any],
    stream: Stream,
    rule: Rule,
    fewest: int,
    resamples: int,
    family: Family,
    masked: bool,
    search: Search | None,
) -> Tested:
    held = Known.of(family, known, jnp.float64)
    maximum = maximise_objective(Likelihood.of(sample, held, masked), search=search)
    return goodness_of_fit(stream, sample, held, maximum, rule, resamples, masked, fewest, search)


def _cautions(data: Data, distance: float, used: int, resamples: int) -> list[str]:
    sets, messages = RiskSets.of(data), []
    before = np.exp(-np.append(0, sets.hazard_steps(1).cumsum()[:-1]))
    # A pair of tied failures is common and harmless. A tall step is not: half of it is a distance from any curve.
    steps = np.where(sets.failures > 2, before * (sets.failures - 1) / sets.at_risk, 0)
    if steps.max() / 2 > _NOTABLE_TIE * distance:
        messages.append(
            f"{sets.failures[steps.argmax()]} failures are tied at time {sets.time[steps.argmax()]:g}. The resamples "
            "have no ties, so if the times were rounded the p-values are too small"
        )
    if used < (1 - _NOTABLE_LOSS) * resamples:
        messages.append(
            f"{resamples - used:,} of {resamples:,} resamples had no MLE or too few failures of a cause; "
            "the p-values are from the rest"
        )
    return messages
