"""A study's replications one by one. Each depends on the seed, its cell and its index alone, so none is stored."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Figure, Label
from jaxsurv.model import checks
from jaxsurv.model.families.base import Model
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.sample import MASKED, Sample
from jaxsurv.reading.specs import read_spec
from jaxsurv.runtime import compiling
from jaxsurv.spec.base import located
from jaxsurv.spec.top import Study
from jaxsurv.status import Status
from jaxsurv.workflows.plugins import Paths, load_plugins
from jaxsurv.workflows.study.cells import Cell, make_cells
from jaxsurv.workflows.study.fingerprint import fingerprints
from jaxsurv.workflows.study.replication import Job
from jaxsurv.workflows.study.result import StudyResult, load_study
from jaxsurv.workflows.study.schedule import cost, tile_size
from jaxsurv.workflows.study.store.checkpoint import CHECKPOINT_FILE

Source = str | os.PathLike[str] | Mapping[str, Any] | Study | StudyResult

_REASONS = np.array([Status(code).reason for code in range(len(Status))], object)


@dataclass(frozen=True, eq=False)
class Replication:
    """One simulated test, and what the study's estimators made of it.

    Attributes:
        model, plan: the truth, and how it was tested.
        sample: for the kernels, as NumPy arrays.
        data: the same in the columns of a data file, for `fit`. It does not record the plan's `group_size`.
        table: the estimates, in the columns of a fit's table.
    """

    model: Model
    plan: Plan
    sample: Sample
    data: pd.DataFrame
    table: pd.DataFrame


def replay(study: Source, cell: int, replication: int, *, plugins: Paths = None) -> Replication:
    """One replication's sample and estimates.

    Args:
        study: a `StudyResult`, the folder of a run, or a spec.
        cell: its number in the study's table, from 1.
        replication: its index, from 0.
        plugins: as for `run_study`.
    """
    spec, cells = _open(study, plugins)
    chosen = cells[checks.whole("cell", cell, 1, len(cells)) - 1]
    index = np.array([checks.whole("replication", replication, 0, _count(spec) - 1)])
    job = Job.of(spec, chosen)
    sample = compiling.call(_sample, job, index, quick=True)
    table = _estimates(job, index).drop(columns="replication")
    return Replication(chosen.model, chosen.plan, sample, _as_data(sample), table)


def replay_estimates(
    study: Source,
    cell: int | None = None,
    replications: Iterable[int] | None = None,
    *,
    plugins: Paths = None,
) -> pd.DataFrame:
    """Each replication's estimates: the columns of a fit's table, after `cell` and `replication`.

    Args:
        study: a `StudyResult`, the folder of a run, or a spec.
        cell: its number in the study's table; all cells by default.
        replications: their indices, such as `range(1000)`; all by default. The table may have 5 million rows.
        plugins: as for `run_study`.
    """
    spec, cells = _open(study, plugins)
    chosen = cells if cell is None else [cells[checks.whole("cell", cell, 1, len(cells)) - 1]]
    index = _indices(replications, _count(spec))
    tables, room = [], limits.DATA_ROWS
    for each in chosen:
        tables.append(_estimates(Job.of(spec, each), index, room))
        tables[-1].insert(0, "cell", each.number)
        room -= len(tables[-1])
    return pd.concat(tables, ignore_index=True)


def _open(study: Source, plugins: Paths) -> tuple[Study, list[Cell]]:
    hashes = {plugin.sha256 for plugin in load_plugins(plugins)}
    record: dict[str, Any] = {}
    if isinstance(study, StudyResult):
        record = study.run
    elif isinstance(study, str | os.PathLike) and Path(study).is_dir():
        record = _stored_record(Path(study))
    for plugin in record.get("plugins", []):
        if plugin["sha256"] not in hashes:
            raise InputError(
                f"the study was run with the plugin {plugin['name']}; pass it, unchanged, in plugins="
            )
    keys, name = read_spec(record.get("spec", study))
    with located(name):
        spec = Study(**keys)
        if spec.exact:
            raise InputError(
                "an exact study has no replications; replay its spec without exact = true"
            )
        cells = make_cells(spec)
    if "families" in record and record["families"] != fingerprints(cells):
        raise InputError(
            f"{' or '.join(record['families'])} had another formula when the study ran; define that again"
        )
    return spec, cells


def _stored_record(folder: Path) -> dict[str, Any]:
    try:
        return load_study(folder).run
    except InputError:
        if not (folder / CHECKPOINT_FILE).exists():
            raise
        raise InputError(
            f"{folder}: this run has not finished; replay its spec, with the same seed"
        ) from None


def _count(spec: Study) -> int:
    return spec.replications or limits.REPLICATIONS


def _indices(replications: Any, count: int) -> np.ndarray:
    wanted = range(count) if replications is None else replications
    if not isinstance(wanted, Iterable) or isinstance(wanted, str):
        raise InputError(
            f"replications must be indices, such as range(1000) or [7], not {wanted!r:.60}"
        )
    listed = wanted if isinstance(wanted, range | np.ndarray) else list(wanted)
    _check_room(len(listed), limits.DATA_ROWS)
    index = np.asarray(listed)
    if (
        index.ndim != 1
        or index.dtype.kind not in "iu"
        or not len(index)
        or index.min() < 0
        or index.max() >= count
    ):
        raise InputError(f"replications must be one or more whole numbers from 0 to {count - 1:,}")
    return index.astype(np.int64)


def _check_room(rows: int, room: int) -> None:
    if rows > room:
        raise InputError(
            f"the table would have over {limits.DATA_ROWS:,} rows; choose a cell, or replications such as range(1000)"
        )


def _sample(job: Job, index: Array) -> Sample:
    return jax.tree.map(lambda leaf: leaf[..., 0] if leaf.ndim else leaf, job.run(index).sample())


def _figures(job: Job, index: Array) -> list[Figure]:
    """Checked as the study checks them, and each as long as the index."""
    checked = [
        Figure.checked(row.label, row.value.astype(float), row.status) for row in job.figures(index)
    ]
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, index.shape), checked)


def _estimates(job: Job, index: np.ndarray, room: int = limits.DATA_ROWS) -> pd.DataFrame:
    tile = min(tile_size(job, len(index)), 1 << (len(index) - 1).bit_length())
    quick = compiling.is_small(len(index) * job.rule.rows * cost(job))
    values, statuses = [], []
    for lanes in np.pad(index, (0, -len(index) % tile), "edge").reshape(-1, tile):
        figures = compiling.call(_figures, job, lanes, quick=quick)
        _check_room(len(index) * len(figures), room)
        values.append(np.column_stack([figure.value for figure in figures]))
        statuses.append(np.column_stack([figure.status for figure in figures]))
    value, status = (np.concatenate(parts)[: len(index)].ravel() for parts in (values, statuses))
    labels = np.tile(np.array([figure.label for figure in figures], object), (len(index), 1))
    columns = {
        "replication": index.repeat(len(figures)),
        **dict(zip(Label._fields, labels.T, strict=True)),
    }
    return pd.DataFrame(
        {**columns, "value": np.where(status == 0, value, np.nan), "status": _REASONS[status]}
    )


def _as_data(sample: Sample) -> pd.DataFrame:
    """A row for each failure, and one for the units still on test at the end."""
    failed, leaving = np.asarray(sample.failures) > 0, np.rint(sample.leaving).astype(np.int64)
    time, cause = np.exp(np.asarray(sample.log_time, float)), np.asarray(sample.cause)
    labels = np.where(cause == MASKED, "?", (cause + 1).astype(str))
    data = pd.DataFrame(
        {"time": time, "event": 1, "cause": labels, "count": 1, "removed": leaving - 1}
    )[failed]
    if survivors := leaving[~failed].sum():
        end = {
            "time": time[~failed & (leaving > 0)].max(),
            "event": 0,
            "cause": "",
            "count": survivors,
            "removed": 0,
        }
        data = pd.concat([data, pd.DataFrame([end])])
    return data.drop(columns=[] if sample.causes > 1 else ["cause"]).reset_index(drop=True)
