"""Running blocks on this machine's cores and devices."""

import itertools
from collections import deque
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from jax import Device

from jaxsurv.runtime.devices import describe, usable_cores
from jaxsurv.workflows.study.schedule import Block
from jaxsurv.workflows.study.tally import Tally

_SPARE_THREADS = 2
_THREADS_PER_GPU = 2
_BLOCKS_PER_THREAD = 4  # how far the work may run ahead of the oldest unfinished block
_PROGRAMS_AHEAD = 6  # compiled side by side; each takes some hundred MB meanwhile


@dataclass(frozen=True)
class Local:
    """Threads that each call the compiled block.

    XLA does not spread a loop of small tiles over cores by itself.
    """

    devices: Sequence[Device]
    cores: int

    @property
    def description(self) -> dict[str, Any]:
        return {**describe(self.devices), "cores": self.cores}

    @property
    def _threads(self) -> int:
        """Spare ones have a block ready when another ends.

        On a CPU they would exceed a request for fewer cores.
        """
        if self.devices[0].platform != "cpu":
            return _THREADS_PER_GPU * len(self.devices)
        uses_every_core = self.cores == usable_cores()
        if uses_every_core and self.cores > 1:
            return self.cores + _SPARE_THREADS
        return self.cores

    def run(
        self, blocks: Iterable[Block], programs: Iterable[Block] = ()
    ) -> Generator[tuple[Block, Tally], None, None]:
        """The devices take turns. Tallies come back in the blocks' order."""
        threads = self._threads
        pool = ThreadPoolExecutor(threads, thread_name_prefix="jaxsurv")
        window: deque[tuple[Block, Future[Tally]]] = deque()

        def oldest_is_due() -> bool:
            _, future = window[0]
            return future.done() or len(window) > _BLOCKS_PER_THREAD * threads

        try:
            # Left until its first block, each later compilation would hold up every thread in turn.
            # One that fails here fails again in that block, which reports it.
            if threads > 1 and self.devices[0].platform == "cpu":
                for program in itertools.islice(programs, 1, _PROGRAMS_AHEAD):
                    pool.submit(program.compile, self.devices[0])
            for block, device in zip(blocks, itertools.cycle(self.devices)):
                window.append((block, pool.submit(block.run, device)))
                while window and oldest_is_due():
                    oldest, future = window.popleft()
                    yield oldest, future.result()
            for oldest, future in window:
                yield oldest, future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
