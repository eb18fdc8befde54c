"""One run at a time in a folder, whether or not its file system has locks.

A run takes the system's lock on `.jaxsurv.lock` where there is one, and creates
`.jaxsurv.lock.owner`, which only one process can do. The system frees its lock when a process dies,
so the next run to get that lock knows that the owner is gone. Without it nobody can know but the
user, who is told which file to delete.
"""

import errno
import json
import os
import platform
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from jaxsurv.errors import InputError
from jaxsurv.output.files import writing_to

LOCK_FILE = ".jaxsurv.lock"
OWNER_FILE = ".jaxsurv.lock.owner"

_HELD = {errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES}
ELSEWHERE = "choose another folder"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder, or refuse it because another run does."""
    with ExitStack() as stack:
        with writing_to(folder):
            has_system_lock = stack.enter_context(_system_lock(folder))
            stack.enter_context(_ownership(folder, has_system_lock))
        yield


def _in_use(folder: Path) -> InputError:
    return InputError(f"{folder} is in use by another run; wait for it to end, or {ELSEWHERE}")


if sys.platform == "win32":
    import filelock

    @contextmanager
    def _system_lock(folder: Path) -> Iterator[bool]:
        """Yields whether the file system gave a lock."""
        lock = filelock.FileLock(folder / LOCK_FILE)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise _in_use(folder) from None
        except OSError:
            pass  # a share with no locks; if it cannot be written at all, the owner file says so
        try:
            yield lock.is_locked
        finally:
            lock.release()

else:
    import fcntl

    @contextmanager
    def _system_lock(folder: Path) -> Iterator[bool]:
        """Yields whether the file system gave a lock.

        Not through filelock. Where `flock` fails, its releases variously raise, report a holder
        that does not exist, or take the empty file that every run leaves behind for a lock.
        """
        with ExitStack() as stack:
            descriptor = os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            stack.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in _HELD:
                    raise _in_use(folder) from None
                is_locked = False  # ENOSYS, ENOLCK, EOPNOTSUPP, or a code of the file system's own
            else:
                is_locked = True
                # Closing is not enough, since a forked child may keep the file open.
                stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)
            yield is_locked


@contextmanager
def _ownership(folder: Path, has_system_lock: bool) -> Iterator[None]:
    """Every run names itself, since one machine may have locks where another has none."""
    path = folder / OWNER_FILE
    this_run = {
        "host": platform.node(),
        "process": os.getpid(),
        "started": time.strftime("%Y-%m-%d %H:%M:%S %z"),
        "has_system_lock": has_system_lock,
    }
    # If the owner held the system's lock and this run now does, the owner has died.
    owner_is_dead = has_system_lock and _read_owner(path).get("has_system_lock")
    try:
        if owner_is_dead:
            path.unlink()
        _create(path, json.dumps(this_run))
    except FileExistsError:
        raise _perhaps_in_use(folder, _read_owner(path)) from None
    except OSError:
        if not has_system_lock:  # with it, a finished run still opens on a full disk
            raise
    try:
        yield
    finally:
        if _read_owner(path) == this_run:  # the user may have deleted it, and begun another run
            with suppress(OSError):
                path.unlink()


def _create(path: Path, text: str) -> None:
    """Raises FileExistsError for all but one of the processes that try."""
    file = path.open("x", encoding="utf-8")
    try:
        with file:
            file.write(text)
    except BaseException:
        path.unlink()
        raise


def _read_owner(path: Path) -> dict[str, Any]:
    """Empty if the file is missing, damaged or still being written."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _perhaps_in_use(folder: Path, owner: dict[str, Any]) -> InputError:
    try:
        who = f" (process {owner['process']} on {owner['host']}, started {owner['started']})"
    except KeyError:
        who = ""
    return InputError(
        f"{folder} is in use by another run{who}, or that run was killed; "
        "without file locks there is no telling. "
        f"If it is still going, wait for it to end, or {ELSEWHERE}. "
        f"If it has ended, delete {folder / OWNER_FILE} and run the same command again"
    )
