"""The public functions for `jit`, `vmap` and `grad`.

Each checks its arguments, calls the estimator that `fit` and a study call, and gathers the figures
into a result in which whatever does not exist is NaN.
"""
