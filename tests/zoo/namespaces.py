"""The formulas' functions, in NumPy and in mpmath. Nothing here uses JAX."""

from types import SimpleNamespace

import mpmath
import numpy as np
from scipy import special


def _with_complex_step(function, slope):
    """Let a real function carry a tiny imaginary part of its last argument."""

    def extended(*arguments):
        *shapes, x = arguments
        if not np.iscomplexobj(x):
            return function(*shapes, x)
        return function(*shapes, x.real) + 1j * x.imag * slope(*shapes, x.real)

    return extended


def _gamma_density(a, x):
    return np.exp((a - 1) * np.log(x) - x - special.gammaln(a))


def _beta_density(a, b, x):
    return np.exp((a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - special.betaln(a, b))


_flip = _with_complex_step(
    lambda x: -np.where(x < np.log(2), np.log(-np.expm1(-x)), np.log1p(-np.exp(-x))),
    lambda x: -1 / np.expm1(x),
)
"""`-log(1 - exp(-x))`."""

_FAR = 40  # beyond it, that is `exp(-x)` to the last bit


def _exponentiated_hazard(power, hazard):
    """`-log(1 - (1 - exp(-hazard))**power)`."""
    log_inner = np.log(power) + np.where(hazard.real > _FAR, -hazard, np.log(_flip(hazard)))
    return np.where(log_inner.real < -_FAR, -log_inner, _flip(np.exp(log_inner)))


NUMPY = SimpleNamespace(
    exp=np.exp,
    log=np.log,
    sqrt=np.sqrt,
    sin=np.sin,
    arctan=np.arctan,
    gamma=special.gamma,
    erfc=_with_complex_step(special.erfc, lambda x: -2 * np.exp(-(x**2)) / np.sqrt(np.pi)),
    erf=_with_complex_step(special.erf, lambda x: 2 * np.exp(-(x**2)) / np.sqrt(np.pi)),
    ndtr=_with_complex_step(special.ndtr, lambda x: np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)),
    gammainc=_with_complex_step(special.gammainc, _gamma_density),
    gammaincc=_with_complex_step(special.gammaincc, lambda a, x: -_gamma_density(a, x)),
    betainc=_with_complex_step(special.betainc, _beta_density),
    exponentiated_hazard=_exponentiated_hazard,
)

_LARGEST_EXPONENT = 1e9  # mpmath would spend all its time and memory on exp(exp(1e9))


def _exp(x):
    if abs(x) > _LARGEST_EXPONENT:
        return mpmath.inf if x > 0 else mpmath.mpf(0)
    return mpmath.exp(x)


def _betainc(a, b, x):
    """From the nearer end, since mpmath takes minutes near 1."""
    if x > 0.5:
        return 1 - _betainc(b, a, 1 - x)
    return mpmath.betainc(a, b, 0, x, regularized=True)


def _exact_flip(x):
    return -mpmath.log(-mpmath.expm1(-x)) if x < 1 else -mpmath.log1p(-_exp(-x))


MPMATH = SimpleNamespace(
    exp=_exp,
    log=mpmath.log,
    sqrt=mpmath.sqrt,
    sin=mpmath.sin,
    arctan=mpmath.atan,
    gamma=mpmath.gamma,
    erfc=mpmath.erfc,
    erf=mpmath.erf,
    ndtr=mpmath.ncdf,
    gammainc=lambda a, x: mpmath.gammainc(a, 0, x, regularized=True),
    gammaincc=lambda a, x: 1 - mpmath.gammainc(a, 0, x, regularized=True),
    betainc=_betainc,
    exponentiated_hazard=lambda power, hazard: _exact_flip(power * _exact_flip(hazard)),
)
