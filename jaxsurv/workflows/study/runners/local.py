"""Running blocks on this machine's cores and devices."""

import itertools
import os
import re
from collections import deque
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax

from jaxsurv.errors import InputError
from jaxsurv.workflows.study.schedule import Block
from jaxsurv.workflows.study.tally import Tally


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def find_devices(name: object) -> list[Any]:
    """The local devices that "cpu", "gpu" or "gpu:0,2" stands for. None is all those that JAX prefers."""
    if name is None:
        return list(jax.local_devices())
    match = re.fullmatch(r"([a-z]+)(?::(\d+(?:,\d+)*))?", name.lower().replace(" ", "")) if type(name) is str else None
    if match is None:
        raise InputError(f"device must be a name such as 'cpu', 'gpu' or 'gpu:0,1', not {name!r:.60}")
    platform, numbers = match.groups()
    try:
        devices = list(jax.local_devices(backend=platform))
    except RuntimeError:
        fix = "install jaxsurv with its [cuda] extra and check the driver, or " if platform in ("gpu", "cuda") else ""
        raise InputError(f"device {name}: JAX finds no {platform} here; {fix}use {jax.default_backend()}") from None
    chosen = sorted({int(number) for number in numbers.split(",")}) if numbers else range(len(devices))
    if chosen[-1] >= len(devices):
        raise InputError(f"device {name}: JAX finds {len(devices)} of that kind, numbered from 0; choose among those")
    return [devices[number] for number in chosen]


def describe(devices: Sequence[Any]) -> dict[str, Any]:
    return {"platform": devices[0].platform, "kind": devices[0].device_kind, "devices": len(devices)}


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
