"""Lifetime families."""
