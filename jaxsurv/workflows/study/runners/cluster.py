"""Running blocks on a Dask cluster: the client's side. The other side is in `worker`."""

import itertools
import json
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from jaxsurv.errors import InputError, require
from jaxsurv.workflows.plugins import Plugin
from jaxsurv.workflows.study.runners.worker import BlockOrder, describe_worker, run_blocks
from jaxsurv.workflows.study.schedule import Block
from jaxsurv.workflows.study.tally import Tally

if TYPE_CHECKING:
    from distributed import Client, Future
    from distributed.deploy import Cluster as DaskCluster

Scheduler: TypeAlias = "str | Client | DaskCluster"
"""What a user may give to reach a cluster."""

_TASKS_PER_THREAD = 4
_BLOCKS_PER_TASK = 8  # a second or more, so that a scheduler can feed a thousand cores
# At one task. Each may cost four workers, so a block that does kill them must not get many.
_ATTEMPTS = 5
_PAUSE_SECONDS = 1.0  # with no worker lost, before another attempt
_MOST_PAUSES = 60  # a large cluster may never stop losing workers
_NO_WORKER = "waiting for a worker to join the cluster"


@dataclass
class _Submission:
    """A call of `function(recipe, *arguments)` on a worker, with all needed to submit it again."""

    future: "Future"
    function: Callable[..., Any]
    arguments: tuple[object, ...]
    priority: int


_Window = Sequence[tuple[list[Block], _Submission]]
"""The tasks in hand, oldest first, each with its blocks."""


class Cluster:
    """A study's runner on Dask.

    The scheduler gives a lost worker's tasks to the others, but fails a task that was on four
    workers as they died. When all die together, as at a shared wall time, that happens to blameless
    tasks, so they are submitted again.
    """

    def __init__(
        self, client: "Client", recipe: Mapping[str, Any], tell: Callable[[str], None]
    ) -> None:
        self._client = client
        self._tell = tell
        self._recipe_json = json.dumps(recipe).encode()
        self._send_recipe()
        found = self._result(self._start(describe_worker))
        threads = client.nthreads()
        self.description: dict[str, Any] = {
            **found,
            "workers": len(threads),
            "cores": sum(threads.values()),
        }

    def run(
        self, blocks: Iterable[Block], programs: Iterable[Block] = ()
    ) -> Generator[tuple[Block, Tally], None, None]:
        """Keep a window of tasks in hand. After each window's worth, measure the cluster again.

        Each worker compiles its `programs` as it meets them.
        """
        pending = iter(blocks)
        priorities = itertools.count(0, -1)  # the earliest first, since results are taken in order
        window: deque[tuple[list[Block], _Submission]] = deque()

        def fill_window(width: int, blocks_per_task: int) -> None:
            while len(window) < width:
                batch = list(itertools.islice(pending, blocks_per_task))
                if not batch:
                    return
                orders = [BlockOrder.of(block) for block in batch]
                window.append((batch, self._start(run_blocks, orders, priority=next(priorities))))

        try:
            for turn in itertools.count(1):
                threads = sum(self._client.nthreads().values())
                width = _TASKS_PER_THREAD * max(threads, 1)
                blocks_per_task = min(turn, _BLOCKS_PER_TASK)  # few at first, to reach every worker
                for _ in range(width):
                    fill_window(width, blocks_per_task)
                    if not window:
                        return
                    batch, task = window.popleft()
                    yield from zip(batch, self._result(task, window), strict=True)
        finally:
            for _, task in window:
                task.future.release()

    def _submit(
        self, function: Callable[..., Any], *arguments: object, priority: int = 0
    ) -> "Future":
        key = f"jaxsurv-{uuid.uuid4().hex}"
        return self._client.submit(function, *arguments, key=key, priority=priority)

    def _send_recipe(self) -> None:
        """As a task's result, which, unlike scattered data, is made again if its worker dies."""
        self._recipe = self._submit(bytes, self._recipe_json)

    def _start(
        self, function: Callable[..., Any], *arguments: object, priority: int = 0
    ) -> _Submission:
        future = self._submit(function, self._recipe, *arguments, priority=priority)
        return _Submission(future, function, arguments, priority)

    def _restart(self, task: _Submission) -> None:
        task.future = self._start(task.function, *task.arguments, priority=task.priority).future

    def _result(self, task: _Submission, window: _Window = ()) -> Any:
        """Raises KilledWorker only if workers die under the task at every attempt."""
        from distributed import KilledWorker

        for attempt in range(2, _ATTEMPTS + 1):
            with suppress(KilledWorker):
                return task.future.result()
            self._tell(
                f"workers died; submitting their work again (attempt {attempt} of {_ATTEMPTS})"
            )
            self._wait_for_deaths_to_end()
            self._send_recipe()  # it may be what was killed, and then every task on it fails
            self._restart(task)
            for _, later in window:  # now, or each would wait its turn and then run alone
                if later.future.status == "error":
                    self._restart(later)
        return task.future.result()

    def _wait_for_deaths_to_end(self) -> None:
        """The scheduler learns of deaths one by one, and would spend each attempt on the dead."""
        workers = set(self._client.nthreads())
        for _ in range(_MOST_PAUSES):
            time.sleep(_PAUSE_SECONDS)
            before = workers
            workers = set(self._client.nthreads())
            none_lost = before <= workers
            if none_lost:
                break
        if not workers:
            self._tell(_NO_WORKER)


@contextmanager
def on_cluster(
    scheduler: Scheduler,
    run: Mapping[str, Any],
    plugins: Sequence[Plugin],
    device: str | None,
    tell: Callable[[str], None],
) -> Iterator[Cluster]:
    """`scheduler` is an address, a cluster or a client. A client that was given is left open.

    `run` is the start of run.json: the spec, the versions and any fingerprints.
    """
    require("distributed", "cluster", "running on a cluster")
    from distributed import KilledWorker

    with ExitStack() as stack:
        client = _client(scheduler, stack)
        if client.status != "running":
            raise InputError(
                f"scheduler: this Dask client is {client.status}; give one that is running"
            )
        try:
            if not client.nthreads():
                tell(_NO_WORKER)
            recipe = {**run, "plugins": plugins, "device": device}
            yield Cluster(client, recipe, tell)
        except KilledWorker as error:
            raise InputError(
                "one block of work was running on several workers as they died, "
                f"at each of {_ATTEMPTS} attempts; "
                "see their logs, and give them more memory or time"
            ) from error
        except (CancelledError, OSError) as error:
            raise InputError(
                f"lost the Dask scheduler ({error}); start it again, and rerun the study"
            ) from error


def _client(scheduler: Scheduler, stack: ExitStack) -> "Client":
    """The client that was given, or a new one that the stack will close."""
    from distributed import Client

    if isinstance(scheduler, Client):
        return scheduler
    is_address = isinstance(scheduler, str) and scheduler.strip()
    is_cluster = hasattr(scheduler, "scheduler_address")
    if not (is_address or is_cluster):
        raise InputError(
            "scheduler must be an address such as tcp://host:8786 or a Dask client, "
            f"not {scheduler!r}"
        )
    try:
        return stack.enter_context(Client(scheduler, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {scheduler} ({error}); "
            "give the address that `dask scheduler` prints"
        ) from error
