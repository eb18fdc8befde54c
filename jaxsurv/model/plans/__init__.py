"""Censoring plans. A module here adds one with `PLANS.register`."""

from jaxsurv.model.registry import import_definitions

import_definitions(__name__, first=["schemes"])
