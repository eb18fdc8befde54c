import numpy as np
import pandas as pd
import pytest

from jaxsurv.reading.sources import read_data
from jaxsurv.workflows.fit.nonparametric import cumulative_incidence, product_limit
from tests.from_lifelines import from_lifelines

TIED = from_lifelines("tied_rows")


def tied_rows():
    return pd.DataFrame(TIED.inputs["rows"])


def lifelines_estimate():
    """A row for each time in the tied rows. lifelines adds one for time 0."""
    return pd.DataFrame(TIED.values).set_index("time").drop(index=0)


@pytest.mark.parametrize("group_size", [1, 4])
def test_product_limit_with_ties_counts_and_removals_matches_lifelines(group_size):
    table = product_limit(read_data(tied_rows()), group_size, TIED.inputs["level"])
    reference = lifelines_estimate()
    counts = reference.loc[table["time"], ["at_risk", "observed", "censored"]]
    assert (table[["at_risk", "failures", "censored"]].to_numpy() == counts.to_numpy()).all()
    groups = reference[["survival", "lower", "upper"]].to_numpy()
    np.testing.assert_allclose(
        table[["survival", "lower", "upper"]], groups ** (1 / group_size), rtol=1e-12
    )
    greenwood = (
        counts["observed"] / counts["at_risk"] / (counts["at_risk"] - counts["observed"])
    ).cumsum()
    np.testing.assert_allclose(
        table["se"], groups[:, 0] ** (1 / group_size) * np.sqrt(greenwood) / group_size
    )


def test_the_error_does_not_exist_once_every_unit_has_failed():
    table = product_limit(read_data(([0.0, 1.0, 2.0], [0, 1, 1])), 1, 0.95)
    assert table["survival"].tolist() == pytest.approx([1, 0.5, 0])
    assert table["se"][:2].tolist() == pytest.approx([0, np.sqrt(0.5 * 0.5 / 2)])
    assert table.loc[2, ["se", "lower", "upper"]].isna().all()


def test_incidence_and_its_error_match_lifelines():
    rows, curves = from_lifelines("incidence")
    table = cumulative_incidence(read_data(pd.DataFrame(rows)), 1)
    assert table["cause"].unique().tolist() == ["a", "b", "?"]
    for cause, own in table.groupby("cause", sort=False):
        reference = pd.DataFrame(curves[cause]).set_index("time")
        np.testing.assert_allclose(own["incidence"], reference.loc[own["time"], "incidence"])
        own = own[
            own["time"] < max(rows["time"])
        ]  # lifelines divides by zero at a last unit's failure
        np.testing.assert_allclose(
            own["se"] ** 2, reference.loc[own["time"], "variance"], rtol=1e-9
        )


def test_incidence_of_grouped_units_with_ties_against_a_numerical_delta_method():
    rows, group_size = tied_rows(), 3
    at_risk = lifelines_estimate()["at_risk"].to_numpy()
    failed = rows.assign(failed=rows["count"] * rows["event"])
    counts = failed.pivot_table("failed", "time", "cause", "sum", fill_value=0)[
        ["a", "b", "?"]
    ].to_numpy()

    def final_incidence(fractions):
        survival, total = 1.0, 0.0
        for row in fractions[counts.sum(1) > 0]:
            after = survival * (1 - row.sum()) ** (1 / group_size)
            survival, total = after, total + (survival - after) * row[0] / row.sum()
        return total

    fractions, variance = counts / at_risk[:, None], 0.0
    for i, (p, n) in enumerate(zip(fractions, at_risk, strict=True)):
        nudges = 1e-30j * np.eye(fractions.size).reshape(-1, *fractions.shape)[3 * i : 3 * i + 3]
        slope = np.array([np.imag(final_incidence(fractions + nudge)) for nudge in nudges]) * 1e30
        variance += slope @ (np.diag(p) - np.outer(p, p)) @ slope / n

    data = read_data(rows)
    last = cumulative_incidence(data, group_size).groupby("cause").last()
    assert last.loc["a", ["incidence", "se"]].tolist() == pytest.approx(
        [final_incidence(fractions), variance**0.5]
    )
    assert last["incidence"].sum() == pytest.approx(
        1 - product_limit(data, group_size, 0.95)["survival"].iloc[-1]
    )


def test_no_failure_leaves_survival_at_one_and_no_incidence():
    data = read_data(([1.0, 2.0], [0, 0]))
    assert product_limit(data, 1, 0.95)["survival"].tolist() == [1, 1]
    assert cumulative_incidence(data, 1).empty
