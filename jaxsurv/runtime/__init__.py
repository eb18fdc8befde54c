"""All that depends on how JAX and XLA work inside: options, the one kernel, fusion, the cache and devices."""
