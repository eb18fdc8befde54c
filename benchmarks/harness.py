"""Running each measurement in a process of its own, pinned to its cores, and comparing results.

This process imports nothing heavy: a child's peak memory counts its parent's.
"""

import json
import math
import os
import platform
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
WORKLOADS = ROOT / "benchmarks" / "workloads"
CAN_PIN = hasattr(os, "sched_setaffinity")
CORES = sorted(os.sched_getaffinity(0)) if CAN_PIN else list(range(os.cpu_count() or 1))
STANDARD_ERRORS = 4.5  # some 25 comparisons a run, with errors estimated from 50 batches: a false alarm in 1,000 runs


class MeasurementError(RuntimeError):
    pass


class Comparison(NamedTuple):
    """Two estimates of one mean, each with its Monte Carlo error."""

    who: str
    figure: str
    ours: Sequence[float]
    yardstick: Sequence[float]

    @property
    def distance(self) -> float:
        gap, error = abs(self.ours[0] - self.yardstick[0]), math.hypot(self.ours[1], self.yardstick[1])
        return gap / error if error else math.inf if gap else 0.0

    @property
    def agrees(self) -> bool:
        return self.distance <= STANDARD_ERRORS  # false for NaN too


def run_python(arguments: Sequence[str], cores: int, environment: Mapping[str, str] | None = None) -> tuple[str, float]:
    """A Python process on that many cores: its output and its wall time."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("XLA_FLAGS", "JAX_COMP"))}
    pin = (lambda: os.sched_setaffinity(0, CORES[-cores:])) if CAN_PIN else None
    started = time.perf_counter()
    process = subprocess.run(
        [sys.executable, *arguments],
        cwd=ROOT,
        env={**inherited, "JAXSURV_CACHE": "off", **(environment or {})},
        preexec_fn=pin,
        capture_output=True,
        text=True,
    )
    if process.returncode:
        raise MeasurementError(f"python {' '.join(arguments)} exited with {process.returncode}\n{process.stderr}")
    return process.stdout, time.perf_counter() - started


@dataclass
class Bench:
    workloads: Sequence[str]
    device: str
    quick: bool
    comparisons: list[Comparison] = field(default_factory=list)
    _measured: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def rounds(self) -> int:
        return 1 if self.quick else 3

    def size(self, full: int) -> int:
        return max(full // 500, 16) if self.quick else full

    def measure(self, function: str, cores: int, **arguments: Any) -> dict[str, Any]:
        """Call a function of measure.py in a new process, once however many tables show it."""
        key = f"{function} on {cores} core(s): {arguments}"
        if key not in self._measured:
            print(key, file=sys.stderr, flush=True)
            output, _ = run_python(["-m", "benchmarks.measure", function, json.dumps(arguments)], cores)
            self._measured[key] = json.loads(output.splitlines()[-1])
        return self._measured[key]

    def yardstick(self, workload: str) -> dict[str, Any]:
        return self.measure("yardstick", 1, workload=workload, fraction=0.05 if self.quick else 1)

    def compare(self, who: str, workload: str, measured: Mapping[str, Any]) -> None:
        for figure, ours in measured["means"].items():
            comparison = Comparison(who, f"`{workload}` {figure}", ours, self.yardstick(workload)["means"][figure])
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
        processor = facts.get("model name", processor) + (f" ({vectors[0].upper()})" if vectors else "")
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    wanted = ("jax", "numba", "numpy", "scipy", "lifelines", "surpyval")
    installed = {package.name: package.version for package in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in wanted if name in installed)
    return (
        f"Hardware: {processor}, {len(CORES)} cores, {memory:.0f} GB, {platform.system()}.\n"
        f"Python {platform.python_version()}, {versions}."
        + ("" if CAN_PIN else "\nThis system cannot pin a process, so the figures for one core may use more.")
    )
