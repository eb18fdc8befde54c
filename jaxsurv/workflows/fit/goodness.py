"""The goodness-of-fit tests of one data set, and the plan that they replay."""

import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import ArrayLike

from jaxsurv import limits
from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.inference.distances import STATISTICS
from jaxsurv.inference.goodness import Tested, goodness_of_fit
from jaxsurv.inference.point.maximum import Maximum
from jaxsurv.model import checks
from jaxsurv.model.known import Known
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.plans.check import check_plan
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.plans.schemes import Progressive
from jaxsurv.model.sample import Sample
from jaxsurv.numerics.streams import Stream
from jaxsurv.reading.data import Data
from jaxsurv.runtime import compiling
from jaxsurv.spec.setting import Setting
from jaxsurv.spec.top import LARGEST_SEED
from jaxsurv.status import Status
from jaxsurv.workflows.fit.analysis import Analysed
from jaxsurv.workflows.fit.nonparametric import RiskSets
from jaxsurv.workflows.fit.preparation import group_size_of, sample_of

_HARMLESS_TIE = 2  # failures at one time: a pair is common
_NOTABLE_TIE = 0.25  # of the Kolmogorov-Smirnov distance
_NOTABLE_LOSS = 0.1  # of the resamples


def implied_plan(data: Data, group_size: int) -> Plan:
    """The progressive Type-II plan of a sample whose units were withdrawn only at failures."""
    sets = RiskSets.of(data)
    units = int(sets.at_risk[0])
    if units > limits.PLAN_UNITS:
        raise InputError(
            f"{data.name} has {units:,} units, and the p-values replay a test of at most "
            f"{limits.PLAN_UNITS:,}; judge the fit by its plots and by AIC"
        )
    between_failures = sets.time[sets.failures == 0]
    if between_failures.size:
        raise InputError(
            f"{data.name} has units censored at time {between_failures[0]:g}, when none failed, "
            "so the data do not show the plan that the p-values must replay; give it as `plan` "
            "or in a spec's [plan]. Type-I censoring would be "
            f'scheme = "hybrid1", n = {units}, time_limit = {sets.time[-1]:g}'
        )
    last_failure_at_each_time = sets.failures.cumsum() - 1
    removals = np.zeros(sets.failures.sum(), int)
    removals[last_failure_at_each_time] = sets.censored
    return Progressive(removals, group_size=group_size)


def replayed_plan(data: Data, setting: Setting) -> Plan:
    """The fit's plan if it has one that can have made the data, or else the one that they imply."""
    if setting.plan is None:
        return implied_plan(data, group_size_of(setting))
    check_plan(setting.plan, sample_of(setting))
    return setting.plan


def goodness_table(data: Data, analysed: Analysed, resamples: int, seed: int) -> pd.DataFrame:
    """A row for each statistic. The Monte Carlo error of a p-value is `sqrt(p (1 - p) / used)`."""
    resamples = checks.whole("resamples", resamples, 1, limits.RESAMPLES)
    seed = checks.whole("seed", seed, 0, LARGEST_SEED)
    tested = _run_tests(analysed, replayed_plan(data, analysed.setting), resamples, seed)
    status = Status(int(tested.status))
    used = int(tested.used)

    missing = np.full(len(STATISTICS), np.nan)
    has_distance = status in (Status.CONVERGED, Status.TOO_FEW_RESAMPLES)
    p_value = tested.p_value if status is Status.CONVERGED else missing
    if status is Status.CONVERGED:
        kolmogorov_smirnov = float(tested.distance[0])
        for message in (*_tie_caution(data, kolmogorov_smirnov), *_loss_caution(used, resamples)):
            family = analysed.setting.family.name
            warnings.warn(f"{family}: {message}", ResultWarning, stacklevel=3)
    table = pd.DataFrame(
        {
            "statistic": STATISTICS,
            "value": tested.distance if has_distance else missing,
            "p_value": p_value,
            "mcse": np.sqrt(p_value * (1 - p_value) / max(used, 1)),
            "used": used,
            "status": status.reason,
        }
    )
    if has_distance and any(analysed.fitted.maximum.ends_at_data.values()):
        # Its weight is infinite at an end of the support, so only rounding would keep it finite.
        is_weighted = table["statistic"] == "anderson_darling"
        table.loc[is_weighted, ["value", "p_value", "mcse"]] = np.nan
        table.loc[is_weighted, "status"] = Status.ON_BOUNDARY.reason
    return table


def _run_tests(analysed: Analysed, plan: Plan, resamples: int, seed: int) -> Tested:
    setting = analysed.setting
    sample = sample_of(setting)
    return compiling.call(
        _test,
        sample,
        setting.known,
        analysed.fitted.maximum,
        Stream.from_text(f"{seed} goodness of fit"),
        plan.rule(),
        setting.min_failures_per_cause,
        resamples=resamples,
        masked=setting.may_be_masked,
        quick=compiling.is_small(len(sample.log_time) * resamples),
    )


def _test(
    sample: Sample,
    known: dict[str, ArrayLike],
    maximum: Maximum,
    stream: Stream,
    rule: Rule,
    fewest: int,
    resamples: int,
    masked: bool,
) -> Tested:
    """The kernel of the tests."""
    held = Known.of(maximum.point.family, known, jnp.float64)
    return goodness_of_fit(
        stream, sample, held, maximum, rule, resamples, masked=masked, fewest=fewest
    )


def _tie_caution(data: Data, distance: float) -> list[str]:
    """Ties make a tall step in the product limit, and half of it is a distance from any curve."""
    sets = RiskSets.of(data)
    survival_before = np.exp(-sets.hazard_before(group_size=1))
    added_by_ties = survival_before * (sets.failures - 1) / sets.at_risk
    added_by_ties[sets.failures <= _HARMLESS_TIE] = 0
    tallest = added_by_ties.argmax()
    if added_by_ties[tallest] / 2 <= _NOTABLE_TIE * distance:
        return []
    return [
        f"{sets.failures[tallest]} failures are tied at time {sets.time[tallest]:g}. The resamples "
        "have no ties, so if the times were rounded the p-values are too small"
    ]


def _loss_caution(used: int, resamples: int) -> list[str]:
    if used >= (1 - _NOTABLE_LOSS) * resamples:
        return []
    return [
        f"{resamples - used:,} of {resamples:,} resamples had no MLE or too few failures of a "
        "cause; the p-values are from the rest"
    ]
