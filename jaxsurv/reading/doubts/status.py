"""Whether a column that is not read as the status says which units failed."""

import numpy as np

from jaxsurv.reading import vocabulary as words
from jaxsurv.reading.causes import code_for_censored
from jaxsurv.reading.doubts.reading import Doubt, Reading, rivalry
from jaxsurv.reading.evidence import Evidence, ends_a_test, tie_as_survivors
from jaxsurv.reading.hints import Hint
from jaxsurv.reading.table import column_flag, shown

_FLAGS = words.TRUE_WORDS | words.FALSE_WORDS | words.OTHER_FLAGS | {"f"}
_STATES = words.FAILED_WORDS | words.CENSORED_WORDS | words.CENSORED_CODES
# Words that say the same in any column. "Working" may be an occupation, and F is also false, fast
# or female.
_PLAINLY_CENSORED = words.CENSORED_WORDS - {"working", "running", "removed", "withdrawn"}
_PLAINLY_FAILED = words.FAILED_WORDS - {"f"}
_ALL_FAILED = "--column event= if every row is a failure"


def question_status(reading: Reading) -> None:
    if reading.is_flagged("event", "censored"):
        return
    if (status := reading.status) is not None:
        reading.settle([_rival(status, column) for column in reading.spare])
        return
    spelt_out = [column for column in reading.spare if _is_spelt_out(column)]
    if len(spelt_out) == 1:
        reading.take("event", spelt_out[0])
        return
    doubts = [_unused_status(reading, column) for column in reading.spare]
    if "cause" in reading.roles:
        doubts.append(_status_among_causes(reading, reading.roles["cause"]))
    reading.settle(doubts)


def _is_spelt_out(column: Evidence) -> bool:
    """Whether every cell says "failed" or "censored" in so many words, and some say the second."""
    if column.suggests(Hint.COVARIATE) and column.suggests(Hint.STATUS, Hint.LIFETIME):
        return False  # such as previous_outcome
    says_censored = not column.labels.isdisjoint(_PLAINLY_CENSORED)
    says_failed = not column.labels.isdisjoint(_PLAINLY_FAILED)
    all_in_words = column.labels <= _PLAINLY_FAILED | words.CENSORED_WORDS
    says_both = says_failed and not column.labels <= _PLAINLY_FAILED
    return all_in_words and (says_censored or says_both)


def _unused_status(reading: Reading, column: Evidence) -> Doubt | None:
    likelier = _is_status(reading.time, column)
    if likelier is None:
        return None
    finding = "looks like a status" if likelier else "was not used, but could be a status"
    values = column.as_written(column.labels)
    return Doubt(
        column, f"{finding} ({values})", f"{_flags_to_use(column)}, or {_ALL_FAILED}", likelier
    )


def _is_status(time: Evidence, column: Evidence) -> bool | None:
    """True if it probably is, False if it only may be, and None if nothing suggests it."""
    labels = column.labels
    filled = labels - words.MISSING_WORDS
    named = column.suggests(Hint.STATUS) and not column.is_known_to_be_unrelated
    if not filled:
        return False if "*" in labels and len(labels) == 2 else None
    if filled & _PLAINLY_CENSORED or filled == {"+"}:
        return True
    if len(filled) > 1 and filled <= _STATES:
        return not filled <= words.FAILED_WORDS or None
    if len(labels) == 1:
        return (named and filled <= words.FALSE_WORDS | {"s", "c"}) or None
    if len(labels) == 2 and filled & _PLAINLY_FAILED:
        return not column.suggests(Hint.COVARIATE)
    if len(filled) <= 2 and filled <= _FLAGS:
        if column.is_known_to_be_unrelated:
            return False
        return named or column.suggests(Hint.FLAG) or ends_a_test(time, column)
    if named and _is_coded(column):
        return True
    return (not column.is_known_to_be_unrelated and ends_a_test(time, column)) or None


def _is_coded(column: Evidence) -> bool:
    """Whether it has a few short codes, such as 1 and 2, D and A, or a mark and an empty cell."""
    if column.suggests(Hint.COUNT, Hint.REMOVALS):
        return False
    if column.levels:
        return column.is_whole and column.greatest <= 3
    return len(column.labels) == 2 and all(len(label) <= 1 for label in column.labels)


def _flags_to_use(column: Evidence) -> str:
    event = column_flag("event", column.header)
    filled = column.labels - words.MISSING_WORDS
    if column.labels <= words.TRUE_WORDS | words.FALSE_WORDS:
        return (
            f"give {event} if 1 or yes means failed, {column_flag('censored', column.header)} if "
            "it means censored"
        )
    if column.labels <= _STATES:
        return f"give {event} if it is"
    if filled & words.CENSORED_WORDS and filled == column.labels:
        return (
            f"give {column_flag('cause', column.header)} if the other values are causes, {event} "
            "with --failed VALUE"
        )
    if "" in column.labels:
        return f'give {event} with --failed VALUE if it is (--failed "" for an empty cell)'
    return f"give {event} with --failed VALUE if it is"


def _status_among_causes(reading: Reading, cause: Evidence) -> Doubt | None:
    """With no status column every cause is a failure, and so is a row with an empty one."""
    labels = cause.labels
    as_status = f"{column_flag('event', cause.header)} {column_flag('cause', cause.header)}"
    said_plainly = labels & (words.CENSORED_WORDS | {"0", "none"})
    if not said_plainly and (suspect := code_for_censored(labels)):
        finding = f"has the cause {cause.as_written([suspect.code])}, which may mean censored"
        return Doubt(
            cause, finding, f"give {as_status} if it does, or {_ALL_FAILED}", suspect.likely
        )
    for label in sorted(labels - said_plainly - words.MISSING_WORDS):
        rows = cause.rows_with(label)
        if words.CENSORED_PHRASE.search(label) or _outlives_the_others(reading.time, rows):
            finding = f"has the cause {cause.as_written([label])}, which may mean censored"
            flags = (
                f"if it does, give {as_status} with --failed VALUE for each true cause; if not, "
                "--column event="
            )
            return Doubt(cause, finding, flags, likelier=True)
    if said_plainly:
        return None
    two_states = len(labels) == 2 and (labels <= _FLAGS or bool(labels & _PLAINLY_FAILED))
    if two_states:
        flags = (
            f"give {column_flag('event', cause.header)} --column cause= with --failed VALUE, or "
            f"{_ALL_FAILED}"
        )
        return Doubt(
            cause,
            f"looks like a status ({cause.as_written(labels)}) and not like causes",
            flags,
            True,
        )
    if labels & words.MISSING_WORDS == {""} and len(labels) > 1:
        finding = (
            "has empty cells, which mean failures of unknown cause where there is no status column"
        )
        flags = f"if those units were censored write 'censored' there, or give {_ALL_FAILED}"
        return Doubt(cause, finding, flags, tie_as_survivors(reading.time, cause.rows_with("")))
    return None


def _outlives_the_others(time: Evidence, rows: np.ndarray) -> bool:
    """Two or three failures of one cause may tie at the last inspection.

    More, and no others, are survivors.
    """
    return rows.sum() > 3 and tie_as_survivors(time, rows)


def _rival(status: Evidence, column: Evidence) -> Doubt | None:
    """A second status, which disagrees with the one in use."""
    named = column.suggests(Hint.STATUS) and not column.is_known_to_be_unrelated
    weak = status.name in words.WEAK_STATUS_NAMES and status.labels <= _FLAGS
    all_known = column.labels <= _FLAGS or column.labels <= _STATES
    has_status_values = len(column.labels) > 1 and all_known
    if not (has_status_values and (named or _is_spelt_out(column))) or _agrees(status, column):
        return None
    # A file may well record several events, such as relapse and death, under names that say which
    # is meant.
    if not weak and not words.DOUBTFUL_STATUS.search(column.name) and not _is_spelt_out(column):
        return None
    finding = rivalry("status", likelier=weak)
    flags = f"{_flags_to_use(column)}, or {column_flag('event', status.header)} to ignore it"
    return Doubt(column, f"{finding} {shown(status.header)}", flags, weak)


def _agrees(status: Evidence, column: Evidence) -> bool:
    """Whether each of its values goes with one value of the status."""
    combinations = np.unique(column.codes * (status.codes.max() + 1) + status.codes)
    return len(combinations) == len(column.labels)
