"""`jaxsurv check`."""

import textwrap
from typing import Annotated

import typer

from jaxsurv.cli import _data
from jaxsurv.cli._shared import Format, FormatOption, tell
from jaxsurv.reading.options import ReadOptions


@_data.with_shared_flags
def check(
    data: _data.DataArgument,
    family: _data.FamilyOption = None,
    known: _data.KnownOption = None,
    group_size: _data.GroupSizeOption = None,
    spec: _data.SpecOption = None,
    resamples: Annotated[int, typer.Option(help="How often to replay the plan and refit.")] = 1999,
    seed: _data.SeedOption = None,
    format: FormatOption = Format.table,
    *,
    reading: ReadOptions,
) -> None:
    """Test a family's fit to one data set: Kolmogorov-Smirnov and Anderson-Darling."""
    held = _data.known_values(known)

    import pandas as pd

    from jaxsurv.workflows.fit.compare import MLE_ALONE, OF_THE_SPEC, fit_each
    from jaxsurv.workflows.fit.goodness import replayed_plan

    results = fit_each(
        data,
        family or OF_THE_SPEC,
        reading,
        held,
        spec=spec,
        group_size=group_size,
        seed=seed,
        **MLE_ALONE,
    )
    _data.tell_what_was_fitted(results)
    plan = replayed_plan(results[0]._data, results[0]._analysed.setting)
    tell(f"replaying {textwrap.shorten(repr(plan), 200, placeholder=' ...')}")
    tables = {result.family: result.goodness_of_fit(resamples) for result in results}
    table = pd.concat(tables, names=["family"]).reset_index("family").reset_index(drop=True)
    if format not in (Format.csv, Format.json):
        # A p-value is a count of resamples, so further digits say nothing.
        digits = len(str(resamples))
        table = table.round({"p_value": digits, "mcse": digits})
    _data.show(table, format)
    _data.tell_reasons(table)
