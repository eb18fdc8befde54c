"""Which cells of a study belong on one curve."""

from typing import NamedTuple

import pandas as pd

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.output.tables.long import records
from jaxsurv.output.tables.study_notes import settings_text
from jaxsurv.output.tables.study_rows import varying

USUAL_AXES = ("n", "m", "time_limit")
PLAN_SIZES = (*USUAL_AXES, "removals")


class PanelGrid(NamedTuple):
    """`x` is a setting or `cell`; `tied` are the settings that change along with it; `cells` maps titles to cells."""

    x: str
    tied: list[str]
    cells: dict[str, list[int]]


def arrange(cells: pd.DataFrame, x: str | None = None) -> PanelGrid:
    """Panels in which only `x` changes. By default, the `x` that needs the fewest."""
    numeric = [name for name in cells.columns if pd.api.types.is_numeric_dtype(cells[name])]
    if x is None:
        candidates = [
            name for name in numeric if cells[name].notna().all() and cells[name].nunique() > 1
        ]
        options = [
            _against(cells, name)
            for name in [name for name in candidates if name in USUAL_AXES] or candidates
        ]
        options = [panels for panels in options if len(panels.cells) < len(cells)]
        if options:
            return min(options, key=lambda panels: (len(panels.cells), len(panels.tied)))
    if x in (None, "cell"):
        return PanelGrid("cell", [], {"": cells.index.tolist()})
    if x not in numeric:
        raise InputError(unknown_name("numeric setting", x, ["cell", *numeric]))
    return _against(cells[cells[x].notna()], str(x))


def _against(cells: pd.DataFrame, x: str) -> PanelGrid:
    """Split by every other setting, except the sizes of a plan that never stay the same from one `x` to the next.

    Papers often raise `m` together with `n`, and removals written out in full differ for every size. Splitting by those
    would leave one point in each panel, so such plans are matched by the order in which they are listed.
    """
    others = [name for name in varying(cells) if name != x]
    tied = [
        name
        for name in others
        if name in PLAN_SIZES
        and x in USUAL_AXES
        and cells.groupby(name, dropna=False)[x].nunique().max() == 1
    ]
    fixed = [name for name in others if name not in tied]
    place = cells.groupby([*fixed, x], dropna=False, sort=False).cumcount()
    panels: dict[tuple, list[int]] = {}
    for number, row in zip(cells.index.tolist(), records(cells), strict=True):
        panels.setdefault((*(row[name] for name in fixed), place[number]), []).append(number)

    titled: dict[str, list[int]] = {}
    for (*values, rank), numbers in panels.items():
        parts = [settings_text(dict(zip(fixed, values, strict=True)))]
        if place.max() > 0:
            parts.append(f"{'plan' if tied else 'cell'} no. {rank + 1} of each {x}")
        title = ", ".join(part for part in parts if part)
        # Settings are rounded and shortened in a title, so two panels can come to share one.
        titled[f"{title} (from cell {numbers[0]})" if title in titled else title] = numbers
    return PanelGrid(x, tied, titled)
