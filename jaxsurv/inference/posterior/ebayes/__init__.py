"""E-Bayes: Bayes figures averaged over the two parameters of the rate's Gamma(a, b) prior.

- `estimator` says what is averaged, and when the average exists.
- `hyperpriors` holds the densities of `(a, b)`, on the square `0 < a < 1`, `0 < b < upper`.
- `averaging` integrates over that square, with the nodes of `rules` and the weights of `channels`.
"""
