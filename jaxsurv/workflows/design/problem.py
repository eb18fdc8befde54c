"""A design spec, made ready for a search."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.model.families.base import Model
from jaxsurv.model.targets.names import find_target
from jaxsurv.spec.base import located
from jaxsurv.spec.design import DesignSpec
from jaxsurv.spec.models import known_values, true_model
from jaxsurv.workflows.design import order_statistics
from jaxsurv.workflows.design.criteria import SHORTEST, Criterion, precision_criterion
from jaxsurv.workflows.design.lifetime import (
    Lifetime,
    check_regular,
    coordinate_names,
    differentiate,
    tabulate,
)
from jaxsurv.workflows.design.mixing import Mixer
from jaxsurv.workflows.design.signed_times import expected_signed_times

MOST_COORDINATES = 16
_DOUBTFUL = 1e-6  # a larger relative error of the quadrature gets a warning
_WRONG = 0.03  # and one this large is refused


@dataclass(frozen=True)
class Problem:
    """The criterion, and the source of schemes' totals. `coarse` is that on a coarser grid.

    Attributes:
        origin: the time from which the mixers measure durations, which makes them positive. It is
            0 except on the real line.
    """

    criterion: Criterion
    mixer: Mixer
    coarse: Mixer
    origin: float = 0.0

    @classmethod
    def of(cls, spec: DesignSpec) -> "Problem":
        model = true_model(spec.model)
        masking = spec.model["masking"]
        known = tuple(model.flattened(known_values(spec.model)))
        names = coordinate_names(model, known)
        if len(names) > MOST_COORDINATES:
            raise InputError(
                f"a design takes up to {MOST_COORDINATES} unknown parameters; list more under known"
            )
        with located("criterion"):
            target = find_target(spec.target, type(model), model.causes) if spec.target else None
        lifetime = tabulate(model, names, masking, spec.group_size)
        if spec.criterion == "duration":
            criterion = SHORTEST
        else:
            check_regular(model, names, lifetime)
            identified = spec.m * (1 - masking) if model.rate_name in names else math.inf
            quantities = differentiate(model, names, target)
            criterion = precision_criterion(spec.criterion, lifetime, quantities, names, identified)
        coarser = order_statistics.coarser(lifetime)
        origin, times = _expected_times(model, lifetime, spec)
        coarse_origin, coarse_times = _expected_times(model, coarser, spec)
        return cls(
            criterion,
            mixer=_mixer(lifetime, criterion, times, spec.m),
            coarse=_mixer(coarser, criterion, coarse_times + (coarse_origin - origin), spec.m),
            origin=origin,
        )

    def from_zero(self, results: Float[np.ndarray, "schemes 2"]) -> Float[np.ndarray, "schemes 2"]:
        """Values and durations, with each time measured from 0 and not from the `origin`."""
        value_is_a_time = self.criterion.kind == "duration"
        return results + self.origin * np.array([value_is_a_time, True])

    def evaluate(self, schemes: list[Int[np.ndarray, "m"]]) -> Float[np.ndarray, "schemes 2"]:
        """Values and durations. Warns, or refuses, where the coarser quadrature disagrees."""

        def by(mixer: Mixer) -> Float[np.ndarray, "schemes 2"]:
            totals = np.hstack([mixer.totals(removals) for removals in schemes])
            return np.column_stack(self.criterion(totals))

        fine, coarse = by(self.mixer), by(self.coarse)
        error = np.where(fine == coarse, 0, np.abs(coarse / fine - 1)).max()  # inf agrees with inf
        if not error < _WRONG:
            raise InputError(
                "the expected information or duration does not converge under this model, as when "
                "a parameter moves the end of the lifetimes' range or some units never fail; list "
                "such a parameter under known, or change the family"
            )
        if error > _DOUBTFUL:
            warnings.warn(
                f"values and durations may be off by {error:.0e} of their size, which can reorder "
                "close schemes: the hazard is not smooth, or its formula loses precision in a tail",
                ResultWarning,
                stacklevel=3,
            )
        return fine


def _expected_times(
    model: Model, lifetime: Lifetime, spec: DesignSpec
) -> tuple[float, Float[np.ndarray, "n"]]:
    """An origin, and from there the mean of each order statistic."""
    if model.time_support.is_real_line:
        return expected_signed_times(lifetime, spec.n, spec.m)
    return 0.0, order_statistics.expected_times(lifetime, spec.n)


def _mixer(
    lifetime: Lifetime, criterion: Criterion, times: Float[np.ndarray, "n"], m: int
) -> Mixer:
    if not criterion.basis.size:
        return Mixer(times[None], m)
    in_basis = lifetime._replace(scores=lifetime.scores @ criterion.basis)
    information = order_statistics.expected_information(in_basis, len(times))
    return Mixer(np.concatenate([information, times[None]]), m)
