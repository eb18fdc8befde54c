"""How `fit` and `run_study` compile their kernels."""

import functools
import gc
import logging
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.stages import Compiled, Lowered

from jaxsurv.runtime import one_kernel
from jaxsurv.runtime.executables import compile_or_load
from jaxsurv.runtime.settings import workflow_settings

Tree = TypeVar("Tree")
Options = dict[str, Any]

_CPU_PASSES_OFF = (
    "tree_reduction_rewriter",  # tiles are small, so reductions gain nothing as windows
    "cpu-parallel-task-assigner",  # cores are given whole blocks, so threads gain a loop nothing
    "cse_barrier_expander",  # it would drop `keep` before fusion
    "small-while-loop-hoisting",  # it fails on a loop that still has a `keep`
)
_CPU_OPTIONS: Options = {
    "xla_cpu_experimental_ynn_fusion_type": "",  # library calls only slow small reductions down
    "xla_disable_hlo_passes": ",".join(_CPU_PASSES_OFF),
    "xla_cpu_prefer_vector_width": 512,
}
_WHOLE_OPTIONS: Options = {
    "xla_cpu_use_fusion_emitters": False,  # they expect a kernel each
    # 3 unrolls whole tiles: twice the time to compile, and no faster.
    "xla_backend_optimization_level": 2,
}
_QUICK_OPTIONS: Options = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
}
_refused_options: set[str] = set()

_SMALL_WORK = 2**20
_KERNELS_KEPT = 128
_LOCK = threading.Lock()  # guards `_kernel`, and the counts of compilations


def is_small(work: float) -> bool:
    """Whether optimising a job would take longer than it saves.

    Work is rows times estimators' cost times samples.
    """
    return work <= _SMALL_WORK


# Compiling


def compile_for(
    function: Callable[..., Any],
    *arguments: Any,
    platform: str | None = None,
    quick: bool = False,
    whole: bool = False,
) -> Callable[..., Any]:
    """`function`, compiled for arguments like these. Call it inside `jax.enable_x64(True)`.

    On a CPU, `quick` compiles faster to code that is several times slower, and `whole` makes one
    kernel where it can, which suits loops over small arrays. The results are the same to rounding.
    """
    program = jax.jit(function)
    if (platform or jax.default_backend()) != "cpu":
        return _compile(program.lower(*arguments), {})
    haste = _QUICK_OPTIONS if quick else {}
    if whole and one_kernel.is_on():
        compiled = _as_one_kernel(program, arguments, _CPU_OPTIONS | _WHOLE_OPTIONS | haste)
        if compiled is not None:
            return compiled
    return _compile(program.lower(*arguments), _CPU_OPTIONS | haste)


def _as_one_kernel(
    program: Callable[..., Any], arguments: tuple[Any, ...], options: Options
) -> Callable[..., Any] | None:
    """None if the program cannot be one kernel."""
    lowered = one_kernel.lower_as_one_kernel(program, *arguments)
    if lowered is None:
        return None
    try:
        compiled = _compile(lowered, options)
    except jax.errors.JaxRuntimeError as error:
        # A user's family may hold an operation that the emitter lacks.
        logging.getLogger(__name__).debug("not compiled as one kernel: %s", error)
        return None

    def run(*given: Any) -> Any:
        _given, result = compiled(*given)
        return result

    return run


def _compile(lowered: Lowered, options: Options) -> Compiled:
    """Options come and go between XLAs, and only affect speed, so a refused one is dropped."""
    while True:
        known = {name: value for name, value in options.items() if name not in _refused_options}
        try:
            return compile_or_load(lowered, known)
        except jax.errors.JaxRuntimeError as error:
            refused = [name for name in known if name in str(error)]
            if not refused:
                raise
            _refused_options.update(refused)


# Calling, with each compilation kept


def structure(tree: Any) -> tuple[Hashable, ...]:
    """Equal for arguments that can share a compilation."""
    leaves, treedef = jax.tree.flatten(tree)
    return treedef, tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)


def on_host(tree: Tree) -> Tree:
    """Every leaf as a NumPy array, so that a float and a float64 array have one structure."""
    return jax.tree.map(np.asarray, tree)


def call(
    function: Callable[..., Any],
    *arguments: Any,
    quick: bool = False,
    whole: bool = False,
    device: jax.Device | None = None,
    **fixed: object,
) -> Any:
    """Run a kernel in float64 under any JAX settings, NumPy in and NumPy out.

    Threads share one compilation. `fixed` arguments are hashable, and part of the structure.
    `quick` and `whole` are those of `compile_for`. Choose `quick` from the job alone (see
    `is_small`), never from the clock or the cache, so that a job always runs the same code.
    """
    arguments = on_host(arguments)
    whole = whole and one_kernel.is_on()  # so that a change of the setting compiles anew
    with _LOCK:
        kernel = _kernel(function, structure(arguments), tuple(fixed.items()), whole)
    with workflow_settings(), jax.enable_x64(True):
        program = kernel.program(arguments, device, quick)
        return on_host(program(*arguments))


class _Kernel:
    """One function on one structure of arguments: traced once, and compiled once per device."""

    def __init__(
        self,
        function: Callable[..., Any],
        _structure: Hashable,  # only to tell kernels apart in `_kernel`
        fixed: tuple[tuple[str, object], ...],
        whole: bool,
    ) -> None:
        self._function = functools.partial(function, **dict(fixed))
        # Profiles and the cache show this name.
        vars(self._function)["__name__"] = getattr(function, "__name__", "kernel")
        self._whole = whole
        self._lock = threading.Lock()
        self._programs: dict[tuple[jax.Device | None, bool], Callable[..., Any]] = {}

    def program(
        self, arguments: tuple[Any, ...], device: jax.Device | None, quick: bool
    ) -> Callable[..., Any]:
        if (device, quick) not in self._programs:
            with self._lock:
                if (device, quick) not in self._programs:  # another thread may have been first
                    self._programs[device, quick] = self._compiled(arguments, device, quick)
        return self._programs[device, quick]

    def _compiled(
        self, arguments: tuple[Any, ...], device: jax.Device | None, quick: bool
    ) -> Callable[..., Any]:
        platform = None
        if device is not None:
            arguments = jax.device_put(arguments, device)
            platform = device.platform
        with _counted():
            return compile_for(
                self._function, *arguments, platform=platform, quick=quick, whole=self._whole
            )


_kernel = functools.lru_cache(maxsize=_KERNELS_KEPT)(_Kernel)


# The time that it took


class Spent(NamedTuple):
    """What `call` has spent on tracing and compiling in this process."""

    compilations: int
    seconds: float


_spent = Spent(0, 0.0)
_under_way = 0
_was_collecting = False  # before the compilations that are under way


def spent() -> Spent:
    return _spent


def is_compiling() -> bool:
    """Whether `call` is tracing or compiling now, in any thread."""
    return _under_way > 0


@contextmanager
def _counted() -> Iterator[None]:
    """Meanwhile the collector rests, since tracing makes many objects and few cycles."""
    global _spent, _under_way, _was_collecting
    started = time.perf_counter()
    with _LOCK:
        if not _under_way:
            _was_collecting = gc.isenabled()
            gc.disable()
        _under_way += 1
    try:
        yield
    finally:
        with _LOCK:
            _under_way -= 1
            if not _under_way and _was_collecting:
                gc.enable()
    with _LOCK:
        _spent = Spent(_spent.compilations + 1, _spent.seconds + time.perf_counter() - started)
