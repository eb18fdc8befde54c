"""What an engineer asks of `fit` first: named lives, the scale, and a bound when nothing failed."""

import io
from pathlib import Path

import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.runtime import compiling
from tests.oracles import gather

FAILURES = {"seal": [737, 318, 521, 625, 1090, 109, 411], "shaft": [1041, 520, 171, 562]}
SURVIVORS = [764, 798, 1280, 684, 483, 672, 589, 444, 777]
CAUSES = pd.DataFrame(
    [(time, 1, cause) for cause, times in FAILURES.items() for time in times]
    + [(time, 0, "") for time in SURVIVORS],
    columns=["time", "event", "cause"],
)
ONE_CAUSE = CAUSES[["time", "event"]]
NO_FAILURE = pd.DataFrame({"time": [800, 1200, 1500], "event": 0, "count": [4, 6, 10]})


@pytest.fixture
def fit(command):
    def run(frame, *flags):
        frame.to_csv(Path("data.csv"), index=False)
        ran = command("fit", "data.csv", *flags, "--format", "csv")
        assert ran.code == 0, ran.err
        table = pd.read_csv(io.StringIO(ran.out))
        return gather(table), gather(table, value="status"), ran.err

    return run


def test_median_and_b10(fit):
    values, _, _ = fit(ONE_CAUSE, "--target", "median", "--target", "B10")
    assert values["median", "estimate"] == pytest.approx(772.66349, rel=1e-7)
    assert values["B10", "estimate"] == pytest.approx(276.33431, rel=1e-7)


@pytest.mark.parametrize(
    ("family", "scales"),
    [("weibull", (1207.8419, 1639.3188)), ("competing_weibull", (1222.2344, 1583.5326))],
)
def test_scales_by_cause_are_targets_and_in_the_summary(fit, family, scales):
    values, _, told = fit(CAUSES, "--family", family, "--target", "scale1", "--target", "scale2")
    assert (values["scale1", "estimate"], values["scale2", "estimate"]) == pytest.approx(
        scales, rel=1e-7
    )
    assert f"scale1 {scales[0]:.6g}, scale2 {scales[1]:.6g}" in told


def test_the_summary_gives_the_scale_with_no_further_row_or_compilation():
    result = js.fit(ONE_CAUSE)
    compilations = compiling.spent().compilations
    assert "scale 943.778" in result.summary  # scipy.stats.weibull_min.fit on CensoredData
    assert compiling.spent().compilations == compilations
    assert result.table["target"].tolist() == ["rate"] * 4 + ["shape"] * 4


def test_no_failure_gives_the_profile_limit_and_the_exact_bound(fit):
    values, statuses, told = fit(
        NO_FAILURE, "--known", "shape=2", "--target", "scale", "--interval", "profile"
    )
    assert values["scale", "profile", "lower"] == pytest.approx(4188.7251, rel=1e-7)
    assert statuses["scale", "profile", "upper"] == "unbounded interval"
    assert statuses["scale", "estimate"] == "no failures"
    assert "scale > 3354.003" in told
    assert "its one-sided confidence is 85.35%" in told


def test_the_exact_bound_needs_no_interval_and_follows_the_level():
    targets = ["scale", "survival(0.1)"]
    result = js.fit(NO_FAILURE, known={"shape": 2}, targets=targets, intervals=[], level=0.975)
    # Survival is 0.025 ** (0.1**2 / 33,700,000).
    assert "scale > 3022.51, survival(0.1) > 0.999999998905377." in result.notes[0]


def test_with_a_free_shape_the_advice_is_to_hold_it():
    result = js.fit(NO_FAILURE)
    (note,) = result.notes
    assert "--known shape=... --interval profile" in note
    assert "scale" not in result.summary
