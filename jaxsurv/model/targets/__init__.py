"""Targets: the quantities to estimate."""
