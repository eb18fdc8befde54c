"""JAX's persistent compilation cache, for the command line only. No trouble with it may stop a command."""

import contextlib
import os
import re
import sys
from pathlib import Path

VARIABLE = "JAXSURV_CACHE"
TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '(\w+)'"
"""JAX's warning, after which it goes on without the entry."""

_LIMIT_BYTES = 500_000_000
_in_use: Path | None = None


def folder() -> Path | None:
    chosen = os.environ.get(VARIABLE, "").strip()
    if chosen.lower() in ("off", "0", "false", "no", "none"):
        return None
    if chosen:
        return Path(os.path.expanduser(chosen)).absolute() / "compiled"
    import platformdirs

    return platformdirs.user_cache_path("jaxsurv", appauthor=False) / "compiled"


def switch_on() -> None:
    """Through the environment, which JAX reads on import. A program that has set JAX up keeps its own settings."""
    global _in_use
    if (
        "jax" in sys.modules
        or os.environ.get("JAX_COMPILATION_CACHE_DIR")
        or (path := folder()) is None
    ):
        return
    try:
        path.mkdir(
            mode=0o700, parents=True, exist_ok=True
        )  # entries are machine code, so no one else may add any
    except OSError:
        return
    with contextlib.suppress(OSError):
        prune(path, _LIMIT_BYTES)
    _in_use = path
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(path)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def prune(path: Path, limit_bytes: int) -> None:
    """Delete the entries used longest ago. JAX's own limit takes a lock, which a read-only folder cannot give."""
    entries = [(entry.stat(), entry) for entry in path.glob("*-cache")]
    total = 0
    for facts, entry in sorted(entries, key=lambda pair: -max(pair[0].st_atime, pair[0].st_mtime)):
        total += facts.st_size
        if total > limit_bytes:
            entry.unlink()


def handles(warning: str) -> bool:
    """Whether this warning is about our cache, and so nothing for the user to act on.

    JAX never replaces a damaged entry, and names only its program. Deleting that program's entries lets it be written.
    """
    trouble = re.match(TROUBLE, warning)
    if trouble is None or _in_use is None:
        return False
    if trouble[1] == "reading":
        with contextlib.suppress(OSError):
            for entry in _in_use.glob(f"{trouble[2]}-*-cache"):
                entry.unlink()
    return True
