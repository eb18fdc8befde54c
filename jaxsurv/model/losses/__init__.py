"""Losses, each written once in terms of posterior expectations."""
