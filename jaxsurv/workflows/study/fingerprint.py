"""Telling apart two families of a user's that share a name. A spec records only the name."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Array, Float

from jaxsurv.model.families.base import FAMILIES, Model, Parameters
from jaxsurv.runtime import compiling
from jaxsurv.workflows.study.cells import Cell

_LOG_TIMES = np.array([-9.0, -3.0, -0.7, 0.4, 2.0, 9.0])


def fingerprints(cells: Iterable[Cell]) -> dict[str, str]:
    """For each family that is not built in, `log H` of one of its models at some times."""
    models = {cell.model.name: cell.model for cell in cells}
    return {name: _fingerprint(model) for name, model in models.items() if FAMILIES.is_own(name)}


def _fingerprint(model: Model) -> str:
    """To 7 digits, so that rounding does not tell two machines apart."""
    values = compiling.call(_log_hazards, model, _LOG_TIMES, quick=True)
    return " ".join(f"{value:.7g}" for value in values)


def _log_hazards(model: Model, log_times: Float[Array, "times"]) -> Float[Array, "times"]:
    return Parameters.of(model, log_times.dtype).log_cumulative_hazard(log_times)
