"""`run_study`: a spec in, a `StudyResult` out."""

import os
import platform
import sys
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

from jaxsurv import __version__
from jaxsurv.io.progress import progress_bar
from jaxsurv.io.specs import read_spec
from jaxsurv.model import checks
from jaxsurv.spec.base import located
from jaxsurv.spec.top import Study
from jaxsurv.study.run import run_cells, usable_cores
from jaxsurv.study_result import StudyResult


def run_study(
    spec: str | os.PathLike[str] | Mapping[str, Any] | Study,
    *,
    replications: int | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    cores: int | None = None,
    progress: bool | None = None,
) -> StudyResult:
    """Simulate every cell of a study and summarise its estimators.

    Args:
        spec: a TOML file, a dict with the same keys, or a `Study`.
        replications, seed: replace the spec's.
        out: a folder for `results.csv` and `run.json`.
        cores: how many to use; all, by default. The result does not depend on it.
        progress: whether to draw a bar on standard error; by default, when that is a terminal.
    """
    keys, name = read_spec(spec)
    keys |= {key: value for key, value in (("replications", replications), ("seed", seed)) if value is not None}
    cores = usable_cores() if cores is None else checks.whole("cores", cores, 1, 4096)
    with located(name), progress_bar(sys.stderr.isatty() if progress is None else progress) as update:
        study = Study(**keys)
        finished = run_cells(study, cores, update)
    device = jax.devices()[0]
    run = {
        "spec": study.to_dict(),
        "seed": study.seed,
        "versions": {
            "jaxsurv": __version__,
            "python": platform.python_version(),
            **{package: metadata.version(package) for package in ("jax", "jaxlib", "numpy")},
        },
        "device": {"platform": device.platform, "kind": device.device_kind, "cores": cores},
        "timings": finished.timings,
    }
    result = StudyResult(finished.table, finished.left_out, run)
    if out is not None:
        result.save(Path(out))
    return result
