"""The posterior given the shapes, where gamma priors on the rates are conjugate.

This is the fast path for an objective that has a `rate_form`. In the order of use:

- `rates`: the joint posterior of the causes' rates.
- `variables`, `shares`: the one random number that a target depends on.
- `conditional`: the target's posterior. It comes from the closed forms in `gamma` and `mixture`,
  or else from `numerical`, on the nodes of `panels`.
- `intervals`: its quantiles and intervals.
- `workload`: what all that costs, for any estimator that is built on it.

Everything here broadcasts, so the leading axes of `*batch` may be quadrature nodes over the shapes
or over the hyperprior.
"""
