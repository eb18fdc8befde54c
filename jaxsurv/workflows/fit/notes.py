"""The notes under a fit's table: what each status in it means, and what to try."""

import pandas as pd

from jaxsurv.model.families.bounded import widening_advice
from jaxsurv.model.families.identifiability import redundancy
from jaxsurv.model.families.spikes import spike_notes
from jaxsurv.spec.models import free_parameters
from jaxsurv.spec.setting import Setting
from jaxsurv.status import Status
from jaxsurv.workflows.fit.weibayes import bound_notes

_STATUS_BY_REASON = {status.reason: status for status in Status}


def fit_notes(table: pd.DataFrame, setting: Setting) -> list[str]:
    """With no failure the exact bounds are the answer, so they come first."""
    return [
        *bound_notes(table, setting),
        *_explanations(table, setting),
        *_on_spikes(table, setting),
    ]


def _on_spikes(table: pd.DataFrame, setting: Setting) -> list[str]:
    """Where the MLE is only the highest peak of an unbounded likelihood, say so."""
    estimates = table[(table["estimator"] == "mle") & (table["measure"] == "estimate")]
    if not (estimates["status"] == Status.CONVERGED.reason).any():
        return []
    return spike_notes(setting.family, setting.known)


def _explanations(table: pd.DataFrame, setting: Setting) -> list[str]:
    """For each reason in the table: the targets that it concerns, what it means and what to try."""
    notes = []
    without_value = table[table["status"] != Status.CONVERGED.reason]
    for reason, rows in without_value.groupby("status", sort=False):
        status = _STATUS_BY_REASON[str(reason)]
        if status is Status.NOT_IDENTIFIABLE:
            advice = _not_identifiable(setting)
        elif status is Status.NO_FAILURES:
            advice = _without_failures(table, setting)
        elif status is Status.NO_FINITE_MAXIMUM:
            advice = f"{status.advice} {widening_advice(setting.family, setting.known)}".rstrip()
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


def _without_failures(table: pd.DataFrame, setting: Setting) -> str:
    return (
        f"no unit failed, so the likelihood has no maximum. {_on_limits(table, setting)} "
        "For an estimate, test for longer, or use `bayes` with a proper prior."
    )


def _on_limits(table: pd.DataFrame, setting: Setting) -> str:
    """How to get a limit with no failure, given what is free and what was already asked for."""
    profile_statuses = table.loc[table["interval"] == "profile", "status"]
    has_profile = not profile_statuses.empty
    if shapes := _shapes_to_hold(setting):
        flags = [f"--known {name}=..." for name in shapes]
        if not has_profile:
            flags.append("--interval profile")
        return (
            f"While {' and '.join(shapes)} can take any value, most targets have no limit either, "
            f"and none is given. For one-sided limits, use `{' '.join(flags)}`."
        )
    if not has_profile:
        return (
            "`--interval profile` gives a one-sided limit, if the free parameter can make "
            "failures ever rarer."
        )
    if (profile_statuses == Status.NO_FAILURES.reason).all():
        return (
            "The profile gives no limit: the free parameter cannot make failures ever rarer, or "
            "the target does not move one way with it."
        )
    return "A profile limit is then one-sided."


def _shapes_to_hold(setting: Setting) -> list[str]:
    """The free parameters that must be known before a test with no failure sets any limit."""
    family = setting.family
    free = free_parameters(setting)
    if len(free) == 1:
        return []
    # One can stay free: the rate, or else a scale or a location, which families name first.
    acts_as_rate = family.rate_name if family.rate_name in free else family.parameters[0]
    return [name for name in free if name not in (acts_as_rate, family.scale_name)]
