"""Running each measurement in a process of its own, pinned to its cores.

This process imports nothing heavy: a child's peak memory counts its parent's.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
CAN_PIN = hasattr(os, "sched_setaffinity")
CORES = sorted(os.sched_getaffinity(0)) if CAN_PIN else list(range(os.cpu_count() or 1))
WAITING = "waiting for a turn"


class MeasurementError(RuntimeError):
    pass


class Request:
    """A call of a function in measure.py."""

    def __init__(self, function: str, cores: int, **arguments: Any) -> None:
        self.function, self.cores, self.arguments = function, cores, arguments

    def __str__(self) -> str:
        return f"{self.function} on {self.cores} core(s): {self.arguments}"


def _options(cores: int, environment: Mapping[str, str] | None = None) -> dict[str, Any]:
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("XLA_FLAGS", "JAX_COMP"))
    }
    return {
        "cwd": ROOT,
        "env": {**inherited, "JAXSURV_CACHE": "off", **(environment or {})},
        "preexec_fn": (lambda: os.sched_setaffinity(0, CORES[-cores:])) if CAN_PIN else None,
        "text": True,
    }


def time_python(arguments: Sequence[str], cores: int, environment: Mapping[str, str]) -> float:
    """The wall time of a Python process on that many cores."""
    started = time.perf_counter()
    process = subprocess.run(
        [sys.executable, *arguments], capture_output=True, **_options(cores, environment)
    )
    if process.returncode:
        raise MeasurementError(
            f"python {' '.join(arguments)} exited with {process.returncode}\n{process.stderr}"
        )
    return time.perf_counter() - started


class _Worker:
    """A measurement that does one round for each line that it is sent, and reports when its input
    ends.
    """

    def __init__(self, request: Request, stack: ExitStack) -> None:
        self.request, self.errors = request, stack.enter_context(tempfile.TemporaryFile("w+"))  # noqa: SIM115
        command = [
            sys.executable,
            "-m",
            "benchmarks.measure",
            request.function,
            json.dumps(request.arguments),
        ]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self.errors}
        self.process = stack.enter_context(
            subprocess.Popen(command, **pipes, **_options(request.cores))
        )
        self.last_line = ""
        self._listen()

    def _listen(self) -> None:
        """Until it waits or ends."""
        for line in self.process.stdout:
            if line.strip() == WAITING:
                return
            self.last_line = line
        if code := self.process.wait():
            self.errors.seek(0)
            raise MeasurementError(f"{self.request} exited with {code}\n{self.errors.read()}")

    def take_turn(self) -> None:
        with suppress(BrokenPipeError):  # it has died, and listening says why
            os.write(self.process.stdin.fileno(), b"\n")
        self._listen()

    def report(self) -> dict[str, Any]:
        self.process.stdin.close()
        self._listen()
        return json.loads(self.last_line)


def in_turns(requests: Sequence[Request], rounds: int) -> list[dict[str, Any]]:
    """Only one runs at a time, and they alternate, so that a slow spell of the machine falls on all
    of them.
    """
    with ExitStack() as stack:
        workers = [_Worker(request, stack) for request in requests]
        for _ in range(rounds):
            for worker in workers:
                worker.take_turn()
        return [worker.report() for worker in workers]
