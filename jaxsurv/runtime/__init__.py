"""All that depends on how JAX and XLA work inside.

That is the compiler's options, the one kernel, fusion, the cache, devices, and JAX's settings.
"""
