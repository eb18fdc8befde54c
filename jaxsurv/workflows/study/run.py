"""`run_study`: a spec in, a `StudyResult` out."""

import functools
import os
import platform
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from jaxsurv import __version__
from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.output.progress import compiling_notice, progress_bar
from jaxsurv.output.tables.study_cautions import CAUTION_COLUMN
from jaxsurv.reading.specs import read_spec
from jaxsurv.runtime import compiling
from jaxsurv.runtime.devices import find_devices, usable_cores
from jaxsurv.spec.base import located
from jaxsurv.spec.top import Study
from jaxsurv.workflows.plugins import Paths, Plugin, load_plugins
from jaxsurv.workflows.study.cautions import warn_of_figures
from jaxsurv.workflows.study.cells import Cell, make_cells
from jaxsurv.workflows.study.execution import (
    Finished,
    Infinite,
    Runner,
    check_runnable,
    find_infinite,
    integrate_cells,
    run_cells,
    warn_of_cautions,
    without_infinite,
)
from jaxsurv.workflows.study.fingerprint import fingerprints
from jaxsurv.workflows.study.result import StudyResult, open_study
from jaxsurv.workflows.study.runners.cluster import Scheduler, on_cluster
from jaxsurv.workflows.study.runners.local import Local
from jaxsurv.workflows.study.tally import Ledger

_MOST_CORES = 4096  # each is a thread


def run_study(
    spec: str | os.PathLike[str] | Mapping[str, Any] | Study,
    *,
    replications: int | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    cores: int | None = None,
    device: str | None = None,
    scheduler: "Scheduler | None" = None,
    plugins: Paths = None,
    progress: bool | None = None,
) -> StudyResult:
    """Simulate every cell of a study, and summarise its estimators.

    A cell is one model under one plan. In each, every estimator sees the same simulated tests, and
    gets `bias = mean(estimate) - truth` and `mse = mean((estimate - truth)**2)`; every interval
    gets its coverage and mean length. A replication with no estimate is left out of that row only,
    and counted with its reason. With `exact = true` in the spec, the means are integrals instead.

    A replication depends on the seed, its cell and its index alone, so where the study runs changes
    the result only by rounding.

    Args:
        spec: a TOML file, a dict with the same keys, or a `Study`.
        replications: how many in each cell, in place of the spec's.
        seed: in place of the spec's.
        out: a folder for `results.csv` and `run.json`. Progress is saved there every few seconds,
            so the same call resumes a run that was stopped, and one with more replications extends
            it.
        cores: how many to use; all, by default.
        device: "cpu", "gpu", or some of a kind, as in "gpu:0,1". By default, all of the kind that
            JAX prefers.
        scheduler: a `dask.distributed` client or cluster, or a scheduler's address, to run on its
            workers.
        plugins: Python files to run first, here and on the workers, for what they define.
        progress: whether to draw a bar on standard error; by default, when that is a terminal.
            False also silences the notes on resuming.

    Returns:
        A `StudyResult`, which prints as tables.

    Warns:
        ResultWarning: if a few replications carry a mean or an MSE. The result's `cautions`
            says which.

    Raises:
        InputError: if the spec or an argument is refused, or `out` holds another study.

    Example:
        With `m` failures, the MLE of an exponential rate has the mean `rate * m / (m - 1)`.

        >>> import jaxsurv as js
        >>> result = js.run_study({
        ...     "replications": 10_000,
        ...     "seed": 1,
        ...     "models": [{"family": "exponential", "rate": 2.0}],
        ...     "plans": [{"n": 10, "m": 5}],
        ...     "estimators": [{"method": "mle"}],
        ... })
        >>> result.wide("mean", "rate").round(1)
        estimator  mle
        cell
        1          2.5
    """
    started = time.perf_counter()
    compiled_before = compiling.spent()
    loaded = load_plugins(plugins)
    keys, name = read_spec(spec)
    overrides = {"replications": replications, "seed": seed}
    keys |= {key: value for key, value in overrides.items() if value is not None}
    show = sys.stderr.isatty() if progress is None else progress
    with located(name), compiling_notice(show):
        study = Study(**keys)
        cells = make_cells(study)
        check_runnable(study, cells)
        infinite = find_infinite(study, cells)
        warn_of_cautions(study, cells, infinite)
    local = _local_runner(study, cores, device, scheduler)
    run = _identity(study, cells, loaded)
    tell = _say_nothing if progress is False else functools.partial(print, file=sys.stderr)

    with ExitStack() as stack:
        ledger = Ledger()
        if out is not None:
            # Imported here, since the lock and the database would add to every start-up.
            from jaxsurv.workflows.study.store.folder import claimed

            ledger, is_finished = stack.enter_context(claimed(_folder(out), run))
            if is_finished:
                tell(f"{out} already holds this run, finished; showing the stored results")
                stored = open_study(Path(out))
                warn_of_figures(without_infinite(stored.table, infinite))
                return stored
        resumed = sum(entry.done for entry in ledger.entries.values())
        if resumed:
            total = (study.replications or 0) * len(cells)
            tell(f"resuming from {out}: {resumed:,} of {total:,} replications are done")
        runner: Runner
        if local is not None:
            runner = local
        else:
            assert scheduler is not None
            runner = stack.enter_context(on_cluster(scheduler, run, loaded, device, tell))
        with located(name):
            finished = _compute(study, cells, infinite, runner, ledger, device, show)

        compiled = compiling.spent()
        run["device"] = runner.description
        run["timings"] = {
            "seconds": time.perf_counter() - started,
            "compile_seconds": compiled.seconds - compiled_before.seconds,
            "compilations": compiled.compilations - compiled_before.compilations,
            "resumed_replications": resumed,
        }
        run["cautioned_rows"] = sum(map(bool, finished.table.get(CAUTION_COLUMN, [])))
        result = StudyResult(finished.table, finished.left_out, run)
        if out is not None:
            ledger.save()  # first, so that results never stand beside an older checkpoint
            result.save(Path(out))
    warn_of_figures(without_infinite(result.table, infinite))
    return result


def _compute(
    study: Study,
    cells: list[Cell],
    infinite: Infinite,
    runner: Runner,
    ledger: Ledger,
    device: str | None,
    show: bool,
) -> Finished:
    """Integrate or simulate, under a progress bar."""
    if study.exact:
        with progress_bar(show, "cells") as update, jax.default_device(find_devices(device)[0]):
            return integrate_cells(study, cells, update)
    with progress_bar(show, "replications") as update:
        return run_cells(study, cells, runner, ledger, update, infinite)


def _local_runner(
    study: Study, cores: int | None, device: str | None, scheduler: "Scheduler | None"
) -> Local | None:
    """This machine's runner; None if the study goes to a cluster."""
    if scheduler is None:
        devices = find_devices(device)
        if cores is None:
            return Local(devices, usable_cores())
        return Local(devices, checks.whole("cores", cores, 1, _MOST_CORES))
    if cores is not None:
        raise InputError(
            "cores applies to this machine, not to a cluster; "
            "leave it out, and set the workers' threads"
        )
    if study.exact:
        raise InputError("an exact study has no blocks to share out; leave out the scheduler")
    return None


def _folder(out: object) -> Path:
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out must be the path of a folder, not {out!r:.60}")
    return Path(out)


def _say_nothing(note: str) -> None:
    pass


def _identity(study: Study, cells: list[Cell], plugins: tuple[Plugin, ...]) -> dict[str, Any]:
    """The part of run.json that is known before the run."""
    packages = {package.__name__: package.__version__ for package in (jax, jaxlib, np)}
    versions = {"jaxsurv": __version__, "python": platform.python_version(), **packages}
    record = {"spec": study.to_dict(), "seed": study.seed, "versions": versions}
    if plugins:
        record["plugins"] = [plugin.record() for plugin in plugins]
    if families := fingerprints(cells):
        record["families"] = families
    return record
