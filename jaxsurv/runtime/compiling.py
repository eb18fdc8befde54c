"""How `fit` and `run_study` compile their kernels."""

import functools
import logging
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsurv.runtime import one_kernel
from jaxsurv.runtime.settings import workflow_settings

_CPU_PASSES_OFF = (
    "tree_reduction_rewriter",  # tiles are small, so reductions gain nothing as windows
    "cpu-parallel-task-assigner",  # cores are given whole blocks, so loops gain nothing from threads
    "cse_barrier_expander",  # it would drop `keep` before fusion
    "small-while-loop-hoisting",  # it fails on a loop that still has a `keep`
)
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",  # library calls only add overhead to small reductions
    "xla_disable_hlo_passes": ",".join(_CPU_PASSES_OFF),
    "xla_cpu_prefer_vector_width": 512,
}
_WHOLE_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,  # they expect a kernel each
    "xla_backend_optimization_level": 2,  # 3 unrolls whole tiles: twice the time to compile, and no faster
}
_QUICK_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
}
_refused_options: set[str] = set()

_SMALL_WORK = 2**20


def is_small(work: float) -> bool:
    """Whether optimising a job would take longer than it saves. Work is rows times estimators' cost times samples."""
    return work <= _SMALL_WORK


class Spent(NamedTuple):
    """What `call` has spent on tracing and compiling in this process."""

    compilations: int
    seconds: float


_spent = Spent(0, 0.0)


def spent() -> Spent:
    return _spent


def compile_for(
    function: Callable[..., Any],
    *arguments: Any,
    platform: str | None = None,
    quick: bool = False,
    whole: bool = False,
) -> Callable[..., Any]:
    """`function`, compiled for arguments like these. Call it inside `jax.enable_x64(True)`.

    On a CPU, `quick` compiles faster to code that is several times slower, and `whole` makes one kernel where it can,
    which suits loops over small arrays. The results are the same to rounding.
    """
    program = jax.jit(function)
    if (platform or jax.default_backend()) != "cpu":
        return program.lower(*arguments).compile()
    haste = _QUICK_OPTIONS if quick else {}
    if (
        whole
        and one_kernel.is_on()
        and (lowered := one_kernel.lower_as_one_kernel(program, *arguments))
    ):
        try:
            compiled = _compile(lowered, _CPU_OPTIONS | _WHOLE_OPTIONS | haste)
            return lambda *given: compiled(*given)[1]
        except (
            jax.errors.JaxRuntimeError
        ) as error:  # a user's family may hold an operation that the emitter lacks
            logging.getLogger(__name__).debug("not compiled as one kernel: %s", error)
    return _compile(program.lower(*arguments), _CPU_OPTIONS | haste)


def _compile(lowered: Any, options: dict[str, Any]) -> Any:
    """Options come and go between XLAs, and only affect speed, so one that is refused is dropped."""
    while True:
        known = {name: value for name, value in options.items() if name not in _refused_options}
        try:
            return lowered.compile(known)
        except jax.errors.JaxRuntimeError as error:
            refused = [name for name in known if name in str(error)]
            if not refused:
                raise
            _refused_options.update(refused)


def structure(tree: Any) -> tuple[Any, ...]:
    """Equal for arguments that can share a compilation."""
    leaves, treedef = jax.tree.flatten(tree)
    return treedef, tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)


def on_host(tree: Any) -> Any:
    """Every leaf as a NumPy array, so that a Python float and a float64 array are the same structure."""
    return jax.tree.map(np.asarray, tree)


def call(
    function: Callable[..., Any],
    *arguments: Any,
    quick: bool = False,
    whole: bool = False,
    device: Any = None,
    **fixed: Any,
) -> Any:
    """Run a kernel in float64 under any JAX settings, NumPy in and NumPy out. Threads share one compilation.

    `fixed` arguments are hashable, and part of the structure. Choose `quick` from the job alone (see `is_small`), never
    from the clock or the cache, so that a job always runs the same code.
    """
    arguments = on_host(arguments)
    whole = whole and one_kernel.is_on()  # so that a change of the setting compiles anew
    with _LOCK:
        kernel = _kernel(function, structure(arguments), tuple(fixed.items()), whole)
    with workflow_settings(), jax.enable_x64(True):
        return on_host(kernel.program(arguments, device, quick)(*arguments))


class _Kernel:
    """One function on one structure of arguments: traced once, and compiled once for each device."""

    def __init__(
        self, function: Callable[..., Any], _structure: Any, fixed: tuple[Any, ...], whole: bool
    ) -> None:
        self._whole = whole
        self._function = functools.partial(function, **dict(fixed))
        vars(self._function)["__name__"] = getattr(
            function, "__name__", "kernel"
        )  # for profiles and the cache
        self._lock = threading.Lock()
        self._programs: dict[tuple[Any, bool], Any] = {}

    def program(self, arguments: Any, device: Any, quick: bool) -> Any:
        global _spent
        if (device, quick) not in self._programs:
            with self._lock:
                if (device, quick) not in self._programs:
                    started = time.perf_counter()
                    placed = arguments if device is None else jax.device_put(arguments, device)
                    platform = None if device is None else device.platform
                    self._programs[device, quick] = compile_for(
                        self._function, *placed, platform=platform, quick=quick, whole=self._whole
                    )
                    with _LOCK:
                        _spent = Spent(
                            _spent.compilations + 1, _spent.seconds + time.perf_counter() - started
                        )
        return self._programs[device, quick]


_kernel = functools.lru_cache(maxsize=128)(_Kernel)
_LOCK = threading.Lock()
