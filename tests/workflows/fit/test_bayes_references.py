"""The papers' Bayes and E-Bayes analyses, against independently computed values."""

from pathlib import Path

import pandas as pd
import pytest

import jaxsurv as js
from tests.oracles import gather

REFERENCE = Path(__file__).parents[2] / "reference"
COLUMNS = ("target", "estimator", "loss", "prior", "interval", "measure")


@pytest.mark.parametrize("name", ["mice_tau600", "mice_t630", "fibre20mm", "fluid_t6"])
def test_reference_analysis(name):
    table = js.fit(js.load_dataset(name), spec=REFERENCE / f"{name}.toml").table
    found, expected = (
        gather(table, COLUMNS),
        gather(pd.read_csv(REFERENCE / f"{name}.expected.csv"), COLUMNS),
    )
    assert set(table["status"]) == {"ok"}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-8, abs=0)
