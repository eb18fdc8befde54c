"""Unrolled linear algebra for the few parameters of a family.

A matrix is a nested list of batched entries. Batched LAPACK calls cost a hundred times as much at these sizes.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

Triangle = list[list[Array]]


def cholesky(matrix: Sequence[Sequence[Array]], floor: float) -> tuple[Triangle, Array]:
    """The factor `L` of a symmetric matrix given by its lower triangle, and whether it is positive definite.

    A pivot below `floor` times its diagonal entry (or times 1, if that is larger) is replaced, so `L` is always
    usable: it then factors a nearby positive definite matrix.
    """
    factor: Triangle = []
    definite = jnp.asarray(True)
    for i, entries in enumerate(matrix):
        row: list[Array] = []
        for j in range(i):
            row.append(
                (entries[j] - sum(a * b for a, b in zip(row, factor[j], strict=False)))
                / factor[j][j]
            )
        pivot, least = (
            entries[i] - sum(a * a for a in row),
            floor * jnp.maximum(jnp.abs(entries[i]), 1),
        )
        definite = definite & (pivot > least)
        row.append(jnp.sqrt(jnp.where(jnp.abs(pivot) > least, jnp.abs(pivot), least)))
        factor.append(row)
    return factor, definite


def solve_lower(factor: Triangle, vector: Sequence[Array]) -> list[Array]:
    """`x` with `L x = vector`."""
    x: list[Array] = []
    for row, entry in zip(factor, vector, strict=True):
        x.append((entry - sum(a * b for a, b in zip(row, x, strict=False))) / row[-1])
    return x


def solve_upper(factor: Triangle, vector: Sequence[Array]) -> list[Array]:
    """`x` with `L' x = vector`."""
    x = list(vector)
    for i in reversed(range(len(x))):
        x[i] = (x[i] - sum(factor[j][i] * x[j] for j in range(i + 1, len(x)))) / factor[i][i]
    return x


def solve(factor: Triangle, vector: Sequence[Array]) -> list[Array]:
    """`x` with `L L' x = vector`."""
    return solve_upper(factor, solve_lower(factor, vector))


def negated(matrix: Sequence[Sequence[Array]]) -> Triangle:
    return [[-entry for entry in row] for row in matrix]
