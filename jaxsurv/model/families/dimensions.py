"""How a family's parameters change with the unit of time, as found from its formula.

If every lifetime is multiplied by `c`, a parameter of exponent `e` is multiplied by `c**e`: a scale
has the exponent 1, and the rate in `rate * t**shape` has `-shape`. Where no exponents keep the
distribution the same, these are the ones that come nearest. They only guide a search.
"""

import functools
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsurv.model.families.base import Family
from jaxsurv.model.families.domains import Domain
from jaxsurv.model.families.sensitivity import MODERATE_TRIALS, Sensitivity, sensitivity

_CONSTANTS = (0, 1, -1, 2, -2, 3, -3, 4, -4, 0.5, -0.5)
_WIDEST_PURE = 4  # a parameter with a range no wider than this is a pure number
_SWEEPS = 2
_CLEARLY_BETTER = 0.95  # an exponent gives way only to one with this part of its misfit
_RIDGE = 1e-12  # relative; it picks one solution where parameters are redundant


class Dimension(NamedTuple):
    """The exponent `constant + factor * partner**power`.

    Attributes:
        partner: the name of another parameter.
        is_logarithm: the parameter is the log of a quantity with that exponent, as the lognormal's
            `mu` is.
    """

    constant: float = 0
    partner: str | None = None
    factor: float = 0
    power: int = 1
    is_logarithm: bool = False

    @property
    def is_pure(self) -> bool:
        return self.constant == 0 and self.partner is None

    def exponent(self, values: Mapping[str, Any]) -> Any:
        if self.partner is None:
            return self.constant
        return self.constant + self.factor * values[self.partner] ** self.power


def is_narrow(domain: Domain) -> bool:
    """Whether it is the range of a probability, a weight or the like."""
    return domain.high - domain.low <= _WIDEST_PURE


@functools.cache
def dimensions(family: Family) -> dict[str, Dimension]:
    """Each parameter's. A partner is always a pure number."""
    trials = sensitivity(family)  # type: ignore[arg-type]  # a class is hashable
    forms = [_forms(family, name) for name in family.parameters]
    with np.errstate(all="ignore"):
        drifts = [_drifts(family, trials, place, own) for place, own in enumerate(forms)]
        chosen = _improved(trials, drifts, _nearest_to_least_squares(trials, drifts))
    found = {name: own[i] for name, own, i in zip(family.parameters, forms, chosen, strict=True)}

    def is_sound(dimension: Dimension) -> bool:
        return dimension.partner is None or found[dimension.partner].is_pure

    return {name: own if is_sound(own) else Dimension() for name, own in found.items()}


def _forms(family: Family, name: str) -> list[Dimension]:
    """The dimensions that a parameter may have, the simplest first."""
    domain = family.domain(name)
    if is_narrow(domain):
        return [Dimension()]
    forms = [Dimension(constant) for constant in _CONSTANTS]
    partners = [other for other in family.shape_names() if other != name]
    choices = itertools.product((0, -1, 1), partners, (-1, 1, -2, 2), (1, -1))
    forms += [Dimension(*choice) for choice in choices]
    if domain.signed:
        forms += [form._replace(is_logarithm=True) for form in forms[1:]]
    return forms


def _drifts(
    family: Family, trials: Sensitivity, place: int, forms: list[Dimension]
) -> Float[np.ndarray, "forms trials"]:
    """The rate at which a parameter's coordinate moves with the log of the unit, in each form."""
    values = dict(zip(family.parameters, trials.values, strict=True))
    value = trials.values[place]
    domain = family.domain(family.parameters[place])
    per_value = 1 / (value - domain.low) + 1 / (domain.high - value)  # d coordinate / d value
    if not (domain.bounded_below or domain.bounded_above):
        per_value = np.ones_like(value)
    moves = [form.exponent(values) * value ** (not form.is_logarithm) for form in forms]
    return np.array(moves) * per_value


def _nearest_to_least_squares(
    trials: Sensitivity, drifts: list[Float[np.ndarray, "forms trials"]]
) -> list[int]:
    """For each parameter, the form nearest to the drift that best undoes a change of unit."""
    products = trials.products[:MODERATE_TRIALS]
    information, with_time = products[:, :-1, :-1], products[:, :-1, -1:]
    ridge = _RIDGE * (1 + np.trace(information, axis1=1, axis2=2))
    solved = np.linalg.solve(information + ridge[:, None, None] * np.eye(len(drifts)), -with_time)
    misses = (
        np.abs(own[:, :MODERATE_TRIALS] - best)
        for own, best in zip(drifts, solved[:, :, 0].T, strict=True)
    )
    return [int(np.median(np.nan_to_num(miss, nan=np.inf), axis=1).argmin()) for miss in misses]


def _improved(
    trials: Sensitivity, drifts: list[Float[np.ndarray, "forms trials"]], chosen: list[int]
) -> list[int]:
    """Change one parameter's form at a time, so that less of a change of unit is left over."""
    products = trials.products
    chosen = list(chosen)
    for _, place in itertools.product(range(_SWEEPS), range(len(drifts))):
        others = np.array([*(own[i] for own, i in zip(drifts, chosen, strict=True))])
        others = np.vstack([others, np.ones_like(others[0])])  # time itself moves at the rate 1
        others[place] = 0
        pull = np.einsum("nij,jn->in", products, others)
        own = drifts[place]
        left = (others * pull).sum(0) + 2 * own * pull[place] + own**2 * products[:, place, place]
        relative = np.sqrt(np.abs(left) / products[:, -1, -1])
        is_seen = products[:, -1, -1] > 0
        misfit = np.fmin(relative[:, is_seen], 1).sum(1) + 1e-3
        if misfit.min() < _CLEARLY_BETTER * misfit[chosen[place]]:
            chosen[place] = int(misfit.argmin())
    return chosen
