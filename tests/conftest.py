"""Tests run in float64, and ask XLA for quick compilation in place of quick code.

Subprocess tests undo that.
"""

import gc
import os
from importlib import metadata

os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true"
    + " --xla_cpu_use_fusion_emitters=false"
    * metadata.version("jaxlib").startswith("0.10."),  # later ones abort on it
)
os.environ["JAXSURV_CACHE"] = "off"

import jax
import pytest
from hypothesis import settings

from jaxsurv.model.registry import REGISTRIES

gc.set_threshold(200_000, 20, 100)  # tracing makes many small objects and few cycles
jax.config.update("jax_traceback_in_locations_limit", 0)
settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True, scope="module")
def built_in_names():
    """A test's own `gamma` takes that name from the built-in family, but not for later modules."""
    yield
    for registry in REGISTRIES:
        registry.update(registry.built_in)


def pytest_sessionfinish():
    gc.freeze()  # on its way out, pytest would collect gigabytes of JAX's caches several times
