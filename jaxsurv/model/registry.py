"""The one registry: every kind of definition is found by name in the same way.

The kinds are families, plans, targets, losses, priors and estimators.
"""

import importlib
import pkgutil
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

from jaxsurv.errors import InputError, unknown_name

Definition = TypeVar("Definition")
Registered = TypeVar("Registered")

REGISTRIES: list["Registry[Any]"] = []
"""One for each kind, so that a plugin's definitions can be collected whatever their kind."""


class Registry(dict[str, Definition]):
    """The definitions of one kind, by name: the built-in ones, and then a user's.

    Attributes:
        kind: what a message calls one, such as "family".
        built_in: those that come with the package. A user cannot replace them, unless they were
            added by `register_replaceable`.
    """

    def __init__(self, kind: str, name_of: Callable[[Definition], str]) -> None:
        super().__init__()
        self.kind = kind
        self.built_in: dict[str, Definition] = {}
        self._replaceable: set[str] = set()
        self._derivations: dict[str, Callable[[Definition], Definition]] = {}
        self._name_of = name_of
        REGISTRIES.append(self)

    def register(self, definition: Registered) -> Registered:
        """Add a built-in definition. It serves as a decorator, so it keeps the exact type."""
        entry = cast(Definition, definition)
        name = self._name_of(entry)
        if name in self.built_in:
            raise InputError(f"{name} is a built-in {self.kind} already")
        self[name] = self.built_in[name] = entry
        return definition

    def register_replaceable(self, definition: Registered) -> Registered:
        """Add a built-in definition whose name was free in an earlier release.

        A program written then may define its own under that name, which then takes the name.
        """
        self.register(definition)
        self._replaceable.add(self._name_of(cast(Definition, definition)))
        return definition

    def register_prefix(self, prefix: str, derive: Callable[[Definition], Definition]) -> None:
        """Let `prefix` before any name mean what `derive` makes of that definition."""
        self._derivations[prefix] = derive

    def derived(self, prefix: str, definition: Definition) -> Definition:
        return self._derivations[prefix](definition)

    def add_own(self, definition: Definition) -> None:
        """Add a user's definition, in place of any earlier one of theirs with its name."""
        name = self._name_of(definition)
        self.check_free(name)
        self[name] = definition

    def check_free(self, name: str) -> None:
        if name in self.built_in and name not in self._replaceable:
            raise InputError(f"{name} is a built-in {self.kind}; give yours another name")

    def is_own(self, name: str) -> bool:
        """Whether the name means a user's definition at present."""
        return self.get(name) is not self.built_in.get(name)

    def restore(self, name: str) -> None:
        """Give a built-in definition its name back. Any other name is left as it is."""
        if name in self.built_in:
            self[name] = self.built_in[name]

    def find(self, name: object) -> Definition:
        """A name that is registered as it stands is never read as having a prefix."""
        if not isinstance(name, str):
            raise InputError(unknown_name(self.kind, name, self))
        if name in self:
            return self[name]
        for prefix in self._derivations:
            if not name.startswith(prefix):
                continue
            if (stem := name.removeprefix(prefix)) in self:
                return self.derived(prefix, self[stem])
            raise InputError(f"after {prefix!r}: {unknown_name(self.kind, stem, self)}")
        raise InputError(unknown_name(self.kind, name, self))


def import_definitions(package: str, first: Sequence[str] = ()) -> None:
    """Import each module of a package, so that a new file there needs no line anywhere else.

    Definitions are listed in the order in which they are registered, starting with the modules in
    `first`.
    """
    folder = importlib.import_module(package).__path__
    for name in [*first, *(module.name for module in pkgutil.iter_modules(folder))]:
        importlib.import_module(f"{package}.{name}")
