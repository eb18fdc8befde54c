"""The model: families, plans, samples, targets, losses and priors.

Internal kernels keep replications on the *last* axes, which is what vectorises on a CPU. A value
per replication has shape `batch`; rows and causes come first, as `(rows, *batch)` and
`(causes, *batch)`, with axes of length 1 where a value is shared. One sample is the case
`batch = ()`. In an annotation, `*batch` also covers any axes that broadcast in front, such as the
nodes of a quadrature.
"""
