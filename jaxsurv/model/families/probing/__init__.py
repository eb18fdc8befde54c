"""Trying a formula out: where it is a cumulative hazard, and so what its support is."""
