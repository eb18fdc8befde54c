"""Which ways the rays run from a posterior's peak, and how far.

*Plain* rays are the axes and diagonals of the coordinates. *Whitened* rays are the axes of the
normal approximation, and so follow a ridge. A *bent* ray runs along one axis while a second
coordinate moves aside. It follows a funnel, in which a likelihood's tail in a scale is the heavier
the smaller its shape. In one dimension there are only the two plain rays.
"""

import itertools
import math
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

from jaxsurv.numerics.linalg import solve_lower
from jaxsurv.numerics.peak import Peak, shifted
from jaxsurv.numerics.trees import align
from jaxsurv.runtime.fusion import barrier

_MOST_WITH_DIAGONALS = 3  # dimensions: the plain rays then number `3**dimensions - 1`


def log_limit(dtype: DTypeLike) -> float:
    """A logarithm that is nearly as large as the type can exponentiate."""
    return 0.8 * math.log(jnp.finfo(dtype).max)


def tail_distances(dtype: DTypeLike) -> Float[np.ndarray, "places"]:
    """Where a tail's trend is read: at the peak, and then from about 1, doubling.

    They end at a quarter of the limit, where products of a few parameters still fit the type.
    """
    furthest = log_limit(dtype) / 4
    doublings = np.arange(int(math.log2(furthest)), -1, -1)
    return np.array([0, *furthest / 2.0**doublings])


class RayKinds(NamedTuple):
    """What the rays of one number of dimensions have in common. The whitened ones come first.

    Attributes:
        ahead: the signs of each ray's direction; for a whitened ray, in whitened coordinates.
        aside: those of a bent ray's second coordinate, and otherwise 0.
    """

    ahead: Float[np.ndarray, "dimensions rays"]
    aside: Float[np.ndarray, "dimensions rays"]
    is_whitened: Bool[np.ndarray, "rays"]

    @classmethod
    def of(cls, dimensions: int) -> Self:
        axes = [*np.eye(dimensions), *-np.eye(dimensions)]
        whitened = axes if dimensions > 1 else []
        plain = axes
        if dimensions <= _MOST_WITH_DIAGONALS:
            every = itertools.product((-1, 0, 1), repeat=dimensions)
            plain = [np.array(signs) for signs in every if any(signs)]
        straight = [(ahead, np.zeros(dimensions)) for ahead in whitened + plain]
        bent = [(ahead, aside) for ahead in axes for aside in axes if ahead @ aside == 0]
        ahead, aside = np.transpose(straight + bent, (1, 2, 0))
        return cls(ahead, aside, np.arange(ahead.shape[1]) < len(whitened))

    @property
    def is_straight(self) -> Bool[np.ndarray, "rays"]:
        return np.count_nonzero(self.aside, axis=0) == 0


class RayDirections(NamedTuple):
    """The rays of a batch of peaks, with an entry for each coordinate.

    Attributes:
        ahead: its largest coordinate is 1 in size.
        deviation: the distance of one deviation of the normal approximation, or 1 if that is less.
    """

    ahead: list[Float[Array, "rays *#batch"]]
    aside: list[Float[Array, "rays *#batch"]]
    deviation: Float[Array, "rays *batch"]

    @classmethod
    def of(cls, peak: Peak) -> Self:
        kinds = RayKinds.of(len(peak.mode))
        dtype, rank = peak.mode[0].dtype, peak.mode[0].ndim
        ahead = [align(jnp.asarray(signs, dtype), rank) for signs in kinds.ahead]
        aside = [align(jnp.asarray(signs, dtype), rank) for signs in kinds.aside]
        if kinds.is_whitened.any():
            origin = (jnp.zeros((), dtype),) * len(ahead)
            steps = shifted(origin, peak.spread, tuple(ahead))
            largest = jnp.abs(jnp.stack(steps)).max(0)
            is_whitened = align(jnp.asarray(kinds.is_whitened), rank)
            pairs = zip(steps, ahead, strict=True)
            ahead = [jnp.where(is_whitened, step / largest, signs) for step, signs in pairs]
        setting_out = [first + second for first, second in zip(ahead, aside, strict=True)]
        curvature = sum(jnp.square(z) for z in solve_lower(peak.spread, setting_out))
        return barrier(cls(ahead, aside, jnp.fmin(1 / jnp.sqrt(curvature), 1)))
