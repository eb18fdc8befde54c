"""The maximum of an objective."""
