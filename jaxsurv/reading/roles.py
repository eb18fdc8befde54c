"""Which column plays which role, by the flags and the names.

`doubts` then checks that against the values.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxsurv.errors import InputError
from jaxsurv.reading import vocabulary as words
from jaxsurv.reading.hints import Hint, hints_in
from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.table import STATUS_ROLES, UNSURE_STATUS, column_flag, listed
from jaxsurv.reading.vocabulary import name_key, value_key

# Unused columns are read too, to judge their values. In a very large table, the least suspect are
# left out.
_SPARE_CELLS = 5_000_000
_LEAST_SPARE_COLUMNS = 4
_UNSUSPECTED = {Hint.IDENTIFIER, Hint.COVARIATE, Hint.MEASUREMENT}
# A legend in the header, as in "status (0 = failed)", overrides what the name alone would mean.
_LEGEND = re.compile(r"[(\[].*\b[012]\b")


class Selection(NamedTuple):
    """The positions of the columns to read."""

    roles: dict[str, int]
    spare: list[int]

    @property
    def positions(self) -> list[int]:
        return sorted({*self.roles.values(), *self.spare})


def role_of(header: str, options: ReadOptions) -> str | None:
    """The role that a header claims, for telling a header row from a title."""
    for role, name in options.columns.items():
        if name and not name.isdecimal() and _matches([header], name):
            return role
    usual = words.USUAL_ROLE.get(name_key(header))
    return None if usual in options.columns else usual


def select_columns(
    headers: Sequence[str],
    sample: Sequence[Sequence[str]],
    rows: int,
    source: str,
    options: ReadOptions,
) -> Selection:
    """`sample` is the first rows, as text, of at most `rows`."""
    roles = _assign_roles(headers, source, options)
    first = 0 if headers[0] else 1  # a first column with no name holds the names of the rows
    unused = [at for at in range(first, len(headers)) if at not in roles.values()]
    room = max(_SPARE_CELLS // max(rows, 1), _LEAST_SPARE_COLUMNS)
    if len(unused) > room:
        suspects = sorted(
            unused, key=lambda at: _suspicion(headers[at], _values(sample, at)), reverse=True
        )
        unused = sorted(suspects[:room])
    return Selection(roles, unused)


def _suspicion(header: str, values: set[str]) -> tuple[bool, bool, bool]:
    """Orders the unused columns by how likely they are to have a role."""
    hints = hints_in(header)
    could_be_a_status = len(values) <= 3
    return hints.isdisjoint(_UNSUSPECTED), bool(hints), could_be_a_status


def _values(sample: Sequence[Sequence[str]], at: int) -> set[str]:
    return {row[at] for row in sample if at < len(row)}


def _assign_roles(headers: Sequence[str], source: str, options: ReadOptions) -> dict[str, int]:
    """Flags come first, then the usual names."""
    positions = {
        role: _locate(headers, role, name, source) for role, name in options.columns.items() if name
    }
    settled = set(options.columns)
    if any(role in positions for role in STATUS_ROLES):
        settled.update(STATUS_ROLES)
    spare = {
        at: name_key(header) for at, header in enumerate(headers) if at not in positions.values()
    }
    for role in words.NAMES:
        if role not in settled and (found := _by_name(role, spare, headers, source)) is not None:
            positions[role] = found
            del spare[found]
    if "time" not in positions:
        positions["time"] = _only_possible_time(headers, spare, source)
        del spare[positions["time"]]
    for role in ("event", "censored"):
        found_by_name = role in positions and role not in options.columns
        if found_by_name and _legend_disagrees(headers[positions[role]], role):
            positions[UNSURE_STATUS] = positions.pop(role)
    if not any(role in positions or role in settled for role in STATUS_ROLES):
        doubtful = [at for at, key in spare.items() if words.DOUBTFUL_STATUS.search(key)]
        if doubtful:
            positions[UNSURE_STATUS] = doubtful[0]
    return positions


def _matches(headers: Sequence[str], name: str) -> list[int]:
    """The columns called `name`: exactly, else in any case, else with any unit and punctuation."""
    for spelling in (str.strip, value_key, name_key):
        wanted = spelling(name)
        found = [at for at, header in enumerate(headers) if spelling(header) == wanted]
        if wanted and found:
            return found
    return []


def _locate(headers: Sequence[str], role: str, name: str, source: str) -> int:
    found = _matches(headers, name)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{source} has {len(found)} columns named {name!r}; give its position, as in --column "
            f"{role}={found[0] + 1}"
        )
    if (at := position_in(name)) is not None and at < len(headers):
        return at
    raise InputError(
        f"{source} has no column {name!r} for --column {role}; its columns are {listed(headers)}"
    )


def position_in(name: str) -> int | None:
    """The index meant by a position that counts from 1, if `name` is one."""
    return int(name) - 1 if re.fullmatch(r"[1-9][0-9]{0,8}", name) else None


def _by_name(role: str, spare: dict[int, str], headers: Sequence[str], source: str) -> int | None:
    for names in words.NAMES[role]:
        found = [at for at, key in spare.items() if key in names]
        if len(found) > 1:
            raise InputError(
                f"{source}: the columns {listed([headers[at] for at in found])} could each be the "
                f"{role}; choose one with --column {role}=NAME, or by position, as in --column "
                f"{role}={found[0] + 1}"
            )
        if found:
            return found[0]
    return None


def _only_possible_time(headers: Sequence[str], spare: dict[int, str], source: str) -> int:
    """Where none has a usual name for it: the only column, or the `stop` beside a `start`."""
    named = [at for at, header in enumerate(headers) if header]
    if len(named) == 1 and named[0] in spare:
        return named[0]
    if words.INTERVAL_ENDS & set(spare.values()):
        raise InputError(
            f"{source} has the columns {listed(headers)}, and no time; {words.RIGHT_CENSORED_ONLY}"
        )
    hints = {at: hints_in(headers[at]) for at in spare}
    stops = [at for at in spare if Hint.EXIT in hints[at]]
    if len(stops) == 1 and any(Hint.ENTRY in found for found in hints.values()):
        return stops[0]
    likely = [
        at
        for at in spare
        if hints[at] & {Hint.LIFETIME, Hint.DURATION} and Hint.ENTRY not in hints[at]
    ]
    example = f", as in {column_flag('time', headers[likely[0]])}" if likely else ""
    raise InputError(
        f"{source} has no time column, only {listed(headers)}; name it with --column "
        f"time=NAME{example}"
    )


def _legend_disagrees(header: str, role: str) -> bool:
    if not _LEGEND.search(header[:200]):
        return False
    meaning = re.search(r"\b1\s*[=:]\s*([a-z]+)", header[:200].casefold())
    agreeing = words.TRUE_WORDS | (words.FAILED_WORDS if role == "event" else words.CENSORED_WORDS)
    return meaning[1] not in agreeing if meaning else bool(re.search(r"\b0\s*[=:]", header))
