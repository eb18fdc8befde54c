"""Exact posterior figures from dense grids in NumPy, for each family with up to three parameters.

A case is named as in `weibull-5-vague`: the family, any variant, the failures and the prior.
`regenerate.py` computes them, and `python -m tests.dense` holds jaxsurv against them.
"""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

STORE = Path(__file__).with_name("references.json")
MEDIAN = "quantile(0.5)"


class Case(NamedTuple):
    """`js.fit(data, family, bounds=bounds, targets=list(targets), ...)` takes these as they are.

    `targets[target][figure]` is `[value, absolute error]`, or `[None, why]`. The figures are
    `mean`, `variance`, `linex` (with c = 1), `median`, `mean_deviation` (about the median), and the
    95% `credible_lower`, `credible_upper`, `hpd_lower` and `hpd_upper`. Each target is integrated
    in its own coordinates, and `mass_error` is how far their normalising constants differ.
    """

    family: str
    bounds: dict
    prior: dict[str, list[float]]
    data: dict[str, list[float]]
    mass_error: float
    targets: dict[str, dict[str, list]]


@cache
def cases() -> dict[str, Case]:
    return {name: Case(**fields) for name, fields in json.loads(STORE.read_text()).items()}
