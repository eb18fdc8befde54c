"""What runs on a cluster's worker.

It gets a recipe: the spec as JSON and the plugins as source. From that it rebuilds the cells, so a
task is a few integers, and no class of the user's is ever pickled.
"""

import functools
import itertools
import json
import threading
from collections.abc import Container
from typing import Any, NamedTuple, Self

from jaxsurv import __version__
from jaxsurv.errors import InputError
from jaxsurv.model.families.base import COMPETING, FAMILIES
from jaxsurv.runtime.devices import describe, find_devices
from jaxsurv.spec.base import located
from jaxsurv.spec.top import Study
from jaxsurv.workflows.plugins import Plugin
from jaxsurv.workflows.study.cells import make_cells
from jaxsurv.workflows.study.fingerprint import fingerprints
from jaxsurv.workflows.study.replication import Job
from jaxsurv.workflows.study.schedule import Block, TileLimits, padded
from jaxsurv.workflows.study.tally import Tally

_STUDIES_KEPT = 4


class BlockOrder(NamedTuple):
    """A block without its job. `rows` is the length to which the job is padded."""

    cell: int
    rows: int
    tile: int
    start: int
    replications: int
    quick: bool

    @classmethod
    def of(cls, block: Block) -> Self:
        return cls(
            cell=block.cell,
            rows=block.job.rule.rows,
            tile=block.tile,
            start=block.start,
            replications=block.count,
            quick=block.quick,
        )


class _Rebuilt:
    """A worker's copy of the study."""

    def __init__(self, recipe: bytes) -> None:
        keys = json.loads(recipe)
        release = keys["versions"]["jaxsurv"]
        if release != __version__:
            raise InputError(
                f"it has jaxsurv {__version__}, and the client has {release}; install the same"
            )
        for path, source in keys["plugins"]:
            Plugin(path, source).execute()
        try:
            _restore_built_in(keys["spec"]["models"], own=keys.get("families", {}))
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
        self._turns = itertools.cycle(self.devices)
        self._tile_limits = TileLimits()

    def run(self, order: BlockOrder) -> Tally:
        block = Block(
            cell=order.cell,
            job=padded(self.jobs[order.cell], order.rows),
            tile=order.tile,
            start=order.start,
            count=order.replications,
            quick=order.quick,
            limits=self._tile_limits,
        )
        return block.run(next(self._turns))


def _restore_built_in(models: list[dict[str, Any]], own: Container[str]) -> None:
    """An earlier study's plugin may have taken the name of a built-in family that this one uses."""
    for model in models:
        name = model["family"].removeprefix(COMPETING)
        if name not in own and model["family"] not in own:
            FAMILIES.restore(name)


_rebuilt = functools.lru_cache(maxsize=_STUDIES_KEPT)(_Rebuilt)
_LOCK = threading.Lock()


def _study(recipe: bytes) -> _Rebuilt:
    with _LOCK, located("on a worker"):
        return _rebuilt(recipe)


def describe_worker(recipe: bytes) -> dict[str, Any]:
    return describe(_study(recipe).devices)


def run_blocks(recipe: bytes, orders: list[BlockOrder]) -> list[Tally]:
    study = _study(recipe)
    return [study.run(order) for order in orders]
