"""The JAX settings that the package's code is written for, whatever its caller has chosen.

The code broadcasts across ranks, mixes counts with floats, passes NumPy arrays to JAX, and computes
NaN and infinity on purpose. JAX has a check against each, which a user may turn on for their own
code. Both contexts below are decorators too. They act on the current thread alone, and end with
their block.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def kernel_settings() -> Iterator[None]:
    """For what runs inside a user's JAX code, who still chooses the precision and whether to jit.

    A custom derivative rule that broadcasts needs it too: under `grad(jit(kernel))` it runs after
    the kernel returns.
    """
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.transfer_guard("allow"),
    ):
        yield


@contextmanager
def workflow_settings() -> Iterator[None]:
    """For whole jobs, such as a fit or a study, whose result must not depend on any setting."""
    with (
        kernel_settings(),
        jax.disable_jit(False),
        jax.no_tracing(False),
        jax.check_tracer_leaks(False),
        jax.default_matmul_precision(None),
    ):
        yield
