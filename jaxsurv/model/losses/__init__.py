"""Losses: what a wrong estimate costs. A module here adds one with `LOSSES.register`."""

from jaxsurv.model.registry import import_definitions

import_definitions(__name__, first=["standard", "balanced"])
