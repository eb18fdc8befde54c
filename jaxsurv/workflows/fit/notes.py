"""The notes under a fit's table: what each status in it means, and what to try."""

import pandas as pd

from jaxsurv.model.families.identifiability import redundancy
from jaxsurv.spec.models import free_parameters
from jaxsurv.spec.setting import Setting
from jaxsurv.status import Status
from jaxsurv.workflows.fit.weibayes import bound_notes

_STATUS_BY_REASON = {status.reason: status for status in Status}


def fit_notes(table: pd.DataFrame, setting: Setting) -> list[str]:
    return [*_explanations(table, setting), *bound_notes(table, setting)]


def _explanations(table: pd.DataFrame, setting: Setting) -> list[str]:
    """For each reason in the table: the targets that it concerns, what it means and what to try."""
    notes = []
    without_value = table[table["status"] != Status.CONVERGED.reason]
    for reason, rows in without_value.groupby("status", sort=False):
        status = _STATUS_BY_REASON[str(reason)]
        if status is Status.NOT_IDENTIFIABLE:
            advice = _not_identifiable(setting)
        elif status is Status.NO_FAILURES:
            advice = _without_failures(setting)
        else:
            advice = status.advice
        notes.append(f"{', '.join(rows['target'].unique())}: {reason}: {advice}")
    return notes


def _not_identifiable(setting: Setting) -> str:
    """The advice names the parameters, where it is the family that confounds them."""
    redundant = redundancy(setting.family, free_parameters(setting))
    if not redundant.confounded:
        return Status.NOT_IDENTIFIABLE.advice
    to_hold = "one of them" if len(redundant.pinned) == 1 else " and ".join(redundant.pinned)
    return (
        f"the likelihood sees {' and '.join(redundant.confounded)} only in combination. "
        f"Hold {to_hold} known to estimate the rest."
    )


def _without_failures(setting: Setting) -> str:
    """The advice for `no failures`, in terms of the parameters that are still free."""
    if shapes := _shapes_to_hold(setting):
        flags = " ".join(f"--known {name}=..." for name in shapes)
        on_limits = (
            f"While {' and '.join(shapes)} can take any value, most targets have no limit either, "
            f"and none is given. For one-sided limits, use `{flags} --interval profile`."
        )
    else:
        on_limits = (
            "`--interval profile` gives a one-sided limit, if the free parameter can make "
            "failures ever rarer."
        )
    return (
        f"no unit failed, so the likelihood has no maximum. {on_limits} For an estimate, test for "
        "longer, or use `bayes` with a proper prior."
    )


def _shapes_to_hold(setting: Setting) -> list[str]:
    """The free parameters that must be known before a test with no failure sets any limit."""
    family = setting.family
    free = free_parameters(setting)
    if len(free) == 1:
        return []
    # One can stay free: the rate, or else a scale or a location, which families name first.
    acts_as_rate = family.rate_name if family.rate_name in free else family.parameters[0]
    return [name for name in free if name not in (acts_as_rate, family.scale_name)]
