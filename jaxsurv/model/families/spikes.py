"""Whether a likelihood is unbounded where an end of the support meets the data.

It is if the free parameters can both move that end and make the density infinite there.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsurv.model.families.base import Family, Parameters
from jaxsurv.model.families.by_cause import ByCause, numbered_names
from jaxsurv.runtime import compiling

_TRIALS = 60
_REACH = 2.5  # of the trial values' coordinates
# The density is compared where a tail holds 1e-2 and 1e-4 of the units: these are the `H` there.
_HEIGHTS = np.array([[1e-2, 1e-4], -np.log([1e-2, 1e-4])])
_STEEP = 0.5  # a log density that rises by this much between them does not level off


def spike_notes(family: Family, known: Mapping[str, Any]) -> list[str]:
    """What to tell the reader of an MLE, for each end at which the likelihood is unbounded."""
    if issubclass(family, ByCause):
        return _notes_by_cause(family, known)
    support = family.time_support
    free = [name for name in family.shape_names() if name not in known]
    start_moves = support.low in free
    end_moves = support.high in free or (support.has_implied_end and bool(free))
    if not (start_moves or end_moves):
        return []
    held = {name: np.float64(value) for name, value in known.items() if name != family.rate_name}
    rises = compiling.call(_rises, held, family=family, quick=True)
    at_start, at_end = (np.isfinite(rises) & (rises > _STEEP)).any(1)
    approaches = []
    if start_moves and at_start:
        approaches.append(f"{support.low} nears the first failure")
    if end_moves and at_end:
        end = support.high if support.high in free else "the end of the lifetimes' range"
        approaches.append(f"{end} nears the last time, if a unit failed then")
    return [
        f"the likelihood is unbounded as {approach}: the density can be infinite there. "
        "The MLE given is the highest interior maximum."
        for approach in approaches
    ]


def _notes_by_cause(family: type[ByCause], known: Mapping[str, Any]) -> list[str]:
    numbered = numbered_names(family.cause_family, family.own_causes)
    notes = []
    for cause in range(family.own_causes):
        held = {name: known[own[cause]] for name, own in numbered.items() if own[cause] in known}
        notes += [
            f"in cause {cause + 1}, {note}" for note in spike_notes(family.cause_family, held)
        ]
    return notes


def _rises(held: dict[str, Float[Array, ""]], family: Family) -> Float[Array, "2 trials"]:
    """Of the log density towards the start and the end, at trial values of the other parameters."""
    names = family.shape_names()
    log_rate, *coordinates = jnp.asarray(
        np.random.default_rng(0).uniform(-_REACH, _REACH, (1 + len(names), _TRIALS))
    )
    shapes = tuple(
        held[name] if name in held else family.domain(name).constrain(x)
        for name, x in zip(names, coordinates, strict=True)
    )
    point = Parameters(family, log_rate * bool(family.rate_name), jnp.ones(1), shapes)
    heights = jnp.broadcast_to(_HEIGHTS[..., None], (*_HEIGHTS.shape, _TRIALS))
    log_density = point.log_hazard(point.log_time_at(jnp.log(heights))) - heights
    return log_density[:, 1] - log_density[:, 0]
