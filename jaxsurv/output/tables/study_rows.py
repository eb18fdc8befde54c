"""What a study's long table says about its cells and estimators, and its pivot to a row per cell."""

from collections.abc import Iterable, Sequence

import pandas as pd

from jaxsurv.errors import InputError, unknown_name

ESTIMATOR = ["estimator", "prior", "loss", "interval"]
STUDY_COLUMNS = ("cell", "target", "truth", *ESTIMATOR, "measure", "value", "mcse", "used")
MEASURE_NAMES = {"mse": "MSE", "rmse": "RMSE", "e_mse": "E-MSE", "posterior_mse": "posterior MSE"}


def is_study(table: pd.DataFrame) -> bool:
    return not table.empty and set(STUDY_COLUMNS) <= set(table.columns)


def measure_name(measure: str) -> str:
    return MEASURE_NAMES.get(measure, measure)


def cell_settings(table: pd.DataFrame) -> pd.DataFrame:
    """One row per cell, indexed by its number, with the settings that apply to at least one."""
    names = [name for name in table.columns[: table.columns.get_loc("target")] if name != "cell"]
    cells = table[["cell", *names]].drop_duplicates().set_index("cell")
    if cells.index.has_duplicates:
        number = cells.index[cells.index.duplicated()][0]
        raise InputError(
            f"cell {number} has two sets of settings; renumber the cells when joining studies"
        )
    return cells[
        [name for name in names if any(pd.notna(value) and value != "" for value in cells[name])]
    ]


def varying(cells: pd.DataFrame) -> list[str]:
    return [name for name in cells.columns if cells[name].nunique(dropna=False) > 1]


def distinct_estimators(table: pd.DataFrame) -> pd.DataFrame:
    """The table with `#2`, `#3`, ... after the prior of an estimator whose name repeats, so that none is hidden."""
    table = table.fillna(dict.fromkeys(ESTIMATOR, "")).reset_index(drop=True)
    repeats = table.groupby(["cell", "target", *ESTIMATOR, "measure"], sort=False).cumcount()
    priors = [
        f"{prior} #{k + 1}".strip() if k else prior
        for prior, k in zip(table["prior"], repeats, strict=True)
    ]
    return table.assign(prior=priors)


def estimator_label(parts: Iterable[str | None]) -> str:
    return " ".join(part for part in parts if part)


def select(table: pd.DataFrame, column: str, wanted: str | Sequence[str] | None) -> pd.DataFrame:
    """The rows whose `column` is among `wanted`; all of them for None."""
    if wanted is None:
        return table
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    present = [name for name in table[column].unique() if name]
    for name in names:
        if name not in present:
            raise InputError(unknown_name(column, name, present))
    return table[table[column].isin(names)]


def wide(
    table: pd.DataFrame,
    measure: str | Sequence[str] = "mse",
    target: str | Sequence[str] | None = None,
    values: str = "value",
) -> pd.DataFrame:
    """A row per cell and a column per estimator, unrounded.

    The index is the cell's number and the settings that vary. The columns have the levels target, estimator and
    measure; `target` or `measure` given as one string drops that level.
    """
    if values not in ("value", "mcse", "used"):
        raise InputError(unknown_name("values", values, ("value", "mcse", "used")))
    cells = cell_settings(table)
    rows = distinct_estimators(table)
    rows = rows[rows["estimator"] != ""] if target is None else select(rows, "target", target)
    rows = select(rows, "measure", measure)
    rows = rows.assign(estimator=[estimator_label(parts) for parts in rows[ESTIMATOR].to_numpy()])
    levels = ["target", "estimator", "measure"]
    result = rows.pivot(index="cell", columns=levels, values=values)
    rank = {name: i for i, name in enumerate(rows["target"].unique())}
    order = sorted(
        rows[levels].drop_duplicates().itertuples(index=False, name=None),
        key=lambda key: rank[key[0]],
    )
    result = result.reindex(
        index=cells.index, columns=pd.MultiIndex.from_tuples(order, names=levels)
    )
    result.index = (
        cells.set_index(varying(cells), append=True).index if varying(cells) else cells.index
    )
    single = [
        level
        for level, given in (("target", target), ("measure", measure))
        if isinstance(given, str)
    ]
    return result.droplevel(single, axis="columns") if single else result
