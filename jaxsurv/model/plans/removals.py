"""The notations for a plan's removals."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsurv import limits
from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model import checks
from jaxsurv.numerics.trees import is_traced

NAMES = ("first", "middle", "last", "ones", "even")
Removals = str | Sequence[int] | np.ndarray

_RUN = re.compile(r"([0-9]{1,12})(?:\*([0-9]{1,12}))?")


def resolve_removals(removals: Any, n: Any = None, m: Any = None) -> np.ndarray:
    """The units withdrawn at each planned failure, from a list, a string such as "5*3 0*12", or a name."""
    n = None if n is None else checks.whole("n", n, 1, limits.PLAN_UNITS)
    m = None if m is None else checks.whole("m", m, 1, limits.PLAN_UNITS)
    if n is not None and m is not None and m > n:
        raise InputError(f"m = {m} failures need at least as many units, but n = {n}")
    if removals is None:
        if n is None:
            raise InputError(
                "a plan needs removals, or n (and m, for a test that stops before all units fail)"
            )
        removals, m = "last", m or n
    if isinstance(removals, str) and removals.strip()[:1].isalpha():
        return _named(removals.strip(), n, m)
    counts = _parse(removals) if isinstance(removals, str) else _listed(removals)
    units = len(counts) + int(counts.sum())
    if m is not None and len(counts) != m:
        raise InputError(
            f"removals has {len(counts)} entries but m = {m}; give one for each planned failure"
        )
    if n is not None and units != n:
        raise InputError(
            f"removals do not add up: {len(counts)} failures and {counts.sum()} removals make {units} units, "
            f"but n = {n}; they must sum to n - m = {n - len(counts)}"
        )
    _check_units(units)
    return counts


def format_removals(counts: Any) -> str:
    """The shortest `value*count` string."""
    counts = np.asarray(counts)
    starts = np.flatnonzero(np.diff(counts, prepend=-1))
    runs = zip(counts[starts].tolist(), np.diff(starts, append=len(counts)).tolist(), strict=True)
    return " ".join(f"{value}*{length}" if length > 1 else str(value) for value, length in runs)


def _check_units(units: float) -> None:
    if units > limits.PLAN_UNITS:
        raise InputError(
            f"removals describe more than {limits.PLAN_UNITS:,} units, the most that a plan may have"
        )


def _named(name: str, n: int | None, m: int | None) -> np.ndarray:
    if name not in NAMES:
        raise InputError(unknown_name("removals", name[:40], NAMES))
    if n is None or m is None:
        raise InputError(f"removals = {name!r} needs both n and m")
    counts, spare = np.zeros(m, int), n - m
    if name == "even":
        counts += spare // m
        counts[: spare % m] += 1
    elif name == "ones":
        counts[: min(m - 1, spare)] = 1
        counts[-1] = spare - counts.sum()
    else:
        counts[{"first": 0, "middle": max(m // 2, 1) - 1, "last": m - 1}[name]] = spare
    return counts


def _parse(text: str) -> np.ndarray:
    if len(text) > limits.REMOVALS_CHARACTERS:
        raise InputError(
            f"removals is longer than {limits.REMOVALS_CHARACTERS:,} characters; use value*count"
        )
    spaced = " ".join(re.sub(r"[,()\[\]{}]", " ", text).split())
    values, lengths, units = [], [], 0
    for word in spaced.replace(" *", "*").replace("* ", "*").split():
        if not (run := _RUN.fullmatch(word)):
            raise InputError(
                f"removals has {word[:40]!r}; write whole numbers or value*count, as in '5*3 0*12'"
            )
        values.append(int(run[1]))
        lengths.append(int(run[2] or 1))
        units += (values[-1] + 1) * lengths[-1]
        _check_units(units)
    return _listed(np.repeat(np.array(values, int), np.array(lengths, int)))


def _listed(removals: Any) -> np.ndarray:
    if isinstance(removals, Sequence):
        _check_units(len(removals))
    if is_traced(removals):
        raise InputError(
            "removals set the size of the sample and cannot be traced; build the plan outside jit or vmap"
        )
    counts = np.asarray(checks.numbers("removals", removals))
    if counts.ndim != 1 or not counts.size:
        raise InputError(
            "removals must list one number for each planned failure, as in [2, 0, 3] or '5*3 0*12'"
        )
    checks.require_all(
        "removals", counts, lambda x: (x >= 0) & (x == np.floor(x)), "whole numbers, 0 or more"
    )
    _check_units(counts.max())
    return counts.astype(int)
