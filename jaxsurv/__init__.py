"""Simulate and analyse censored life tests on JAX.

The public names are those in `__init__.pyi`; the modules behind them are internal. A name loads on
first use, so that importing the package imports no JAX and changes none of its settings.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
