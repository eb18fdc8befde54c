"""Estimators run over simulated samples.

`run` reads a spec, and `cells` crosses its models with its plans. `execution` has `schedule` cut
the cells into blocks, and gives those to one of the `runners`. A `block`, in one or several
`parts`, loops over tiles of replications, each simulated and estimated by `replication`, and keeps
only sums. `tally` merges the sums, with a `sketch` for medians. `summary` makes the long table,
with its `cautions`, and `result` holds it.

This file imports nothing, so that a stored result opens without JAX.
"""

LEFT_OUT_COLUMNS = ["cell", "target", "estimator", "loss", "prior", "interval", "reason", "count"]
