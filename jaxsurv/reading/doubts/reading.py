"""The columns under review, and how a doubt about one is settled."""

from dataclasses import replace
from typing import NamedTuple

from jaxsurv.errors import InputError
from jaxsurv.reading.evidence import Evidence
from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.table import STATUS_ROLES, Table, shown, warn


class Doubt(NamedTuple):
    """Another reading of a column.

    `finding` completes "the column X ...", and `flags` gives those of each reading.
    """

    column: Evidence
    finding: str
    flags: str
    likelier: bool


def rivalry(role: str, likelier: bool) -> str:
    """The finding about a column that could have the role of another, up to that one's name."""
    if likelier:
        return f"looks more like the {role} than"
    return f"was not used, but could be the {role} in place of"


class Reading:
    """A table under review.

    Attributes:
        roles: the columns that are used.
        spare: those that are not, and that no doubt has yet been raised about.
    """

    def __init__(self, table: Table, options: ReadOptions, signed: bool) -> None:
        self._table = table
        self.options = options
        self._signed = signed
        self.roles = {
            role: Evidence(column, options.decimal) for role, column in table.roles.items()
        }
        self.spare = [Evidence(column, options.decimal) for column in table.spare]

    @property
    def time(self) -> Evidence:
        return self.roles["time"]

    @property
    def status(self) -> Evidence | None:
        return next((self.roles[role] for role in STATUS_ROLES if role in self.roles), None)

    @property
    def unused_columns(self) -> int:
        return len(self._table.ignored)

    def has_possible_times(self, column: Evidence) -> bool:
        """Whether it has numbers, none of them negative unless times may be."""
        return column.levels > 0 if self._signed else column.is_nonnegative

    def is_flagged(self, *roles: str) -> bool:
        """Whether the user has said which column has one of these roles, or that none has."""
        return any(role in self.options.columns for role in roles)

    def is_open(self, role: str) -> bool:
        """Whether a spare column could still take the role."""
        alike = STATUS_ROLES if role in STATUS_ROLES else (role,)
        return not self.is_flagged(*alike) and self.roles.keys().isdisjoint(alike)

    def take(self, role: str, column: Evidence) -> None:
        self.roles[role] = column
        self.spare.remove(column)

    def settle(self, doubts: list[Doubt | None]) -> None:
        """Stop at the first of the likelier readings. If there is none, warn of the others."""
        raised = [doubt for doubt in doubts if doubt is not None]
        for doubt in sorted(raised, key=lambda doubt: not doubt.likelier):
            column = doubt.column
            message = (
                f"{column.column.source}: the column {shown(column.header)} {doubt.finding}; "
                f"{doubt.flags}"
            )
            if doubt.likelier:
                raise InputError(message)
            warn(message)
            if column in self.spare:
                self.spare.remove(column)

    def table(self) -> Table:
        return replace(
            self._table, roles={role: evidence.column for role, evidence in self.roles.items()}
        )
