"""The sentences around a study's tables: what the cells share, how to read the digits, what was left out."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.output.tables.digits import EXACT_DIGITS, UNKNOWN_ERROR_DIGITS, plain
from jaxsurv.output.tables.long import records
from jaxsurv.output.tables.study_rows import ESTIMATOR, estimator_label, varying

LONGEST_SETTING = 120
MOST_NAMED = 4
NEUTRAL = {"group_size": 1, "masking": 0}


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
            parts.append(text if name in ("family", "scheme") else f"{name} = {text}")
    return ", ".join(parts)


def shared_settings(cells: pd.DataFrame) -> str:
    shared = records(cells.drop(columns=varying(cells)).head(1))
    return settings_text(
        {k: v for row in shared for k, v in row.items() if k not in NEUTRAL or NEUTRAL[k] != v}
    )


def summary(cells: pd.DataFrame, replications: int | None, seed: object) -> list[str]:
    """`replications` is None for exact results."""
    size = (
        "Exact results"
        if replications is None
        else f"{replications:,} replication{'s' * (replications != 1)}"
    )
    if len(cells) > 1:
        size += f" in each of {len(cells):,} cells"
    if replications is not None and seed is not None:
        size += f", seed {seed}"
    shared = shared_settings(cells)
    return [f"Settings: {shared}."] * bool(shared) + [f"{size}."]


def reading_notes(table: pd.DataFrame) -> list[str]:
    if table["used"].isna().all():
        notes = [
            f"Exact results have no Monte Carlo error and are shown to {EXACT_DIGITS} significant digits."
        ]
    else:
        notes = [
            "Digits follow the Monte Carlo error: a figure ends at the first digit of its standard error."
        ]
    if (np.isfinite(table["value"]) & ~np.isfinite(table["mcse"])).any():
        notes.append(
            f"Some errors are unknown or infinite: their figures have {UNKNOWN_ERROR_DIGITS} digits, none sure."
        )
    if table["value"].abs().eq(float("inf")).any():
        notes.append("inf: the quantity is infinite.")
    if table["value"].isna().any():
        notes.append("n/a: there is no value, as when no replication gave an estimate.")
    return notes


def left_out_notes(left_out: Sequence[Mapping[str, Any]], several_cells: bool) -> list[str]:
    """One sentence per reason and method. The counts overlap between targets, so they are never added up."""
    groups: dict[tuple[str, str], list[Mapping[str, Any]]] = {}
    for row in left_out:
        groups.setdefault((row["reason"], row.get("estimator") or ""), []).append(row)
    notes = []
    for (reason, method), rows in groups.items():
        labels = dict.fromkeys(estimator_label(row.get(name) for name in ESTIMATOR) for row in rows)
        who = ", ".join(labels) if len(labels) <= MOST_NAMED else f"{len(labels)} {method} columns"
        targets = ", ".join(dict.fromkeys(row["target"] for row in rows if row.get("target")))
        scope = " for ".join(part for part in (who, targets) if part) or "every estimator"
        fewest, most = min(row["count"] for row in rows), max(row["count"] for row in rows)
        count = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
        numbers = {row["cell"] for row in rows}
        where = (
            f" in {'each of cells' if len(numbers) > 1 else 'cell'} {_ranges(numbers)}"
            if several_cells
            else ""
        )
        notes.append(
            f"Left out of {scope}: {count} replication{'s' * (most != 1)}{where} ({reason})."
        )
    return notes


def _ranges(numbers: Iterable[int]) -> str:
    runs = itertools.groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    spans = [[number for _, number in run] for _, run in runs]
    return ", ".join(f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans)
