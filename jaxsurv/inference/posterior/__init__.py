"""The posterior, and the ways to ask it for expectations and quantiles.

Every method with a free shape stands on the same three things:

    marginal     the posterior's one log density, with the rates integrated out
    peak         where that density is highest, and how it curves there
    existence    whether the posterior, and each expectation under it, is finite

They differ in how they then average: `quadrature` on nodes, `mcmc` over draws, `expansions` by a
series. `conjugate` has the closed forms given the shapes, `ebayes` averages over the rate's prior,
and `decisions` turns any of these answers into the figures of a loss.
"""
