"""The command line of reproduce.py."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

import jaxsurv as js

from .paper import PAPERS, Paper, Row
from .running import compute
from .verdicts import VERDICTS, compare


def reproduce(paper: Paper, rows: list[Row], out: Path, full: bool = False) -> pd.DataFrame:
    """Runs the specs that these printed rows need, and judges each row."""
    tables = {}
    for run in dict.fromkeys(filter(None, map(paper.run_of, rows))):
        print(f"{paper.name}: {run.name}", file=sys.stderr)
        with warnings.catch_warnings():
            # The papers ask for figures that do not exist, and for short chains. The verdicts and
            # `mcse` say so by row.
            warnings.simplefilter("ignore", js.ResultWarning)
            tables[run] = compute(run, out / "raw" / paper.name, full)
    return compare(paper, rows, tables)


def counts(table: pd.DataFrame) -> pd.DataFrame:
    """The verdicts in each of the paper's tables, and in all."""
    counted = pd.crosstab(table["table"], table["verdict"]).reindex(
        index=table["table"].unique(), columns=VERDICTS
    )
    counted.loc["all"] = counted.sum()
    return counted.fillna(0).astype(int).rename_axis(columns=None)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description="Recompute the papers' printed numbers, and give each a verdict."
    )
    parser.add_argument(
        "papers", nargs="*", metavar="PAPER", help=f"{', '.join(PAPERS)}; all by default"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="for PAPER.csv and the raw results"
    )
    parser.add_argument(
        "--full", action="store_true", help="10^6 replications a cell; 10^4 for bootstrap and MCMC"
    )
    given = parser.parse_args(arguments)
    for name in set(given.papers) - set(PAPERS):
        parser.error(f"unknown paper {name!r}; choose from {', '.join(PAPERS)}")
    for name in given.papers or PAPERS:
        paper = Paper.load(name)
        try:
            given.out.mkdir(parents=True, exist_ok=True)
            table = reproduce(paper, paper.printed, given.out, given.full)
            table.to_csv(given.out / f"{name}.csv", index=False)
        except (js.InputError, OSError) as error:
            parser.exit(2, f"{name}: {error}\n")
        print(
            f"{name}: "
            f"{paper.notes['source']}\n{counts(table).reset_index().to_string(index=False)}\n"
        )
