"""Targets: the quantities to estimate. A module here adds one with `TARGETS.register`."""

from jaxsurv.model.registry import import_definitions

import_definitions(__name__, first=["parameters"])
