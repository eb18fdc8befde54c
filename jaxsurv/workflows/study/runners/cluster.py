"""Running blocks on a Dask cluster.

Workers get the spec as JSON and the plugins as source, and rebuild the cells themselves. A task is then a few integers,
and no class of the user's is ever pickled.
"""

import functools
import itertools
import json
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from jaxsurv import __version__
from jaxsurv.errors import InputError, require
from jaxsurv.runtime.devices import describe, find_devices
from jaxsurv.spec.base import located
from jaxsurv.spec.top import Study
from jaxsurv.workflows.plugins import Plugin
from jaxsurv.workflows.study.cells import make_cells
from jaxsurv.workflows.study.fingerprint import fingerprints
from jaxsurv.workflows.study.replication import Job
from jaxsurv.workflows.study.schedule import Block, TileLimits, padded
from jaxsurv.workflows.study.tally import Tally

_TASKS_PER_THREAD = 4
_BLOCKS_PER_TASK = 8  # a second or more, so that a scheduler can feed a thousand cores
_ATTEMPTS = (
    5  # at one task; each may cost four workers, so a block that does kill them must not get many
)
_PAUSE_SECONDS = 1.0  # with no worker lost, before another attempt
_MOST_PAUSES = 60  # a large cluster may never stop losing workers
_NO_WORKER = "waiting for a worker to join the cluster"


@dataclass
class _Task:
    """A call of `function(recipe, *arguments)` on a worker, with what it takes to submit it again."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()
    priority: int = 0
    future: Any = None


class Cluster:
    """A study's runner on Dask.

    The scheduler gives a lost worker's tasks to the others, but fails a task that was on four workers as they died.
    When all die together, as at a shared wall time, that happens to blameless tasks, so they are submitted again.
    """

    def __init__(self, client: Any, recipe: Mapping[str, Any], tell: Callable[[str], None]) -> None:
        self._client = client
        self._tell = tell
        self._recipe_json = json.dumps(recipe).encode()
        self._send_recipe()
        found = self._result(self._start(_Task(_describe_worker)))
        threads = client.nthreads()
        self.description: dict[str, Any] = {
            **found,
            "workers": len(threads),
            "cores": sum(threads.values()),
        }

    def run(self, blocks: Iterable[Block]) -> Generator[tuple[Block, Tally], None, None]:
        """A bounded window of tasks, which follows the cluster's size. Early tasks are small, to reach every worker."""
        pending, numbers = iter(blocks), itertools.count()
        window: deque[tuple[list[Block], _Task]] = deque()
        try:
            for turn in itertools.count():
                width = _TASKS_PER_THREAD * max(sum(self._client.nthreads().values()), 1)
                for _ in range(width):
                    while len(window) < width and (
                        batch := list(itertools.islice(pending, _task_size(turn)))
                    ):
                        orders = [
                            (b.cell, b.job.rule.rows, b.tile, b.start, b.count, b.quick)
                            for b in batch
                        ]
                        window.append(
                            (
                                batch,
                                self._start(_Task(_run_blocks, (orders,), priority=-next(numbers))),
                            )
                        )
                    if not window:
                        return
                    batch, task = window.popleft()
                    yield from zip(batch, self._result(task, window), strict=True)
        finally:
            for _, task in window:
                task.future.release()

    def _submit(self, function: Callable[..., Any], *arguments: Any, priority: int = 0) -> Any:
        return self._client.submit(
            function, *arguments, key=f"jaxsurv-{uuid.uuid4().hex}", priority=priority
        )

    def _send_recipe(self) -> None:
        """As a task's result, not scattered data, so that the scheduler can make it again if its worker dies."""
        self._recipe = self._submit(bytes, self._recipe_json)

    def _start(self, task: _Task) -> _Task:
        task.future = self._submit(
            task.function, self._recipe, *task.arguments, priority=task.priority
        )
        return task

    def _result(self, task: _Task, window: Iterable[tuple[list[Block], _Task]] = ()) -> Any:
        """Raises KilledWorker only if workers die under the task at every attempt."""
        from distributed import KilledWorker

        for attempt in range(2, _ATTEMPTS + 1):
            with suppress(KilledWorker):
                return task.future.result()
            self._tell(
                f"workers died; submitting their work again (attempt {attempt} of {_ATTEMPTS})"
            )
            self._wait_for_deaths_to_end()
            self._send_recipe()  # it may be what was killed, and then every task that needs it fails
            self._start(task)
            for _, later in window:  # now, or each would wait its turn and then run alone
                if later.future.status == "error":
                    self._start(later)
        return task.future.result()

    def _wait_for_deaths_to_end(self) -> None:
        """The scheduler learns of deaths one by one, and meanwhile would spend every attempt on dead workers."""
        workers = set(self._client.nthreads())
        for _ in range(_MOST_PAUSES):
            time.sleep(_PAUSE_SECONDS)
            before, workers = workers, set(self._client.nthreads())
            if before <= workers:
                break
        if not workers:
            self._tell(_NO_WORKER)


def _task_size(turn: int) -> int:
    return min(turn + 1, _BLOCKS_PER_TASK)


@contextmanager
def on_cluster(
    scheduler: Any,
    run: Mapping[str, Any],
    plugins: Sequence[Plugin],
    device: str | None,
    tell: Callable[[str], None],
) -> Iterator[Cluster]:
    """`scheduler` is an address, a cluster or a client. A client that was given is left open.

    `run` is the start of run.json: the spec, the versions and any fingerprints.
    """
    dask = require("distributed", "cluster", "running on a cluster")
    with ExitStack() as stack:
        client = (
            scheduler
            if isinstance(scheduler, dask.Client)
            else stack.enter_context(_connect(dask, scheduler))
        )
        if client.status != "running":
            raise InputError(
                f"scheduler: this Dask client is {client.status}; give one that is running"
            )
        try:
            if not client.nthreads():
                tell(_NO_WORKER)
            yield Cluster(client, {**run, "plugins": plugins, "device": device}, tell)
        except dask.KilledWorker as error:
            problem = f"one block of work was running on several workers as they died, at each of {_ATTEMPTS} attempts"
            raise InputError(
                f"{problem}; see their logs, and give them more memory or time"
            ) from error
        except (CancelledError, OSError) as error:
            raise InputError(
                f"lost the Dask scheduler ({error}); start it again, and rerun the study"
            ) from error


def _connect(dask: Any, scheduler: Any) -> Any:
    if not (
        isinstance(scheduler, str) and scheduler.strip() or hasattr(scheduler, "scheduler_address")
    ):
        raise InputError(
            f"scheduler must be an address such as tcp://host:8786 or a Dask client, not {scheduler!r}"
        )
    try:
        return dask.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {scheduler} ({error}); give the address that `dask scheduler` prints"
        ) from error


class _Rebuilt:
    """A worker's copy of the study."""

    def __init__(self, recipe: bytes) -> None:
        keys = json.loads(recipe)
        if (release := keys["versions"]["jaxsurv"]) != __version__:
            raise InputError(
                f"it has jaxsurv {__version__}, and the client has {release}; install the same"
            )
        for plugin in keys["plugins"]:
            Plugin(*plugin).execute()
        try:
            spec = Study(**keys["spec"])
            cells = make_cells(spec)
            if fingerprints(cells) != keys.get("families", {}):
                raise InputError("a family of the study has another formula there")
        except InputError as error:
            raise InputError(
                f"{error}. A family of your own reaches the workers only as a plugin file"
            ) from None
        self.jobs = [Job.of(spec, cell) for cell in cells]
        self.devices = find_devices(keys["device"])
        self.turns = itertools.cycle(self.devices)
        self.tile_limits = TileLimits()


_rebuilt = functools.lru_cache(maxsize=4)(_Rebuilt)
_LOCK = threading.Lock()


def _study(recipe: bytes) -> _Rebuilt:
    with _LOCK, located("on a worker"):
        return _rebuilt(recipe)


def _describe_worker(recipe: bytes) -> dict[str, Any]:
    return describe(_study(recipe).devices)


def _run_blocks(recipe: bytes, orders: list[tuple[Any, ...]]) -> list[Tally]:
    study = _study(recipe)
    tallies = []
    for cell, rows, tile, start, count, quick in orders:
        block = Block(
            cell, padded(study.jobs[cell], rows), tile, start, count, quick, study.tile_limits
        )
        tallies.append(block.run(next(study.turns)))
    return tallies
