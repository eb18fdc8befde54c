"""Runs one spec, and gives its table with the two columns that a verdict needs.

`spread` is the standard deviation of one replication, resample or draw, so that the paper's own
figure has the standard error `spread / sqrt(replications)`. `status` is `ok`, or why the figure
does not exist.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxsurv as js

from .matching import FIGURE
from .paper import Run

FULL_REPLICATIONS, FULL_RESAMPLED_REPLICATIONS = 1_000_000, 10_000
SPREAD_REPLICATIONS = 20_000
REPEATED_FITS = 40
MOST_LEFT_OUT = 0.01


def _draws_per_sample(keys: dict[str, Any]) -> int:
    """The bootstrap resamples or MCMC draws that the spec asks for; 0 if its estimates are not
    random.
    """
    return max(
        table.get("bootstrap", 0) + table.get("draws", 0) * table.get("chains", 0)
        for table in keys["estimators"]
    )


def compute(run: Run, folder: Path, full: bool = False) -> pd.DataFrame:
    """The run's table. Its raw results stay under `folder`, and a study found there is not run
    again.
    """
    keys = run.keys()
    if run.data:
        table = _analysed(run.data, keys)
        folder.mkdir(parents=True, exist_ok=True)
        table.to_csv(folder / f"{run.name}.csv", index=False)
        return table
    usual = keys.get("replications", SPREAD_REPLICATIONS)
    largest = FULL_RESAMPLED_REPLICATIONS if _draws_per_sample(keys) else FULL_REPLICATIONS
    size = largest if full else usual
    simulated = _simulated(
        js.run_study(keys | {"exact": False}, replications=size, out=folder / f"{run.name}-{size}")
    )
    if not keys.get("exact"):
        return simulated
    # An exact study has no Monte Carlo error, so the simulation beside it says how large the
    # paper's is.
    exact = js.run_study(keys, out=folder / f"{run.name}-exact").table
    return exact.merge(
        simulated[["cell", *FIGURE, "spread", "status"]], on=["cell", *FIGURE], validate="1:1"
    )


def _simulated(result: js.StudyResult) -> pd.DataFrame:
    table, labels = result.table.copy(), ["cell", *FIGURE[:-1]]
    table["spread"] = table["mcse"] * np.sqrt(table["used"].astype(float))
    lost = 1 - table["used"] / table.groupby("cell")["used"].transform("max")
    commonest = (
        result.left_out.query("reason != 'too few failures'")
        .sort_values("count")
        .groupby(labels)
        .last()
    )
    reasons = table.join(commonest["reason"], on=labels)["reason"]
    table["status"] = [
        f"{reason} in {share:.0%} of samples" if share > MOST_LEFT_OUT else "ok"
        for reason, share in zip(reasons, lost, strict=True)
    ]
    return table


def _analysed(data: str, keys: dict[str, Any]) -> pd.DataFrame:
    """A fit. One that draws at random is repeated with other seeds, which gives an error for every
    figure of it.
    """
    frame, draws = js.load_dataset(data), _draws_per_sample(keys)
    if not draws:
        return _with_derived(js.fit(frame, spec=keys).table).assign(mcse=0.0, spread=0.0)
    fits = pd.concat(
        _with_derived(js.fit(frame, spec=keys, seed=seed).table) for seed in range(REPEATED_FITS)
    )
    table = fits.groupby(FIGURE, sort=False).agg(
        value=("value", lambda values: values.mean(skipna=False)),
        deviation=("value", "std"),
        status=(
            "status",
            lambda statuses: next((status for status in statuses if status != "ok"), "ok"),
        ),
    )
    deviation = table.pop("deviation")
    return table.assign(
        mcse=deviation / np.sqrt(REPEATED_FITS), spread=deviation * np.sqrt(draws)
    ).reset_index()


def _with_derived(table: pd.DataFrame) -> pd.DataFrame:
    """Adds the measures that the papers print and a fit leaves to the reader."""

    def of(measure: str, loss: str = "") -> pd.DataFrame:
        rows = table[(table["measure"] == measure) & (table["loss"] == loss)]
        return rows.assign(loss="").set_index(FIGURE[:-1])

    error, lower, upper, median, mean = (
        of("se"),
        of("lower"),
        of("upper"),
        of("median"),
        of("estimate", "se"),
    )
    derived = [
        error.assign(measure="variance", value=error["value"] ** 2),
        upper.assign(measure="length", value=upper["value"] - lower["value"]),
        # Pearson's rule, which is how eliwa2022's modes follow from its means and medians.
        median.assign(
            measure="mode", value=3 * median["value"] - 2 * mean["value"].reindex(median.index)
        ),
    ]
    return pd.concat(
        [table, *(rows.reset_index() for rows in derived if len(rows))], ignore_index=True
    )
