"""The criteria, as functions of a scheme's expected information and duration."""

import math
from dataclasses import dataclass

import numpy as np

from jaxsurv.errors import InputError
from jaxsurv.workflows.design.lifetime import Lifetime, Quantities

_SINGULAR = 1e-8  # of the scores' singular values, whose squares are the information's
_SMALLEST_PIVOT = 1e-10


@dataclass(frozen=True, eq=False)
class Criterion:
    """`variance`: `trace(gradients I^-1 gradients') + constant`. `determinant`: `constant / det(I)`. Or `duration`.

    `I` is the information in `basis`: combinations of the coordinates in which one uncensored failure has the identity.
    """

    kind: str
    basis: np.ndarray
    gradients: np.ndarray
    constant: float = 0.0

    def __call__(self, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and durations, from `(entries, schemes)`. The value is `inf` where `I` is singular."""
        durations = np.where(np.isnan(totals[-1]), math.inf, totals[-1])
        if self.kind == "duration":
            return durations, durations
        size = self.basis.shape[1]
        rows = [list(totals[i * (i + 1) // 2 :][: i + 1]) for i in range(size)]
        floors, gradients = (
            [_SMALLEST_PIVOT * row[-1] for row in rows],
            list(self.gradients.T[..., None]),
        )
        values, regular = np.full(len(durations), self.constant), np.ones(len(durations), bool)
        for k in range(size):  # Gaussian elimination, for all schemes at once
            pivot = rows[k][k]
            regular &= pivot > floors[k]
            values = (
                values / pivot
                if self.kind == "determinant"
                else values + (gradients[k] ** 2).sum(0) / pivot
            )
            for i in range(k + 1, size):
                factor = rows[i][k] / pivot
                gradients[i] = gradients[i] - factor * gradients[k]
                for j in range(k + 1, i + 1):
                    rows[i][j] = rows[i][j] - factor * rows[j][k]
        return np.where(regular, values, math.inf), durations


SHORTEST = Criterion("duration", np.zeros((0, 0)), np.zeros((0, 0)))


def _directions(lifetime: Lifetime) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The basis; the coordinates' scales; and, in those scales, the directions in which the likelihood is flat."""
    log_hazard = lifetime.log_hazard
    root_mass = np.exp((log_hazard - np.exp(log_hazard)) / 2) * math.sqrt(
        log_hazard[1] - log_hazard[0]
    )
    weighted = (root_mass[:, None, None] * lifetime.scores).reshape(-1, lifetime.scores.shape[-1])
    scales = np.linalg.norm(weighted, axis=0)
    scales[scales < 1e-13] = 1  # rounding noise must not be scaled up into information
    _, singular, directions = np.linalg.svd(weighted / scales, full_matrices=False)
    informed = singular > _SINGULAR
    return (
        directions[informed].T / singular[informed] / scales[:, None],
        scales,
        directions[~informed].T,
    )


def _shares_variance(quantities: Quantities, identified: float) -> float:
    """Their covariance is a multinomial's, from the failures whose cause is seen."""
    slopes, shares = quantities.by_share, quantities.shares
    centred = slopes - (slopes @ shares)[:, None]
    if len(shares) == 1 or (np.abs(centred) <= 1e-12 * np.abs(slopes)).all():
        return 0.0
    if not identified:
        raise InputError(
            "with masking = 1 no cause is ever seen, so the causes' rates cannot be told apart; lower masking, or "
            "choose the variance of a target of the whole lifetime, such as 'variance(quantile(0.1))'"
        )
    return float((centred**2 @ shares).sum() / identified)


def precision_criterion(
    name: str,
    lifetime: Lifetime,
    quantities: Quantities,
    coordinates: tuple[str, ...],
    identified: float,
) -> Criterion:
    """`identified` is the expected number of failures whose cause is seen; infinite if the rates are known."""
    if not np.isfinite(quantities.values).all() or not np.isfinite(quantities.by_coordinate).all():
        raise InputError(
            f"{name} does not exist: its target is not finite under this model; choose a quantile"
        )
    basis, scales, flat = _directions(lifetime)
    slopes = quantities.by_coordinate / scales
    if (np.abs(slopes @ flat).max(1, initial=0) > 1e-6 * np.abs(slopes).max(1)).any():
        confounded = " and ".join(np.array(coordinates)[np.abs(flat).max(1) > 1e-6])
        raise InputError(
            f"{name} does not exist: no test can identify {confounded}, because the information matrix is singular; "
            f"list {flat.shape[1]} of them under known, or choose an identifiable target: 'variance(quantile(0.1))'"
        )
    gradients, constant = quantities.by_coordinate @ basis, _shares_variance(quantities, identified)
    if name != "determinant":
        size = (gradients**2).sum() + constant
        criterion = Criterion("variance", basis, gradients, constant)
    else:
        # With several rates, the shares' covariance is a further block, and `gradients` has more rows than columns.
        others = len(gradients) - len(coordinates)
        square = np.concatenate(
            [gradients[: others + 1].sum(0, keepdims=True), gradients[others + 1 :]]
        )
        log_size = 2 * np.linalg.slogdet(square)[1]
        if others:
            total = quantities.values[: others + 1].sum()
            log_size += np.log(quantities.shares).sum() + others * (
                2 * math.log(total) - math.log(identified)
            )
        size = np.exp(log_size)
        criterion = Criterion("determinant", basis, gradients[:0], size)
    if not (gradients.any() or constant):
        raise InputError(
            f"{name} is 0 for every scheme: the target does not vary with any unknown parameter"
        )
    if not 1e-250 < size < 1e250:
        raise InputError(
            f"{name} is outside the range of float64; change the unit of time, or the criterion"
        )
    return criterion
