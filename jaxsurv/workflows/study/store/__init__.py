"""A study's folder: its results, its checkpoint and its lock."""
