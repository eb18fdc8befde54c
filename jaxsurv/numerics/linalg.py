"""Unrolled linear algebra for the few parameters of a family.

A vector is a list of batched entries, and a matrix a list of such rows. Batched LAPACK calls cost a
hundred times as much at these sizes.
"""

from collections.abc import Sequence
from typing import cast

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Entry = Float[Array, "*batch"]
Triangle = list[list[Entry]]
"""The lower triangle of a matrix: row `i` has the entries 0 to `i`."""


def dot(a: Sequence[Entry], b: Sequence[Entry]) -> Entry:
    """`a' b`; the number 0 if they are empty."""
    return cast(Entry, sum(x * y for x, y in zip(a, b, strict=True)))


def cholesky(
    matrix: Sequence[Sequence[Entry]], floor: float
) -> tuple[Triangle, Bool[Array, "*batch"]]:
    """The factor `L` of a symmetric matrix, and whether the matrix is positive definite.

    Only the lower triangle is read. A pivot below `floor` times its diagonal entry (or times 1, if
    that is larger) is replaced, so `L` is always usable: it then factors a nearby positive definite
    matrix.
    """
    factor: Triangle = []
    definite = jnp.asarray(True)
    for i, entries in enumerate(matrix):
        row = solve_lower(factor, entries[:i])
        pivot = entries[i] - dot(row, row)
        least = floor * jnp.maximum(jnp.abs(entries[i]), 1)
        definite = definite & (pivot > least)
        usable_pivot = jnp.where(jnp.abs(pivot) > least, jnp.abs(pivot), least)
        factor.append([*row, jnp.sqrt(usable_pivot)])
    return factor, definite


def cholesky_with_gaps(
    matrix: Sequence[Sequence[Entry]], floor: Entry
) -> tuple[Triangle, list[Bool[Array, "*batch"]]]:
    """The factor `L` of a semidefinite matrix, and whether each pivot is 0 by the rule above.

    Such a pivot's column is that of the identity. The same column of `inverse(L')` is then a
    direction that the matrix sends to 0.
    """
    factor: Triangle = []
    gaps: list[Bool[Array, "*batch"]] = []
    for i, entries in enumerate(matrix):
        row: list[Entry] = []
        for (*earlier, diagonal), entry, is_gap in zip(factor, entries, gaps, strict=False):
            row.append(jnp.where(is_gap, 0, (entry - dot(earlier, row)) / diagonal))
        pivot = entries[i] - dot(row, row)
        gaps.append(pivot <= floor * jnp.maximum(jnp.abs(entries[i]), 1))
        factor.append([*row, jnp.sqrt(jnp.where(gaps[i], 1, pivot))])
    return factor, gaps


def solve_lower(factor: Triangle, vector: Sequence[Entry]) -> list[Entry]:
    """`x` with `L x = vector`."""
    x: list[Entry] = []
    for (*row, diagonal), entry in zip(factor, vector, strict=True):
        x.append((entry - dot(row, x)) / diagonal)
    return x


def solve_upper(factor: Triangle, vector: Sequence[Entry]) -> list[Entry]:
    """`x` with `L' x = vector`."""
    x = list(vector)
    for i in reversed(range(len(x))):
        column = [row[i] for row in factor[i + 1 :]]
        x[i] = (x[i] - dot(column, x[i + 1 :])) / factor[i][i]
    return x


def solve(factor: Triangle, vector: Sequence[Entry]) -> list[Entry]:
    """`x` with `L L' x = vector`."""
    return solve_upper(factor, solve_lower(factor, vector))


def inverse(factor: Triangle) -> Triangle:
    """Of a lower triangular matrix."""
    rows: Triangle = []
    for *entries, diagonal in factor:
        columns = [[row[j] for row in rows[j:]] for j in range(len(entries))]
        left = [-dot(entries[j:], column) / diagonal for j, column in enumerate(columns)]
        rows.append([*left, 1 / diagonal])
    return rows


def negated(matrix: Sequence[Sequence[Entry]]) -> Triangle:
    return [[-entry for entry in row] for row in matrix]
