"""`design`: a spec in, a `DesignResult` out."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.plans.removals import format_removals, resolve_removals
from jaxsurv.reading.specs import read_spec
from jaxsurv.spec.base import located
from jaxsurv.spec.design import DesignSpec
from jaxsurv.workflows.design import exhaustive, local
from jaxsurv.workflows.design.problem import Problem
from jaxsurv.workflows.design.ranking import Ranking, Scheme
from jaxsurv.workflows.design.result import DesignResult
from jaxsurv.workflows.plugins import Paths, load_plugins

MOST_ROWS = 1_000
_USUAL = ("first", "last", "even")
_CAP_SLACK = 1e-10  # a duration copied from a result must meet itself
_ORIGIN_ROUNDINGS = 4  # so must one to which a far origin was added


def design(
    spec: str | os.PathLike[str] | Mapping[str, Any], *, top: int = 10, plugins: Paths = None
) -> DesignResult:
    """Find the removals of a progressive test that minimise a criterion.

    A test of `n` units that ends at failure `m` can withdraw the other `n - m` in
    `C(n - 1, m - 1)` ways. Up to five million are all tried (fewer with over four unknown
    parameters); beyond that the search is local. With `x[i]` the time of failure `i` and `s` the
    gradient of the log hazard there, a scheme's expected information is

        I = sum(i = 1..m) E[s(x[i]) s(x[i])']

    and the criteria are

        "variance(TARGET)"   g' inv(I) g, where g is the target's gradient
        "determinant"        det(inv(I))
        "trace"              trace(inv(I))
        "duration"           E[x[m]]

    Args:
        spec: a TOML file, or a dict with the same keys: `n`, `m`, `criterion` and `model` (a table,
            or an object such as `Weibull(0.5, 1.5)`). It may also have `group_size`, for
            first-failure censoring, and `max_duration`, a cap on the expected duration.
        top: how many schemes to list, up to 1,000.
        plugins: Python files to run first, for the families they define.

    Returns:
        A `DesignResult`, with the best schemes and the usual ones for comparison.

    Raises:
        InputError: if the spec is wrong, the criterion does not exist under the model, or no scheme
            meets `max_duration`.

    Example:
        >>> import jaxsurv as js
        >>> spec = {"n": 20, "m": 5, "criterion": "variance(quantile(0.1))", "max_duration": 1.2}
        >>> result = js.design({**spec, "model": js.Weibull(0.5, 1.5)}, top=2)
        >>> result.table.round(4)
           removals   value  duration
        0    0*4 15  0.0204    0.6638
        1  0*3 1 14  0.0204    0.6703
        >>> js.Progressive(result.table["removals"][0])
        Progressive('0*4 15', group_size=1)
    """
    load_plugins(plugins)
    keys, name = read_spec(spec)
    top = checks.whole("top", top, 1, MOST_ROWS)
    # Infinite means and singular matrices pass through the arithmetic, and `Criterion` reads them
    # off at the end.
    with located(name), np.errstate(all="ignore"):
        checked = DesignSpec(**keys)
        problem = Problem.of(checked)
        ranking = ranking_for(problem, checked.max_duration)
        usual = [resolve_removals(scheme, checked.n, checked.m) for scheme in _USUAL]
        if exhaustive.is_feasible(problem.mixer):
            search = "exhaustive"
            found = exhaustive.search_all(problem.mixer, ranking, top)
        else:
            search = "local"
            found = local.search_locally(problem.mixer, ranking, top, usual)
        evaluated = problem.evaluate([*usual, np.array(found.best[0].removals)])
        allowed = evaluated[:-1, 1] <= ranking.max_duration
        comparison = _comparison(usual, problem.from_zero(evaluated), allowed)
    return DesignResult(
        table=_table(found.best, problem),
        comparison=comparison,
        search=search,
        _spec=checked,
        _evaluated=found.evaluated,
        _finished=found.finished,
    )


def ranking_for(problem: Problem, max_duration: float | None) -> Ranking:
    """How to rank the schemes. Refuses a cap that none meets."""
    # `last` keeps the most units on test throughout, so no scheme is shorter.
    last = resolve_removals("last", problem.mixer.n, problem.mixer.m)
    (value,), (shortest,) = problem.criterion(problem.mixer.totals(last))
    cap = math.inf if max_duration is None else max_duration - problem.origin
    cap += _CAP_SLACK * abs(cap) + _ORIGIN_ROUNDINGS * math.ulp(problem.origin)
    if shortest > cap:
        raise InputError(
            f"no scheme meets max_duration = {max_duration:g}: the shortest, 'last', has an "
            f"expected duration of {shortest + problem.origin:.6g}; "
            "raise max_duration, n or group_size, or lower m"
        )
    return Ranking(problem.criterion, max_duration=cap, unit=value if value < math.inf else 1.0)


def _table(schemes: list[Scheme], problem: Problem) -> pd.DataFrame:
    results = np.array([(merit.value, merit.duration) for merit, _ in schemes])
    values, durations = problem.from_zero(results).T
    removals = [format_removals(scheme.removals) for scheme in schemes]
    return pd.DataFrame({"removals": removals, "value": values, "duration": durations})


def _comparison(
    usual: list[Int[np.ndarray, "m"]],
    evaluated: Float[np.ndarray, "schemes 2"],
    allowed: Bool[np.ndarray, "usual"],
) -> pd.DataFrame:
    """The last scheme that was `evaluated` is the best. A ratio to a negative time is NaN."""
    values, durations = evaluated[:-1].T
    best_value, _ = evaluated[-1]
    ratios = np.where(values == best_value, 1, values / best_value)  # inf / inf is 1
    return pd.DataFrame(
        {
            "name": _USUAL,
            "removals": [format_removals(removals) for removals in usual],
            "value": values,
            "duration": durations,
            "ratio": ratios if best_value > 0 else math.nan,
            "allowed": allowed,
        }
    )
