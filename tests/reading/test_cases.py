"""Files shaped like those that trip up survival packages, through the command line. The data are
made up.

The expected shapes and scales are SciPy's.
"""

import io
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from tests.cli.conftest import command  # noqa: F401

CASES = Path(__file__).parent / "cases"
COUNTED = (1.5242583, 4954.4753)
SUSPENDED = (1.9362656, 462.83311)
COUNT_NAMES = ("weights", "weight", "wt", "number")


@pytest.fixture
def fit(command):  # noqa: F811
    def run(path, flags=""):
        return command(
            "fit",
            path,
            *shlex.split(flags),
            "--target",
            "shape",
            "--target",
            "scale",
            "--format",
            "csv",
        )

    return run


def estimates(ran):
    assert ran.code == 0, ran.err
    return tuple(pd.read_csv(io.StringIO(ran.out)).query("measure == 'estimate'")["value"])


@pytest.mark.parametrize(
    ("file", "flags", "expected"),
    [
        ("frequency-column/stage.csv", "", COUNTED),
        ("status-as-cause/letters.csv", "--column event=kind", SUSPENDED),
        ("status-as-cause/words.csv", "", SUSPENDED),
        ("status-as-cause/words.csv", "--column cause=part", SUSPENDED),
        ("several-failure-codes/data.csv", "--failed 1 --failed 2", (1.0994806, 66.187482)),
        ("several-failure-codes/data.csv", "--failed 1,2", (1.0994806, 66.187482)),
        ("r-write-table/data.txt", "", (0.9262535, 460.20939)),
        ("header-with-digits/data.csv", "", (8.064478, 54.377784)),
    ],
)
def test_a_certain_reading_is_taken(fit, file, flags, expected):
    ran = fit(CASES / file, flags)
    assert estimates(ran) == pytest.approx(expected, rel=1e-6)
    assert "warning" not in ran.err


@pytest.mark.parametrize(
    ("file", "flags", "to_use", "to_ignore", "expected"),
    [
        (
            "age-beside-time/data.csv",
            "",
            "--column time=rfstime",
            "--column time=age",
            (1.461772, 2728.9537),
        ),
        *[
            (f"frequency-column/{n}.csv", "", f"--column count={n}", "--column count=", COUNTED)
            for n in COUNT_NAMES
        ],
        (
            "status-as-cause/letters.csv",
            "--column cause=kind",
            "--column event=kind --column cause=kind",
            "--column event=",
            SUSPENDED,
        ),
    ],
)
def test_a_likelier_reading_stops_with_the_flag_for_each(
    fit, file, flags, to_use, to_ignore, expected
):
    stopped = fit(CASES / file, flags)
    assert (stopped.code, stopped.out) == (2, "")
    assert to_use in stopped.err and f"{to_ignore} " in stopped.err
    assert estimates(fit(CASES / file, f"{flags} {to_use}")) == pytest.approx(expected, rel=1e-6)
    ignored = fit(CASES / file, f"{flags} {to_ignore}")
    assert estimates(ignored) != pytest.approx(expected, rel=0.01)
    assert "warning" not in ignored.err


@pytest.mark.parametrize(
    ("file", "flags"),
    [
        ("stata.csv", "--failed 1"),
        ("start.csv", ""),
        ("ageentry.csv", ""),
        ("start_stop.csv", ""),
        ("start_stop.csv", "--column time=stop"),
    ],
)
def test_late_entry_is_refused_unless_it_is_ignored_on_purpose(fit, file, flags):
    stopped = fit(CASES / "late-entry" / file, flags)
    assert (stopped.code, stopped.out) == (2, "")
    assert re.search("late entry.*not supported.*--column entry=", stopped.err)
    ignored = fit(CASES / "late-entry" / file, f"{flags} --column entry=")
    assert estimates(ignored) == pytest.approx((2.30873, 25.9966), rel=1e-5)


def test_a_file_of_over_100_kb(fit, tmp_path):
    rows = [f"{10 + row * 7919 % 10007 / 10:.1f},{int(row % 4 > 0)}" for row in range(20_000)]
    (tmp_path / "large.csv").write_text("\n".join(["time,event", *rows, ""]))
    assert estimates(fit("large.csv")) == pytest.approx((1.705375, 671.32975), rel=1e-6)


@pytest.mark.parametrize("name", ["fit", "compare"])
def test_a_command_says_what_each_column_was_used_for(command, name):  # noqa: F811
    ran = command(
        name, CASES / "age-beside-time/data.csv", "--column", "time=rfstime", "--family", "weibull"
    )
    assert "columns: time = 'rfstime', event = 'status'; ignored: 'age'\n" in ran.err
