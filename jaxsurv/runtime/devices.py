"""The cores and devices that JAX finds on this machine."""

import os
import re
from collections.abc import Sequence
from typing import Any

import jax

from jaxsurv.errors import InputError


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def find_devices(name: object) -> list[Any]:
    """The local devices that "cpu", "gpu" or "gpu:0,2" stands for. None is all those that JAX prefers."""
    if name is None:
        return list(jax.local_devices())
    match = (
        re.fullmatch(r"([a-z]+)(?::(\d+(?:,\d+)*))?", name.lower().replace(" ", ""))
        if type(name) is str
        else None
    )
    if match is None:
        raise InputError(
            f"device must be a name such as 'cpu', 'gpu' or 'gpu:0,1', not {name!r:.60}"
        )
    platform, numbers = match.groups()
    try:
        devices = list(jax.local_devices(backend=platform))
    except RuntimeError:
        fix = (
            "install jaxsurv with its [cuda] extra and check the driver, or "
            if platform in ("gpu", "cuda")
            else ""
        )
        raise InputError(
            f"device {name}: JAX finds no {platform} here; {fix}use {jax.default_backend()}"
        ) from None
    chosen = (
        sorted({int(number) for number in numbers.split(",")}) if numbers else range(len(devices))
    )
    if chosen[-1] >= len(devices):
        raise InputError(
            f"device {name}: JAX finds {len(devices)} of that kind, numbered from 0; choose among those"
        )
    return [devices[number] for number in chosen]


def describe(devices: Sequence[Any]) -> dict[str, Any]:
    return {
        "platform": devices[0].platform,
        "kind": devices[0].device_kind,
        "devices": len(devices),
    }


def is_out_of_memory(error: Exception) -> bool:
    """Whether a device had no room for a call. JAX raises either class, by the call's route."""
    from_xla = isinstance(error, jax.errors.JaxRuntimeError | ValueError)
    return from_xla and "RESOURCE_EXHAUSTED" in str(error)
