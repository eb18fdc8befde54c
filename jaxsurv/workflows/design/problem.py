"""A design spec, made ready for a search."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.model.targets.names import find_target
from jaxsurv.spec.base import located
from jaxsurv.spec.design import DesignSpec
from jaxsurv.spec.models import known_values, true_model
from jaxsurv.workflows.design import order_statistics
from jaxsurv.workflows.design.criteria import SHORTEST, Criterion, precision_criterion
from jaxsurv.workflows.design.lifetime import Lifetime, coordinate_names, differentiate, tabulate
from jaxsurv.workflows.design.mixing import Mixer

MOST_COORDINATES = 16
_DOUBTFUL, _WRONG = 1e-6, 0.03


def _mixer(lifetime: Lifetime, criterion: Criterion, n: int, m: int) -> Mixer:
    rows = [order_statistics.expected_times(lifetime, n)[None]]
    if criterion.basis.size:
        rebased = lifetime._replace(scores=lifetime.scores @ criterion.basis)
        rows.insert(0, order_statistics.expected_information(rebased, n))
    return Mixer(np.concatenate(rows), m)


@dataclass(frozen=True)
class Problem:
    criterion: Criterion
    mixer: Mixer
    coarse: Mixer

    @classmethod
    def of(cls, spec: DesignSpec) -> "Problem":
        model, masking = true_model(spec.model), spec.model["masking"]
        names = coordinate_names(model, tuple(model.flattened(known_values(spec.model))))
        if len(names) > MOST_COORDINATES:
            raise InputError(
                f"a design takes up to {MOST_COORDINATES} unknown parameters; list more under known"
            )
        with located("criterion"):
            target = find_target(spec.target, type(model), model.causes) if spec.target else None
        lifetime, criterion = tabulate(model, names, masking, spec.group_size), SHORTEST
        if spec.criterion != "duration":
            identified = spec.m * (1 - masking) if model.rate_name in names else math.inf
            quantities = differentiate(model, names, target)
            criterion = precision_criterion(spec.criterion, lifetime, quantities, names, identified)
        grids = (lifetime, order_statistics.coarser(lifetime))
        return cls(criterion, *(_mixer(grid, criterion, spec.n, spec.m) for grid in grids))

    def evaluate(self, schemes: list[np.ndarray]) -> np.ndarray:
        """`(schemes, 2)`: values and durations. Warns, or refuses, where a coarser quadrature disagrees."""
        fine, coarse = (
            np.column_stack(
                self.criterion(np.hstack([mixer.totals(removals) for removals in schemes]))
            )
            for mixer in (self.mixer, self.coarse)
        )
        error = np.where(fine == coarse, 0, np.abs(coarse / fine - 1)).max()
        if not error < _WRONG:
            raise InputError(
                "the expected information or duration does not converge under this model, as when a parameter moves "
                "the end of the lifetimes' range or some units never fail; list such a parameter under known, or "
                "change the family"
            )
        if error > _DOUBTFUL:
            warnings.warn(
                f"values and durations may be off by {error:.0e} of their size, which can reorder close schemes: the "
                "hazard is not smooth, or its formula loses precision in a tail",
                ResultWarning,
                stacklevel=3,
            )
        return fine
