"""Lowering a whole program so that XLA compiles it to one native function on a CPU.

XLA normally makes a kernel of each fused loop and schedules them at run time, at a few hundred nanoseconds a call. It
also has an emitter for a call marked as small, which writes the callee's loops and branches into one function. Without
the calls, tiles can be small enough for the first-level cache.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax import lax
from jax.extend.mlir import ir

from jaxsurv.runtime import environment

VARIABLE = "JAXSURV_ONE_KERNEL"
LARGEST_TILE = 128  # with no calls between loops, a tile that fits the first-level cache is best

SUPPORTED = jax.__version_info__ < (0, 13)
"""The mark is not a public interface, and the emitter aborts the process on a surprise, so only tested XLAs get it."""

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


def lower_as_one_kernel(program: Callable[..., Any], *arguments: Any) -> Any | None:
    """A lowering that returns `(arguments, program(*arguments))`; None if the program cannot be one kernel."""
    # The emitter aborts on a parameter that nothing reads, and returning one reads it.
    callee = jax.jit(
        lambda *inner: (jax.tree.map(lax.optimization_barrier, inner), program(*inner))
    )

    def caller(*outer: Any) -> Any:
        return callee(*outer)

    caller.__name__ = program.__name__  # for profiles and the cache
    lowered = jax.jit(caller).lower(*arguments)
    module: Any = lowered.compiler_ir()
    operations = list(_operations(module.operation))
    if any(map(_calls_a_library, operations)):
        return None
    with module.context:
        marks = ir.DictAttr.get({name: ir.StringAttr.get(value) for name, value in _MARKS.items()})
        for operation in _operations(ir.SymbolTable(module.operation)["main"]):
            if operation.name == "func.call":
                operation.attributes["mhlo.frontend_attributes"] = marks
        for operation in operations:
            if operation.name == "stablehlo.optimization_barrier":
                _replace_barrier(operation)
    return lowered


def _operations(root: Any) -> Iterator[Any]:
    for region in root.regions:
        for block in region.blocks:
            for child in block.operations:
                yield child.operation
                yield from _operations(child)


def _calls_a_library(operation: Any) -> bool:
    """Such calls go through XLA's runtime, which the emitter cannot reach."""
    name = operation.name.partition(".")[2]
    if name == "dot_general":
        return "batching" in str(operation.attributes["dot_dimension_numbers"])
    return name in _LIBRARY_CALLS


def _replace_barrier(barrier: Any) -> None:
    """The emitter has no barrier. A dependency on an empty token stops fusion as well, and costs nothing either."""
    with ir.InsertionPoint(barrier), barrier.location:
        token = ir.Operation.create(
            "stablehlo.after_all", [ir.Type.parse("!stablehlo.token")]
        ).result
        for operand, result in zip(barrier.operands, barrier.results, strict=True):
            kept = ir.Operation.create("mhlo.add_dependency", [operand.type], [operand, token])
            result.replace_all_uses_with(kept.result)
    barrier.erase()
