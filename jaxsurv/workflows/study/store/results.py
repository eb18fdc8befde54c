"""A finished study on disk: results.csv and run.json."""

import json
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsurv.errors import InputError
from jaxsurv.output.files import writing_to
from jaxsurv.output.tables.long import json_ready, read_csv, to_csv
from jaxsurv.output.tables.study_rows import NUMBER_COLUMNS, STUDY_COLUMNS

FORMAT_VERSION = 1
RESULTS_FILE = "results.csv"
RUN_FILE = "run.json"
_REPAIR = "restore the folder or run the study again"


def write_study(folder: Path, table: pd.DataFrame, run: Mapping[str, Any]) -> None:
    """Both files are complete before either replaces an older one, so a full disk loses nothing."""
    record = {**run, "format_version": FORMAT_VERSION, "rows": len(table)}
    texts = {
        RESULTS_FILE: to_csv(table),
        RUN_FILE: json.dumps(json_ready(record), indent=2, allow_nan=False) + "\n",
    }
    drafts = {name: folder / f".{name}.{uuid.uuid4().hex}.tmp" for name in texts}
    with writing_to(folder):
        try:
            for name, text in texts.items():
                _write_to_disk(drafts[name], text)
            for name, draft in drafts.items():
                os.replace(draft, folder / name)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)


def _write_to_disk(path: Path, text: str) -> None:
    with open(path, "w", encoding="utf-8", newline="") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def read_study(folder: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table and the content of run.json, checked."""
    if not folder.is_dir():
        problem = "this is a file" if folder.exists() else "no such folder"
        raise InputError(
            f"{folder}: {problem}; give the folder that `jaxsurv study SPEC --out DIR` wrote"
        )
    run = _read_run(_existing(folder, RUN_FILE))
    path = _existing(folder, RESULTS_FILE)
    table = read_csv(path)
    _check_table(path, table, recorded_rows=run.pop("rows", len(table)))
    return table, run


def _check_table(path: Path, table: pd.DataFrame, recorded_rows: object) -> None:
    for name in STUDY_COLUMNS:
        if name not in table.columns:
            raise InputError(f"{path}: the column {name!r} is missing; {_REPAIR}")
    if recorded_rows != len(table):
        raise InputError(
            f"{path}: {len(table)} rows, but {RUN_FILE} records {recorded_rows}; {_REPAIR}"
        )
    for name in ("cell", "truth", *NUMBER_COLUMNS):
        if not pd.api.types.is_numeric_dtype(table[name]):
            raise InputError(
                f"{path}: the column {name!r} holds something that is not a number; {_REPAIR}"
            )


def _existing(folder: Path, name: str) -> Path:
    if not (folder / name).is_file():
        raise InputError(
            f"{folder}: no {name}, so no finished study; "
            f"run or finish it with `jaxsurv study SPEC --out {folder}`"
        )
    return folder / name


def _read_run(path: Path) -> dict[str, Any]:
    try:
        run = json.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}); {_REPAIR}") from error
    version = run.get("format_version") if isinstance(run, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(
            f"{path}: no valid 'format_version', so not the record of a study; {_REPAIR}"
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format version {version} is newer than {FORMAT_VERSION}; "
            "upgrade jaxsurv to open it"
        )
    if not isinstance(run.get("spec", {}), dict):
        raise InputError(f"{path}: 'spec' is damaged; {_REPAIR}")
    left_out = run.get("left_out", [])
    if not isinstance(left_out, list) or not all(map(_is_count, left_out)):
        raise InputError(f"{path}: 'left_out' is damaged; {_REPAIR}")
    return run


def _is_count(row: object) -> bool:
    if not isinstance(row, dict):
        return False
    kinds = {"cell": int, "reason": str, "count": int}
    return all(isinstance(row.get(key), kind) for key, kind in kinds.items())
