import csv
import io
from pathlib import Path

import pytest

SPEC = 'n = 5\nm = 2\ncriterion = "duration"\n[model]\nfamily = "exponential"\nrate = 0.5\n'


def test_csv_holds_the_table_and_the_rest_goes_to_standard_error(command):
    Path("plan.toml").write_text(SPEC)
    ran = command("design", "plan.toml", "--top", 2, "--format", "csv")
    heading, *rows = csv.reader(io.StringIO(ran.out))
    assert (ran.code, heading) == (0, ["removals", "value", "duration"])
    assert {row[0]: float(row[2]) for row in rows} == pytest.approx(
        {"0 3": 2 / 5 + 2 / 4, "1 2": 2 / 5 + 2 / 3}
    )
    assert (
        "exhaustive, over 4 schemes" in ran.err
        and "first: value 2.4 (2.667 times the best)" in ran.err
    )


def test_the_table_for_people_compares_the_usual_schemes(command):
    Path("plan.toml").write_text(SPEC)
    ran = command("design", "plan.toml")
    assert (ran.code, ran.err) == (0, "")
    assert ["even", "2", "1", "1.4", "1.4", "1.55556"] in [
        line.split() for line in ran.out.splitlines()
    ]


def test_bad_input_names_the_file(command):
    Path("plan.toml").write_text(SPEC.replace("m = 2\n", ""))
    assert command("design", "plan.toml") == (2, "", "error: plan.toml: m is missing; add it\n")
    assert "top must be from 1 to 1,000" in command("design", "plan.toml", "--top", 0).err
