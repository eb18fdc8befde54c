"""Where a study's blocks run."""
