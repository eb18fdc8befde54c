"""Cutting a study into blocks. On one kind of device the cuts depend on the spec alone, and so do the sums."""

import dataclasses
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsurv.errors import InputError
from jaxsurv.runtime import compiling, one_kernel
from jaxsurv.runtime.devices import is_out_of_memory
from jaxsurv.workflows.study.block import run_block
from jaxsurv.workflows.study.replication import Job
from jaxsurv.workflows.study.tally import Tally

_TILE_ELEMENTS = 2**17  # rows times lanes: keeps long plans in cache
_BLOCK_WORK = 2**20  # rows times cost times replications: a few hundredths of a second at most
_BLOCK_GROWTH = 8  # how much larger a block may be far from its cell's end
_COMPILATION_WORK = 2**26  # about the work that one more compilation costs

# A GPU wants many lanes at once, where a CPU wants a tile that stays in cache.
_GPU_WIDENING = 256
_GPU_TILE_ELEMENTS = 2**24  # 134 MB for an array of doubles


class TileLimits:
    """The largest tile that may still fit, for each program and device that has run out of memory. Safe in threads.

    A study has its own, because the memory may be free again for the next.
    """

    def __init__(self) -> None:
        self._largest: dict[tuple[Any, ...], int] = {}
        self._lock = threading.Lock()

    def fit(self, tile: int, job: Job, device: Any) -> int:
        if not self._largest:
            return tile
        return min(tile, self._largest.get((compiling.structure(job), device), tile))

    def lower(self, tile: int, job: Job, device: Any) -> None:
        with self._lock:
            self._largest[compiling.structure(job), device] = self.fit(tile, job, device)


@dataclass(frozen=True, eq=False)
class Block:
    cell: int  # its place among the study's cells
    job: Job
    tile: int
    start: int
    count: int
    quick: bool = False
    limits: TileLimits = dataclasses.field(default_factory=TileLimits)

    def run(self, device: Any = None) -> Tally:
        """A tile too large for the device is halved until it fits. No replication depends on its tile."""
        span = np.int64(self.start), np.int64(self.count)
        while True:
            tile = self.limits.fit(self.tile, self.job, device)
            try:
                sums = compiling.call(
                    run_block,
                    self.job,
                    *span,
                    quick=self.quick,
                    whole=True,
                    device=device,
                    tile=tile,
                )
                return Tally.of(sums)
            except Exception as error:
                if not is_out_of_memory(error):
                    raise
                if tile == 1:
                    problem = f"one replication of cell {self.cell + 1} does not fit in the device's memory"
                    raise InputError(
                        f"{problem}; free some, or ask for fewer draws or resamples"
                    ) from error
                self.limits.lower(tile // 2, self.job, device)


def cost(job: Job) -> float:
    """The work of one row of one replication."""
    return max(sum(estimator.cost for estimator in job.estimators), 1.0)


def padded(job: Job, rows: int) -> Job:
    return compiling.on_host(dataclasses.replace(job, rule=job.rule.padded(rows)))


def shared_lengths(rows: np.ndarray, work_per_row: np.ndarray) -> np.ndarray:
    """The rows that each job runs with, among jobs that differ only in length. Each length is a compilation.

    All start padded to the longest. A second length must save more work than its compilation costs; more than two are
    used only where padding would add over half to the work.
    """
    lengths, place = np.unique(rows, return_inverse=True)
    weight = np.bincount(place, work_per_row)
    running = np.concatenate([[0], weight.cumsum()])
    given = np.full_like(lengths, lengths[-1])
    while len(np.unique(given)) < 2 or weight @ given > 1.5 * (weight @ lengths):
        first_alike = np.searchsorted(given, given)
        saving = (given - lengths) * (running[1:] - running[first_alike])
        best = saving.argmax()
        if saving[best] <= _COMPILATION_WORK:
            break
        given[first_alike[best] : best + 1] = lengths[best]
    return given[place]


def tile_size(job: Job, replications: int, gpu: bool = False) -> int:
    """How many replications run side by side: a power of two."""
    rows, widening = job.rule.rows, _GPU_WIDENING if gpu else 1
    fitting = 1 << max((_GPU_TILE_ELEMENTS if gpu else _TILE_ELEMENTS) // rows, 16).bit_length() - 1
    tile = min(fitting, *(estimator.largest_tile * widening for estimator in job.estimators))
    if one_kernel.is_on() and not gpu:
        tile = min(tile, one_kernel.LARGEST_TILE)
    if cost(job) * rows * tile > _BLOCK_WORK:  # idle lanes would cost more than a compilation saves
        tile = min(tile, 1 << (replications - 1).bit_length())
    return tile


def _programs(jobs: Sequence[Job], replications: int) -> list[tuple[int, bool]]:
    """For each job, its padded length and whether to compile it quickly."""
    groups: dict[Any, list[int]] = defaultdict(list)
    for place, job in enumerate(jobs):
        rule = dataclasses.replace(job.rule, leaving=job.rule.leaving[:1])
        groups[compiling.structure(dataclasses.replace(job, rule=rule))].append(place)
    programs: dict[int, tuple[int, bool]] = {}
    for places in groups.values():
        work_per_row = np.array([cost(jobs[place]) * replications for place in places], float)
        rows = shared_lengths(np.array([jobs[place].rule.rows for place in places]), work_per_row)
        quick = compiling.is_small(float(rows @ work_per_row))
        programs |= {
            place: (int(length), quick) for place, length in zip(places, rows, strict=True)
        }
    return [programs[place] for place in range(len(jobs))]


def make_blocks(
    jobs: Sequence[Job], replications: int, done: Sequence[int] | None = None, gpu: bool = False
) -> Iterator[Block]:
    """Every cell's replications in order, after the first `done` of each.

    Large blocks hide the cost of a call, and small ones let the cores finish together, so they shrink towards the end.
    """
    limits = TileLimits()
    for cell, (rows, quick) in enumerate(_programs(jobs, replications)):
        start, job = done[cell] if done else 0, padded(jobs[cell], rows)
        tile, work = tile_size(job, replications, gpu), _BLOCK_WORK * (_GPU_WIDENING if gpu else 1)
        least = work / (jobs[cell].rule.rows * cost(job))
        while (left := replications - start) > 0:
            count = min(
                tile * max(int(min(max(left / 8, least), least * _BLOCK_GROWTH) / tile), 1), left
            )
            yield Block(cell, job, tile, start, count, quick, limits)
            start += count
