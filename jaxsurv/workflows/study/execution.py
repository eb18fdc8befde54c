"""Running a study: blocks out to a runner, their tallies merged in order."""

import warnings
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import Any, NamedTuple, Protocol

import pandas as pd

from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.spec.top import Study
from jaxsurv.workflows.study.cells import Cell
from jaxsurv.workflows.study.exact.rows import exact_rows, obstacle, unsettled
from jaxsurv.workflows.study.replication import Job
from jaxsurv.workflows.study.schedule import Block, make_blocks
from jaxsurv.workflows.study.summary import left_out_table, long_table, tally_rows
from jaxsurv.workflows.study.tally import Ledger, Tally

Progress = Callable[[int, int], None]
"""Called with the replications done and their total, over all cells."""

_MOST_LISTED = 8  # cells, in a warning


class Runner(Protocol):
    """This machine's devices, or a cluster."""

    @property
    def description(self) -> dict[str, Any]:
        """For run.json. It names the `platform`."""

    def run(self, blocks: Iterable[Block]) -> Generator[tuple[Block, Tally], None, None]:
        """Each block with its tally, in the order given, so no sum depends on which ends first."""


class Finished(NamedTuple):
    table: pd.DataFrame
    left_out: pd.DataFrame


def warn_of_cautions(spec: Study, cells: list[Cell]) -> None:
    """Each caution once, with the cells that it concerns."""
    concerned: dict[str, list[int]] = {}
    for cell in cells:
        for caution in _cautions(spec, cell):
            concerned.setdefault(caution, []).append(cell.number)
    for caution, numbers in concerned.items():
        listed = ", ".join(map(str, numbers[:_MOST_LISTED]))
        if len(numbers) > _MOST_LISTED:
            listed += f" and {len(numbers) - _MOST_LISTED} more"
        warnings.warn(f"cell {listed}: {caution}", ResultWarning, stacklevel=2)


def _cautions(spec: Study, cell: Cell) -> list[str]:
    cautions: list[str] = []
    for method in spec.estimators:
        cautions += method.cautions(cell.setting)
    if not spec.exact:
        cautions += unsettled(spec, cell)
    return list(dict.fromkeys(cautions))


def check_runnable(spec: Study, cells: list[Cell]) -> None:
    if not spec.exact and spec.replications is None:
        raise InputError("replications is missing; add it, as in replications = 100_000")
    for cell in cells:
        if spec.exact and obstacle(cell):
            exact_rows(spec, cell)  # refuses, with the reason


def integrate_cells(spec: Study, cells: list[Cell], progress: Progress) -> Finished:
    """For `exact = true`. Progress counts cells."""
    rows = []
    for done, cell in enumerate(cells):
        progress(done, len(cells))
        rows.append(exact_rows(spec, cell))
    return Finished(long_table(cells, rows), left_out_table([], []))


def run_cells(
    spec: Study, cells: list[Cell], runner: Runner, ledger: Ledger, progress: Progress
) -> Finished:
    """Run the replications that the ledger lacks."""
    assert spec.replications is not None
    done_by_cell = [ledger.done(place) for place in range(len(cells))]
    done = sum(done_by_cell)
    total = spec.replications * len(cells)
    progress(done, total)

    jobs = [Job.of(spec, cell) for cell in cells]
    on_gpu = runner.description["platform"] != "cpu"
    blocks = make_blocks(jobs, spec.replications, done_by_cell, gpu=on_gpu)
    with closing(runner.run(blocks)) as results:
        for block, tally in results:
            ledger.add(block.cell, block.count, tally)
            done += block.count
            progress(done, total)

    tallies = [ledger.entries[place].tally for place in range(len(cells))]
    rows = [list(tally_rows(tally)) for tally in tallies]
    return Finished(long_table(cells, rows), left_out_table(cells, tallies))
