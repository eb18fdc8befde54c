"""Gauss rules on (0, 1), each with the two null rules that estimate its error. Made on the host."""

import functools
import math

import numpy as np
from jaxtyping import Float
from scipy import linalg

GaussRule = Float[np.ndarray, "4 nodes"]
"""The nodes, the weights, and the weights times each of the two highest orthonormal polynomials.

The last two give an integrand's two highest expansion coefficients; the error is about the
coefficient of twice the degree.
"""

_DEPTH = 50  # a discretised density runs until its logarithm has fallen by at least this
_SMALLEST_NODE = 1e-30  # so that a node has a logarithm, in float32 too


@functools.cache
def legendre_rule(size: int) -> GaussRule:
    degrees = np.arange(1, size)
    return _from_recurrence(np.full(size, 0.5), degrees / np.sqrt(4 * degrees**2 - 1) / 2)


def legendre_reach(size: int, tolerance: float) -> float:
    """The largest `k` for which the rule's remainder for `exp(k x)` is within the tolerance.

    With `n` nodes that remainder is `k**(2n) n!**4 / ((2n + 1) (2n)!**3)`, relative to the
    integrand somewhere in the range.
    """
    n = size
    log_constant = 4 * math.lgamma(n + 1) - math.log(2 * n + 1) - 3 * math.lgamma(2 * n + 1)
    return math.exp((math.log(tolerance) - log_constant) / (2 * n))


@functools.lru_cache(maxsize=64)
def beta_rules(p: float, q: float, sizes: tuple[int, ...], root: int = 1) -> tuple[GaussRule, ...]:
    """Rules for the Beta(p, q) distribution that are exact for polynomials in `x**(1 / root)`.

    With `root = 1` they are Gauss-Jacobi. A higher root crowds the nodes towards 0, for an
    integrand that is singular there.
    """
    log_x, log_weights = _discretised_beta(p, q, step=min(0.5 / max(sizes), 0.02))
    diagonal, beside = _lanczos(np.exp(log_x / root), log_weights, max(sizes))
    rules = tuple(_from_recurrence(diagonal[:size], beside[: size - 1]) for size in sizes)
    for rule in rules:
        rule[0] = np.clip(np.abs(rule[0]) ** root, _SMALLEST_NODE, 1)
    return rules


def _discretised_beta(
    p: float, q: float, step: float
) -> tuple[Float[np.ndarray, "points"], Float[np.ndarray, "points"]]:
    """Log points and log weights, up to a constant: a double-exponential rule in the logit.

    The logit is `mode + width sinh(t)`, for `t` at this step. Its log density falls at the rate `p`
    in its lower tail, and `q` in its upper.
    """
    mode = math.log(p / q)
    width = min(math.sqrt(1 / p + 1 / q), 1)

    def furthest(tail_rate: float) -> float:
        return math.asinh((_DEPTH + _DEPTH / tail_rate / width) + abs(mode))

    t = np.arange(-furthest(p), furthest(q), step)
    logit = mode + width * np.sinh(t)
    log_x = -np.logaddexp(0, -logit)
    log_complement = -np.logaddexp(0, logit)
    return log_x, p * log_x + q * log_complement + np.log(np.cosh(t))


def _lanczos(
    points: Float[np.ndarray, "points"], log_weights: Float[np.ndarray, "points"], size: int
) -> tuple[Float[np.ndarray, "size"], Float[np.ndarray, "size-1"]]:
    """The three-term recurrence of the polynomials that are orthonormal under these weights."""
    basis = np.zeros((size, len(points)))  # each polynomial, times the root of the weights
    diagonal = np.zeros(size)
    norms = np.zeros(size)
    vector = np.exp((log_weights - log_weights.max()) / 2)
    for k in range(size):
        norms[k] = np.linalg.norm(vector)
        basis[k] = vector / norms[k]
        vector = points * basis[k]
        diagonal[k] = vector @ basis[k]
        last_two = basis[max(k - 1, 0) : k + 1]
        vector = vector - (last_two @ vector) @ last_two
        so_far = basis[: k + 1]  # a second pass removes rounding's drift
        vector = vector - (so_far @ vector) @ so_far
    return diagonal, norms[1:]


def _from_recurrence(
    diagonal: Float[np.ndarray, "nodes"], beside: Float[np.ndarray, "nodes-1"]
) -> GaussRule:
    """Golub and Welsch's method.

    Row `k` of the eigenvectors is polynomial `k` at the nodes, times the root of the weights.
    """
    nodes, vectors = linalg.eigh_tridiagonal(diagonal, beside)
    root_weights = vectors[0]

    def null_rule(degree: int) -> Float[np.ndarray, "nodes"]:
        return root_weights * vectors[degree] if degree > 0 else np.zeros_like(nodes)

    highest = len(nodes) - 1
    return np.stack([nodes, root_weights**2, null_rule(highest), null_rule(highest - 1)])
