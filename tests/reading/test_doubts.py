"""A column is judged by its values as well as its name: taken, asked about, warned of, or left
alone.
"""

import re

import numpy as np
import pandas as pd
import pytest

from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.sources import read_data

TIME = [95, 1392, 410, 269, 1170, 892, 1549, 505, 2466, 44, 989, 730]
STATUS = [0, 1, 0, 1, 0, 0, 1, 1, 0, 1, 0, 1]
ENTRY = [20, 1100, 0, 150, 640, 800, 700, 300, 2000, 10, 420, 555]
AGE = [65, 75, 72, 55, 75, 76, 41, 35, 52, 59, 45, 68]
AGE_AT_ENTRY = [61, 70, 71, 50, 66, 73, 38, 30, 51, 52, 44, 60]
COUNTS = [30, 1, 12, 2, 155, 40, 1, 3, 18, 1, 25, 2]
MASS = [71, 64, 88, 59, 93, 77, 68, 81, 102, 55, 74, 66]
SCATTER = [300, 12, 1800, 45, 90, 2300, 5, 610, 77, 1500, 3, 940]
OTHER_FLAG = [1, 1, 0, 0, 1, 0, 0, 1, 1, 0, 0, 1]
ROWS = list(range(1, 13))
ENDED = [time if failed else 3000 for time, failed in zip(TIME, STATUS, strict=True)]


def states(failed, censored):
    return [failed if status else censored for status in STATUS]


def causes(*labels):
    return [labels[row % len(labels)] for row in range(12)]


def beside(name, values):
    return {"time": TIME, "status": STATUS, name: values}


def alone(name, values):
    return {"time": TIME, name: values}


def named(value):
    return ",".join(value) if isinstance(value, dict) else None


@pytest.fixture(params=["file", "DataFrame"])
def read_columns(request, read):
    def run(table, **options):
        frame = pd.DataFrame(table)
        if request.param == "file":
            return read(frame.to_csv(index=False), **options)
        return read_data(frame, ReadOptions(**options))

    return run


LIKELIER = [
    *[
        ({"age": AGE, name: TIME, "status": STATUS}, f"time={name}", {"time": "age"})
        for name in (
            "survtime",
            "OS_MONTHS",
            "followup",
            "stime",
            "days_to_death",
            "tenure",
            "Dauer",
            "edrel",
            "stop",
        )
    ],
    ({"X": ROWS, "strength": MASS}, "time=strength", {"time": "X"}),
    (
        {"T": causes(150, 170, 190), "test_h": TIME, "life_h2": SCATTER},
        "time=life_h2",
        {"time": "T"},
    ),
    ({"T (°C)": causes(150, 170, 190), "z": TIME, "status": STATUS}, "time=z", {"time": "T"}),
    ({"x": MASS, "y": TIME, "delta": STATUS}, "time=y", {"time": "x"}),
    ({"years": AGE, "rfstime": TIME}, "time=rfstime", {"time": "years"}),
    (
        {"time": [1_700_000_000 + 86_400 * row for row in ROWS], "duration": TIME},
        "time=duration",
        {"time": "time"},
    ),
    *[
        (beside(name, COUNTS), f"count={name}", {"count": ""})
        for name in ("w", "Weights", "num", "N_units", "nfail", "fweight", "Anzahl", "Freq", "k")
    ],
    (alone("number", [3, 8, 15, 27, 41, 38, 22, 19, 15, 9, 4, 2]), "count=number", {"count": ""}),
    (beside("Number in Group", COUNTS), "count=Number in Group", {"count": ""}),
    (
        {"time": [100 * row for row in ROWS], "weight": [n + 14 for n in MASS[:11]] + [21]},
        "count=weight",
        {"count": ""},
    ),
    (alone("f", causes(2, 7, 19)), "count=f", {"count": ""}),
    (alone("R", causes(0.1, -1)), "removed=R", {"removed": ""}),
    (alone("n_withdrawn", causes(3, 0, 0)), "removed=n_withdrawn", {"removed": ""}),
    (alone("R", MASS), "removed=R", {"removed": ""}),
    *[
        (alone(name, STATUS), f"event={name}", {"event": ""})
        for name in ("arrest", "broke", "os_event", "flag")
    ],
    (alone("kind", states("F", "C")), "event=kind", {"event": ""}),
    (alone("kind", states("fail", "pass")), "event=kind", {"event": ""}),
    (alone("Ausfall", states("ja", "nein")), "event=Ausfall", {"event": ""}),
    (alone("note", states("", "suspended")), "event=note", {"event": ""}),
    (alone("mark", states("", "+")), "event=mark", {"event": ""}),
    (alone("broke", [0] * 12), "event=broke", {"event": ""}),
    (alone("vs", states("D", "A")), "event=vs", {"event": ""}),
    (alone("mode", causes("wear", "alive", "Lost to follow-up")), "event=mode", {"event": ""}),
    ({"time": ENDED, "mode": states("wear", "NFF")}, "event=mode", {"event": ""}),
    ({"time": ENDED, "z": STATUS}, "event=z", {"event": ""}),
    (alone("part", causes("shaft", "seal", "Suspended")), "cause=part", {"event": ""}),
    *[
        (alone("mode", causes(*labels)), "event=mode", {"event": ""})
        for labels in (
            "FS",
            "FC",
            "ABS",
            "12C",
            ("wear", "arc", "S"),
            ("wear", "OK"),
            ("yes", "no"),
        )
    ],
    ({"time": ENDED, "mode": states("wear", "")}, "event=", {"event": ""}),
    (
        {"time": TIME, "condition": OTHER_FLAG, "censor": STATUS},
        "event=censor",
        {"event": "condition"},
    ),
    *[
        (beside(name, ENTRY), "entry=", {"entry": ""})
        for name in (
            "entry",
            "t0",
            "Start time (h)",
            "tstart",
            "trunc",
            "left_truncation",
            "enrolled",
            "from",
            "t_in",
        )
    ],
    (beside("start", [5] * 12), "entry=", {"entry": ""}),
    ({"age": AGE, "dead": STATUS, "age_at_entry": AGE_AT_ENTRY}, "entry=", {"entry": ""}),
    ({"age": AGE, "dead": STATUS, "baseline age": AGE_AT_ENTRY}, "entry=", {"entry": ""}),
    ({"enter": ENTRY, "exit": TIME, "event": STATUS}, "entry=", {"entry": ""}),
    *[
        (beside(name, ENTRY), "after=", {"after": ""})
        for name in ("Last Inspected", "after", "left")
    ],
    (
        {"time": [time + 1 for time in ENTRY], "time2": TIME, "event": STATUS},
        "after=",
        {"after": ""},
    ),
]


@pytest.mark.parametrize(("table", "flag", "ignoring"), LIKELIER, ids=named)
def test_a_likelier_reading_stops_and_can_be_declined(read_columns, table, flag, ignoring):
    with pytest.raises(InputError) as stop:
        read_columns(table)
    ((role, name),) = ignoring.items()
    message = str(stop.value).replace('"', "")
    assert f"--column {flag}" in message
    assert re.search(f"--column {role}={name}( |$)", message)
    data = read_columns(table, columns=ignoring)
    assert data.leaving.sum() == 12


@pytest.mark.parametrize(
    ("table", "name"),
    [
        (beside("weight", MASS), "weight"),
        (beside("wt", [mass / 30 for mass in MASS]), "wt"),
        (beside("number", ROWS), "number"),
        (beside("No.", [1, 4, 90, 7, 33, 2, 61, 18, 5, 47, 12, 76]), "No."),
        (beside("start", SCATTER), "start"),
        (beside("entry", ROWS), "entry"),
        (
            {
                "time": [10 * time + 2000 for time in TIME],
                "status": STATUS,
                "start": causes(2019, 2020),
            },
            "start",
        ),
        ({**beside("start", causes(0, 5, 9)), "end": np.add(TIME, causes(0, 5, 9))}, "start"),
        (beside("censor", OTHER_FLAG), "censor"),
        (beside("T0", causes(23.3, 24.8, 21.9)), "T0"),
        (beside("w", causes(10, 12, 15)), "w"),
        ({"age": AGE, "dead": STATUS, "z": [number / 30 for number in SCATTER]}, "z"),
        ({"age": TIME, "status": STATUS, "pgr": SCATTER}, "pgr"),
        ({"age": ENDED, "status": STATUS, "service_hours": SCATTER}, "service_hours"),
        ({"t": TIME, "status": STATUS, "idle_hours": SCATTER}, "idle_hours"),
    ],
    ids=named,
)
def test_a_less_likely_reading_gets_a_warning(read_columns, table, name):
    with pytest.warns(ResultWarning, match=f"the column '{name}' was not used.*--column") as caught:
        data = read_columns(table)
    assert len(caught) == 1
    assert data.time.tolist() == sorted(next(iter(table.values())))
    assert (data.leaving.sum(), data.failures.sum()) == (12, 6)


@pytest.mark.parametrize(
    "table",
    [
        alone("treated", OTHER_FLAG),
        alone("prior_failure", OTHER_FLAG),
        alone("z", OTHER_FLAG),
        alone("mode", causes("B", "S")),
        alone("mode", causes("wear", "arc", "")),
    ],
    ids=named,
)
def test_a_complete_sample_stays_complete_with_a_warning(read_columns, table):
    with pytest.warns(ResultWarning, match="--column event= if every row is a failure"):
        assert read_columns(table).failures.sum() == 12


@pytest.mark.parametrize(
    "table",
    [
        *[
            beside(name, AGE)
            for name in ("age", "age_at_entry", "start_temp", "weight_kg", "T0 (°C)", "baseline")
        ],
        *[beside(name, SCATTER) for name in ("rfstime", "duration", "cost")],
        beside("start", [0] * 12),
        beside("start", ["2020-01-05"] * 12),
        beside("Last Inspected", TIME),
        beside("weight", [1] * 12),
        beside("batch", causes(1, 2, 3)),
        beside("enrolled", OTHER_FLAG),
        beside("in_years", [time / 365 for time in TIME]),
        beside("relapse", OTHER_FLAG),
        beside("cens", [1 - status for status in STATUS]),
        {"age": TIME, "status": STATUS, "serial": SCATTER, "repair_time": ENTRY, "temp": MASS},
        {"hours": TIME, "status": STATUS, "downtime": SCATTER},
        {"stop": TIME, "start": [0] * 12, "event": STATUS},
        alone("kind", states("Failed", "Suspended")),
        alone("Zustand", states("ausgefallen", "zensiert")),
        alone("vital", states("dead", "alive")),
        {"time": TIME, "State F or S": states("F", "S"), "mode": causes("S", "T")},
    ],
    ids=named,
)
def test_nothing_is_in_doubt(read_columns, table):
    data = read_columns(table)
    assert data.time.tolist() == sorted(TIME)
    assert data.event.tolist() == [
        bool(status) for _, status in sorted(zip(TIME, STATUS, strict=True))
    ]
    assert data.leaving.sum() == 12


@pytest.mark.parametrize("labels", ["ABC", ("left", "right"), "12"])
def test_causes_that_only_resemble_codes_are_causes(read_columns, labels):
    data = read_columns(alone("cause", causes(*labels)))
    assert (data.cause_labels, data.failures.sum()) == (tuple(labels), 12)


@pytest.mark.parametrize(
    ("name", "early", "late", "flag"),
    [
        ("entry", 0, 0.5, "entry="),
        ("weights", 1, 40, "count=weights"),
        ("broke", 1, 0, "event=broke"),
    ],
)
@pytest.mark.parametrize("note", ["plain", "in, quotes"])
def test_the_last_rows_of_a_long_file_count_too(read_columns, name, early, late, flag, note):
    rows = 8_000
    table = {"time": np.arange(rows) / 7 + 1, name: [early] * (rows - 3) + [late] * 3, "note": note}
    with pytest.raises(InputError, match=f"--column {flag}"):
        read_columns(table)


@pytest.mark.parametrize(("youngest", "oldest"), [(35, 82), (1, 18)])
@pytest.mark.parametrize("rows", [30, 400, 5000])
def test_tied_ages_do_not_hide_the_time(read_columns, rows, youngest, oldest):
    random = np.random.default_rng(rows)
    table = {
        "age": random.integers(youngest, oldest, rows),
        "rfstime": random.integers(1, 3000, rows),
        "status": random.integers(0, 2, rows),
    }
    with pytest.raises(InputError, match="--column time=rfstime"):
        read_columns(table)


def test_one_slip_does_not_hide_late_entry(read_columns):
    table = {"entry": [*ENTRY * 7, 900], "time": [*TIME * 7, 90]}
    with pytest.raises(InputError, match="late entry"):
        read_columns(table)


def test_in_a_very_large_table_the_suspect_columns_are_the_ones_judged(read_columns, monkeypatch):
    monkeypatch.setattr("jaxsurv.reading.roles._SPARE_CELLS", 1)
    table = {f"v{number}": SCATTER for number in range(20)} | beside("weights", COUNTS)
    with pytest.raises(InputError, match="--column count=weights"):
        read_columns(table)


def test_a_workbook_is_judged_alike(tmp_path):
    pd.DataFrame(beside("start", ENTRY)).to_excel(tmp_path / "test.xlsx", index=False)
    with pytest.raises(
        InputError, match="sheet 'Sheet1': the column 'start' looks like times of late entry"
    ):
        read_data(tmp_path / "test.xlsx")


@pytest.mark.parametrize(
    ("role", "subject"), [("entry", "late entry"), ("after", "interval-censored")]
)
def test_a_role_that_cannot_be_fitted_can_only_be_declined(role, subject):
    with pytest.raises(InputError, match=f"{subject}.*not supported"):
        ReadOptions(columns={role: "start"})


def test_the_roles_and_the_ignored_columns_are_listed(read_columns):
    table = {
        "Serial": ROWS,
        "Qty": COUNTS,
        "c": states("F", "S"),
        "Hours (h)": TIME,
        "lot": causes("a", "b"),
    }
    expected = "columns: time = 'Hours (h)', event = 'c', count = 'Qty'; ignored: 'Serial', 'lot'"
    assert read_columns(table).report()[1:] == [expected]
    assert read_data(TIME).report()[1:] == []


@pytest.mark.parametrize(
    "failed", [[1, 2], ("1", "2"), "1,2", "1, 2", {1.0, 2.0}, np.array([1, 2]), [1, 2, 3]]
)
def test_several_values_may_mean_failed(read_columns, failed):
    data = read_columns({"time": [1, 2, 3], "status": [2, 0, 1]}, failed=failed)
    assert (data.event.tolist(), data.causes) == ([True, False, True], 1)


def test_a_failure_value_may_hold_a_comma_but_not_a_slip(read_columns):
    table = {"time": [1, 2, 3], "status": ["worn, badly", "cracked", "unharmed"]}
    assert read_columns(table, failed=["Worn, badly", "cracked"]).event.tolist() == [
        True,
        True,
        False,
    ]
    with pytest.raises(InputError, match="no value 'craked' for --failed"):
        read_columns(table, failed=["worn, badly", "craked"])
    with pytest.raises(InputError, match="from 1 to 1,000 values"):
        read_columns(table, failed=[])
