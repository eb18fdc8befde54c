"""A user's own Python files, run for what they add to the registries."""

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


class _Registration(NamedTuple):
    registry: Registry[Any]
    name: str
    definition: object


_executed: dict["Plugin", list[_Registration]] = {}  # with what each defined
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
        """The path in valid Unicode. JAX cannot trace a file whose name could not be decoded."""
        return self.path.encode("utf-8", "backslashreplace").decode()

    def record(self) -> dict[str, str]:
        """Its entry in run.json."""
        return {"name": Path(self.path).name, "sha256": self.sha256}

    def execute(self) -> None:
        """Run the source, unless this process already has.

        Either way, its names mean its definitions again.
        """
        with _LOCK:
            if self in _executed:
                for registry, name, definition in _executed[self]:
                    registry[name] = definition
                return
            before = _own_definitions()
            self._run_as_module()
            _executed[self] = [
                each for each in _own_definitions() if not any(_same(each, old) for old in before)
            ]

    def _run_as_module(self) -> None:
        module = ModuleType(f"jaxsurv_plugin_{self.sha256[:16]}")
        module.__file__ = self.path
        sys.modules[module.__name__] = module  # dataclasses look their module up
        try:
            exec(compile(self.source, self._code_name, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[module.__name__]
            raise InputError(self._explain(error)) from error

    def _explain(self, error: BaseException) -> str:
        """The error, with the last line of the plugin that it passed through."""
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == self._code_name]
        if isinstance(error, SyntaxError) and error.filename == self._code_name:
            lines = [error.lineno]
            problem = f"not valid Python: {error.msg}"
        elif isinstance(error, InputError):
            problem = str(error)
        else:
            problem = f"{type(error).__name__}: {error}"
        where = f", line {lines[-1]}" if lines else ""
        return f"plugin {self.path}{where}: {problem}"


def _own_definitions() -> list[_Registration]:
    """All that the registries hold which is not built in."""
    return [
        _Registration(registry, name, definition)
        for registry in REGISTRIES
        for name, definition in registry.items()
        if registry.is_own(name)
    ]


def _same(one: _Registration, other: _Registration) -> bool:
    return one.name == other.name and one.definition is other.definition


def load_plugins(paths: Paths) -> tuple[Plugin, ...]:
    """Run each file, in order, once in this process."""
    if paths is None:
        return ()
    if isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable):
        paths = [paths]
    plugins = tuple(dict.fromkeys(map(_read, paths)))
    for plugin in plugins:
        plugin.execute()
    return plugins


def _read(path: object) -> Plugin:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a plugin is the path of a Python file, not {path!r:.60}")
    try:
        source = importlib.util.decode_source(Path(path).read_bytes())
        return Plugin(str(Path(path).resolve()), source)
    except OSError as error:
        raise InputError(
            f"plugin {path}: {error.strerror or error}; give the path of a Python file"
        ) from error
    except (SyntaxError, ValueError) as error:
        raise InputError(
            f"plugin {path}: not Python source in UTF-8 ({error}); save it as that"
        ) from error
