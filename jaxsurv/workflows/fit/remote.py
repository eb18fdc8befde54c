"""What a fit says of the figures whose expectation is infinite only beyond a sampler's reach."""

import pandas as pd

from jaxsurv.inference.figures import REMOTE
from jaxsurv.status import REMOTE_ADVICE


def split_off_remote(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows without their flags; and the flags that are raised, with their figures' measures."""
    is_flag = rows["measure"].str.startswith(REMOTE)
    raised = rows[is_flag & (rows["value"] == 1)]
    measures = [measure.removeprefix(REMOTE).strip() or "estimate" for measure in raised["measure"]]
    return rows[~is_flag], raised.assign(measure=measures)


def remote_warnings(remote: pd.DataFrame) -> list[str]:
    """One for each estimator."""
    return [
        f"{estimator}: for {_listed(rows)}, {REMOTE_ADVICE}"
        for estimator, rows in remote.groupby("estimator", sort=False)
    ]


def remote_notes(remote: pd.DataFrame) -> list[str]:
    """A reminder that stays with the table."""
    if remote.empty:
        return []
    return [f"{_listed(remote)}: infinite in theory, and averaged within a sampler's reach."]


def _listed(rows: pd.DataFrame) -> str:
    """As in "scale under se (estimate, risk); cv under linex(1) (risk)"."""
    names = []
    for (target, loss), own in rows.groupby(["target", "loss"], sort=False):
        name = f"{target} under {loss}" if loss else str(target)
        names.append(f"{name} ({', '.join(own['measure'].unique())})")
    return "; ".join(names)
