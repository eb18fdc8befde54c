"""Censoring plans."""
