"""Cutting a study into blocks. The cuts depend on the spec alone, so the sums do not depend on who runs them."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsurv import compiling
from jaxsurv.study.block import run_block
from jaxsurv.study.replication import Job
from jaxsurv.study.tally import Tally

_TILE_ELEMENTS = 2**19  # rows times lanes: bounds the memory of long plans
_BLOCK_WORK = 2**20  # rows times cost times replications: a few hundredths of a second
_COMPILATION_WORK = 2**26  # about what one more compilation costs, in the same units


@dataclass(frozen=True, eq=False)
class Block:
    cell: int  # its place among the study's cells
    job: Job
    tile: int
    start: int
    count: int

    def run(self) -> Tally:
        return Tally.of(compiling.call(run_block, self.job, np.int64(self.start), np.int64(self.count), tile=self.tile))


def _cost(job: Job) -> float:
    return max(sum(estimator.cost for estimator in job.estimators), 1.0)


def padded_rows(jobs: Sequence[Job], replications: int) -> list[int]:
    """The rows that each job runs with.

    Jobs that differ only in length are padded to the longest for as long as that wastes less than a compilation.
    """
    groups: dict[Any, list[int]] = defaultdict(list)
    for place, job in enumerate(jobs):
        rule = dataclasses.replace(job.rule, leaving=job.rule.leaving[:1])
        groups[compiling.structure(dataclasses.replace(job, rule=rule))].append(place)
    rows = [job.rule.rows for job in jobs]
    for places in groups.values():
        longest, waste = 0, np.inf
        for place in sorted(places, key=lambda place: -rows[place]):
            waste += (longest - rows[place]) * _cost(jobs[place]) * replications
            if waste > _COMPILATION_WORK:
                longest, waste = rows[place], 0
            rows[place] = longest
    return rows


def make_blocks(jobs: Sequence[Job], replications: int) -> Iterator[Block]:
    for cell, (job, rows) in enumerate(zip(jobs, padded_rows(jobs, replications), strict=True)):
        fitting = 1 << max(_TILE_ELEMENTS // rows, 16).bit_length() - 1
        tile = min(fitting, *(estimator.largest_tile for estimator in job.estimators))
        if _cost(job) * rows * tile > _BLOCK_WORK:  # idle lanes would cost more than a compilation saves
            tile = min(tile, 1 << (replications - 1).bit_length())
        size = tile * max(int(_BLOCK_WORK / (job.rule.rows * _cost(job) * tile)), 1)
        padded = compiling.on_host(dataclasses.replace(job, rule=job.rule.padded(rows)))
        for start in range(0, replications, size):
            yield Block(cell, padded, tile, start, min(size, replications - start))
