"""Each family's three samples, drawn with NumPy. They have one length, so one program fits all."""

import zlib
from typing import NamedTuple

import numpy as np

from tests.zoo.likelihoods import survival
from tests.zoo.namespaces import NUMPY

UNITS_OF_TIME = (0.001, 1.0, 1000.0)
_FARTHEST = 1e6  # no lifetime at the true parameters is beyond it
_HALVINGS = 120  # from there, to the last bit of a time of 1e-14
_CENSORING_POWER = 4  # a unit is censored with the probability 1 / (1 + this)


class Sample(NamedTuple):
    label: str
    time: np.ndarray
    failed: np.ndarray


def quantile(entry, values, probability):
    ends = np.clip(entry.ends(*values), -_FARTHEST, _FARTHEST)
    low, high = (np.full_like(probability, end) for end in ends)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        with np.errstate(all="ignore"):
            is_early = survival(entry, NUMPY, middle, values) > 1 - probability
        low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    return high


def _censored_uniforms(rng, size, ends_in_failure):
    """Sorted, and drawn again until the last is of the kind asked for."""
    while True:
        life = rng.random(size)
        withdrawal = rng.random(size) ** (1 / _CENSORING_POWER)
        seen = np.minimum(life, withdrawal)
        order = np.argsort(seen)
        failed = (life <= withdrawal)[order]
        if failed[-1] == ends_in_failure:
            return seen[order], failed


def draw(entry, index):
    """Sample 0, 1 or 2, randomly censored.

    The last time is a failure in sample 1 only. Sample 2 loses a unit before any threshold.
    """
    rng = np.random.default_rng([zlib.crc32(entry.name.encode()), index])
    size = 50 if len(entry.parameters) <= 3 else 100
    probability, failed = _censored_uniforms(rng, size, index == 1 and not entry.adds_hazards)
    if len(entry.truths) == 1:
        truth, unit, label = entry.truths[0], UNITS_OF_TIME[index], f"x{UNITS_OF_TIME[index]:g}"
    else:
        truth, unit, label = entry.truths[index], 1, f"set{index + 1}"
    time = quantile(entry, truth, probability)
    if entry.threshold and index == 2:
        time[0], failed[0] = time[0] / 2, False
    # Rounded, so that the last bit of a platform's `exp` changes nothing.
    return Sample(label, np.array([float(f"{each:.7g}") for each in unit * time]), failed)
