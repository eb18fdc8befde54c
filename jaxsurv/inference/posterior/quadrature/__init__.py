"""Bayes with free shapes and no MCMC: the rates integrate out, and the shapes are left to quadrature."""
