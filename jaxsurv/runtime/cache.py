"""The folder of compiled programs, shared by every process of one user.

An entry is bytes under a key, compressed by zlib, whose checksum shows damage. No trouble with the
folder may stop a run: an entry that cannot be read is absent, and one that cannot be written is
dropped.
"""

import contextlib
import os
import stat
import uuid
import zlib
from pathlib import Path

import platformdirs

from jaxsurv.runtime import environment

VARIABLE = "JAXSURV_CACHE"

_LIMIT_BYTES = 500_000_000
_ENDING = "-cache"
_OWNER_ONLY = 0o700  # entries are machine code, so no one else may add any
_ROOT = 0


def folder() -> Path | None:
    """The cache's folder, made if need be; None if it is turned off, impossible or unsafe.

    The environment is read each time.
    """
    if environment.is_off(VARIABLE):
        return None
    try:
        path = _base() / "compiled"
        path.mkdir(mode=_OWNER_ONLY, parents=True, exist_ok=True)
        return None if _others_can_write(path) else path
    except (OSError, RuntimeError, ValueError):  # the last two: no home, or an impossible name
        return None


def _base() -> Path:
    if chosen := os.environ.get(VARIABLE, "").strip():
        return Path(os.path.expanduser(chosen)).absolute()
    return platformdirs.user_cache_path("jaxsurv", appauthor=False)


def _others_can_write(path: Path) -> bool:
    if os.name != "posix":
        return False  # access lists decide, and a user's own folders are private by default
    facts = path.stat()
    is_anothers = facts.st_uid not in (os.getuid(), _ROOT)
    return is_anothers or bool(facts.st_mode & (stat.S_IWGRP | stat.S_IWOTH))


def read(path: Path, key: str) -> bytes | None:
    entry = path / f"{key}{_ENDING}"
    try:
        content = zlib.decompress(entry.read_bytes())
    except (OSError, zlib.error):
        return None
    with contextlib.suppress(OSError):
        os.utime(entry)  # so that it is the last to be pruned
    return content


def write(path: Path, key: str, content: bytes) -> None:
    """Under another name first, so that no reader meets half an entry.

    A draft has the ending too, so one that a killed process leaves is pruned in its turn.
    """
    draft = path / f"draft-{uuid.uuid4().hex}{_ENDING}"
    with contextlib.suppress(OSError):
        try:
            draft.write_bytes(zlib.compress(content, level=zlib.Z_BEST_SPEED))
            os.replace(draft, path / f"{key}{_ENDING}")
        finally:
            draft.unlink(missing_ok=True)
        prune(path, _LIMIT_BYTES)


def prune(path: Path, limit_bytes: int) -> None:
    """Delete the entries used longest ago, until the others are within the limit."""
    facts = {entry: entry.stat() for entry in path.glob(f"*{_ENDING}")}
    total_bytes = 0
    for entry in sorted(facts, key=lambda entry: facts[entry].st_mtime, reverse=True):
        total_bytes += facts[entry].st_size
        if total_bytes > limit_bytes:
            entry.unlink(missing_ok=True)
