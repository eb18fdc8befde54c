"""What a study's long table says about its cells and estimators, and its pivot to a row per cell.

The columns between `cell` and `target` are the cell's settings, whatever they are called. A row
with no `estimator` describes the test itself, such as its number of failures.
"""

from collections.abc import Iterable, Sequence

import pandas as pd

from jaxsurv.errors import InputError, unknown_name

ESTIMATOR = ["estimator", "prior", "loss", "interval"]
NUMBER_COLUMNS = ("value", "mcse", "used")
STUDY_COLUMNS = ("cell", "target", "truth", *ESTIMATOR, "measure", *NUMBER_COLUMNS)
PLAN_COLUMNS = ("scheme", "n", "m", "removals", "time_limit", "group_size")
"""Every stored table has these, empty where they do not apply. A plan's other settings follow."""
MEASURE_NAMES = {
    "mse": "MSE",
    "rmse": "RMSE",
    "e_mse": "E-MSE",
    "posterior_mse": "posterior MSE",
    "mean_abs_error": "mean absolute error",
    "median_abs_error": "median absolute error",
    "relative_abs_error": "relative absolute error",
    "mean_lower": "mean lower end",
    "mean_upper": "mean upper end",
    "miss_low": "share with the truth below",
    "miss_high": "share with the truth above",
}

Names = str | Sequence[str] | None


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
    return cells[[name for name in names if _applies(cells[name])]]


def _applies(setting: pd.Series) -> bool:
    return any(pd.notna(value) and value != "" for value in setting)


def varying(cells: pd.DataFrame) -> list[str]:
    return [name for name in cells.columns if cells[name].nunique(dropna=False) > 1]


def distinct_estimators(table: pd.DataFrame) -> pd.DataFrame:
    """Add `#2`, `#3`, ... to the prior of an estimator whose name repeats, so none is hidden."""
    table = table.fillna(dict.fromkeys(ESTIMATOR, "")).reset_index(drop=True)
    namesakes = table.groupby(["cell", "target", *ESTIMATOR, "measure"], sort=False)
    priors = [
        f"{prior} #{earlier + 1}".strip() if earlier else prior
        for prior, earlier in zip(table["prior"], namesakes.cumcount(), strict=True)
    ]
    return table.assign(prior=priors)


def estimator_label(parts: Iterable[str | None]) -> str:
    return " ".join(part for part in parts if part)


def estimator_labels(rows: pd.DataFrame) -> list[str]:
    return [estimator_label(parts) for parts in rows[ESTIMATOR].to_numpy()]


def of_estimators(table: pd.DataFrame) -> pd.DataFrame:
    """Without the rows that describe the test itself."""
    return table[table["estimator"] != ""]


def listed_names(wanted: str | Sequence[str], kind: str, known: Sequence[str]) -> list[str]:
    """One name or several as a list. An unknown one is refused."""
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    for name in names:
        if name not in known:
            raise InputError(unknown_name(kind, name, known))
    return names


def select(table: pd.DataFrame, column: str, wanted: Names) -> pd.DataFrame:
    """The rows whose `column` is among `wanted`; all of them for None."""
    if wanted is None:
        return table
    present = [name for name in table[column].unique() if name]
    return table[table[column].isin(listed_names(wanted, column, present))]


def select_figures(table: pd.DataFrame, measure: Names, target: Names) -> pd.DataFrame:
    """The rows of these measures and targets. The test's own come only if they are named."""
    rows = of_estimators(table) if target is None else select(table, "target", target)
    return select(rows, "measure", measure)


def wide(
    table: pd.DataFrame,
    measure: str | Sequence[str] = "mse",
    target: Names = None,
    values: str = "value",
) -> pd.DataFrame:
    """A row per cell and a column per estimator, as `StudyResult.wide` describes."""
    if values not in NUMBER_COLUMNS:
        raise InputError(unknown_name("values", values, NUMBER_COLUMNS))
    cells = cell_settings(table)
    rows = select_figures(distinct_estimators(table), measure, target)
    rows = rows.assign(estimator=estimator_labels(rows))

    levels = ["target", "estimator", "measure"]
    targets = list(rows["target"].unique())
    headings = rows[levels].drop_duplicates().itertuples(index=False, name=None)
    by_target = sorted(headings, key=lambda heading: targets.index(heading[0]))
    result = rows.pivot(index="cell", columns=levels, values=values).reindex(
        index=cells.index, columns=pd.MultiIndex.from_tuples(by_target, names=levels)
    )
    if settings := varying(cells):
        result.index = cells.set_index(settings, append=True).index
    for level, given in {"target": target, "measure": measure}.items():
        if isinstance(given, str):
            result = result.droplevel(level, axis="columns")
    return result
