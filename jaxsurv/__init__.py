"""Simulate and analyse censored life tests on JAX."""

__version__ = "0.1.0"
