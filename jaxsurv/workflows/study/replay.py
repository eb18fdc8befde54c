"""A study's replications one by one.

Each depends on the seed, its cell and its index alone, so none is stored.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Int

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Figure, Label
from jaxsurv.model import checks
from jaxsurv.model.families.base import Model
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.sample import MASKED, Sample, concrete_times
from jaxsurv.reading.specs import read_spec
from jaxsurv.runtime import compiling
from jaxsurv.spec.base import located
from jaxsurv.spec.top import Study
from jaxsurv.status import Status
from jaxsurv.workflows.plugins import Paths, load_plugins
from jaxsurv.workflows.study.cells import Cell, make_cells
from jaxsurv.workflows.study.fingerprint import changed_families, fingerprints
from jaxsurv.workflows.study.replication import Job
from jaxsurv.workflows.study.result import StudyResult, open_study
from jaxsurv.workflows.study.schedule import cost, in_tiles, power_of_two_at_least, tile_size
from jaxsurv.workflows.study.store.checkpoint import CHECKPOINT_FILE

Source = str | os.PathLike[str] | Mapping[str, Any] | Study | StudyResult

_REASONS = np.array([Status(code).reason for code in range(len(Status))], object)


@dataclass(frozen=True, eq=False)
class Replication:
    """One simulated test, and what the study's estimators made of it. `replay` returns one.

    Attributes:
        model: the truth.
        plan: how it was tested.
        sample: the test as a `Sample` of NumPy arrays, for the kernels.
        data: the same in the columns of a data file, for `fit`. It does not record the plan's
            `group_size`.
        table: the estimates, in the columns of a fit's table.

    Example:
        >>> import jaxsurv as js
        >>> spec = {
        ...     "seed": 1,
        ...     "models": [{"family": "exponential", "rate": 2.0}],
        ...     "plans": [{"n": 10, "m": 3}],
        ...     "estimators": [{"method": "mle"}],
        ... }
        >>> js.replay(spec, cell=1, replication=0).data.round(3)
            time  event  count  removed
        0  0.002      1      1        0
        1  0.228      1      1        0
        2  0.283      1      1        7
    """

    model: Model
    plan: Plan
    sample: Sample
    data: pd.DataFrame
    table: pd.DataFrame


def replay(study: Source, cell: int, replication: int, *, plugins: Paths = None) -> Replication:
    """Simulate one replication of a study again, to see its sample and its estimates.

    Args:
        study: a `StudyResult`, the folder of a finished run, or a spec.
        cell: its number in the study's table, from 1.
        replication: its index, from 0.
        plugins: as for `run_study`. A study that ran with some needs the same, unchanged.

    Returns:
        A `Replication`.

    Example:
        The MLE of an exponential rate is the failures over the total time on test.

        >>> import jaxsurv as js
        >>> spec = {
        ...     "seed": 1,
        ...     "models": [{"family": "exponential", "rate": 2.0}],
        ...     "plans": [{"n": 10, "m": 3}],
        ...     "estimators": [{"method": "mle"}],
        ... }
        >>> test = js.replay(spec, cell=1, replication=0)
        >>> time_on_test = (test.data["time"] * (1 + test.data["removed"])).sum()
        >>> print(round(3 / time_on_test, 3), round(test.table["value"][0], 3))
        1.203 1.203
    """
    spec, cells = _open(study, plugins)
    chosen = _numbered(cells, cell)
    index = np.array([checks.whole("replication", replication, 0, _count(spec) - 1)])
    job = Job.of(spec, chosen)
    sample = compiling.call(_sample, job, index, quick=True)
    return Replication(
        model=chosen.model,
        plan=chosen.plan,
        sample=sample,
        data=_as_data(sample),
        table=_estimates(job, index).drop(columns="replication"),
    )


def replay_estimates(
    study: Source,
    cell: int | None = None,
    replications: Iterable[int] | None = None,
    *,
    plugins: Paths = None,
) -> pd.DataFrame:
    """Each replication's estimates, for a histogram, a measure of your own, or finding an outlier.

    Args:
        study: a `StudyResult`, the folder of a finished run, or a spec.
        cell: its number in the study's table; all cells by default.
        replications: their indices, such as `range(1000)`; all by default.
        plugins: as for `run_study`. A study that ran with some needs the same, unchanged.

    Returns:
        The columns `cell` and `replication`, then those of a fit's table. A `value` is NaN unless
        its `status` is `ok`. There may be up to 5 million rows.

    Example:
        >>> import jaxsurv as js
        >>> spec = {
        ...     "seed": 1,
        ...     "models": [{"family": "exponential", "rate": 2.0}],
        ...     "plans": [{"n": 10, "m": 3}],
        ...     "estimators": [{"method": "mle"}],
        ... }
        >>> table = js.replay_estimates(spec, cell=1, replications=range(3))
        >>> rates = table.query("target == 'rate' and measure == 'estimate'")
        >>> rates["value"].round(3).tolist()
        [1.203, 1.518, 1.179]
    """
    spec, cells = _open(study, plugins)
    chosen = cells if cell is None else [_numbered(cells, cell)]
    index = _indices(replications, _count(spec))
    tables = []
    room = limits.DATA_ROWS
    for each in chosen:
        table = _estimates(Job.of(spec, each), index, room)
        table.insert(0, "cell", each.number)
        tables.append(table)
        room -= len(table)
    return pd.concat(tables, ignore_index=True)


def _open(study: Source, plugins: Paths) -> tuple[Study, list[Cell]]:
    """The spec and its cells, refused if a definition has changed since the study ran."""
    hashes = {plugin.sha256 for plugin in load_plugins(plugins)}
    record = _record(study)
    for plugin in record.get("plugins", []):
        if plugin["sha256"] not in hashes:
            raise InputError(
                f"the study was run with the plugin {plugin['name']}; "
                "pass it, unchanged, in plugins="
            )
    keys, name = read_spec(record.get("spec", study))
    with located(name):
        spec = Study(**keys)
        if spec.exact:
            raise InputError(
                "an exact study has no replications; replay its spec without exact = true"
            )
        cells = make_cells(spec)
    if record and (names := changed_families(record, {"families": fingerprints(cells)})):
        raise InputError(
            f"{' or '.join(names)} had another formula when the study ran; define that again"
        )
    return spec, cells


def _record(study: Source) -> dict[str, Any]:
    """The content of run.json. A spec has none."""
    if isinstance(study, StudyResult):
        return study.run
    if not isinstance(study, str | os.PathLike) or not Path(study).is_dir():
        return {}
    folder = Path(study)
    try:
        return open_study(folder).run
    except InputError:
        if not (folder / CHECKPOINT_FILE).exists():
            raise
        raise InputError(
            f"{folder}: this run has not finished; replay its spec, with the same seed"
        ) from None


def _numbered(cells: list[Cell], number: int) -> Cell:
    return cells[checks.whole("cell", number, 1, len(cells)) - 1]


def _count(spec: Study) -> int:
    return spec.replications or limits.REPLICATIONS


def _indices(replications: object, count: int) -> Int[np.ndarray, "replications"]:
    wanted = range(count) if replications is None else replications
    if not isinstance(wanted, Iterable) or isinstance(wanted, str):
        raise InputError(
            f"replications must be indices, such as range(1000) or [7], not {wanted!r:.60}"
        )
    listed = wanted if isinstance(wanted, range | np.ndarray) else list(wanted)
    _check_room(len(listed), limits.DATA_ROWS)  # before a huge range becomes an array
    index = np.asarray(listed)
    are_whole_numbers = index.ndim == 1 and index.size > 0 and index.dtype.kind in "iu"
    if not are_whole_numbers or index.min() < 0 or index.max() >= count:
        raise InputError(f"replications must be one or more whole numbers from 0 to {count - 1:,}")
    return index.astype(np.int64)


def _check_room(rows: int, room: int) -> None:
    if rows > room:
        raise InputError(
            f"the table would have over {limits.DATA_ROWS:,} rows; "
            "choose a cell, or replications such as range(1000)"
        )


def _sample(job: Job, index: Int[Array, "1"]) -> Sample:
    """One test, without its batch axis."""
    return jax.tree.map(lambda leaf: leaf[..., 0] if leaf.ndim else leaf, job.run(index).sample())


def _figures(job: Job, index: Int[Array, "lanes"]) -> list[Figure]:
    """Checked as the study checks them, and each as long as the index."""
    checked = [
        Figure.checked(row.label, row.value.astype(float), row.status) for row in job.figures(index)
    ]
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, index.shape), checked)


def _estimates(
    job: Job, index: Int[np.ndarray, "replications"], room: int = limits.DATA_ROWS
) -> pd.DataFrame:
    """A row for each replication and figure."""
    count = len(index)
    tile = min(tile_size(job, count), power_of_two_at_least(count))
    quick = compiling.is_small(count * job.rule.rows * cost(job))
    values = []
    statuses = []
    for lanes in in_tiles(index, tile):
        figures = compiling.call(_figures, job, lanes, quick=quick)
        _check_room(count * len(figures), room)
        values.append(np.column_stack([figure.value for figure in figures]))
        statuses.append(np.column_stack([figure.status for figure in figures]))
    value = np.concatenate(values)[:count].ravel()
    status = np.concatenate(statuses)[:count].ravel()

    columns = {"replication": index.repeat(len(figures))}
    for name in Label._fields:
        texts = np.array([getattr(figure.label, name) for figure in figures], object)
        columns[name] = np.tile(texts, count)
    columns["value"] = np.where(status == 0, value, np.nan)
    columns["status"] = _REASONS[status]
    return pd.DataFrame(columns)


def _as_data(sample: Sample) -> pd.DataFrame:
    """A row for each failure, and one for the units still on test at the end."""
    failed = np.asarray(sample.failures) > 0
    leaving = np.rint(sample.leaving).astype(np.int64)
    time, _ = concrete_times(sample)
    cause = np.asarray(sample.cause)
    labels = np.where(cause == MASKED, "?", (cause + 1).astype(str))
    rows = {"time": time, "event": 1, "cause": labels, "count": 1, "removed": leaving - 1}
    data = pd.DataFrame(rows)[failed]

    if survivors := leaving[~failed].sum():
        end = time[~failed & (leaving > 0)].max()
        last = {"time": end, "event": 0, "cause": "", "count": survivors, "removed": 0}
        data = pd.concat([data, pd.DataFrame([last])])
    if sample.causes == 1:
        data = data.drop(columns="cause")
    return data.reset_index(drop=True)
