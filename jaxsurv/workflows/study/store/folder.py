"""The folder given as `out`: one study's, used by one run at a time."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.spec.top import Study
from jaxsurv.workflows.study.fingerprint import changed_families
from jaxsurv.workflows.study.store import results as stored
from jaxsurv.workflows.study.store.checkpoint import CHECKPOINT_FILE, Checkpoint
from jaxsurv.workflows.study.store.lock import ELSEWHERE, locked


class HeldFolder(NamedTuple):
    checkpoint: Checkpoint
    finished: bool  # the folder already has this very run's results


@contextmanager
def claimed(folder: Path, record: Mapping[str, Any]) -> Iterator[HeldFolder]:
    """Hold the folder for a study, or refuse it and leave it as it is.

    `record` is the start of run.json, whose `spec`, `plugins` and `families` identify the study.
    Progress is saved on the way out, whatever the reason for leaving.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file, and the results need a folder; {ELSEWHERE}")
    _check_results(folder, record)  # before the lock file is made
    with locked(folder):
        checkpoint = Checkpoint(folder)
        # A run that failed before its first block has no claim on the folder.
        if checkpoint.entries:
            most_done = max(entry.done for entry in checkpoint.entries.values())
            _check_continues(folder, checkpoint.record, most_done, record)
        finished = _check_results(folder, record)
        if not finished and not record["spec"]["exact"]:
            checkpoint.begin(dict(record))
            _warn_of_release(folder, checkpoint.record, record)
        try:
            yield HeldFolder(checkpoint, finished)
        finally:
            checkpoint.save()


def _check_results(folder: Path, record: Mapping[str, Any]) -> bool:
    """Refuse to replace results that this run would not contain.

    Returns whether they are this very run's, and whole.
    """
    present = [name for name in (stored.RESULTS_FILE, stored.RUN_FILE) if (folder / name).exists()]
    if not present:
        return False
    try:
        earlier = json.loads((folder / stored.RUN_FILE).read_text(encoding="utf-8-sig"))
        version = int(earlier["format_version"])
        replications = int(earlier["spec"].get("replications", 0))
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        # A run can be killed between writing its two files. Its checkpoint says whose they are.
        if present == [stored.RESULTS_FILE] and (folder / CHECKPOINT_FILE).exists():
            return False
        raise InputError(
            f"{folder} holds {' and '.join(present)} but no readable record of a study; "
            f"move {'them' if len(present) > 1 else 'it'} away, or {ELSEWHERE}"
        ) from None
    if version > stored.FORMAT_VERSION:
        raise InputError(
            f"{folder} holds results in the newer format {version}; upgrade jaxsurv, or {ELSEWHERE}"
        )
    _check_continues(folder, earlier, replications, record)
    spec = record["spec"]
    has_every_replication = spec["exact"] or replications == spec["replications"]
    return has_every_replication and _is_readable(folder)


def _is_readable(folder: Path) -> bool:
    try:
        stored.read_study(folder)
    except InputError:
        return False
    return True


def _check_continues(
    folder: Path, earlier: Mapping[str, Any], replications: int, record: Mapping[str, Any]
) -> None:
    """Refuse a run unless it is the earlier study, with at least the replications stored."""
    if changed := _differences(earlier, record):
        raise InputError(
            f"{folder} holds a different study (it differs in {', '.join(changed)}); "
            f"{ELSEWHERE}, or give the study that was run there"
        )
    spec = record["spec"]
    if not spec["exact"] and spec["replications"] < replications:
        raise InputError(
            f"{folder} already holds {replications:,} replications of this study, more than the "
            f"{spec['replications']:,} asked for; ask for at least as many, or {ELSEWHERE}"
        )


def _differences(earlier: Mapping[str, Any], record: Mapping[str, Any]) -> list[str]:
    """What makes two runs different studies. The number of replications does not."""
    now = record["spec"]
    try:
        before = Study(**earlier["spec"]).to_dict()  # fills in keys that are newer than the folder
    except InputError:
        before = earlier["spec"]
    keys = [key for key in {**now, **before} if key != "replications"]
    changed = [key for key in keys if now.get(key) != before.get(key)]
    if _plugin_hashes(earlier) != _plugin_hashes(record):
        changed.append("plugins")
    if not changed and (names := changed_families(earlier, record)):
        changed.append(f"the formula of {' or '.join(names)}")
    return changed


def _plugin_hashes(record: Mapping[str, Any]) -> set[str]:
    return {plugin["sha256"] for plugin in record.get("plugins", [])}


def _warn_of_release(folder: Path, earlier: Mapping[str, Any], record: Mapping[str, Any]) -> None:
    before = earlier.get("versions", {}).get("jaxsurv")
    now = record.get("versions", {}).get("jaxsurv")
    if before != now:
        message = (
            f"{folder} was begun by jaxsurv {before}; "
            f"the replications stored there are not redone by {now}"
        )
        warnings.warn(message, ResultWarning, stacklevel=2)
