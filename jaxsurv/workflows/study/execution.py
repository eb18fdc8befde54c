"""Running a study: blocks out to a runner, their tallies merged in order."""

import warnings
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import Any, NamedTuple, Protocol

import pandas as pd

from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.inference.figures import Label
from jaxsurv.output.tables.study_cautions import CARRIED_BY_FEW
from jaxsurv.spec.top import Study
from jaxsurv.workflows.study.cautions import listed_cells
from jaxsurv.workflows.study.cells import Cell
from jaxsurv.workflows.study.exact.rows import exact_rows, infinite_rows, obstacle, unsettled
from jaxsurv.workflows.study.replication import Job
from jaxsurv.workflows.study.schedule import Block, make_blocks, one_of_each_program
from jaxsurv.workflows.study.summary import left_out_table, long_table, tally_rows
from jaxsurv.workflows.study.tally import Ledger, Tally

Progress = Callable[[int, int], None]
"""Called with the replications done and their total, over all cells."""

Infinite = list[list[Label]]
"""For each cell, the rows whose true value is known to be infinite."""


class Runner(Protocol):
    """This machine's devices, or a cluster."""

    @property
    def description(self) -> dict[str, Any]:
        """For run.json. It names the `platform`."""

    def run(
        self, blocks: Iterable[Block], programs: Iterable[Block] = ()
    ) -> Generator[tuple[Block, Tally], None, None]:
        """Each block with its tally, in the order given, so no sum depends on which ends first.

        `programs` has a block for each compilation, in case the runner gains by doing those first.
        """


class Finished(NamedTuple):
    table: pd.DataFrame
    left_out: pd.DataFrame


def find_infinite(spec: Study, cells: list[Cell]) -> Infinite:
    """An exact study needs no such list, since it shows them as infinite."""
    return [[] if spec.exact else infinite_rows(spec, cell) for cell in cells]


def warn_of_cautions(spec: Study, cells: list[Cell], infinite: Infinite) -> None:
    """What is known before the run: each caution once, with the cells that it concerns."""
    concerned: dict[str, list[int]] = {}
    for cell, labels in zip(cells, infinite, strict=True):
        cautions = [text for method in spec.estimators for text in method.cautions(cell.setting)]
        for caution in dict.fromkeys([*cautions, *unsettled(labels)]):
            concerned.setdefault(caution, []).append(cell.number)
    for caution, numbers in concerned.items():
        warnings.warn(f"{listed_cells(numbers)}: {caution}", ResultWarning, stacklevel=2)


def without_infinite(table: pd.DataFrame, infinite: Infinite) -> pd.DataFrame:
    """The rows that `warn_of_cautions` has not spoken of."""
    told = {(number, *label) for number, labels in enumerate(infinite, 1) for label in labels}
    if not told:
        return table
    rows = table[["cell", *Label._fields]].itertuples(index=False, name=None)
    return table[[row not in told for row in rows]]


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
    spec: Study,
    cells: list[Cell],
    runner: Runner,
    ledger: Ledger,
    progress: Progress,
    infinite: Infinite,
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
    programs = one_of_each_program(jobs, spec.replications, done_by_cell, gpu=on_gpu)
    with closing(runner.run(blocks, programs)) as results:
        for block, tally in results:
            ledger.add(block.cell, block.count, tally)
            done += block.count
            progress(done, total)

    tallies = [ledger.entries[place].tally for place in range(len(cells))]
    rows = []
    for tally, labels in zip(tallies, infinite, strict=True):
        own = tally_rows(tally, spec.extra_measures)
        rows.append([row.cautioned(CARRIED_BY_FEW) if row.label in labels else row for row in own])
    return Finished(long_table(cells, rows), left_out_table(cells, tallies))
