"""Running blocks on a Dask cluster.

Workers get the spec as JSON and the plugins as source, and rebuild the cells themselves. A task is then a few integers,
and no class of the user's is ever pickled.
"""

import functools
import itertools
import json
import threading
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from jaxsurv import __version__
from jaxsurv.errors import InputError, require
from jaxsurv.io.plugins import Plugin
from jaxsurv.spec.base import located
from jaxsurv.spec.top import Study
from jaxsurv.study.cells import make_cells
from jaxsurv.study.devices import describe, find_devices
from jaxsurv.study.fingerprint import fingerprints
from jaxsurv.study.replication import Job
from jaxsurv.study.schedule import Block, padded
from jaxsurv.study.tally import Tally

_TASKS_PER_THREAD = 4
_BLOCKS_PER_TASK = 8  # a second or more, so that a scheduler can feed a thousand cores


class Cluster:
    """A study's runner on Dask. The scheduler gives a lost worker's tasks to the others."""

    def __init__(self, client: Any, recipe: Mapping[str, Any]) -> None:
        self._client = client
        # A task's result, not scattered data, so that the scheduler can make it again if its worker dies.
        self._recipe = self._submit(bytes, json.dumps(recipe).encode())
        found = self._submit(_describe_worker, self._recipe).result()
        threads = client.nthreads()
        self.description: dict[str, Any] = {**found, "workers": len(threads), "cores": sum(threads.values())}

    def _submit(self, function: Callable[..., Any], *arguments: Any, priority: int = 0) -> Any:
        return self._client.submit(function, *arguments, key=f"jaxsurv-{uuid.uuid4().hex}", priority=priority)

    def run(self, blocks: Iterable[Block]) -> Generator[tuple[Block, Tally], None, None]:
        """A bounded window of tasks, which follows the cluster's size. Early tasks are small, to reach every worker."""
        pending, numbers = iter(blocks), itertools.count()
        window: deque[tuple[list[Block], Any]] = deque()
        try:
            for turn in itertools.count():
                width = _TASKS_PER_THREAD * max(sum(self._client.nthreads().values()), 1)
                for _ in range(width):
                    while len(window) < width and (task := list(itertools.islice(pending, _task_size(turn)))):
                        orders = [(b.cell, b.job.rule.rows, b.tile, b.start, b.count, b.quick) for b in task]
                        window.append((task, self._submit(_run_blocks, self._recipe, orders, priority=-next(numbers))))
                    if not window:
                        return
                    task, future = window.popleft()
                    yield from zip(task, future.result(), strict=True)
        finally:
            for _, future in window:
                future.release()


def _task_size(turn: int) -> int:
    return min(turn + 1, _BLOCKS_PER_TASK)


@contextmanager
def on_cluster(
    scheduler: Any, run: Mapping[str, Any], plugins: Sequence[Plugin], device: str | None, tell: Callable[[str], None]
) -> Iterator[Cluster]:
    """`scheduler` is an address, a cluster or a client. A client that was given is left open.

    `run` is the start of run.json: the spec, the versions and any fingerprints.
    """
    dask = require("distributed", "cluster", "running on a cluster")
    with ExitStack() as stack:
        client = scheduler if isinstance(scheduler, dask.Client) else stack.enter_context(_connect(dask, scheduler))
        if client.status != "running":
            raise InputError(f"scheduler: this Dask client is {client.status}; give one that is running")
        try:
            if not client.nthreads():
                tell("waiting for a worker to join the cluster")
            yield Cluster(client, {**run, "plugins": plugins, "device": device})
        except dask.KilledWorker as error:
            problem = "one block of work was running on several workers as they died"
            raise InputError(f"{problem}; see their logs, and give them more memory or time") from error
        except (CancelledError, OSError) as error:
            raise InputError(f"lost the Dask scheduler ({error}); start it again, and rerun the study") from error


def _connect(dask: Any, scheduler: Any) -> Any:
    if not (isinstance(scheduler, str) and scheduler.strip() or hasattr(scheduler, "scheduler_address")):
        raise InputError(f"scheduler must be an address such as tcp://host:8786 or a Dask client, not {scheduler!r}")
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
            raise InputError(f"it has jaxsurv {__version__}, and the client has {release}; install the same")
        for plugin in keys["plugins"]:
            Plugin(*plugin).execute()
        try:
            spec = Study(**keys["spec"])
            cells = make_cells(spec)
            if fingerprints(cells) != keys.get("families", {}):
                raise InputError("a family of the study has another formula there")
        except InputError as error:
            raise InputError(f"{error}. A family of your own reaches the workers only as a plugin file") from None
        self.jobs = [Job.of(spec, cell) for cell in cells]
        self.devices = find_devices(keys["device"])
        self.turns = itertools.cycle(self.devices)


_rebuilt = functools.lru_cache(maxsize=4)(_Rebuilt)
_LOCK = threading.Lock()


def _study(recipe: bytes) -> _Rebuilt:
    with _LOCK, located("on a worker"):
        return _rebuilt(recipe)


def _describe_worker(recipe: bytes) -> dict[str, Any]:
    return describe(_study(recipe).devices)


def _run_blocks(recipe: bytes, orders: list[tuple[Any, ...]]) -> list[Tally]:
    study = _study(recipe)
    return [Block(cell, padded(study.jobs[cell], rows), *rest).run(next(study.turns)) for cell, rows, *rest in orders]
