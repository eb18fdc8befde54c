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
from jaxsurv.output.progress import progress_bar
from jaxsurv.reading.specs import read_spec
from jaxsurv.runtime import compiling
from jaxsurv.runtime.devices import find_devices, usable_cores
from jaxsurv.spec.base import located
from jaxsurv.spec.top import Study
from jaxsurv.workflows.plugins import Paths, Plugin, load_plugins
from jaxsurv.workflows.study.cells import Cell, make_cells
from jaxsurv.workflows.study.execution import (
    Runner,
    check_runnable,
    integrate_cells,
    run_cells,
    warn_of_cautions,
)
from jaxsurv.workflows.study.fingerprint import fingerprints
from jaxsurv.workflows.study.result import StudyResult, load_study
from jaxsurv.workflows.study.runners.cluster import on_cluster
from jaxsurv.workflows.study.runners.local import Local
from jaxsurv.workflows.study.tally import Ledger


def run_study(
    spec: str | os.PathLike[str] | Mapping[str, Any] | Study,
    *,
    replications: int | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    cores: int | None = None,
    device: str | None = None,
    scheduler: Any = None,
    plugins: Paths = None,
    progress: bool | None = None,
) -> StudyResult:
    """Simulate every cell of a study and summarise its estimators. Where it runs changes the result only by rounding.

    Args:
        spec: a TOML file, a dict with the same keys, or a `Study`.
        replications, seed: replace the spec's.
        out: a folder for `results.csv` and `run.json`. Progress is saved there every few seconds, so the same call
            resumes a run that was stopped, and one with more replications extends it.
        cores: how many to use; all, by default.
        device: "cpu", "gpu", or some of a kind, as in "gpu:0,1". By default, all of the kind that JAX prefers.
        scheduler: a `dask.distributed` client or cluster, or a scheduler's address, to run on its workers.
        plugins: Python files to run first, here and on the workers, for the families that they define.
        progress: whether to draw a bar on standard error; by default, when that is a terminal. False also silences the
            notes on resuming.
    """
    started, compiled = time.perf_counter(), compiling.spent()
    loaded = load_plugins(plugins)
    keys, name = read_spec(spec)
    keys |= {
        key: value
        for key, value in (("replications", replications), ("seed", seed))
        if value is not None
    }
    with located(name):
        study = Study(**keys)
        cells = make_cells(study)
        check_runnable(study, cells)
        warn_of_cautions(study, cells)
    local = _local_runner(cores, device, scheduler)
    if study.exact and local is None:
        raise InputError("an exact study has no blocks to share out; leave out the scheduler")
    run = _identity(study, cells, loaded)
    tell = _say_nothing if progress is False else functools.partial(print, file=sys.stderr)
    with ExitStack() as stack:
        ledger = Ledger()
        if out is not None:
            from jaxsurv.workflows.study.store.folder import (
                claimed,  # the lock and the database add to every start-up otherwise
            )

            ledger, is_finished = stack.enter_context(claimed(_folder(out), run))
            if is_finished:
                tell(f"{out} already holds this run, finished; showing the stored results")
                return load_study(Path(out))
        if resumed := sum(entry.done for entry in ledger.entries.values()):
            total = (study.replications or 0) * len(cells)
            tell(f"resuming from {out}: {resumed:,} of {total:,} replications are done")
        runner: Runner = local or stack.enter_context(
            on_cluster(scheduler, run, loaded, device, tell)
        )
        show = sys.stderr.isatty() if progress is None else progress
        with (
            located(name),
            progress_bar(show, "cells" if study.exact else "replications") as update,
        ):
            if study.exact:
                with jax.default_device(find_devices(device)[0]):
                    finished = integrate_cells(study, cells, update)
            else:
                finished = run_cells(study, cells, runner, ledger, update)
        run["device"] = runner.description
        run["timings"] = {
            "seconds": time.perf_counter() - started,
            "compile_seconds": compiling.spent().seconds - compiled.seconds,
            "compilations": compiling.spent().compilations - compiled.compilations,
            "resumed_replications": resumed,
        }
        result = StudyResult(finished.table, finished.left_out, run)
        if out is not None:
            ledger.save()  # first, so that results never stand beside an older checkpoint
            result.save(Path(out))
    return result


def _local_runner(cores: int | None, device: str | None, scheduler: Any) -> Local | None:
    if scheduler is None:
        return Local(
            find_devices(device),
            usable_cores() if cores is None else checks.whole("cores", cores, 1, 4096),
        )
    if cores is not None:
        raise InputError(
            "cores applies to this machine, not to a cluster; leave it out, and set the workers' threads"
        )
    return None


def _folder(out: Any) -> Path:
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out must be the path of a folder, not {out!r:.60}")
    return Path(out)


def _say_nothing(note: str) -> None:
    pass


def _identity(study: Study, cells: list[Cell], plugins: tuple[Plugin, ...]) -> dict[str, Any]:
    """The part of run.json that is known before the run."""
    packages = {package.__name__: package.__version__ for package in (jax, jaxlib, np)}
    versions = {"jaxsurv": __version__, "python": platform.python_version(), **packages}
    own = {"plugins": [plugin.record() for plugin in plugins], "families": fingerprints(cells)}
    return {
        "spec": study.to_dict(),
        "seed": study.seed,
        "versions": versions,
        **{k: v for k, v in own.items() if v},
    }
