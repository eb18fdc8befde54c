"""The likelihood's sums over rows, as polynomials in one shape.

A chain asks for them thousands of times within a few standard deviations of one point, and each time costs an `exp` for
each row. With one free shape (a power law's scale aside) they are smooth functions of one number, so they are
interpolated once, at Chebyshev points. Outside the window, or where the interpolant fails its check, they are summed.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import polynomial
from jaxsurv.numerics.trees import align, pytree, static
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.objectives.objective import Terms
from jaxsurv.runtime.fusion import keep

_NODES = 24
_CHECKS = (-1.0, 0.0, 1.0)  # midway between nodes, or beyond them: where the error peaks
_DEVIATIONS, _WIDEST = 8.0, 1.25
_TOLERANCE = 1e-6  # in the log density: hundreds of times less than the longest chain can resolve
_LEAST_WORK = 256  # rows times samples


@pytree
class TermsTable:
    axis: int = static()  # among the free shapes
    centre: Array
    per_radius: Array  # infinite where the check failed, which leaves the window empty
    coefficients: Array  # (powers of `(x - centre) / radius`, 2, padded samples)

    @classmethod
    def of(
        cls, likelihood: Likelihood, centre: Point, deviations: Point, counts: Array
    ) -> "TermsTable | None":
        """None where it does not apply, or would not pay. `counts` bounds what the log exposure is multiplied by."""
        known, rows, dtype = likelihood.known, likelihood.rows, likelihood.failures.dtype
        axes = [
            axis for axis, name in enumerate(known.free_shapes) if name != known.family.scale_name
        ]
        if len(axes) != 1 or rows is None or rows.offset.size < _LEAST_WORK or dtype != np.float64:
            return None
        (axis,), rank = axes, likelihood.failures.ndim
        radius = jnp.minimum(_DEVIATIONS * deviations[axis], _WIDEST)

        def at(place: Array) -> Array:
            point = (x + place * radius if i == axis else x for i, x in enumerate(centre))
            free = {
                name: known.family.domain(name).constrain(x)
                for name, x in zip(known.free_shapes, point, strict=True)
            }
            log_exposure, profile = likelihood.terms(known.fill(free))
            return jnp.stack([log_exposure - _scale_part(likelihood, known.fill(free)), profile])

        nodes = chebyshev.chebpts1(_NODES)
        values = lax.map(at, jnp.asarray([*nodes, *_CHECKS], dtype))
        # Two products, not one: the Chebyshev coefficients decay, and so take the large numbers of the second safely.
        series = jnp.tensordot(
            np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1)), values[:_NODES], 1
        )
        to_powers = [
            np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, _NODES - 1 - k)) for k in range(_NODES)
        ]
        powers = keep(jnp.tensordot(np.transpose(to_powers), series, 1))
        errors = jnp.abs(
            jnp.tensordot(np.vander(_CHECKS, _NODES, increasing=True), powers, 1) - values[_NODES:]
        )
        accurate = (
            errors * align(jnp.stack([counts, jnp.ones_like(counts)]), rank) < _TOLERANCE
        ).all((0, 1))
        # Rows a power of two apart would all compete for one set of the CPU's cache.
        coefficients = keep(jnp.pad(powers.reshape(_NODES, 2, -1), ((0, 0), (0, 0), (0, 4))))
        return cls(axis, centre[axis], keep(jnp.where(accurate, 1 / radius, jnp.inf)), coefficients)

    def terms(self, likelihood: Likelihood, point: Point, shapes: tuple[Array, ...]) -> Terms:
        """`likelihood.terms(shapes)`, where `point` is the free shapes' coordinates."""
        place = keep((point[self.axis] - self.centre) * self.per_radius)
        unpadded = self.coefficients[..., : self.centre.size].reshape(_NODES, 2, *self.centre.shape)
        coefficients: Any = tuple(align(pair, place.ndim) for pair in unpadded)
        log_exposure, profile = keep(polynomial(place, coefficients))
        tabulated = Terms(log_exposure + _scale_part(likelihood, shapes), profile)

        def summed() -> Terms:
            exact = likelihood.terms(shapes)
            return Terms(
                *(
                    jnp.where(jnp.abs(place) <= 1, a, b)
                    for a, b in zip(tabulated, exact, strict=True)
                )
            )

        return lax.cond((jnp.abs(place) <= 1).all(), lambda: tabulated, summed)


def _scale_part(likelihood: Likelihood, shapes: tuple[Array, ...]) -> Array | float:
    """All that a power law's free scale does to the terms: it is a factor of `G`."""
    family, rows = likelihood.family, likelihood.rows
    assert rows is not None
    return (
        family.log_baseline(rows.last, *shapes)
        if family.scale_name in likelihood.known.free_shapes
        else 0.0
    )
