"""The posterior, and the ways to ask it for expectations and quantiles."""
