"""One file per method: a likelihood in, estimates and a status out."""
