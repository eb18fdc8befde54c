"""Whether a posterior, and the expectations under it, exist. `rule` decides for every method."""
