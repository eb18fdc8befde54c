"""The criteria, as functions of a scheme's expected information and duration."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsurv.errors import InputError
from jaxsurv.workflows.design.lifetime import Lifetime, Quantities

_SINGULAR = 1e-8  # of the scores' singular values, whose squares are the information's
_SMALLEST_PIVOT = 1e-10  # as a share of its diagonal entry
_NOISE = 1e-13  # a score whose norm is below this is rounding noise
_SAME_SLOPE = 1e-12  # slopes in the shares that agree to this are equal
_NEGLIGIBLE = 1e-6  # a relative part of a direction that counts as none
_SAFE_SIZES = (1e-250, 1e250)  # leaves room in float64 for a scheme's own factor


@dataclass(frozen=True, eq=False)
class Criterion:
    """What is minimised, as a function of the information `I`.

        variance:     trace(gradients I^-1 gradients') + constant
        determinant:  constant / det(I)
        duration:     the expected duration

    `I` is in `basis`: combinations of the coordinates in which one uncensored failure has the
    identity.
    """

    kind: Literal["variance", "determinant", "duration"]
    basis: Float[np.ndarray, "coordinates directions"]
    gradients: Float[np.ndarray, "quantities directions"]
    constant: float = 0.0

    def __call__(
        self, totals: Float[np.ndarray, "entries schemes"]
    ) -> tuple[Float[np.ndarray, "schemes"], Float[np.ndarray, "schemes"]]:
        """The values and durations. The value is `inf` where `I` is singular."""
        durations = np.where(np.isnan(totals[-1]), math.inf, totals[-1])
        if self.kind == "duration":
            return durations, durations
        return self._eliminate(totals[:-1]), durations

    def _eliminate(
        self, triangle: Float[np.ndarray, "elements schemes"]
    ) -> Float[np.ndarray, "schemes"]:
        """Gaussian elimination of `I`, for all schemes at once.

        `det(I)` is the product of the pivots. With the gradients `g` eliminated alongside,
        `g I^-1 g'` is the sum of `g[k]**2 / pivot[k]`.
        """
        size = self.basis.shape[1]
        schemes = triangle.shape[1]
        elements = iter(triangle)
        rows = [[next(elements) for _ in range(i + 1)] for i in range(size)]
        floors = [_SMALLEST_PIVOT * rows[k][k] for k in range(size)]
        gradients = list(self.gradients.T[..., None])
        values = np.full(schemes, self.constant)
        regular = np.ones(schemes, bool)
        for k in range(size):
            pivot = rows[k][k]
            regular &= pivot > floors[k]
            if self.kind == "determinant":
                values = values / pivot
            else:
                values = values + (gradients[k] ** 2).sum(0) / pivot
            for i in range(k + 1, size):
                factor = rows[i][k] / pivot
                gradients[i] = gradients[i] - factor * gradients[k]
                for j in range(k + 1, i + 1):
                    rows[i][j] = rows[i][j] - factor * rows[j][k]
        return np.where(regular, values, math.inf)


SHORTEST = Criterion("duration", basis=np.zeros((0, 0)), gradients=np.zeros((0, 0)))


def precision_criterion(
    name: str,
    lifetime: Lifetime,
    quantities: Quantities,
    coordinates: tuple[str, ...],
    identified: float,
) -> Criterion:
    """The determinant of the covariance of `quantities`, or else the sum of their variances.

    `identified` is the expected number of failures whose cause is seen; infinite if the rates are
    known.
    """
    if not np.isfinite(quantities.values).all() or not np.isfinite(quantities.by_coordinate).all():
        raise InputError(
            f"{name} does not exist: its target is not finite under this model; choose a quantile"
        )
    directions = _directions(lifetime)
    _check_identifiable(name, quantities, directions, coordinates)
    gradients = quantities.by_coordinate @ directions.basis
    from_shares = _shares_variance(quantities, identified)
    if not (gradients.any() or from_shares):
        raise InputError(
            f"{name} is 0 for every scheme: the target does not vary with any unknown parameter"
        )
    if name == "determinant":
        size = np.exp(_log_determinant_at_identity(quantities, gradients, identified))
        criterion = Criterion("determinant", directions.basis, gradients[:0], constant=size)
    else:
        size = (gradients**2).sum() + from_shares
        criterion = Criterion("variance", directions.basis, gradients, constant=from_shares)
    least, most = _SAFE_SIZES
    if not least < size < most:
        raise InputError(
            f"{name} is outside the range of float64; change the unit of time, or the criterion"
        )
    return criterion


class _Directions(NamedTuple):
    """What one uncensored failure tells of the coordinates.

    Attributes:
        basis: the directions that it informs, scaled so that its information is the identity.
        scales: the root of its information on each coordinate.
        flat: in those scales, the directions in which the likelihood is flat.
    """

    basis: Float[np.ndarray, "coordinates directions"]
    scales: Float[np.ndarray, "coordinates"]
    flat: Float[np.ndarray, "coordinates flat"]


def _directions(lifetime: Lifetime) -> _Directions:
    """From the singular values of the scores, each weighted by the root of its probability."""
    log_hazard = lifetime.log_hazard
    log_density = log_hazard - np.exp(log_hazard)  # of the logarithm of a standard exponential
    root_mass = np.exp(log_density / 2) * math.sqrt(log_hazard[1] - log_hazard[0])
    weighted = (root_mass[:, None, None] * lifetime.scores).reshape(-1, lifetime.scores.shape[-1])
    scales = np.linalg.norm(weighted, axis=0)
    scales[scales < _NOISE] = 1  # rounding noise must not be scaled up into information
    _, singular, directions = np.linalg.svd(weighted / scales, full_matrices=False)
    informed = singular > _SINGULAR
    basis = directions[informed].T / singular[informed] / scales[:, None]
    return _Directions(basis, scales, flat=directions[~informed].T)


def _check_identifiable(
    name: str, quantities: Quantities, directions: _Directions, coordinates: tuple[str, ...]
) -> None:
    """Refuse a quantity that changes along a direction in which the likelihood does not."""
    slopes = quantities.by_coordinate / directions.scales
    along_flat = np.abs(slopes @ directions.flat).max(1, initial=0)
    if (along_flat > _NEGLIGIBLE * np.abs(slopes).max(1)).any():
        is_confounded = np.abs(directions.flat).max(1) > _NEGLIGIBLE
        confounded = " and ".join(np.array(coordinates)[is_confounded])
        raise InputError(
            f"{name} does not exist: no test can identify {confounded}, because the information "
            f"matrix is singular; list {directions.flat.shape[1]} of them under known, or choose "
            "an identifiable target: 'variance(quantile(0.1))'"
        )


def _shares_variance(quantities: Quantities, identified: float) -> float:
    """The variance that comes from the causes' shares.

    Their covariance is a multinomial's, from the failures whose cause is seen.
    """
    slopes, shares = quantities.by_share, quantities.shares
    centred = slopes - (slopes @ shares)[:, None]
    ignores_shares = (np.abs(centred) <= _SAME_SLOPE * np.abs(slopes)).all()
    if len(shares) == 1 or ignores_shares:
        return 0.0
    if not identified:
        raise InputError(
            "with masking = 1 no cause is ever seen, so the causes' rates cannot be told apart; "
            "lower masking, or choose the variance of a target of the whole lifetime, such as "
            "'variance(quantile(0.1))'"
        )
    return float((centred**2 @ shares).sum() / identified)


def _log_determinant_at_identity(
    parameters: Quantities, gradients: Float[np.ndarray, "quantities directions"], identified: float
) -> float:
    """The log determinant of the parameters' covariance, were `I` the identity.

    Several rates are one coordinate, their total, so their rows of `gradients` are summed. Their
    shares' covariance is a further block, which multiplies the determinant by

        prod(shares) * (total**2 / identified)**(rates - 1)
    """
    quantities, coordinates = parameters.by_coordinate.shape
    rates = quantities - coordinates + 1
    square = np.concatenate([gradients[:rates].sum(0, keepdims=True), gradients[rates:]])
    log_determinant = 2 * np.linalg.slogdet(square).logabsdet
    if rates > 1:
        total = parameters.values[:rates].sum()
        for_each_share = 2 * math.log(total) - math.log(identified)
        log_determinant += np.log(parameters.shares).sum() + (rates - 1) * for_each_share
    return log_determinant
