"""The one sample that every plan yields, and that every estimator reads."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.numerics.elementary import log_or_minus_inf
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import float_type, is_traced, pytree, static
from jaxsurv.runtime.settings import kernel_settings

MASKED = -1
"""The cause of a failure whose cause is not known."""

ColumnLike = ArrayLike | Sequence[float]


@pytree
class Sample:
    """The data of one life test, as rows: at each time, some units fail and some leave unfailed.

    Every plan yields this layout, and every estimator reads it. With hazard `h` and cumulative
    hazard `H`, the log-likelihood of one cause is, up to a constant,

        sum(failures * log h(time) - leaving * group_size * H(time))

    Get one from `Sample.from_data` or `simulate`; the constructor checks nothing. It is a pytree,
    so `jax.vmap` makes and takes batches of samples.

    Args:
        log_time: the logarithm of each row's time; NaN where that is negative.
        failures: the units that fail at that time.
        cause: the cause of those failures, counted from 0; -1 where it is masked.
        leaving: the units that leave the test, with the failures. A row with none is unused.
        group_size: under first-failure censoring, the size of the groups that the rows count.
        causes: the number of causes. It is static: a new value compiles anew.
        signed_time: the times themselves, which a family on the real line reads. It may be None
            if no time is negative and no unit fails at 0.

    Attributes:
        time: each row's time. The arguments are attributes too.

    Example:
        >>> import jax
        >>> import jaxsurv as js
        >>> plan = js.Progressive("2 0 3")
        >>> sample = js.simulate(jax.random.key(0), js.Weibull(0.5, 1.5), plan)
        >>> sample.failures.tolist(), sample.leaving.tolist()
        ([1.0, 1.0, 1.0], [3.0, 1.0, 4.0])
    """

    log_time: Float[Array, "rows *batch"]
    failures: Float[Array, "rows *batch"]
    cause: Int[Array, "rows *batch"]
    leaving: Float[Array, "rows *batch"]
    group_size: Float[Array, ""]
    causes: int = static(default=1)
    signed_time: Float[Array, "rows *batch"] | None = None

    @property
    @kernel_settings()
    def time(self) -> Float[Array, "rows *batch"]:
        """Each row's time."""
        if self.signed_time is None:
            return jnp.exp(self.log_time)
        return jnp.asarray(self.signed_time)

    @property
    def on_clock(self) -> Float[Array, "rows *batch"]:
        """The times as estimators read them: `signed_time` if there is one, else `log_time`."""
        # `admissible.admitted` and the simulator keep `signed_time` for the real line alone.
        return self.log_time if self.signed_time is None else self.signed_time

    @classmethod
    @kernel_settings()
    def from_data(
        cls,
        time: ColumnLike,
        event: ColumnLike = 1,
        *,
        cause: ColumnLike = 0,
        count: ColumnLike = 1,
        removed: ColumnLike = 0,
        group_size: ArrayLike = 1,
        causes: int | None = None,
    ) -> "Sample":
        """A sample from the columns of a data file.

            failures = event * count
            leaving = count + removed

        It is a kernel, differentiable in `time` and the counts. Values are checked unless they are
        traced. Every column but `time` may be one number for all rows.

        Args:
            time: each row's time, in any order. Only a family on the real line accepts a negative
                one, or a failure at 0.
            event: 1 where the row's units failed, and 0 where they were censored.
            cause: the cause of the row's failures, counted from 0; -1 where it is masked.
            count: the units that share the row.
            removed: further units, withdrawn unfailed at that time.
            group_size: under first-failure censoring, the size of the groups that the rows count.
            causes: the number of causes. It is read from `cause` unless that is traced.

        Returns:
            A `Sample` with the same rows in the same order.

        Example:
            Two failures, with three units withdrawn at the first, and two units censored later.

            >>> import jaxsurv as js
            >>> sample = js.Sample.from_data(
            ...     [0.5, 1.2, 2.0], [1, 1, 0], count=[1, 1, 2], removed=[3, 0, 0]
            ... )
            >>> sample.failures.tolist(), sample.leaving.tolist()
            ([1.0, 1.0, 0.0], [4.0, 1.0, 2.0])
        """
        times = _checked_times(time)
        group_size = checks.positive("group_size", checks.scalar("group_size", group_size))
        number_of_causes = _number_of_causes(cause, causes)
        dtype = float_type(times)

        def column(name: str, value: Any, holds: Callable[[Any], Any], wanted: str) -> Array:
            if np.shape(value) not in ((), times.shape):
                raise InputError(
                    f"{name} has shape {np.shape(value)}, but there are {len(times)} times"
                )
            checks.require_all(name, value, holds, wanted)
            return jnp.broadcast_to(jnp.asarray(value, dtype), times.shape)

        failed = column("event", event, lambda x: (x == 0) | (x == 1), "1 (failed) or 0 (censored)")
        cause_of_row = column(
            "cause",
            cause,
            lambda x: np.isin(x, range(MASKED, number_of_causes)),
            f"from 0 to {number_of_causes - 1}, or -1 if masked",
        )
        units = column("count", count, _finite_and_not_negative, "0 or more")
        withdrawn = column("removed", removed, _finite_and_not_negative, "0 or more")

        failures = failed * units
        signed_time = jnp.asarray(times, dtype)
        return cls(
            log_time=log_of_times(signed_time, failures),
            failures=failures,
            cause=cause_of_row.astype(jnp.int32),
            leaving=units + withdrawn,
            group_size=jnp.asarray(group_size, dtype),
            causes=number_of_causes,
            signed_time=None if _logarithms_suffice(times, event) else signed_time,
        )


def log_of_times(
    time: Float[Array, "rows *batch"], failures: Float[Array, "rows *batch"]
) -> Float[Array, "rows *batch"]:
    """NaN on a row that only a family on the real line can have, so that no other fits it."""
    is_impossible = (time < 0) | ((time == 0) & (failures > 0))
    return jnp.where(is_impossible, jnp.nan, log_or_minus_inf(jnp.where(is_impossible, 1, time)))


def _logarithms_suffice(times: Float[Array | np.ndarray, "rows"], event: ColumnLike) -> bool:
    """Whether it is certain that no time is negative, and that no unit fails at 0."""
    if is_traced(times):
        return False
    censored = False if is_traced(event) else np.asarray(event) == 0
    given = np.asarray(times)
    return bool(np.all((given > 0) | ((given == 0) & censored)))


def _finite_and_not_negative(values: np.ndarray) -> np.ndarray:
    return (values >= 0) & np.isfinite(values)


def _checked_times(time: ColumnLike) -> Float[Array | np.ndarray, "rows"]:
    times = checks.numbers("time", time)
    if np.ndim(times) != 1 or not np.size(times):
        raise InputError(f"time must have one entry for each row, not shape {np.shape(times)}")
    checks.require_all("time", times, np.isfinite, "finite")
    return times


def _number_of_causes(cause: ColumnLike, causes: int | None) -> int:
    if causes is None:
        if is_traced(cause):
            raise InputError(
                "the number of causes cannot be read from a traced cause; pass causes="
            )
        checks.require_all("cause", cause, np.isfinite, "a number from 0, or -1 if masked")
        causes = int(np.asarray(cause).max(initial=0)) + 1
    return checks.whole("causes", causes, 1, limits.CAUSES)


def check_sample(sample: Any) -> None:
    """Refuse anything but one sample."""
    checks.instance("sample", sample, Sample, "a Sample, from simulate or Sample.from_data")
    if jnp.ndim(sample.log_time) != 1:
        raise InputError(
            f"expected one sample, not times of shape {sample.log_time.shape}; "
            "use jax.vmap for many"
        )


def concrete_times(sample: Sample) -> tuple[Float[np.ndarray, "rows"], float]:
    """The times in float64, and the `eps` of the type that held them or their logarithms."""
    reading = np.asarray(sample.on_clock)
    eps = float(np.finfo(np.result_type(reading, 1.0)).eps)
    if sample.signed_time is None:
        return np.exp(reading.astype(float)), eps
    return reading.astype(float), eps


def count_by_cause(
    failures: Float[Array, "rows *batch"], cause: Int[Array, "rows *batch"], causes: int
) -> Float[Array, "causes *batch"]:
    """The failures known to be of each cause."""
    if causes == 1:
        return row_sum(failures)[None]
    return jnp.stack([row_sum(jnp.where(cause == k, failures, 0)) for k in range(causes)])
