"""The numbers that a plot of a fit shows. Its curves are read off the maximum that the fit kept."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsurv.inference.intervals.normal import normal_quantile
from jaxsurv.inference.point.maximum import Maximum
from jaxsurv.model.sample import MASKED
from jaxsurv.output.plots.scene import FittedCurve, Observed, Scene, Staircase, TimeAxis
from jaxsurv.reading.data import Data
from jaxsurv.runtime import compiling
from jaxsurv.workflows.fit import nonparametric
from jaxsurv.workflows.fit.analysis import Analysed
from jaxsurv.workflows.fit.preparation import group_size_of


class AlongGrid(NamedTuple):
    """The fitted model at each time of a grid.

    Attributes:
        log_cumulative_hazard: over all causes.
        error: its standard error, by the delta method.
        shares: each cause's part of the hazard. Constant ones are given at one time only.
    """

    log_cumulative_hazard: Float[Array, " times"]
    error: Float[Array, " times"]
    shares: Float[Array, "causes #times"]


def make_scene(data: Data, fits: Sequence[Analysed]) -> Scene:
    """Several families' fits to the same data, with the first one's level and group size."""
    setting = fits[0].setting
    observed = _observed(data, group_size_of(setting))
    all_signed = all(fit.setting.family.time_support.is_real_line for fit in fits)
    if all_signed:
        axis = TimeAxis.on_real_line(observed.time)
    else:
        axis = TimeAxis.of(observed.time, observed.failures)
    curves = [_fitted_curve(data, fit, axis.grid) for fit in fits]
    return Scene(observed, axis, curves, setting.level)


def _observed(data: Data, group_size: int) -> Observed:
    sets = nonparametric.RiskSets.of(data)
    table = nonparametric.cumulative_incidence(data, group_size)
    incidence = {
        str(label): Staircase(rows["time"].to_numpy(), rows["incidence"].to_numpy())
        for label, rows in table.groupby("cause", sort=False)
    }
    # A plotting position halfway up a step is finite even where the last unit fails.
    half_step = -np.log1p(-sets.failures / sets.at_risk / 2) / group_size
    return Observed(
        time=sets.time,
        failures=sets.failures,
        censored=sets.censored,
        survival=np.exp(-sets.hazard_steps(group_size).cumsum()),
        halfway_hazard=sets.hazard_before(group_size) + half_step,
        incidence=incidence,
        masked_label=nonparametric.MASKED_LABEL,
    )


def _fitted_curve(data: Data, fit: Analysed, grid: Float[np.ndarray, " times"]) -> FittedCurve:
    quick = compiling.is_small(len(grid))
    log_time = grid if fit.setting.family.time_support.is_real_line else np.log(grid)
    along = compiling.call(_along_grid, fit.fitted.maximum, log_time, quick=quick)
    by_cause = fitted_incidence(along.log_cumulative_hazard, along.shares)
    is_regular = not any(fit.fitted.maximum.ends_at_data.values())
    return FittedCurve(
        family=fit.setting.family.name,
        status=fit.fitted.status,
        log_cumulative_hazard=along.log_cumulative_hazard,
        half_width=normal_quantile(fit.setting.level) * along.error if is_regular else None,
        incidence=_as_recorded(by_cause, data),
    )


def _along_grid(maximum: Maximum, log_time: Float[Array, " times"]) -> AlongGrid:
    """A kernel. The variance is the sum of the squared changes along the maximum's directions."""
    point = maximum.point
    log_cumulative_hazard, change_along = jax.linearize(
        lambda model: model.log_cumulative_hazard(log_time), point
    )
    variance = jnp.zeros_like(log_cumulative_hazard)
    for direction in maximum.directions:
        variance += change_along(direction) ** 2
    variance = jnp.where(jnp.isinf(log_cumulative_hazard), 0, variance)  # outside the support
    if point.family.own_causes:
        shares = jnp.exp(jnp.stack(point.family.log_shares(log_time, *point.shapes)))
    else:
        shares = point.shares[:, None]
    return AlongGrid(log_cumulative_hazard, jnp.sqrt(variance), shares)


def fitted_incidence(
    log_cumulative_hazard: Float[np.ndarray, " times"], shares: Float[np.ndarray, "causes #times"]
) -> Float[np.ndarray, "causes times"]:
    """The integral of `share * dF`, by the trapezoid rule. Exact where the shares are constant."""
    with np.errstate(over="ignore"):
        failed = -np.expm1(-np.exp(log_cumulative_hazard))
    shares = np.broadcast_to(shares, (len(shares), len(failed)))
    earlier_shares = np.concatenate([shares[:, :1], shares[:, :-1]], axis=1)
    return ((shares + earlier_shares) / 2 * np.diff(failed, prepend=0)).cumsum(axis=1)


def _as_recorded(
    by_cause: Float[np.ndarray, "causes times"], data: Data
) -> dict[str, Float[np.ndarray, " times"]]:
    """The incidence of each label in the data, if masking is independent of cause and time."""
    masked_share = data.failures[data.cause == MASKED].sum() / max(data.failures.sum(), 1)
    labelled = zip(nonparametric.cause_labels(data), by_cause * (1 - masked_share), strict=True)
    return {**dict(labelled), nonparametric.MASKED_LABEL: by_cause.sum(axis=0) * masked_share}
