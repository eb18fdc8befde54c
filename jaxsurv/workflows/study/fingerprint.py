"""Telling apart two families of a user's that share a name. A spec records only the name."""

from collections.abc import Iterable

import numpy as np
from jax import Array

from jaxsurv.model.families.base import FAMILIES, Model, Parameters
from jaxsurv.runtime import compiling
from jaxsurv.workflows.study.cells import Cell

_LOG_TIMES = np.array([-9.0, -3.0, -0.7, 0.4, 2.0, 9.0])


def fingerprints(cells: Iterable[Cell]) -> dict[str, str]:
    """For each family that is not built in, `log H` of one of its models at some times, to 7 digits."""
    models = {
        cell.model.name: cell.model for cell in cells if cell.model.name not in FAMILIES.built_in
    }
    return {
        name: " ".join(
            f"{value:.7g}" for value in compiling.call(_log_hazards, model, _LOG_TIMES, quick=True)
        )
        for name, model in models.items()
    }


def _log_hazards(model: Model, log_times: Array) -> Array:
    return Parameters.of(model, log_times.dtype).log_cumulative_hazard(log_times)
