"""The `[[estimators]]` tables. A module here adds one with `METHODS.register`."""

from jaxsurv.model.registry import import_definitions

import_definitions(__name__)
