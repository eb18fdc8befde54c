"""What an `[[estimators]]` table is."""

from typing import TYPE_CHECKING, Any, ClassVar

from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Estimator
from jaxsurv.model.registry import Registry
from jaxsurv.spec.base import Spec, as_table
from jaxsurv.spec.setting import Setting

if TYPE_CHECKING:
    import pandas as pd


class Method(Spec):
    """One method's keys."""

    keyword: ClassVar[str]
    """The value of `method` that chooses it."""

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


METHODS: Registry[type[Method]] = Registry("method", lambda method: method.keyword)


def find_method(table: Any) -> Method:
    if isinstance(table, Method):
        return table
    if "method" not in as_table(table):
        raise InputError(f"method is missing; add one of {', '.join(METHODS)}")
    return METHODS.find(table["method"])(**{str(key): value for key, value in table.items()})
