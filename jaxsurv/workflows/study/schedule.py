"""Cutting a study into blocks.

On one kind of device the cuts depend on the spec alone, and so do the sums. Work is counted as
rows of a plan, times the estimators' `cost`, times replications.
"""

import dataclasses
import functools
import threading
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jax import Device
from jaxtyping import Float, Int, Shaped

from jaxsurv.errors import InputError
from jaxsurv.runtime import compiling, one_kernel
from jaxsurv.runtime.devices import is_out_of_memory
from jaxsurv.workflows.study.block import most_with_medians, run_block
from jaxsurv.workflows.study.parts import joined, split
from jaxsurv.workflows.study.replication import Job
from jaxsurv.workflows.study.tally import Tally

_TILE_ELEMENTS = 2**17  # rows times lanes: keeps long plans in cache
_FEWEST_LANES = 16  # however long the plan
_BLOCK_WORK = 2**20  # a few hundredths of a second at most
_BLOCK_GROWTH = 8  # how much larger a block may be far from its cell's end
_BLOCKS_AHEAD = 8  # a block grows only while this many of its size remain in the cell
_CALL_WORK = 2**21  # beside this, one more call from Python costs little
_COMPILATION_WORK = 2**26  # about the work that compiling one estimator once more costs
_BEARABLE_PADDING = 1.5  # padded work over true work, below which two lengths are enough

# A GPU wants many lanes at once, where a CPU wants a tile that stays in cache.
_GPU_WIDENING = 256
_GPU_TILE_ELEMENTS = 2**24  # 134 MB for an array of doubles


class TileLimits:
    """The largest tile that may still fit, for each program and device that has run out of memory.

    A study has its own, because the memory may be free again for the next. Safe in threads.
    """

    def __init__(self) -> None:
        self._largest: dict[tuple[Hashable, Device | None], int] = {}
        self._lock = threading.Lock()

    def fit(self, tile: int, job: Job, device: Device | None) -> int:
        if not self._largest:
            return tile
        return min(tile, self._largest.get((compiling.structure(job), device), tile))

    def lower(self, tile: int, job: Job, device: Device | None) -> None:
        with self._lock:
            self._largest[compiling.structure(job), device] = self.fit(tile, job, device)


@dataclass(frozen=True, eq=False)
class Block:
    """Replications `start` to `start + count - 1` of one cell.

    Attributes:
        cell: its place among the study's cells, from 0.
        tile: how many replications run side by side.
        quick: whether there is so little work that compiling quickly matters more than speed.
        one_tile: whether each call runs only one. `parts` decides it.
    """

    cell: int
    job: Job
    tile: int
    start: int
    count: int
    quick: bool = False
    limits: TileLimits = dataclasses.field(default_factory=TileLimits)
    one_tile: bool = False

    def run(self, device: Device | None = None) -> Tally:
        gpu = device is not None and device.platform != "cpu"
        return joined([part._run_fitted(device) for part in self.parts(gpu)])

    def parts(self, gpu: bool = False) -> list["Block"]:
        """The same replications, as a block for each program that they need."""
        jobs = _part_jobs(self.job, self.quick, gpu)
        parts = []
        for job in jobs:
            tile = self.tile if len(jobs) == 1 else min(self.tile, tile_size(job, self.tile))
            one_tile = not gpu and _is_worth_a_call(self.job, tile)
            parts.append(dataclasses.replace(self, job=job, tile=tile, one_tile=one_tile))
        return parts

    def _run_fitted(self, device: Device | None) -> Tally:
        """A tile too large for the device is halved until it fits. No result depends on it."""
        while True:
            tile = self.limits.fit(self.tile, self.job, device)
            try:
                return self._run_with(tile, device)
            except Exception as error:
                if not is_out_of_memory(error):
                    raise
                if tile == 1:
                    raise InputError(
                        f"one replication of cell {self.cell + 1} does not fit in the device's "
                        "memory; free some, or ask for fewer draws or resamples"
                    ) from error
                self.limits.lower(tile // 2, self.job, device)

    def compile(self, device: Device | None = None) -> None:
        """For a block of one part. It runs none of its replications."""
        self._call(self.start, 0, self.tile, device)

    def _run_with(self, tile: int, device: Device | None) -> Tally:
        end = self.start + self.count
        step = most_with_medians(tile) if self.job.has_medians else self.count
        if self.one_tile:
            step = tile
        tallies = (
            self._call(start, min(step, end - start), tile, device)
            for start in range(self.start, end, step)
        )
        return functools.reduce(Tally.merge, tallies)

    def _call(self, start: int, count: int, tile: int, device: Device | None) -> Tally:
        sums = compiling.call(
            run_block,
            self.job,
            np.int64(start),
            np.int64(count),
            quick=self.quick,
            whole=True,
            device=device,
            tile=tile,
            one_tile=self.one_tile,
        )
        return Tally.of(sums)


class _Compilation(NamedTuple):
    """How a job is compiled: padded to this many rows, and quickly or not."""

    rows: int
    quick: bool


def cost(job: Job) -> float:
    """The work of one row of one replication."""
    return max(sum(estimator.cost for estimator in job.estimators), 1.0)


def _part_jobs(job: Job, quick: bool, gpu: bool) -> list[Job]:
    """Quick compiling is mostly tracing, which threads cannot share. A GPU wants few calls."""
    return [job] if quick or gpu else split(job)


def _is_worth_a_call(job: Job, tile: int) -> bool:
    """Whether a tile of the whole job is so much work that Python may as well loop over the tiles.

    The compiler's time for a loop grows as the square of its body, so a large program compiles a
    third faster with none around it.
    """
    return cost(job) * job.rule.rows * tile >= _CALL_WORK


def padded(job: Job, rows: int) -> Job:
    return compiling.on_host(dataclasses.replace(job, rule=job.rule.padded(rows)))


def shared_lengths(
    rows: Int[np.ndarray, "jobs"], work_per_row: Float[np.ndarray, "jobs"], estimators: int = 1
) -> Int[np.ndarray, "jobs"]:
    """The rows that each job runs with, among jobs that differ only in length.

    Each length in use is a compilation. All jobs start padded to the longest. A second length must
    save more work than its compilation costs; more than two are used only where padding would add
    over half to the work.
    """
    lengths, length_of_job = np.unique(rows, return_inverse=True)  # in increasing order
    weight = np.bincount(length_of_job, work_per_row)
    weight_before = np.concatenate([[0], weight.cumsum()])
    unpadded_work = weight @ lengths
    padded_to = np.full_like(lengths, lengths[-1])
    while True:
        has_two = len(np.unique(padded_to)) >= 2
        if has_two and weight @ padded_to <= _BEARABLE_PADDING * unpadded_work:
            break
        # Compiling one more length serves it and the shorter ones that are now padded alike.
        first_alike = np.searchsorted(padded_to, padded_to)
        weight_served = weight_before[1:] - weight_before[first_alike]
        saving = (padded_to - lengths) * weight_served
        best = saving.argmax()
        if saving[best] <= _COMPILATION_WORK * estimators:
            break
        padded_to[first_alike[best] : best + 1] = lengths[best]
    return padded_to[length_of_job]


def in_tiles(values: Shaped[np.ndarray, "values"], tile: int) -> Shaped[np.ndarray, "tiles lanes"]:
    """The last value is repeated to fill the last tile, so that all share one compilation."""
    spare = -len(values) % tile
    return np.pad(values, (0, spare), "edge").reshape(-1, tile)


def power_of_two_at_least(count: int) -> int:
    return 1 << (count - 1).bit_length()


def _power_of_two_at_most(count: int) -> int:
    return 1 << (count.bit_length() - 1)


def tile_size(job: Job, replications: int, gpu: bool = False) -> int:
    """How many replications run side by side: a power of two."""
    rows = job.rule.rows
    elements = _GPU_TILE_ELEMENTS if gpu else _TILE_ELEMENTS
    widening = _GPU_WIDENING if gpu else 1
    fitting = _power_of_two_at_most(max(elements // rows, _FEWEST_LANES))
    tile = min(fitting, *(estimator.largest_tile * widening for estimator in job.estimators))
    if one_kernel.is_on() and not gpu:
        narrowest = (estimator.largest_cpu_tile for estimator in job.estimators)
        tile = min(tile, one_kernel.LARGEST_TILE, *narrowest)
    # Where one tile is much work, idle lanes would cost more than sharing a compilation saves.
    if cost(job) * rows * tile > _BLOCK_WORK:
        tile = min(tile, power_of_two_at_least(replications))
    return tile


def _structure_without_length(job: Job) -> Hashable:
    one_row = dataclasses.replace(job.rule, leaving=job.rule.leaving[:1])
    return compiling.structure(dataclasses.replace(job, rule=one_row))


def _compilations(jobs: Sequence[Job], replications: int) -> list[_Compilation]:
    """One for each job."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for place, job in enumerate(jobs):
        alike[_structure_without_length(job)].append(place)
    chosen: dict[int, _Compilation] = {}
    for places in alike.values():
        own_rows = np.array([jobs[place].rule.rows for place in places])
        work_per_row = np.array([cost(jobs[place]) * replications for place in places], float)
        lengths = shared_lengths(own_rows, work_per_row, len(jobs[places[0]].estimators))
        quick = compiling.is_small(float(lengths @ work_per_row))
        for place, length in zip(places, lengths, strict=True):
            chosen[place] = _Compilation(int(length), quick)
    return [chosen[place] for place in range(len(jobs))]


def _block_size(left: int, smallest: float, tile: int) -> int:
    """The replications of the next block: whole tiles, except at the cell's end.

    Large blocks hide the cost of a call, and small ones let the cores finish together, so they
    shrink towards the end.
    """
    wanted = np.clip(left / _BLOCKS_AHEAD, smallest, smallest * _BLOCK_GROWTH)
    tiles = max(int(wanted / tile), 1)
    return min(tiles * tile, left)


def make_blocks(
    jobs: Sequence[Job], replications: int, done: Sequence[int] | None = None, gpu: bool = False
) -> Iterator[Block]:
    """Every cell's replications in order, after the first `done` of each."""
    limits = TileLimits()
    block_work = _BLOCK_WORK * _GPU_WIDENING if gpu else _BLOCK_WORK
    for cell, (rows, quick) in enumerate(_compilations(jobs, replications)):
        job = padded(jobs[cell], rows)
        costliest = max(_part_jobs(job, quick, gpu), key=cost)
        tile = tile_size(costliest, replications, gpu)
        smallest = block_work / (jobs[cell].rule.rows * cost(job))
        start = done[cell] if done else 0
        while start < replications:
            count = _block_size(replications - start, smallest, tile)
            yield Block(cell, job, tile=tile, start=start, count=count, quick=quick, limits=limits)
            start += count


def one_of_each_program(
    jobs: Sequence[Job], replications: int, done: Sequence[int], gpu: bool = False
) -> Iterator[Block]:
    """A block for each compilation that `make_blocks` will need, in the same order."""
    all_but_one = [max(count, replications - 1) for count in done]
    seen = set()
    for block in make_blocks(jobs, replications, all_but_one, gpu):
        for part in block.parts(gpu):
            program = (compiling.structure(part.job), part.tile, part.quick, part.one_tile)
            if program not in seen:
                seen.add(program)
                yield part
