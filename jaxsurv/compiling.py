"""How `fit` and `run_study` compile their kernels."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

# Tiles are small and cores are given whole blocks, so on a CPU these only add overhead: library calls for reductions,
# reductions rewritten as windows, and single loops split over threads. The last pass would drop `keep` before fusion.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner,cse_barrier_expander",
    "xla_cpu_prefer_vector_width": 512,
}


def compile_for(function: Callable[..., Any], *arguments: Any, platform: str | None = None) -> Any:
    """`function`, compiled for arguments like these. Call it inside `jax.enable_x64(True)`."""
    lowered = jax.jit(function).lower(*arguments)
    if (platform or jax.default_backend()) == "cpu":
        try:
            return lowered.compile(_CPU_OPTIONS)
        except jax.errors.JaxRuntimeError as error:
            if "option" not in str(error):  # another XLA may not know them, and they only affect speed
                raise
    return lowered.compile()


def structure(tree: Any) -> tuple[Any, ...]:
    """Equal for arguments that can share a compilation."""
    leaves, treedef = jax.tree.flatten(tree)
    return treedef, tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)


def on_host(tree: Any) -> Any:
    """Every leaf as a NumPy array, so that a Python float and a float64 array are the same structure."""
    return jax.tree.map(np.asarray, tree)


def call(function: Callable[..., Any], *arguments: Any, **fixed: Any) -> Any:
    """Run a kernel in float64, NumPy in and NumPy out. Safe in threads, which share one compilation.

    `fixed` arguments are hashable, and part of the structure.
    """
    arguments = on_host(arguments)
    with _SLOTS_LOCK:
        slot = _slot(function, structure(arguments), tuple(fixed.items()))
    with jax.enable_x64(True):
        with slot.lock:
            if slot.program is None:
                slot.program = compile_for(functools.partial(function, **fixed), *arguments)
        return on_host(slot.program(*arguments))


class _Slot:
    def __init__(self, *key: Any) -> None:
        self.lock = threading.Lock()
        self.program: Any = None


_slot = functools.lru_cache(maxsize=128)(_Slot)
_SLOTS_LOCK = threading.Lock()
