"""The public decorator that makes a family of a formula."""

from collections.abc import Callable
from typing import Any, overload

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model.families.base import FAMILIES, Family
from jaxsurv.model.families.formula import Formula, define
from jaxsurv.model.families.vetting import vet


@overload
def family(formula: Formula, /, **declarations: Any) -> Family: ...


@overload
def family(**declarations: Any) -> Callable[[Formula], Family]: ...


def family(formula: Formula | None = None, /, **declarations: Any) -> Any:
    """Make a family from its cumulative hazard `H(t, a, b, ...)`, written with `jax.numpy` for one time.

    The result is a class like `Weibull`, and specs know it by the function's name.

    Args:
        name: another name for specs.
        rate: the parameter that multiplies `H`. It unlocks profiling, competing causes, `bayes` and `ebayes`.
        bounds: for parameters that are not simply positive, `"real"` or `(low, high)`.
        inverse: `(H, a, b, ...) -> t`, in place of a numerical inverse.
        start: starting values by name, or a function of a rough Weibull fit's `(scale, shape)` that gives them.
    """
    for key in declarations:
        if key not in (valid := ("name", "rate", "bounds", "inverse", "start")):
            raise InputError(unknown_name("argument of family", key, valid))
    if formula is None:
        return lambda formula: family(formula, **declarations)
    made = define(formula, **declarations)
    FAMILIES.check_free(made.name)
    made.information = vet(made)
    FAMILIES.add_own(made)
    return made
