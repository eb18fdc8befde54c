"""The sentences around a study's tables: its settings, how to read it, and what was left out."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.output.tables.digits import EXACT_DIGITS, UNKNOWN_ERROR_DIGITS, plain
from jaxsurv.output.tables.long import records
from jaxsurv.output.tables.study_rows import ESTIMATOR, estimator_label, varying
from jaxsurv.status import Status

LONGEST_SETTING = 120  # characters
MOST_NAMED = 4  # estimators in one sentence; more are only counted
NEUTRAL = {"group_size": 1, "masking": 0}  # values that go without saying
SELF_EXPLANATORY = ("family", "scheme")  # columns whose values need no name before them


def shorten(value: Any) -> Any:
    """Removals can run to a million characters; the long table keeps them whole."""
    if isinstance(value, str) and len(value) > LONGEST_SETTING:
        return value[:LONGEST_SETTING].rsplit(" ", 1)[0] + " ..."
    return value


def settings_text(settings: Mapping[str, Any]) -> str:
    """Such as `weibull, progressive, n = 30, m = 20`."""
    parts = []
    for name, value in settings.items():
        if value not in (None, ""):
            text = shorten(value) if isinstance(value, str) else plain(value)
            parts.append(text if name in SELF_EXPLANATORY else f"{name} = {text}")
    return ", ".join(parts)


def shared_settings(cells: pd.DataFrame) -> str:
    first_cell = records(cells.head(1))
    shared = first_cell[0] if first_cell else {}
    for name in varying(cells):
        del shared[name]
    for name, neutral in NEUTRAL.items():
        if shared.get(name) == neutral:
            del shared[name]
    return settings_text(shared)


def summary(cells: pd.DataFrame, replications: int | None, seed: object) -> list[str]:
    """`replications` is None for exact results."""
    size = "Exact results" if replications is None else _replications(replications)
    if len(cells) > 1:
        size += f" in each of {len(cells):,} cells"
    if replications is not None and seed is not None:
        size += f", seed {seed}"
    if shared := shared_settings(cells):
        return [f"Settings: {shared}.", f"{size}."]
    return [f"{size}."]


def reading_notes(table: pd.DataFrame) -> list[str]:
    if table["used"].isna().all():
        notes = [
            "Exact results have no Monte Carlo error "
            f"and are shown to {EXACT_DIGITS} significant digits."
        ]
    else:
        notes = [
            "Digits follow the Monte Carlo error: "
            "a figure ends at the first digit of its standard error."
        ]
    lacks_error = np.isfinite(table["value"]) & ~np.isfinite(table["mcse"])
    if lacks_error.any():
        notes.append(
            "Some errors are unknown or infinite: "
            f"their figures have {UNKNOWN_ERROR_DIGITS} digits, none sure."
        )
    if np.isinf(table["value"]).any():
        notes.append("inf: the quantity is infinite.")
    if table["value"].isna().any():
        notes.append("n/a: there is no value, as when no replication gave an estimate.")
    return notes


def left_out_notes(left_out: Sequence[Mapping[str, Any]], several_cells: bool) -> list[str]:
    """One sentence per reason and method. Counts overlap between targets, so none are added up."""
    groups: dict[tuple[str, str], list[Mapping[str, Any]]] = {}
    for row in left_out:
        method = row.get("estimator") or ""
        groups.setdefault((row["reason"], method), []).append(row)
    notes = []
    for (reason, method), rows in groups.items():
        scope = _scope(method, rows)
        of_intervals = all(row.get("interval") for row in rows)
        if of_intervals and reason == Status.UNBOUNDED_INTERVAL.reason:
            scope = f"the length, but not the coverage, of {scope}"
        counts = [row["count"] for row in rows]
        how_many = _replications(max(counts))
        if min(counts) < max(counts):
            how_many = f"{min(counts):,} to {how_many}"
        where = _in_cells({row["cell"] for row in rows}) if several_cells else ""
        note = f"Left out of {scope}: {how_many}{where} ({reason})."
        if reason == Status.DIVERGENT_EXPECTATION.reason:
            note += " The posterior median (the loss absolute) always exists."
        notes.append(note)
    return notes


def _scope(method: str, rows: Sequence[Mapping[str, Any]]) -> str:
    """Such as `mle wald, mle log for rate, shape`."""
    labels = dict.fromkeys(estimator_label(row.get(name) for name in ESTIMATOR) for row in rows)
    who = ", ".join(labels) if len(labels) <= MOST_NAMED else f"{len(labels)} {method} columns"
    targets = ", ".join(dict.fromkeys(row["target"] for row in rows if row.get("target")))
    return " for ".join(part for part in (who, targets) if part) or "every estimator"


def _replications(count: int) -> str:
    return "1 replication" if count == 1 else f"{count:,} replications"


def _in_cells(numbers: set[int]) -> str:
    cells = "each of cells" if len(numbers) > 1 else "cell"
    return f" in {cells} {_ranges(numbers)}"


def _ranges(numbers: Iterable[int]) -> str:
    """Such as `1-3, 6`."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
