"""Study and analysis specs: their keys, their checks, and the kernels that they name."""
