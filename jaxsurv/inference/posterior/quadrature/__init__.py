"""Bayes with free shapes and no MCMC: the rates integrate out, and quadrature does the shapes."""
