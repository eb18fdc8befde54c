"""A user's own Python files, run for the families that they define."""

import hashlib
import importlib.util
import os
import sys
import threading
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from jaxsurv.errors import InputError
from jaxsurv.model.registry import REGISTRIES, Registry

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | None

_executed: dict[
    "Plugin", list[tuple[Registry[Any], str, Any]]
] = {}  # with the families that each defined
_LOCK = threading.RLock()


class Plugin(NamedTuple):
    """All that another machine needs to run the file."""

    path: str
    source: str

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.source.encode()).hexdigest()

    @property
    def _code_name(self) -> str:
        """The path in valid Unicode. JAX cannot trace code from a file whose name the locale could not decode."""
        return self.path.encode("utf-8", "backslashreplace").decode()

    def record(self) -> dict[str, str]:
        """Its entry in run.json."""
        return {"name": Path(self.path).name, "sha256": self.sha256}

    def execute(self) -> None:
        """Run the source, unless this process already has. Either way, its names mean its definitions again."""
        with _LOCK:
            if self in _executed:
                for registry, name, definition in _executed[self]:
                    registry[name] = definition
                return
            before = {id(registry): dict(registry) for registry in REGISTRIES}
            module = ModuleType(f"jaxsurv_plugin_{self.sha256[:16]}")
            module.__file__ = self.path
            sys.modules[module.__name__] = module  # dataclasses look their module up
            try:
                exec(compile(self.source, self._code_name, "exec", dont_inherit=True), vars(module))
            except (Exception, SystemExit) as error:
                del sys.modules[module.__name__]
                raise InputError(self._explain(error)) from error
            _executed[self] = [
                (registry, name, definition)
                for registry in REGISTRIES
                for name, definition in registry.items()
                if (before.get(id(registry), {}) | registry.built_in).get(name) is not definition
            ]

    def _explain(self, error: BaseException) -> str:
        name = self._code_name
        lines = [
            frame.lineno
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename == name
        ]
        problem = (
            str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        )
        if isinstance(error, SyntaxError) and error.filename == name:
            lines, problem = [error.lineno], f"not valid Python: {error.msg}"
        return f"plugin {self.path}{f', line {lines[-1]}' if lines else ''}: {problem}"


def load_plugins(paths: Paths) -> tuple[Plugin, ...]:
    """Run each file, in order, once in this process."""
    listed = (
        [paths]
        if isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable | None)
        else paths or ()
    )
    plugins = tuple(dict.fromkeys(map(_read, listed)))
    for plugin in plugins:
        plugin.execute()
    return plugins


def _read(path: object) -> Plugin:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a plugin is the path of a Python file, not {path!r:.60}")
    try:
        return Plugin(
            str(Path(path).resolve()), importlib.util.decode_source(Path(path).read_bytes())
        )
    except OSError as error:
        raise InputError(
            f"plugin {path}: {error.strerror or error}; give the path of a Python file"
        ) from error
    except (SyntaxError, ValueError) as error:
        raise InputError(
            f"plugin {path}: not Python source in UTF-8 ({error}); save it as that"
        ) from error
