"""The cores and devices that JAX finds on this machine."""

import os
import re
from collections.abc import Sequence

import jax

from jaxsurv.errors import InputError

_DEVICE_NAME = re.compile(r"(?P<platform>[a-z]+)(?::(?P<numbers>\d+(?:,\d+)*))?")


def usable_cores() -> int:
    """The cores that this process may run on; all of them, where the system does not say."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def find_devices(name: object) -> list[jax.Device]:
    """The local devices that "cpu", "gpu" or "gpu:0,2" stands for. None is those JAX prefers."""
    if name is None:
        return list(jax.local_devices())
    platform, numbers = _read_name(name)
    try:
        devices = list(jax.local_devices(backend=platform))
    except RuntimeError:
        fix = f"use {jax.default_backend()}"
        if platform in ("gpu", "cuda"):
            fix = f"install jaxsurv with its [cuda] extra and check the driver, or {fix}"
        raise InputError(f"device {name}: JAX finds no {platform} here; {fix}") from None
    if not numbers:
        return devices
    if numbers[-1] >= len(devices):
        raise InputError(
            f"device {name}: JAX finds {len(devices)} of that kind, numbered from 0; "
            "choose among those"
        )
    return [devices[number] for number in numbers]


def _read_name(name: object) -> tuple[str, list[int]]:
    """The platform, and any numbers after it, in order and without repeats."""
    match = _DEVICE_NAME.fullmatch(name.lower().replace(" ", "")) if type(name) is str else None
    if match is None:
        raise InputError(
            f"device must be a name such as 'cpu', 'gpu' or 'gpu:0,1', not {name!r:.60}"
        )
    numbers = match["numbers"].split(",") if match["numbers"] else []
    return match["platform"], sorted(set(map(int, numbers)))


def describe(devices: Sequence[jax.Device]) -> dict[str, str | int]:
    """Devices of one kind, for the record of a run."""
    return {
        "platform": devices[0].platform,
        "kind": devices[0].device_kind,
        "devices": len(devices),
    }


def is_out_of_memory(error: Exception) -> bool:
    """Whether a device had no room for a call. JAX raises either class, by the call's route."""
    from_xla = isinstance(error, jax.errors.JaxRuntimeError | ValueError)
    return from_xla and "RESOURCE_EXHAUSTED" in str(error)
