import numpy as np
import pandas as pd
import pytest
from lifelines import AalenJohansenFitter, KaplanMeierFitter

from jaxsurv.analysis.nonparametric import cumulative_incidence, product_limit
from jaxsurv.io.data import read_data


def tied_rows():
    rng = np.random.default_rng(1)
    event = rng.random(60) < 0.7
    columns = {"time": rng.integers(1, 15, 60), "event": event.astype(int), "count": rng.integers(1, 4, 60)}
    cause = np.where(event, rng.choice(["a", "b", "?"], 60), "")
    return pd.DataFrame({**columns, "removed": rng.integers(0, 3, 60), "cause": cause})


def lifelines_estimate(rows, level):
    time, event = np.r_[rows["time"], rows["time"]], np.r_[rows["event"], 0 * rows["event"]]
    units = np.r_[rows["count"], rows["removed"]]
    return KaplanMeierFitter(alpha=1 - level).fit(np.repeat(time, units), np.repeat(event, units))


@pytest.mark.parametrize("group_size", [1, 4])
def test_product_limit_with_ties_counts_and_removals_matches_lifelines(group_size):
    rows = tied_rows()
    table, reference = product_limit(read_data(rows), group_size, 0.9), lifelines_estimate(rows, 0.9)
    counts = reference.event_table.loc[table["time"], ["at_risk", "observed", "censored"]]
    assert (table[["at_risk", "failures", "censored"]].to_numpy() == counts.to_numpy()).all()
    groups = np.c_[reference.survival_function_, reference.confidence_interval_][1:]
    np.testing.assert_allclose(table[["survival", "lower", "upper"]], groups ** (1 / group_size), rtol=1e-12)
    greenwood = (counts["observed"] / counts["at_risk"] / (counts["at_risk"] - counts["observed"])).cumsum()
    np.testing.assert_allclose(table["se"], groups[:, 0] ** (1 / group_size) * np.sqrt(greenwood) / group_size)


def test_the_error_does_not_exist_once_every_unit_has_failed():
    table = product_limit(read_data(([0.0, 1.0, 2.0], [0, 1, 1])), 1, 0.95)
    assert table["survival"].tolist() == pytest.approx([1, 0.5, 0])
    assert table["se"][:2].tolist() == pytest.approx([0, np.sqrt(0.5 * 0.5 / 2)])
    assert table.loc[2, ["se", "lower", "upper"]].isna().all()


def test_incidence_and_its_error_match_lifelines():
    rng = np.random.default_rng(2)
    time, kind = rng.exponential(size=50), rng.integers(0, 4, 50)
    rows = pd.DataFrame({"time": time, "event": (kind > 0) * 1, "cause": np.array(["", "a", "b", "?"])[kind]})
    table = cumulative_incidence(read_data(rows), 1)
    assert table["cause"].unique().tolist() == ["a", "b", "?"]
    for code, (_, own) in enumerate(table.groupby("cause", sort=False), 1):
        reference = AalenJohansenFitter().fit(time, kind, event_of_interest=code)
        np.testing.assert_allclose(own["incidence"], reference.cumulative_density_.loc[own["time"]].iloc[:, 0])
        own = own[own["time"] < time.max()]  # lifelines divides by zero at a last unit's failure
        np.testing.assert_allclose(own["se"] ** 2, reference.variance_.loc[own["time"]], rtol=1e-9)


def test_incidence_of_grouped_units_with_ties_against_a_numerical_delta_method():
    rows, group_size = tied_rows(), 3
    at_risk = lifelines_estimate(rows, 0.95).event_table["at_risk"].to_numpy()[1:]
    failed = rows.assign(failed=rows["count"] * rows["event"])
    counts = failed.pivot_table("failed", "time", "cause", "sum", fill_value=0)[["a", "b", "?"]].to_numpy()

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
    assert last.loc["a", ["incidence", "se"]].tolist() == pytest.approx([final_incidence(fractions), variance**0.5])
    assert last["incidence"].sum() == pytest.approx(1 - product_limit(data, group_size, 0.95)["survival"].iloc[-1])


def test_no_failure_leaves_survival_at_one_and_no_incidence():
    data = read_data(([1.0, 2.0], [0, 0]))
    assert product_limit(data, 1, 0.95)["survival"].tolist() == [1, 1]
    assert cumulative_incidence(data, 1).empty
