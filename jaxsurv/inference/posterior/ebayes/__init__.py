"""Bayes figures averaged over the prior's own parameters."""
