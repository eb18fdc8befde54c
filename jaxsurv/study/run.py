"""Running a study's blocks on all cores."""

import os
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import pandas as pd

from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.spec.top import Study
from jaxsurv.study.cells import Cell, make_cells
from jaxsurv.study.replication import Job
from jaxsurv.study.schedule import Block, make_blocks
from jaxsurv.study.summary import left_out_table, long_table, tally_rows
from jaxsurv.study.tally import Tally

Progress = Callable[[int, int], None]
"""Called with the replications done and their total, over all cells."""


class Finished(NamedTuple):
    table: pd.DataFrame
    left_out: pd.DataFrame
    timings: dict[str, Any]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(blocks: Iterable[Block], cores: int) -> Iterator[tuple[Block, Tally]]:
    """Run blocks in threads, a bounded number ahead. Merging in order makes the result the same to the last bit."""
    pool = ThreadPoolExecutor(cores, "jaxsurv")
    window: deque[tuple[Block, Future[Tally]]] = deque()
    try:
        for block in blocks:
            window.append((block, pool.submit(block.run)))
            if len(window) > 4 * cores:
                oldest, future = window.popleft()
                yield oldest, future.result()
        for oldest, future in window:
            yield oldest, future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def warn_of_cautions(spec: Study, cells: list[Cell]) -> None:
    """Each caution once, with the cells that it concerns."""
    concerned: dict[str, list[int]] = {}
    for cell in cells:
        for method in spec.estimators:
            for caution in method.cautions(cell.setting):
                concerned.setdefault(caution, []).append(cell.number)
    for caution, numbers in concerned.items():
        listed = ", ".join(map(str, numbers[:8])) + (f" and {len(numbers) - 8} more" if len(numbers) > 8 else "")
        warnings.warn(f"cell {listed}: {caution}", ResultWarning, stacklevel=2)


def run_cells(spec: Study, cores: int, progress: Progress) -> Finished:
    started, cells = time.perf_counter(), make_cells(spec)
    if spec.replications is None:
        raise InputError("replications is missing; add it, as in replications = 100_000")
    warn_of_cautions(spec, cells)
    tallies: dict[int, Tally] = {}
    done, total = 0, spec.replications * len(cells)
    progress(done, total)
    for block, tally in in_order(make_blocks([Job.of(spec, cell) for cell in cells], spec.replications), cores):
        tallies[block.cell] = tallies[block.cell].merge(tally) if block.cell in tallies else tally
        done += block.count
        progress(done, total)
    ordered = [tallies[place] for place in range(len(cells))]
    table = long_table(cells, [list(tally_rows(tally)) for tally in ordered])
    return Finished(table, left_out_table(cells, ordered), {"seconds": time.perf_counter() - started})
