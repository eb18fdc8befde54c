"""JAX's persistent compilation cache, for the command line only.

No trouble with it may stop a command. JAX reads its settings on import, so this module must not
import JAX.
"""

import contextlib
import os
import re
import sys
from pathlib import Path

from jaxsurv.runtime import environment

VARIABLE = "JAXSURV_CACHE"
TROUBLE = (
    r"Error (?P<action>reading|writing) persistent compilation cache entry for '(?P<program>\w+)'"
)
"""JAX's warning, after which it goes on without the entry."""

_LIMIT_BYTES = 500_000_000
_OWNER_ONLY = 0o700  # entries are machine code, so no one else may add any
_in_use: Path | None = None


def folder() -> Path | None:
    """Where the cache belongs; None if it is turned off."""
    if environment.is_off(VARIABLE):
        return None
    if chosen := os.environ.get(VARIABLE, "").strip():
        return Path(os.path.expanduser(chosen)).absolute() / "compiled"
    import platformdirs

    return platformdirs.user_cache_path("jaxsurv", appauthor=False) / "compiled"


def switch_on() -> None:
    """Point JAX at the cache, through the environment. A program that set JAX up keeps its own."""
    global _in_use
    if "jax" in sys.modules or os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        return
    path = folder()
    if path is None:
        return
    try:
        path.mkdir(mode=_OWNER_ONLY, parents=True, exist_ok=True)
    except OSError:
        return
    with contextlib.suppress(OSError):
        prune(path, _LIMIT_BYTES)
    _in_use = path
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(path)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def prune(path: Path, limit_bytes: int) -> None:
    """Delete the entries used longest ago, until the others are within the limit.

    JAX's own limit takes a lock, which a read-only folder cannot give.
    """
    facts = {entry: entry.stat() for entry in path.glob("*-cache")}

    def last_used(entry: Path) -> float:
        return max(facts[entry].st_atime, facts[entry].st_mtime)

    total_bytes = 0
    for entry in sorted(facts, key=last_used, reverse=True):
        total_bytes += facts[entry].st_size
        if total_bytes > limit_bytes:
            entry.unlink()


def handles(warning: str) -> bool:
    """Whether this warning is about our cache, and so nothing for the user to act on.

    JAX never replaces a damaged entry, and names only its program. Deleting that program's entries
    lets it be written.
    """
    trouble = re.match(TROUBLE, warning)
    if trouble is None or _in_use is None:
        return False
    if trouble["action"] == "reading":
        with contextlib.suppress(OSError):
            for entry in _in_use.glob(f"{trouble['program']}-*-cache"):
                entry.unlink()
    return True
