"""A program written for a release still runs, and gives the values that it gave then."""

import json
import runpy

import numpy as np
import pytest


@pytest.mark.slow
def test_the_program_gives_the_same_values(release):
    recorded = json.loads((release / "program.json").read_text())
    values = runpy.run_path(str(release / "program.py"))["values"]
    for name, before in recorded.items():
        now = np.ravel(values[name]).astype(float)
        np.testing.assert_allclose(now, before, rtol=1e-5, atol=1e-8, err_msg=name, strict=True)
