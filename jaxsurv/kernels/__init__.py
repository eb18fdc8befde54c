"""The public functions for `jit`, `vmap` and `grad`."""
