"""Running blocks on this machine's cores and devices."""

import itertools
from collections import deque
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from jaxsurv.runtime.devices import describe, usable_cores
from jaxsurv.workflows.study.schedule import Block
from jaxsurv.workflows.study.tally import Tally


@dataclass(frozen=True)
class Local:
    """Threads that each call the compiled block. XLA does not spread a loop of small tiles over cores by itself."""

    devices: Sequence[Any]
    cores: int

    @property
    def description(self) -> dict[str, Any]:
        return {**describe(self.devices), "cores": self.cores}

    @property
    def _threads(self) -> int:
        """Spare ones have a block ready when another ends. On a CPU they would exceed a request for fewer cores."""
        if self.devices[0].platform != "cpu":
            return 2 * len(self.devices)
        return self.cores + 2 if self.cores == usable_cores() > 1 else self.cores

    def run(self, blocks: Iterable[Block]) -> Generator[tuple[Block, Tally], None, None]:
        """The devices take turns, a bounded number of blocks ahead. Tallies come back in the blocks' order."""
        threads = self._threads
        pool = ThreadPoolExecutor(threads, "jaxsurv")
        window: deque[tuple[Block, Future[Tally]]] = deque()
        try:
            for block, device in zip(blocks, itertools.cycle(self.devices)):
                window.append((block, pool.submit(block.run, device)))
                while window and (len(window) > 4 * threads or window[0][1].done()):
                    oldest, future = window.popleft()
                    yield oldest, future.result()
            for oldest, future in window:
                yield oldest, future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
