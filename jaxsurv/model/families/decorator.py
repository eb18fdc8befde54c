"""The public decorator that makes a family of a formula."""

import functools
from collections.abc import Callable
from typing import overload

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model.families.base import FAMILIES, Family
from jaxsurv.model.families.expressions import Form
from jaxsurv.model.families.formula import Bounds, Formula, define
from jaxsurv.model.families.identifiability import structural_information
from jaxsurv.model.families.numerical import StartValues
from jaxsurv.model.families.probing.supports import DeclaredSupport, read_support
from jaxsurv.model.families.vetting import vet, vet_settled

_DECLARATIONS = ("name", "survival", "cdf", "support", "rate", "bounds", "inverse", "start")


@overload
def family(
    formula: Formula,
    /,
    *,
    name: str | None = None,
    survival: bool = False,
    cdf: bool = False,
    support: DeclaredSupport | None = None,
    rate: str | None = None,
    bounds: Bounds | None = None,
    inverse: Formula | None = None,
    start: StartValues | None = None,
) -> Family: ...


@overload
def family(
    *,
    name: str | None = None,
    survival: bool = False,
    cdf: bool = False,
    support: DeclaredSupport | None = None,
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
    survival: bool = False,
    cdf: bool = False,
    support: DeclaredSupport | None = None,
    rate: str | None = None,
    bounds: Bounds | None = None,
    inverse: Formula | None = None,
    start: StartValues | None = None,
    **misspelt: object,
) -> Family | Callable[[Formula], Family]:
    """Make a lifetime family from one formula. Write `@family` or `@family(...)`.

    The formula is the cumulative hazard `H(t)`, the survival function `S(t) = exp(-H(t))` or the
    distribution function `F(t) = 1 - S(t)`. Type it as a paper prints it: it needs no guard outside
    its range. The hazard, quantiles and moments follow, so every plan and estimator works.

    Args:
        formula: `H(t, a, b, ...)`, written with `jax.numpy` for one time. Its arguments after the
            first are the parameters.
        name: what specs call the family. By default, the function's name.
        survival: the formula is `S(t)`.
        cdf: the formula is `F(t)`.
        support: the range of the lifetimes: `"real"`, or `(low, high)`. An end is a number, a
            parameter's name, or None for no end. By default it is found from the formula.
        rate: the parameter that multiplies `H`. It unlocks profiling, competing causes with a
            common shape, `bayes` and `ebayes`.
        bounds: by name, `"real"` or `(low, high)`, for parameters that are not simply positive.
            On the real line a location, as `mu` in `t - mu`, is real unless it is named here.
        inverse: `(value, a, b, ...) -> t`, the time at which the formula has that value, in place
            of a search.
        start: starting values by name, or a function of a rough Weibull fit's `(scale, shape)`
            that gives them.
        misspelt: any other keyword is refused, with the nearest of those above.

    Returns:
        A class like `Weibull`, which specs also know by name. Without `formula`, a decorator that
        makes one.

    Raises:
        InputError: if the formula is no distribution, or contradicts a declaration.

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

    form = _form(survival, cdf)

    def make(formula: Formula) -> Family:
        defined = functools.partial(
            define, formula, name=name, rate=rate, inverse=inverse, start=start, form=form
        )
        draft = defined(bounds=bounds)
        FAMILIES.check_free(draft.name)  # before the costlier checks
        if support is not None:
            draft = defined(bounds=bounds, support=read_support(support, draft.parameters))
        found = vet(draft, has_support=support is not None)

        ranges = {**dict.fromkeys(found.locations, "real"), **(bounds or {})}
        made = defined(bounds=ranges, support=found.support)
        vet_settled(made)
        made.information = structural_information(made)
        FAMILIES.add_own(made)
        return made

    return make if formula is None else make(formula)


def _form(survival: object, cdf: object) -> Form:
    """Which function of time the formula is."""
    for keyword, flag in (("survival", survival), ("cdf", cdf)):
        if not isinstance(flag, bool):
            raise InputError(
                f"{keyword} must be True or False; the formula is the function that is decorated"
            )
    if survival and cdf:
        raise InputError("a formula is S(t) or F(t), not both; give survival=True or cdf=True")
    return "survival" if survival else "cdf" if cdf else "hazard"
