"""Lowering a whole program so that XLA compiles it to one native function on a CPU.

XLA normally makes a kernel of each fused loop and schedules them at run time, at a few hundred
nanoseconds a call. It also has an emitter for a call marked as small, which writes the callee's
loops and branches into one function. Without the calls, tiles can be small enough for the
first-level cache.

The mark is not a public interface, and the emitter aborts the process on a surprise. So only tested
XLAs get it, and `JAXSURV_ONE_KERNEL=off` turns it off.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.extend.mlir import ir
from jax.stages import Lowered

from jaxsurv.runtime import environment
from jaxsurv.runtime.fusion import barrier

VARIABLE = "JAXSURV_ONE_KERNEL"
SUPPORTED = jax.__version_info__ < (0, 13)
LARGEST_TILE = 128  # with no calls between loops, a tile that fits the first-level cache is best

_MARKS = {"xla_cpu_small_call": "true", "inlineable": "false"}
_LIBRARY_CALLS = {
    "cholesky",
    "composite",
    "convolution",
    "custom_call",
    "fft",
    "sort",
    "top_k",
    "triangular_solve",
}


def is_on() -> bool:
    """Whether programs are to be compiled as one kernel. The environment is read each time."""
    return SUPPORTED and not environment.is_off(VARIABLE)


def lower_as_one_kernel(program: Callable[..., Any], *arguments: Any) -> Lowered | None:
    """A lowering that returns `(arguments, program(*arguments))`; None if it cannot be one."""
    lowered = jax.jit(_as_one_call(program)).lower(*arguments)
    module: Any = lowered.compiler_ir()
    operations = list(_operations(module.operation))
    if any(map(_calls_a_library, operations)):
        return None
    with module.context:
        _mark_calls(ir.SymbolTable(module.operation)["main"])
        for operation in operations:
            if operation.name == "stablehlo.optimization_barrier":
                _replace_barrier(operation)
    return lowered


def _as_one_call(program: Callable[..., Any]) -> Callable[..., Any]:
    """A function that does nothing but make one call, which can then be marked."""

    @jax.jit
    def callee(*arguments: Any) -> tuple[Any, Any]:
        # The emitter aborts on a parameter that nothing reads, and returning one reads it.
        return jax.tree.map(barrier, arguments), program(*arguments)

    def caller(*arguments: Any) -> tuple[Any, Any]:
        return callee(*arguments)

    caller.__name__ = program.__name__  # for profiles and the cache
    return caller


def _mark_calls(function: Any) -> None:
    marks = ir.DictAttr.get({name: ir.StringAttr.get(value) for name, value in _MARKS.items()})
    for operation in _operations(function):
        if operation.name == "func.call":
            operation.attributes["mhlo.frontend_attributes"] = marks


def _operations(root: Any) -> Iterator[Any]:
    """Every MLIR operation inside this one, at any depth."""
    for region in root.regions:
        for block in region.blocks:
            for child in block.operations:
                yield child.operation
                yield from _operations(child)


def _calls_a_library(operation: Any) -> bool:
    """Such calls go through XLA's runtime, which the emitter cannot reach."""
    _dialect, _, name = operation.name.partition(".")
    if name == "dot_general":
        return "batching" in str(operation.attributes["dot_dimension_numbers"])
    return name in _LIBRARY_CALLS


def _replace_barrier(operation: Any) -> None:
    """The emitter has no barrier. A dependency on an empty token also stops fusion at no cost."""
    with ir.InsertionPoint(operation), operation.location:
        token_type = ir.Type.parse("!stablehlo.token")
        token = ir.Operation.create("stablehlo.after_all", [token_type]).result
        for operand, result in zip(operation.operands, operation.results, strict=True):
            kept = ir.Operation.create("mhlo.add_dependency", [operand.type], [operand, token])
            result.replace_all_uses_with(kept.result)
    operation.erase()
