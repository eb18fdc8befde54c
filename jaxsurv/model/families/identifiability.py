"""Which free parameters no sample can tell apart."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsurv.model.families.base import Family
from jaxsurv.model.families.sensitivity import sensitivity

_SINGULAR = 1e-12  # an eigenvalue of the information up to this size counts as 0


class Redundancy(NamedTuple):
    """Both are empty if every free parameter is identifiable.

    Attributes:
        confounded: these have no MLE.
        pinned: holding these, at any value, identifies the rest.
    """

    confounded: tuple[str, ...] = ()
    pinned: tuple[str, ...] = ()


class _Information:
    """A class attribute that is computed when it is first read."""

    def __init__(self, family: Family) -> None:
        self.family = family

    def __get__(self, *_: object) -> Float[np.ndarray, "trials parameters parameters"] | None:
        return self.matrices

    @cached_property
    def matrices(self) -> Float[np.ndarray, "trials parameters parameters"] | None:
        """None if no trial had lifetimes in view: nothing is then shown to be redundant."""
        trials = sensitivity(self.family)  # type: ignore[arg-type]  # a class is hashable
        products = trials.products[:, :-1, :-1]
        # Large slopes are scaled down. Small ones may be rounding, and are not scaled up.
        sizes = np.sqrt(np.maximum(np.diagonal(products, axis1=1, axis2=2), 1))
        matrices = products / (sizes[:, :, None] * sizes[:, None, :])
        return matrices if matrices.any() else None


def structural_information(family: Family) -> Any:
    """What to assign to `family.information`. It costs nothing until a fit reads it."""
    return _Information(family)


def redundancy(family: Family, free: tuple[str, ...]) -> Redundancy:
    """From the highest rank that the information has at any scale of time and of the parameters."""
    rate, scale = family.rate_name, family.scale_name
    if rate and scale and {rate, scale} <= set(free):
        return Redundancy(confounded=(rate, scale), pinned=(scale,))
    if len(family.parameters) == 1 or family.information is None:
        return Redundancy()

    # Keep each parameter that adds to the rank. The rate comes first, so that it stays free.
    kept: list[str] = []
    for name in sorted(free, key=lambda name: name != rate):
        if _rank(family, [*kept, name]) > len(kept):
            kept.append(name)

    def is_confounded(name: str) -> bool:
        """Whether the others have the whole rank without it."""
        others = [other for other in free if other != name]
        return _rank(family, others) == len(kept)

    return Redundancy(
        confounded=tuple(filter(is_confounded, free)),
        pinned=tuple(name for name in free if name not in kept),
    )


def _rank(family: Family, names: list[str]) -> int:
    """The rank of the information about these parameters: the highest at any trial point."""
    assert family.information is not None
    if not names:
        return 0
    places = [family.parameters.index(name) for name in names]
    blocks = family.information[:, places][:, :, places]
    ranks = (np.linalg.eigvalsh(blocks) > _SINGULAR).sum(1)
    return int(ranks.max())
