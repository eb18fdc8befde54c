"""Telling apart two families that share a name. A spec records only the name."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxsurv.model.families.base import FAMILIES, Model, Parameters
from jaxsurv.model.families.bounded import as_registered
from jaxsurv.runtime import compiling
from jaxsurv.workflows.study.cells import Cell
from jaxsurv.workflows.study.defective import log_hazards

_LOG_TIMES = np.array([-9.0, -3.0, -0.7, 0.4, 2.0, 9.0])
_LOG_HEIGHTS = np.array([-4.0, -1.5, -0.3, 0.5, 1.5])  # of `H`: from 2% failed to 99%
_BEFORE_QUANTILES = " | "
_ROUNDING = 1e-6  # of a value that is recorded to 7 digits

# Outside this range of `log H`, a formula that goes through `1 - F` loses its digits.
_LEAST_SURE = -20.0
_MOST_SURE = 3.0
_SURVIVAL_UNDERFLOWS = 6.7  # a finite `log H` above this did not come by that way


def fingerprints(cells: Iterable[Cell]) -> dict[str, str]:
    """For each family of a user's, some values of one of its models."""
    models = {as_registered(type(cell.model)).name: cell.model for cell in cells}
    return {name: _fingerprint(model) for name, model in models.items() if FAMILIES.is_own(name)}


def changed_families(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """The names that mean other formulas in two runs' records. A built-in one has no entry."""
    before, after = earlier.get("families", {}), now.get("families", {})
    return [
        name
        for name in {**before, **after}
        if name not in before or name not in after or not _is_same(before[name], after[name])
    ]


def _is_same(earlier: str, now: str) -> bool:
    """An older release recorded no quantiles, and could lose a formula's digits in the tails."""
    old_heights, _, old_quantiles = str(earlier).partition(_BEFORE_QUANTILES)
    heights, _, quantiles = now.partition(_BEFORE_QUANTILES)
    if old_quantiles and old_quantiles != quantiles:
        return False
    try:
        old, new = np.array([old_heights.split(), heights.split()], float)
    except ValueError:  # the record is damaged
        return False
    is_close = np.isclose(old, new, rtol=_ROUNDING, atol=_ROUNDING, equal_nan=True)
    both_early = ~(old > _LEAST_SURE) & ~(new > _LEAST_SURE)
    was_lost_late = (
        np.isnan(old) | np.isposinf(old) | ((old > _MOST_SURE) & (old < _SURVIVAL_UNDERFLOWS))
    )
    return bool((is_close | both_early | (was_lost_late & (new > _MOST_SURE))).all())


def _fingerprint(model: Model) -> str:
    """`log H` at fixed times; then some quantiles, if those times may miss the lifetimes."""
    heights = compiling.call(log_hazards, model, _LOG_TIMES, quick=True)
    is_in_view = np.isfinite(heights).all() and heights[-1] > max(heights[-2], _LEAST_SURE)
    if is_in_view and not model.time_support.is_real_line:
        return _spelled(heights)
    quantiles = compiling.call(_log_quantiles, model, _LOG_HEIGHTS, quick=True)
    # The gaps keep their digits where a threshold is far larger than the spread.
    first_and_gaps = [quantiles[0], *np.diff(quantiles[np.isfinite(quantiles)])]
    return _spelled(heights) + _BEFORE_QUANTILES + _spelled(first_and_gaps, digits=5)


def _spelled(values: Iterable[float], digits: int = 7) -> str:
    """To so few digits that rounding does not tell two machines apart."""
    return " ".join(f"{value:.{digits}g}" for value in values)


def _log_quantiles(model: Model, log_heights: Float[Array, "heights"]) -> Float[Array, "heights"]:
    return Parameters.of(model, log_heights.dtype).log_time_at(log_heights)
