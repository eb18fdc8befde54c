"""The notations for a plan's removals."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from jaxsurv import limits
from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model import checks
from jaxsurv.numerics.trees import is_traced

NAMES = ("first", "middle", "last", "ones", "even")
Removals = str | Sequence[int] | np.ndarray

_RUN = re.compile(r"(?P<value>[0-9]{1,12})(?:\*(?P<count>[0-9]{1,12}))?")
_PUNCTUATION = re.compile(r"[,()\[\]{}]")
_QUOTED = 40  # the most characters of a user's word that a message repeats


def resolve_removals(
    removals: Removals | None, n: int | None = None, m: int | None = None
) -> Int[np.ndarray, "m"]:
    """The units withdrawn at each planned failure.

    Args:
        removals: a list, a string such as "5*3 0*12", or one of `NAMES`. None means "last".
        n: the units on test. A name needs it; a list must agree with it.
        m: the planned failures, likewise.
    """
    n = None if n is None else checks.whole("n", n, 1, limits.PLAN_UNITS)
    m = None if m is None else checks.whole("m", m, 1, limits.PLAN_UNITS)
    if n is not None and m is not None and m > n:
        raise InputError(f"m = {m} failures need at least as many units, but n = {n}")
    if removals is None:
        if n is None:
            raise InputError(
                "a plan needs removals, or n (and m, for a test that stops before all units fail)"
            )
        return _named("last", n, m or n)
    if isinstance(removals, str) and removals.strip()[:1].isalpha():
        return _named(removals.strip(), n, m)
    counts = _parse(removals) if isinstance(removals, str) else _listed(removals)
    _check_sizes(counts, n, m)
    return counts


def format_removals(removals: Sequence[int] | Int[np.ndarray, "m"]) -> str:
    """The shortest `value*count` string."""
    counts = np.asarray(removals)
    starts = np.flatnonzero(np.diff(counts, prepend=-1))
    lengths = np.diff(starts, append=len(counts))
    runs = zip(counts[starts].tolist(), lengths.tolist(), strict=True)
    return " ".join(f"{value}*{length}" if length > 1 else str(value) for value, length in runs)


def _check_sizes(counts: Int[np.ndarray, "m"], n: int | None, m: int | None) -> None:
    failures = len(counts)
    units = failures + int(counts.sum())
    if m is not None and failures != m:
        raise InputError(
            f"removals has {failures} entries but m = {m}; give one for each planned failure"
        )
    if n is not None and units != n:
        raise InputError(
            f"removals do not add up: {failures} failures and {counts.sum()} removals make "
            f"{units} units, but n = {n}; they must sum to n - m = {n - failures}"
        )
    _check_units(units)


def _check_units(units: float) -> None:
    if units > limits.PLAN_UNITS:
        raise InputError(
            f"removals describe more than {limits.PLAN_UNITS:,} units, "
            "the most that a plan may have"
        )


def _named(name: str, n: int | None, m: int | None) -> Int[np.ndarray, "m"]:
    if name not in NAMES:
        raise InputError(unknown_name("removals", name[:_QUOTED], NAMES))
    if n is None or m is None:
        raise InputError(f"removals = {name!r} needs both n and m")
    counts = np.zeros(m, int)
    spare = n - m
    if name == "even":
        counts += spare // m
        counts[: spare % m] += 1
    elif name == "ones":
        counts[: min(m - 1, spare)] = 1
        counts[-1] = spare - counts.sum()
    else:
        failure = {"first": 1, "middle": max(m // 2, 1), "last": m}[name]
        counts[failure - 1] = spare
    return counts


def _parse(text: str) -> Int[np.ndarray, "m"]:
    if len(text) > limits.REMOVALS_CHARACTERS:
        raise InputError(
            f"removals is longer than {limits.REMOVALS_CHARACTERS:,} characters; use value*count"
        )
    singly_spaced = " ".join(_PUNCTUATION.sub(" ", text).split())
    words = singly_spaced.replace(" *", "*").replace("* ", "*").split()
    values: list[int] = []
    lengths: list[int] = []
    units = 0
    for word in words:
        if not (run := _RUN.fullmatch(word)):
            raise InputError(
                f"removals has {word[:_QUOTED]!r}; "
                "write whole numbers or value*count, as in '5*3 0*12'"
            )
        values.append(int(run["value"]))
        lengths.append(int(run["count"] or 1))
        units += (values[-1] + 1) * lengths[-1]
        _check_units(units)  # before a huge count is spelt out
    return _listed(np.repeat(np.array(values, int), np.array(lengths, int)))


def _listed(removals: Sequence[int] | np.ndarray) -> Int[np.ndarray, "m"]:
    if isinstance(removals, Sequence):
        _check_units(len(removals))
    if is_traced(removals):
        raise InputError(
            "removals set the size of the sample and cannot be traced; "
            "build the plan outside jit or vmap"
        )
    counts = np.asarray(checks.numbers("removals", removals))
    if counts.ndim != 1 or not counts.size:
        raise InputError(
            "removals must list one number for each planned failure, as in [2, 0, 3] or '5*3 0*12'"
        )
    checks.require_all(
        "removals", counts, lambda x: (x >= 0) & (x == np.floor(x)), "whole numbers, 0 or more"
    )
    _check_units(counts.max())  # before it can overflow an integer
    return counts.astype(int)
