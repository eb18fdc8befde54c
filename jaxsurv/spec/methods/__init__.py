"""The `[[estimators]]` tables. A new file here adds one; `base.Method` shows how."""

from jaxsurv.model.registry import import_definitions

import_definitions(__name__)
