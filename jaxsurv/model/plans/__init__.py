"""Censoring plans.

To add one, put a module here with a subclass of `Plan` under `@PLANS.register`; `base.Plan` shows
how. It declares its `settings` and gives a `rule.Rule`, which is all that the simulator, the
known-shape totals, the bootstrap and the `check` of data read. `stopping` says when a test ends.
"""

from jaxsurv.model.registry import import_definitions

import_definitions(__name__, first=["schemes"])
