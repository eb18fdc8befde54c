"""The log-likelihood of a typed formula, without jaxsurv: quickly in NumPy, and right in mpmath."""

import math

import mpmath
import numpy as np

from tests.zoo.namespaces import MPMATH, NUMPY

_DIGITS = (60, 100, 200, 300, 700, 1000)  # a printed `1 - exp(-x)` loses as many as `x` has zeros
_STEP = 1e-30  # of the time, for the density: imaginary in NumPy, and real in mpmath
_EDGE_ROUNDING = 1e-13  # an estimate that is a failure's time may come back as exp(log(time))
_TOUCHING = 1e-6  # of the times' spread


def _form_and_value(entry, m, time, values):
    if entry.careful:
        return "hazard", entry.careful(m, time, *values)
    return entry.form, entry.formula(m, time, *values)


def survival(entry, m, time, values):
    form, value = _form_and_value(entry, m, time, values)
    if form == "hazard":
        return m.exp(-value)
    return 1 - value if form == "cdf" else value


def _ends(entry, values):
    with np.errstate(all="ignore"):
        return entry.ends(*np.array(values, float))


def touches_an_end(entry, sample, values):
    """Whether an end that moves with the parameters has all but reached a failure."""
    failures = sample.time[sample.failed]
    ends = np.array(_ends(entry, values), float)
    moves = ends != np.array(_ends(entry, 0.9 * np.array(values)), float)
    gaps = np.abs(ends - [failures.min(), failures.max()])
    return bool(np.any(moves & (gaps < _TOUCHING * failures.std())))


def rough(entry, sample, values):
    """For `values` of the shape (parameters, points). Far out, rounding can make it anything."""
    time, failed = sample.time, sample.failed
    columns = values[..., None]
    step = _STEP * np.abs(time)
    with np.errstate(all="ignore"):
        low, high = entry.ends(*columns)
        form, value = _form_and_value(entry, NUMPY, time + 1j * step, columns)
        level, slope = value.real, value.imag / step
        if form == "hazard":
            terms = np.where(failed, np.log(slope), 0) - level
        elif form == "cdf":
            terms = np.log(np.where(failed, slope, 1 - level))
        else:
            terms = np.log(np.where(failed, -slope, level))
        terms = np.where(time < low, np.where(failed, -np.inf, 0), terms)
        total = np.where(time > high, -np.inf, terms).sum(-1)
    return np.where(np.isfinite(total), total, -np.inf)


def at_working_precision(entry, sample, values):
    """An mpmath number. The densities cost 30 of the working digits."""
    low, high = _ends(entry, values)
    values = [mpmath.mpf(value) for value in values]
    likelihood = mpmath.mpf(1)
    for time, failed in zip(sample.time.tolist(), sample.failed, strict=True):
        slack = _EDGE_ROUNDING * abs(time) * failed
        if time < low and not failed:
            continue
        if not low - slack <= time <= high + slack:
            return -mpmath.inf
        time = mpmath.mpf(time)
        try:
            term = survival(entry, MPMATH, time, values)
            if failed:
                step = _STEP * abs(time)
                term = (term - survival(entry, MPMATH, time + step, values)) / step
        except ZeroDivisionError:
            return -mpmath.inf
        if isinstance(term, mpmath.mpc) or not term > 0:
            return -mpmath.inf
        likelihood *= term
    return mpmath.log(likelihood)


def exact_with_digits(entry, sample, values):
    """With more digits until they change nothing, and how many those are."""
    previous = math.nan
    for digits in _DIGITS:
        with mpmath.workdps(digits):
            value = float(at_working_precision(entry, sample, values))
        if abs(value - previous) < 1e-11:
            return value, digits
        previous = value
    return -math.inf, _DIGITS[0]


def exact(entry, sample, values):
    """It is -inf outside the parameters' ranges."""
    for name, value in zip(entry.parameters, values, strict=True):
        low, high = entry.range_of(name)
        if not (low <= value <= high and math.isfinite(value)):
            return -math.inf
    return exact_with_digits(entry, sample, values)[0]
