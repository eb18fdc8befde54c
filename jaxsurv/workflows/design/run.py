"""`design`: a spec in, a `DesignResult` out."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.plans.removals import format_removals, resolve_removals
from jaxsurv.reading.specs import read_spec
from jaxsurv.spec.base import located
from jaxsurv.spec.design import DesignSpec
from jaxsurv.workflows.design import exhaustive, local
from jaxsurv.workflows.design.problem import Problem
from jaxsurv.workflows.design.ranking import Ranking
from jaxsurv.workflows.design.result import DesignResult
from jaxsurv.workflows.plugins import Paths, load_plugins

MOST_ROWS = 1_000
_USUAL = ("first", "last", "even")


def ranking_for(problem: Problem, max_duration: float | None) -> Ranking:
    """`last` keeps the most units on test throughout, so no scheme is shorter."""
    last = resolve_removals("last", problem.mixer.n, problem.mixer.m)
    (value,), (shortest,) = problem.criterion(problem.mixer.totals(last))
    cap = (max_duration or math.inf) * (
        1 + 1e-10
    )  # a duration copied from a result must meet itself
    if shortest > cap:
        raise InputError(
            f"no scheme meets max_duration = {max_duration:g}: the shortest, 'last', has an expected duration of "
            f"{shortest:.6g}; raise max_duration, n or group_size, or lower m"
        )
    return Ranking(problem.criterion, cap, value if value < math.inf else 1.0)


def design(
    spec: str | os.PathLike[str] | Mapping[str, Any], *, top: int = 10, plugins: Paths = None
) -> DesignResult:
    """Find the removals of a progressive test that minimise a criterion.

    Args:
        spec: a TOML file, or a dict with the same keys: `n`, `m`, `criterion`, `model` (a table, or an object such as
            `Weibull(0.5, 1.5)`), and optionally `group_size` and `max_duration`.
        top: how many schemes to list.
        plugins: Python files to run first, for the families they define.
    """
    load_plugins(plugins)
    keys, name = read_spec(spec)
    top = checks.whole("top", top, 1, MOST_ROWS)
    # Infinite means and singular matrices pass through the arithmetic, and `Criterion` reads them off at the end.
    with located(name), np.errstate(all="ignore"):
        checked = DesignSpec(**keys)
        problem = Problem.of(checked)
        ranking = ranking_for(problem, checked.max_duration)
        usual = [resolve_removals(scheme, checked.n, checked.m) for scheme in _USUAL]
        if exhaustive.is_feasible(problem.mixer):
            search, found = "exhaustive", exhaustive.search_all(problem.mixer, ranking, top)
        else:
            search, found = "local", local.search_locally(problem.mixer, ranking, top, usual)
        values, durations = problem.evaluate([*usual, np.array(found.best[0].removals)]).T
        ratios = np.where(values == values[-1], 1, values / values[-1])
    table = pd.DataFrame(
        [
            (format_removals(scheme.removals), scheme.value, scheme.duration)
            for scheme in found.best
        ],
        columns=["removals", "value", "duration"],
    )
    numbers = {
        "value": values,
        "duration": durations,
        "ratio": ratios,
        "allowed": durations <= ranking.max_duration,
    }
    comparison = pd.DataFrame(
        {
            "name": _USUAL,
            "removals": list(map(format_removals, usual)),
            **{key: x[:-1] for key, x in numbers.items()},
        }
    )
    return DesignResult(table, comparison, search, checked, found.evaluated, found.finished)
