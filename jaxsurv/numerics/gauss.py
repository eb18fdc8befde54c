"""Gauss rules on (0, 1), each with the two null rules that estimate its error. They are made on the host.

A rule is four rows: the nodes, the weights, and the weights times the two highest orthonormal polynomials. Those give
an integrand's two highest expansion coefficients; the error is about the coefficient of twice the degree.
"""

import functools
import math

import numpy as np
from scipy import linalg


def _from_recurrence(diagonal: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """Golub and Welsch: row `k` of the eigenvectors is polynomial `k` at the nodes, times the root of the weights."""
    nodes, vectors = linalg.eigh_tridiagonal(diagonal, beside)
    null = [
        vectors[0] * vectors[k] if k > 0 else np.zeros_like(nodes)
        for k in (len(nodes) - 1, len(nodes) - 2)
    ]
    return np.stack([nodes, vectors[0] ** 2, *null])


@functools.cache
def legendre_rule(size: int) -> np.ndarray:
    degrees = np.arange(1, size)
    return _from_recurrence(np.full(size, 0.5), degrees / np.sqrt(4 * degrees**2 - 1) / 2)


def legendre_reach(size: int, tolerance: float) -> float:
    """The largest `k` for which the rule's remainder for `exp(k x)` is within the tolerance."""
    log_constant = (
        4 * math.lgamma(size + 1) - math.log(2 * size + 1) - 3 * math.lgamma(2 * size + 1)
    )
    return math.exp((math.log(tolerance) - log_constant) / (2 * size))


@functools.lru_cache(maxsize=64)
def beta_rules(p: float, q: float, sizes: tuple[int, ...], root: int = 1) -> tuple[np.ndarray, ...]:
    """Rules for the Beta(p, q) distribution that are exact for polynomials in `x**(1 / root)`.

    With `root = 1` they are Gauss-Jacobi. A higher root crowds the nodes towards 0, for an integrand that is singular
    there. The recurrence comes from Lanczos' method on a fine double-exponential discretisation of the logit.
    """
    width = min(math.sqrt(1 / p + 1 / q), 1)
    below, above = (math.asinh((50 + 50 / x / width) + abs(math.log(p / q))) for x in (p, q))
    t = np.arange(-below, above, min(0.5 / max(sizes), 0.02))
    logit = math.log(p / q) + width * np.sinh(t)
    log_x = -np.logaddexp(0, -logit)
    log_weights = p * log_x - q * np.logaddexp(0, logit) + np.log(np.cosh(t))
    points, vector = np.exp(log_x / root), np.exp((log_weights - log_weights.max()) / 2)
    basis, diagonal, beside = (
        np.zeros((max(sizes), len(t))),
        np.zeros(max(sizes)),
        np.zeros(max(sizes)),
    )
    for k in range(max(sizes)):
        beside[k] = np.linalg.norm(vector)
        basis[k] = vector / beside[k]
        vector = points * basis[k]
        diagonal[k] = vector @ basis[k]
        for known in (
            basis[max(k - 1, 0) : k + 1],
            basis[: k + 1],
        ):  # the second pass removes rounding's drift
            vector = vector - (known @ vector) @ known
    rules = tuple(_from_recurrence(diagonal[:size], beside[1:size]) for size in sizes)
    for rule in rules:
        rule[0] = np.clip(np.abs(rule[0]) ** root, 1e-30, 1)
    return rules
