"""Lifetime families. A module here adds one with `FAMILIES.register`."""

from jaxsurv.model.registry import import_definitions

import_definitions(__name__, first=["closed_forms", "catalogue"])
