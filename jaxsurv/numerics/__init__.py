"""Numerical building blocks. They know nothing of life tests."""
