"""`fit` against lifelines and SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxsurv as js
from jaxsurv.model.families.base import FAMILIES
from tests.from_lifelines import from_lifelines
from tests.oracles import gather

WEIGHTED_FITS = from_lifelines("weighted_fits")


def weighted(seed):
    rng = np.random.default_rng(seed)
    life, end = 2 * rng.weibull(1.7, 14), rng.uniform(0.5, 4, 14)
    columns = {
        "time": np.minimum(life, end),
        "event": (life < end).astype(int),
        "count": rng.integers(1, 6, 14),
    }
    return pd.DataFrame(columns)


def censored(frame):
    units = frame.loc[frame.index.repeat(frame["count"])]
    return stats.CensoredData.right_censored(units["time"], units["event"] == 0)


@pytest.mark.parametrize("sample", WEIGHTED_FITS.inputs)
@pytest.mark.parametrize(
    ("family", "targets"), [("weibull", ["scale", "shape"]), ("exponential", ["scale"])]
)
def test_estimates_and_errors_match_lifelines(family, targets, sample):
    frame = pd.DataFrame(WEIGHTED_FITS.inputs[sample])
    ours = gather(js.fit(frame, family, targets=targets).table)
    for target in targets:
        found = {
            "estimate": ours[target, "estimate"],
            "se": ours[target, "se"],
            "lower": ours[target, "wald", "lower"],
            "upper": ours[target, "wald", "upper"],
        }
        assert found == pytest.approx(WEIGHTED_FITS.values[sample][family][target], rel=1e-5)


@pytest.mark.parametrize(
    ("family", "targets", "distribution", "held", "places"),
    [
        ("weibull", ["scale", "shape"], stats.weibull_min, {"floc": 0}, [2, 0]),
        ("burr12", ["rate", "shape"], stats.burr12, {"floc": 0, "fscale": 1}, [1, 0]),
    ],
)
def test_estimates_and_errors_match_scipy(family, targets, distribution, held, places):
    frame = weighted(2)

    def tight(cost, start, args, disp):
        return optimize.fmin(cost, start, args, xtol=1e-9, ftol=1e-12, disp=0)

    best = np.array(distribution.fit(censored(frame), **held, optimizer=tight), float)

    def log_likelihood(step):
        values = best.copy()
        values[places] += step
        each = np.where(
            frame["event"],
            *(f(frame["time"], *values) for f in (distribution.logpdf, distribution.logsf)),
        )
        return each @ frame["count"]

    steps = 1e-4 * np.eye(2)
    hessian = [
        [
            sum(i * j * log_likelihood(i * a + j * b) for i in (1, -1) for j in (1, -1)) / 4e-8
            for a in steps
        ]
        for b in steps
    ]
    ours = gather(js.fit(frame, family, targets=targets).table)
    assert [ours[name, "estimate"] for name in targets] == pytest.approx(best[places], rel=1e-6)
    errors = np.sqrt(np.diag(np.linalg.inv(-np.array(hessian))))
    assert [ours[name, "se"] for name in targets] == pytest.approx(errors, rel=1e-5)


def test_counts_removals_and_groups_are_units_written_short():
    short = pd.DataFrame({"time": [0.4, 1.1, 2.5], "count": [2, 1, 1], "removed": [1, 0, 1]})
    # In groups of two, each failure takes one sound unit with it.
    units = pd.DataFrame(
        {"time": [0.4] * 6 + [1.1] * 2 + [2.5] * 4, "event": [1, 1, 0, 0, 0, 0, 1, 0, 1, 0, 0, 0]}
    )
    found = gather(js.fit(short, group_size=2, targets=["scale", "shape"]).table)
    assert found == pytest.approx(gather(js.fit(units, targets=["scale", "shape"]).table), rel=1e-9)


def test_weibull_pareto_gives_what_is_identifiable_and_says_why_not_the_rest():
    frame = weighted(3)
    result = js.fit(
        frame, "weibull_pareto", targets=["delta", "theta", f"quantile({-np.expm1(-1)})", "beta"]
    )
    weibull = js.fit(frame, targets=["scale", "shape"]).table
    lost = result.table["target"].isin(["delta", "theta"])
    assert set(result.table["status"][lost]) == {"not identifiable"}
    assert result.table["value"][lost].isna().all()
    assert result.table["value"][~lost].to_numpy() == pytest.approx(
        weibull["value"].to_numpy(), rel=1e-9
    )
    assert "Hold one of them known" in result.notes[0]


def test_a_plugin_runs_before_the_family_is_looked_up(tmp_path, monkeypatch):
    monkeypatch.setitem(FAMILIES, "bench", None)  # so that the name is forgotten afterwards
    plugin = tmp_path / "bench.py"
    plugin.write_text(
        "import jaxsurv as js\n\n"
        "@js.family(rate='rate')\ndef bench(t, rate):\n    return rate * t**3\n"
    )
    assert gather(js.fit([1, 2], "bench", plugins=plugin).table)[
        "rate", "estimate"
    ] == pytest.approx(2 / 9)
