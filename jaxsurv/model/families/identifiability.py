"""Which free parameters no sample can tell apart."""

from typing import NamedTuple

import numpy as np

from jaxsurv.model.families.base import Family

_SINGULAR = 1e-12


class Redundancy(NamedTuple):
    confounded: tuple[str, ...] = ()  # these have no MLE
    pinned: tuple[str, ...] = ()  # holding these, at any value, identifies the rest


def redundancy(family: Family, free: tuple[str, ...]) -> Redundancy:
    """From the rank of the information matrix, which is the same at almost all parameter values."""
    rate, scale = family.rate_name, family.scale_name
    if rate and scale and rate in free and scale in free:
        return Redundancy((rate, scale), (scale,))
    if (information := family.information) is None:
        return Redundancy()

    def rank(names: list[str]) -> int:
        index = [family.parameters.index(name) for name in names]
        blocks = information[:, index][:, :, index]
        return int((np.linalg.eigvalsh(blocks) > _SINGULAR).sum(1).max()) if names else 0

    kept: list[str] = []
    for name in sorted(free, key=lambda name: name != rate):
        kept += [name] * (rank([*kept, name]) > len(kept))
    involved = [
        name for name in free if rank([other for other in free if other != name]) == len(kept)
    ]
    return Redundancy(tuple(involved), tuple(name for name in free if name not in kept))
