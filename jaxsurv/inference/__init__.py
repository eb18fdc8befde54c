"""Estimators: a task in, and figures out, each with a status for every sample.

`figures` says what all of them take and give. `point` finds the maximum of an objective,
`intervals` surrounds it, and `mle` joins the two. `posterior` holds the Bayesian methods.
"""
