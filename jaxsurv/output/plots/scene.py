"""What the panels draw: plain arrays, which a fit has already computed."""

import math
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from jaxsurv.status import Status

GRID_POINTS = 400  # of a fitted curve: half evenly spaced, and half evenly on a logarithmic axis
_LOG_MARGIN = 0.04  # on each side of a logarithmic axis, as a part of the data's span there
_LARGEST_LINEAR_MARGIN = 0.03  # beyond the last time, as a part of it
_CROWDED_PART = 1 / 50  # of a linear axis


class Staircase(NamedTuple):
    """A step function, which has each value from that time on."""

    time: Float[np.ndarray, " steps"]
    value: Float[np.ndarray, " steps"]


class Observed(NamedTuple):
    """The data at each distinct time, and the estimates that assume no family.

    Attributes:
        survival: the product-limit estimate.
        halfway_hazard: `-log S`, halfway up that time's step.
        incidence: by the label of each cause that had a failure.
        masked_label: the label that stands for the failures of unknown cause.
    """

    time: Float[np.ndarray, " times"]
    failures: Int[np.ndarray, " times"]
    censored: Int[np.ndarray, " times"]
    survival: Float[np.ndarray, " times"]
    halfway_hazard: Float[np.ndarray, " times"]
    incidence: dict[str, Staircase]
    masked_label: str


class FittedCurve(NamedTuple):
    """One family's MLE along the axis's grid. The arrays mean nothing unless it `exists`.

    Attributes:
        half_width: of the pointwise band about `log_cumulative_hazard`; None if there is none.
        incidence: by the label of each cause, the masked one included.
    """

    family: str
    status: Status
    log_cumulative_hazard: Float[np.ndarray, " grid"]
    half_width: Float[np.ndarray, " grid"] | None
    incidence: dict[str, Float[np.ndarray, " grid"]]

    @property
    def exists(self) -> bool:
        return self.status is Status.CONVERGED


class TimeAxis(NamedTuple):
    """The ends of the time axis, and the times at which fitted curves are wanted.

    Attributes:
        skewed: whether half of the failures would crowd into the start of a linear axis.
        log_span: None on the real line, where no axis is logarithmic.
    """

    linear_span: tuple[float, float]
    log_span: tuple[float, float] | None
    grid: Float[np.ndarray, " grid"]
    skewed: bool

    @classmethod
    def of(cls, time: Float[np.ndarray, " times"], failures: Int[np.ndarray, " times"]) -> Self:
        last = float(time[-1]) or 1.0
        first = float(time[failures > 0].min(initial=last))
        margin = _LOG_MARGIN * (math.log(last) - math.log(first)) or 1.0
        log_start = first * math.exp(-margin)
        log_end = last * math.exp(margin)

        # A tight cluster would be one vertical line on an axis from 0.
        is_tight_cluster = last / 2 < first < last
        start = log_start if is_tight_cluster else 0.0
        end = last * math.exp(min(margin, _LARGEST_LINEAR_MARGIN))

        even = np.linspace(start, end, GRID_POINTS // 2 + 1)[1:]
        geometric = np.geomspace(log_start, log_end, GRID_POINTS // 2)
        failed_by = failures.cumsum()
        median_failure = time[np.searchsorted(failed_by, failed_by[-1] / 2)]
        return cls(
            linear_span=(start, end),
            log_span=(log_start, log_end),
            grid=np.sort(np.append(even, geometric)),
            skewed=bool(failures.any() and median_failure < _CROWDED_PART * end),
        )

    @classmethod
    def on_real_line(cls, time: Float[np.ndarray, " times"]) -> Self:
        """For times of either sign, among which 0 is no special place."""
        first, last = float(time[0]), float(time[-1])
        margin = _LOG_MARGIN * (last - first or abs(last) or 1.0)
        span = (first - margin, last + margin)
        return cls(span, log_span=None, grid=np.linspace(*span, GRID_POINTS), skewed=False)


class Scene(NamedTuple):
    """All that the panels of curves show. `level` is that of the bands."""

    observed: Observed
    axis: TimeAxis
    curves: list[FittedCurve]
    level: float
