"""Priors on the parameters. A module here adds a distribution with `PRIORS.register`."""

from jaxsurv.model.registry import import_definitions

import_definitions(__name__, first=["gamma", "normal"])
