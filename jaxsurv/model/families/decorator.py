"""The public decorator that makes a family of a formula."""

from collections.abc import Callable
from typing import overload

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model.families.base import FAMILIES, Family
from jaxsurv.model.families.formula import Bounds, Formula, define
from jaxsurv.model.families.numerical import StartValues
from jaxsurv.model.families.vetting import vet

_DECLARATIONS = ("name", "rate", "bounds", "inverse", "start")


@overload
def family(
    formula: Formula,
    /,
    *,
    name: str | None = None,
    rate: str | None = None,
    bounds: Bounds | None = None,
    inverse: Formula | None = None,
    start: StartValues | None = None,
) -> Family: ...


@overload
def family(
    *,
    name: str | None = None,
    rate: str | None = None,
    bounds: Bounds | None = None,
    inverse: Formula | None = None,
    start: StartValues | None = None,
) -> Callable[[Formula], Family]: ...


def family(
    formula: Formula | None = None,
    /,
    *,
    name: str | None = None,
    rate: str | None = None,
    bounds: Bounds | None = None,
    inverse: Formula | None = None,
    start: StartValues | None = None,
    **misspelt: object,
) -> Family | Callable[[Formula], Family]:
    """Make a lifetime family from its cumulative hazard. Write `@family` or `@family(...)`.

    Survival is `S(t) = exp(-H(t))`. The hazard comes from autodiff, quantiles from a search, and
    moments from quadrature, so every plan and estimator works from `H` alone.

    Args:
        formula: `H(t, a, b, ...)`, written with `jax.numpy` for one time. Its arguments after the
            first are the parameters.
        name: what specs call the family. By default, the function's name.
        rate: the parameter that multiplies `H`. It unlocks profiling, competing causes, `bayes`
            and `ebayes`.
        bounds: by name, `"real"` or `(low, high)`, for parameters that are not simply positive.
        inverse: `(H, a, b, ...) -> t`, in place of a numerical inverse.
        start: starting values by name, or a function of a rough Weibull fit's `(scale, shape)`
            that gives them.
        misspelt: any other keyword is refused, with the nearest of those above.

    Returns:
        A class like `Weibull`, which specs also know by name. Without `formula`, a decorator that
        makes one.

    Raises:
        InputError: if the formula is not 0 at 0, falls, or contradicts a declaration.

    Example:
        >>> import jaxsurv as js
        >>> @js.family(rate="rate")
        ... def linear_hazard(t, rate, growth):
        ...     return rate * (t + growth * t**2 / 2)
        >>> linear_hazard.parameters
        ('rate', 'growth')
        >>> round(float(linear_hazard(rate=0.5, growth=2.0).hazard(1.0)), 3)
        1.5
    """
    for keyword in misspelt:
        raise InputError(unknown_name("argument of family", keyword, _DECLARATIONS))

    def make(formula: Formula) -> Family:
        made = define(formula, name=name, rate=rate, bounds=bounds, inverse=inverse, start=start)
        FAMILIES.check_free(made.name)  # before the costlier checks
        made.information = vet(made)
        FAMILIES.add_own(made)
        return made

    return make if formula is None else make(formula)
