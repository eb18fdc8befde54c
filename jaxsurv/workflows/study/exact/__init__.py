"""Studies by integration, in place of simulation."""
