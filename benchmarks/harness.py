"""One run of the benchmark: its measurements, and the comparison of their results."""

import math
import os
import platform
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.processes import CAN_PIN, CORES, Request, in_turns

# Some 60 comparisons a run, with errors from 100 batches: about one false alarm in 1,000 runs.
STANDARD_ERRORS = 4.5


class Comparison(NamedTuple):
    """Two estimates of one mean, each with its Monte Carlo error."""

    who: str
    figure: str
    ours: Sequence[float]
    yardstick: Sequence[float]

    @property
    def distance(self) -> float:
        gap, error = (
            abs(self.ours[0] - self.yardstick[0]),
            math.hypot(self.ours[1], self.yardstick[1]),
        )
        return gap / error if error else math.inf if gap else 0.0

    @property
    def agrees(self) -> bool:
        return self.distance <= STANDARD_ERRORS  # false for NaN too


@dataclass
class Bench:
    workloads: Sequence[str]
    device: str
    quick: bool
    rounds: int
    families: Sequence[str] = ()  # all, if there are none
    comparisons: list[Comparison] = field(default_factory=list)
    _measured: dict[str, list[dict[str, Any]]] = field(default_factory=dict)

    def size(self, full: int) -> int:
        return max(full // 500, 16) if self.quick else full

    def measure(self, *requests: Request, rounds: int | None = None) -> list[dict[str, Any]]:
        """Measurements that take turns, made once however many tables show them."""
        key = "\n".join(map(str, requests))
        if key not in self._measured:
            print(key, file=sys.stderr, flush=True)
            self._measured[key] = in_turns(requests, self.rounds if rounds is None else rounds)
        return self._measured[key]

    def afresh(self, *requests: Request) -> list[dict[str, Any]]:
        """One round of each, in new processes whatever was measured before."""
        print(*requests, sep="\n", file=sys.stderr, flush=True)
        return [in_turns([request], 1)[0] for request in requests]

    def yardstick(self, workload: str) -> Request:
        return Request("yardstick", 1, workload=workload, fraction=0.05 if self.quick else 1)

    def compare(
        self, who: str, workload: str, measured: Mapping[str, Any], yardstick: Mapping[str, Any]
    ) -> None:
        for figure, ours in measured["means"].items():
            comparison = Comparison(who, f"`{workload}` {figure}", ours, yardstick["means"][figure])
            if comparison[:2] not in [earlier[:2] for earlier in self.comparisons]:
                self.comparisons.append(comparison)


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    return f"### {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines)


def hardware() -> str:
    processor, cpuinfo = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if cpuinfo.exists():
        lines = (line.partition(":") for line in cpuinfo.read_text().splitlines())
        facts = {name.strip(): value.strip() for name, _, value in lines}
        vectors = [name for name in ("avx512f", "avx2") if name in facts.get("flags", "").split()]
        processor = facts.get("model name", processor) + (
            f" ({vectors[0].upper()})" if vectors else ""
        )
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    wanted = ("jax", "numba", "numpy", "scipy", "lifelines", "surpyval")
    installed = {package.name: package.version for package in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in wanted if name in installed)
    return (
        f"Hardware: {processor}, {len(CORES)} cores, {memory:.0f} GB, {platform.system()}.\n"
        f"Python {platform.python_version()}, {versions}."
        + (
            ""
            if CAN_PIN
            else "\nThis system cannot pin a process, so the figures for one core may use more."
        )
    )
