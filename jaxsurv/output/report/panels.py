"""Which cells of a study belong on one curve."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
from pandas.api.types import is_numeric_dtype

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.output.tables.long import records
from jaxsurv.output.tables.study_notes import NEUTRAL, SELF_EXPLANATORY, settings_text
from jaxsurv.output.tables.study_rows import PLAN_COLUMNS, varying


class PanelGrid(NamedTuple):
    """How a figure's cells are shared among its panels.

    Attributes:
        x: the horizontal axis: a setting, or `cell`.
        tied: the settings that change along with it.
        cells: each panel's cells, by its title.
    """

    x: str
    tied: list[str]
    cells: dict[str, list[int]]


def arrange(cells: pd.DataFrame, x: str | None = None, plan_keys: Sequence[str] = ()) -> PanelGrid:
    """Panels in which only `x` changes. By default, the `x` that needs the fewest.

    `plan_keys` are the keys of the spec's plans. They tell a plan's own settings from a model's.
    """
    numeric = [name for name in cells.columns if is_numeric_dtype(cells[name])]
    sizes = {*PLAN_COLUMNS, *plan_keys} - {*SELF_EXPLANATORY, *NEUTRAL}  # how much a test sees
    by_cell = PanelGrid("cell", [], {"": cells.index.tolist()})
    if x is None:
        return _fewest_panels(cells, numeric, sizes) or by_cell
    if x == "cell":
        return by_cell
    if x not in numeric:
        raise InputError(unknown_name("numeric setting", x, ["cell", *numeric]))
    return _against(cells[cells[x].notna()], x, sizes)


def _fewest_panels(cells: pd.DataFrame, numeric: list[str], sizes: set[str]) -> PanelGrid | None:
    """Against a size of the plans if one varies, else any setting. None if no two cells join."""
    axes = [name for name in numeric if cells[name].notna().all() and cells[name].nunique() > 1]
    preferred = [name for name in axes if name in sizes] or axes
    grids = [_against(cells, x, sizes) for x in preferred]
    with_curves = [grid for grid in grids if len(grid.cells) < len(cells)]
    return min(with_curves, key=lambda grid: (len(grid.cells), len(grid.tied)), default=None)


def _against(cells: pd.DataFrame, x: str, sizes: set[str]) -> PanelGrid:
    """Split by every other setting, except a plan's sizes that change with every `x`.

    Papers often raise `m` together with `n`, and removals written out in full differ for every
    size. Splitting by those would leave one point in each panel, so such plans are matched by the
    order in which they are listed.
    """

    def changes_with_every_x(name: str) -> bool:
        return cells.groupby(name, dropna=False)[x].nunique().max() == 1

    others = [name for name in varying(cells) if name != x]
    tied = [name for name in others if {name, x} <= sizes and changes_with_every_x(name)]
    fixed = [name for name in others if name not in tied]
    # Each cell's place among those that would otherwise be drawn at one point of one panel.
    ranks = cells.groupby([*fixed, x], dropna=False, sort=False).cumcount()

    panels: dict[tuple[tuple[object, ...], int], list[int]] = {}
    for number, row in zip(cells.index.tolist(), records(cells), strict=True):
        values = tuple(row[name] for name in fixed)
        panels.setdefault((values, ranks[number]), []).append(number)

    titled: dict[str, list[int]] = {}
    for (values, rank), numbers in panels.items():
        parts = [settings_text(dict(zip(fixed, values, strict=True)))]
        if ranks.max() > 0:
            parts.append(f"{'plan' if tied else 'cell'} no. {rank + 1} of each {x}")
        title = ", ".join(part for part in parts if part)
        if title in titled:  # settings are rounded and shortened, so titles can coincide
            title = f"{title} (from cell {numbers[0]})"
        titled[title] = numbers
    return PanelGrid(x, tied, titled)
