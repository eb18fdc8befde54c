"""The one sample that every plan yields, and that every estimator reads."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.numerics.elementary import log_or_minus_inf
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import float_type, is_traced, pytree, static
from jaxsurv.runtime.settings import kernel_settings

MASKED = -1


@pytree
class Sample:
    """Rows of (time, failures, cause, units leaving). A row with no unit leaving is unused.

    `leaving` includes the row's failures. `cause` counts from 0, and is -1 where it is masked. Build one from data
    with `Sample.from_data`.
    """

    log_time: Array
    failures: Array
    cause: Array
    leaving: Array
    group_size: Array
    causes: int = static(default=1)

    @property
    @kernel_settings()
    def time(self) -> Array:
        return jnp.exp(self.log_time)

    @classmethod
    @kernel_settings()
    def from_data(
        cls,
        time: Any,
        event: Any = 1,
        *,
        cause: Any = 0,
        count: Any = 1,
        removed: Any = 0,
        group_size: ArrayLike = 1,
        causes: int | None = None,
    ) -> "Sample":
        """A sample from the columns of a data file. A kernel, differentiable in `time` and the counts.

        `causes`, the number of causes, is read from `cause` unless that is traced.
        """
        time = checks.numbers("time", time)
        if np.ndim(time) != 1 or not np.size(time):
            raise InputError(f"time must have one entry for each row, not shape {np.shape(time)}")
        checks.require_all(
            "time", time, lambda t: (t >= 0) & np.isfinite(t), "finite and not negative"
        )
        group_size = checks.positive("group_size", checks.scalar("group_size", group_size))
        if causes is None and is_traced(cause):
            raise InputError(
                "the number of causes cannot be read from a traced cause; pass causes="
            )
        if causes is None:
            checks.require_all("cause", cause, np.isfinite, "a number from 0, or -1 if masked")
            causes = int(np.max(cause, initial=0)) + 1
        causes = checks.whole("causes", causes, 1, limits.CAUSES)
        dtype, columns = float_type(time), {}
        for name, value, holds, wanted in (
            ("event", event, lambda x: (x == 0) | (x == 1), "1 (failed) or 0 (censored)"),
            (
                "cause",
                cause,
                lambda x: np.isin(x, range(MASKED, causes)),
                f"from 0 to {causes - 1}, or -1 if masked",
            ),
            ("count", count, lambda x: (x >= 0) & np.isfinite(x), "0 or more"),
            ("removed", removed, lambda x: (x >= 0) & np.isfinite(x), "0 or more"),
        ):
            if np.shape(value) not in ((), np.shape(time)):
                raise InputError(
                    f"{name} has shape {np.shape(value)}, but there are {len(time)} times"
                )
            checks.require_all(name, value, holds, wanted)
            columns[name] = jnp.broadcast_to(jnp.asarray(value, dtype), np.shape(time))
        if not is_traced(event):
            checks.require_all(
                "a failure's time", time, lambda t: (t > 0) | (np.asarray(event) == 0), "positive"
            )
        failures = columns["event"] * columns["count"]
        log_time = jnp.where(
            (time == 0) & (failures > 0), jnp.nan, log_or_minus_inf(jnp.asarray(time, dtype))
        )
        leaving = columns["count"] + columns["removed"]
        return cls(
            log_time,
            failures,
            columns["cause"].astype(jnp.int32),
            leaving,
            jnp.asarray(group_size, dtype),
            causes,
        )


def check_sample(sample: Any) -> None:
    """Refuse anything but one sample."""
    checks.instance("sample", sample, Sample, "a Sample, from simulate or Sample.from_data")
    if jnp.ndim(sample.log_time) != 1:
        raise InputError(
            f"expected one sample, not times of shape {sample.log_time.shape}; use jax.vmap for many"
        )


def count_by_cause(failures: Array, cause: Array, causes: int) -> Array:
    """`(causes, *batch)`: the failures known to be of each cause."""
    if causes == 1:
        return row_sum(failures)[None]
    return jnp.stack([row_sum(jnp.where(cause == k, failures, 0)) for k in range(causes)])
