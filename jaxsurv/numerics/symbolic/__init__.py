"""A small compiler for formulas: from a jaxpr to an expression, and from that back to JAX.

In between, `log(exp(x))` cancels, sums and products move to logarithms so that nothing overflows,
and derivatives are taken on paper, so that they share one evaluation of each `exp` and `log`.
"""
