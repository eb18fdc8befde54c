"""What an `[[estimators]]` table is, and how to add a method."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Estimator
from jaxsurv.model.registry import Registry
from jaxsurv.spec.base import Spec, as_table
from jaxsurv.spec.setting import Setting

if TYPE_CHECKING:
    import pandas as pd


class Method(Spec):
    """One method's keys, and the way from them to its kernel.

    A new estimator is one file in this folder, which is imported because it is there. It holds a
    `Method`, whose fields are the keys of the table, and an `Estimator`, which is the kernel. Then
    `fit`, studies and their tables all have it, and tests/spec/methods/test_contract.py checks it.
    This file would add `method = "shrunk"`, the MLE with its rate multiplied by `weight`::

        import dataclasses
        from typing import Annotated

        import jax.numpy as jnp
        from pydantic import Field

        from jaxsurv.errors import InputError
        from jaxsurv.inference.figures import Estimator, Figure, Label, Outcome, Task
        from jaxsurv.inference.point.maximise import maximise_objective
        from jaxsurv.model.targets.base import Target, constant
        from jaxsurv.numerics.trees import pytree, static
        from jaxsurv.spec.base import Number
        from jaxsurv.spec.methods.base import METHODS, Method
        from jaxsurv.spec.setting import Setting


        @pytree
        class ShrunkRate(Estimator):
            weight: float  # a leaf, so another value needs no new compilation
            targets: tuple[Target, ...] = static()

            def __call__(self, task: Task) -> Outcome:
                maximum = maximise_objective(task.likelihood)
                mle = maximum.point
                log_rate = mle.log_rate + jnp.log(constant(self.weight, mle))
                shrunk = dataclasses.replace(mle, log_rate=log_rate)
                figures = []
                for target in self.targets:
                    label = Label(target.name, estimator="shrunk")
                    figures.append(Figure.checked(label, target.value(shrunk), maximum.status))
                return Outcome(figures)


        @METHODS.register
        class Shrunk(Method):
            keyword = "shrunk"
            example = {"weight": 0.9}

            weight: Annotated[Number, Field(gt=0)]

            def bind(self, setting: Setting) -> Estimator:
                if setting.family.rate_name in (None, *setting.known):
                    raise InputError("it needs a rate that is free; use mle")
                return ShrunkRate(self.weight, setting.targets)

    The kernel is traced, and its arrays have the shape of the batch: `()` in a fit, and many
    replications in a study. `task.likelihood` has the failures and exposure, and `task.sample()`
    the rows. It gives each target a figure whose measure is `estimate`, under labels that differ.
    It never raises on a bad sample: where there is no estimate, the figure's status says why. A
    known parameter keeps its value, or else `bind` refuses the setting.

    Attributes:
        keyword: the value of `method` that chooses it.
        example: the other keys of a table that suits a Weibull model of one cause, whether or not
            its shape is known. The contract test runs the method with these.
    """

    keyword: ClassVar[str]
    example: ClassVar[Mapping[str, Any]] = {}

    method: str

    def bind(self, setting: Setting) -> Estimator:
        """The kernel for a cell or a fit. Raises `InputError` where the keys do not suit it.

        What differs between cells should be array leaves of the result, so that the cells share a
        compilation.
        """
        raise NotImplementedError

    def cautions(self, setting: Setting) -> list[str]:
        """Warnings that can be given before anything runs."""
        return []

    def review(self, rows: "pd.DataFrame") -> list[str]:
        """Warnings about this method's rows of a fit."""
        return []


METHODS: Registry[type[Method]] = Registry("method", lambda method: method.keyword)


def find_method(table: object) -> Method:
    """The checked keys of one `[[estimators]]` table."""
    if isinstance(table, Method):
        return table
    keys = {str(key): value for key, value in as_table(table).items()}
    if "method" not in keys:
        raise InputError(f"method is missing; add one of {', '.join(METHODS)}")
    return METHODS.find(keys["method"])(**keys)
