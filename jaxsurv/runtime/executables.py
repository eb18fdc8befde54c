"""Compiling a lowered program, or loading it from the cache.

JAX's own persistent cache cannot serve. It is one for the whole process, fixed at the first
compilation, so turning it on would take in the caller's programs and could not be undone.
"""

import functools
import hashlib
import logging
import os
import platform
import sys
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from jaxsurv.runtime import cache

_CPU_FIELDS = ("flags", "Features", "model name", "CPU part")  # of /proc/cpuinfo, on x86 and ARM
_logger = logging.getLogger(__name__)


def compile_or_load(lowered: Lowered, options: dict[str, Any]) -> Compiled:
    """`lowered.compile(options)`. Only that can raise: any other trouble is a miss."""
    folder = None if _is_left_to_jax() else cache.folder()
    if folder is None:
        return lowered.compile(options)
    key = None
    try:
        key = _key(lowered, options)
        if key and (content := cache.read(folder, key)):
            return _loaded(content, lowered)
    except Exception as error:
        _logger.debug("not loaded from the cache: %r", error)
    compiled = lowered.compile(options)
    if key:
        try:
            content, _in_tree, _out_tree = serialize_executable.serialize(compiled)
            cache.write(folder, key, content)
        except Exception as error:
            _logger.debug("not kept in the cache: %r", error)
    return compiled


def _is_left_to_jax() -> bool:
    """Whether the caller has given JAX a cache, or has told it to use none."""
    settings: Any = jax.config
    return bool(settings.jax_compilation_cache_dir) or not settings.jax_enable_compilation_cache


def _loaded(content: bytes, lowered: Lowered) -> Compiled:
    """The trees are this process's own, so that none of the package's classes is ever stored."""
    device = _device(lowered)
    return serialize_executable.deserialize_and_load(
        content, lowered.in_tree, lowered.out_tree, device.client, execution_devices=[device]
    )


def _key(lowered: Lowered, options: dict[str, Any]) -> str | None:
    """A hash of all that decides the executable; None if that is of no use to another process."""
    lowering: Any = lowered._lowering
    if lowering.compile_args["host_callbacks"]:
        return None
    device = _device(lowered)
    facts = (
        lowered.as_text(),
        # The text lacks the arguments that go unread, so it does not say which those are.
        sorted(lowering.compile_args["kept_var_idx"]),
        jax.tree.leaves(lowered.in_avals),
        lowering.compile_args["committed"],
        sorted(options.items()),
        os.environ.get("XLA_FLAGS", ""),
        (sys.version, jax.__version__, jaxlib.__version__, device.client.platform_version),
        (device.platform, device.device_kind, device.id),
        _processor(),
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _device(lowered: Lowered) -> jax.Device:
    lowering: Any = lowered._lowering
    (device,) = lowering._device_list
    return device


@functools.cache
def _processor() -> list[str]:
    """Machines may share a home folder, and code made for one can crash another.

    Where the system does not list the CPU's features, an entry serves one machine only.
    """
    try:
        lines = Path("/proc/cpuinfo").read_text(errors="replace").splitlines()
    except OSError:
        lines = []
    features = sorted({line for line in lines if line.startswith(_CPU_FIELDS)})
    return features or [platform.machine(), platform.node()]
