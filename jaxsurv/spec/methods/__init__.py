"""The `[[estimators]]` tables. A module here defines `METHOD`, and its name is the table's `method`."""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.inference.figures import Estimator
from jaxsurv.spec.base import Spec, as_table
from jaxsurv.spec.setting import Setting

if TYPE_CHECKING:
    import pandas as pd


class Method(Spec):
    """One method's keys."""

    method: str

    def bind(self, setting: Setting) -> Estimator:
        """The kernel for a cell or a fit. Raises `InputError` where the keys do not suit it.

        What differs between cells should be array leaves of the result, so that cells share a compilation.
        """
        raise NotImplementedError

    def cautions(self, setting: Setting) -> list[str]:
        """Warnings that can be given before anything runs."""
        return []

    def review(self, rows: "pd.DataFrame") -> list[str]:
        """Warnings about this method's rows of a fit."""
        return []


def find_method(table: Any) -> Method:
    if isinstance(table, Method):
        return table
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    if "method" not in as_table(table):
        raise InputError(f"method is missing; add one of {', '.join(names)}")
    if table["method"] not in names:
        raise InputError(unknown_name("method", table["method"], names))
    return importlib.import_module(f"{__name__}.{table['method']}").METHOD(**{str(k): v for k, v in table.items()})
