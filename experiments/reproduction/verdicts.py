"""The one rule that decides every verdict."""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import pandas as pd

from .matching import Results
from .paper import Paper, Row, Run

VERDICTS = ("agrees", "differs", "not_comparable")
STANDARD_ERRORS = 4


def tolerance(printed: str, decimals: int, spread: float, replications: int, mcse: float) -> float:
    """One unit of the last printed digit, plus `4 sqrt(spread² / replications + mcse²)`.

    The unit is a whole one because the papers both round and cut. The root is the standard error of
    the difference: the paper's Monte Carlo error and ours. It is 0 for a figure that real data fix.
    """
    unit = 10.0 ** min(int(Decimal(printed).as_tuple().exponent), -decimals)
    return unit + STANDARD_ERRORS * math.hypot(spread / math.sqrt(replications), mcse)


def judge(paper: Paper, row: Row, ours: Mapping[str, Any] | None) -> tuple[str, str]:
    """The verdict on a printed number, and its reason."""
    if obstacle := paper.obstacle(row):
        return "not_comparable", obstacle
    if ours is None:
        raise LookupError(f"{paper.name}/paper.toml has neither a run nor a reason for {row}")
    if ours["status"] != "ok":
        return "not_comparable", f"The quantity does not exist: {ours['status']}."
    allowed = tolerance(
        row["value"], paper.decimals, ours["spread"], paper.replications, ours["mcse"]
    )
    gap = abs(float(row["value"]) - ours["value"])
    if not math.isfinite(allowed + gap):
        raise ArithmeticError(f"{paper.name}: no finite value or error for {row}: {ours}")
    if gap > allowed:
        return "differs", paper.cause(row)
    return "agrees", f"Within {STANDARD_ERRORS} standard errors." if ours[
        "spread"
    ] else "Within the printed precision."


def compare(paper: Paper, rows: list[Row], tables: Mapping[Run, pd.DataFrame]) -> pd.DataFrame:
    """The printed rows, with `computed`, `mcse`, `verdict` and `reason`."""
    results = {run: Results(table) for run, table in tables.items()}
    records = []
    for row in rows:
        run = paper.run_of(row)
        ours = results[run].find(paper.read(row)) if run else None
        verdict, reason = judge(paper, row, ours)
        computed, mcse = (ours["value"], ours["mcse"]) if ours else (math.nan, math.nan)
        records.append(
            row | {"computed": computed, "mcse": mcse, "verdict": verdict, "reason": reason}
        )
    return pd.DataFrame(records)
