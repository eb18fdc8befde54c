"""Which column plays which role."""

import difflib
import re
from collections.abc import Sequence

from jaxsurv.errors import InputError
from jaxsurv.io.data import vocabulary as words
from jaxsurv.io.data.table import column_flag, listed, shown, warn
from jaxsurv.io.data.vocabulary import name_key, value_key
from jaxsurv.io.options import ROLES, ReadOptions

# The role of a status column whose name does not say what 1 means.
UNSURE_STATUS = "unsure"
STATUS_ROLES = ("event", "censored", UNSURE_STATUS)

_USUAL_ROLE = {name: role for role, ranks in words.NAMES.items() for names in ranks for name in names}
# A legend in the header, as in "status (0 = failed)", overrides what the name alone would mean.
_LEGEND = re.compile(r"[(\[].*\b[012]\b")


def role_of(header: str, options: ReadOptions) -> str | None:
    """The role that a header claims, for telling a header row from a title."""
    for role, name in options.columns.items():
        if name and not name.isdecimal() and _matches([header], name):
            return role
    usual = _USUAL_ROLE.get(name_key(header))
    return None if usual in options.columns else usual


def assign_roles(
    headers: Sequence[str], sample: Sequence[Sequence[str]], source: str, options: ReadOptions
) -> dict[str, int]:
    """Role -> position. `sample` is the first rows, as text. Flags come first, then the usual names."""
    positions = {role: _locate(headers, role, name, source) for role, name in options.columns.items() if name}
    settled = set(options.columns)
    if any(role in positions for role in STATUS_ROLES):
        settled.update(STATUS_ROLES)
    spare = {at: name_key(header) for at, header in enumerate(headers) if at not in positions.values()}
    for role in ROLES:
        if role not in settled and (found := _by_name(role, spare, headers, source)) is not None:
            positions[role] = found
            del spare[found]
    if "time" not in positions:
        positions["time"] = _only_column(headers, spare, source)
        del spare[positions["time"]]
    _refuse_other_observations(spare, headers, sample, source, "time" in options.columns)
    for role in ("event", "censored"):
        if role in positions and role not in options.columns and _legend_disagrees(headers[positions[role]], role):
            positions[UNSURE_STATUS] = positions.pop(role)
    if not any(role in positions or role in settled for role in STATUS_ROLES):
        doubtful = [at for at, key in spare.items() if words.DOUBTFUL_STATUS.search(key)]
        if doubtful:
            positions[UNSURE_STATUS] = doubtful[0]
            del spare[doubtful[0]]
    open_roles = set(ROLES) - settled - set(positions)
    if any(role in positions or role in settled for role in STATUS_ROLES):
        open_roles -= set(STATUS_ROLES)
    for at, key in spare.items():
        _check_unused(headers[at] or str(at + 1), key, _values(sample, at), open_roles, source)
    return positions


def _matches(headers: Sequence[str], name: str) -> list[int]:
    """The columns called `name`: exactly, else in any case, else with any unit and punctuation."""
    for spelling in (str.strip, value_key, name_key):
        if spelling(name) and (found := [at for at, text in enumerate(headers) if spelling(text) == spelling(name)]):
            return found
    return []


def _locate(headers: Sequence[str], role: str, name: str, source: str) -> int:
    found = _matches(headers, name)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{source} has {len(found)} columns named {name!r}; give its position, as in --column {role}={found[0] + 1}"
        )
    if (at := position_in(name)) is not None and at < len(headers):
        return at
    raise InputError(f"{source} has no column {name!r} for --column {role}; its columns are {listed(headers)}")


def position_in(name: str) -> int | None:
    """The index meant by a position that counts from 1, if `name` is one."""
    return int(name) - 1 if re.fullmatch(r"[1-9][0-9]{0,8}", name) else None


def _by_name(role: str, spare: dict[int, str], headers: Sequence[str], source: str) -> int | None:
    for names in words.NAMES[role]:
        found = [at for at, key in spare.items() if key in names]
        if len(found) > 1:
            raise InputError(
                f"{source}: the columns {listed([headers[at] for at in found])} could each be the {role}; "
                f"choose one with --column {role}=NAME, or by position, as in --column {role}={found[0] + 1}"
            )
        if found:
            return found[0]
    return None


def _only_column(headers: Sequence[str], spare: dict[int, str], source: str) -> int:
    named = [at for at, header in enumerate(headers) if header]
    if len(named) == 1 and named[0] in spare:
        return named[0]
    if words.INTERVAL_ENDS & set(spare.values()):
        raise InputError(f"{source} has the columns {listed(headers)}, and no time; {words.RIGHT_CENSORED_ONLY}")
    raise InputError(f"{source} has no time column, only {listed(headers)}; name it with --column time=NAME")


def _refuse_other_observations(
    spare: dict[int, str], headers: Sequence[str], sample: Sequence[Sequence[str]], source: str, time_named: bool
) -> None:
    """Ignoring the start of an interval, or a late entry, would bias the fit without a sign."""
    if time_named:
        return
    for at, key in spare.items():
        late_entry = key in words.ENTRY_TIMES and _values(sample, at) - {"0"}
        if late_entry or key in ("last inspected", "time2"):
            raise InputError(
                f"{source}: the column {shown(headers[at])} suggests intervals or late entry; "
                f"{words.RIGHT_CENSORED_ONLY}. If it is unrelated, name the time with --column time=NAME"
            )


def _legend_disagrees(header: str, role: str) -> bool:
    if not _LEGEND.search(header[:200]):
        return False
    meaning = re.search(r"\b1\s*[=:]\s*([a-z]+)", header[:200].casefold())
    agreeing = words.TRUE_WORDS | (words.FAILED_WORDS if role == "event" else words.CENSORED_WORDS)
    return meaning[1] not in agreeing if meaning else bool(re.search(r"\b0\s*[=:]", header))


def _values(sample: Sequence[Sequence[str]], at: int) -> set[str]:
    return {value_key(text) for text in {row[at] for row in sample if at < len(row)}} - {""}


def _check_unused(header: str, key: str, values: set[str], open_roles: set[str], source: str) -> None:
    """An extra column is ignored, but not in silence where it may be one that changes the result."""
    if "count" in open_roles and key in words.DOUBTFUL_COUNT and all(map(str.isdecimal, values)) and values - {"1"}:
        raise InputError(
            f"{source}: the column {shown(header)} may or may not count the units in each row; "
            f"give {column_flag('count', header)} if it does, or --column count= if not"
        )
    flags = words.TRUE_WORDS | words.FALSE_WORDS
    states = words.FAILED_WORDS | words.CENSORED_WORDS | words.CENSORED_CODES
    if "event" in open_roles and len(values) > 1 and (values <= flags or values <= states):
        guess = ["event"]
    else:
        guess = difflib.get_close_matches(key, sorted(open_roles), n=1, cutoff=0.84)
    if guess:
        warn(
            f"{source}: the column {shown(header)} was not used; if it is the {guess[0]} column give "
            f"{column_flag(guess[0], header)}, and if not, --column {guess[0]}="
        )
