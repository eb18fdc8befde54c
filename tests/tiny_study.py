"""A study that compiles and runs at once, for the tests of where and how studies run."""

import functools
import json
import os
import sys
from pathlib import Path

import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.workflows.study import schedule

SPEC = {
    "replications": 20_001,
    "seed": 5,
    "targets": ["rate"],
    "models": [{"family": "exponential", "rate": 0.5}],
    # Under the shorter limit some tests see no failure.
    "plans": [{"scheme": "hybrid1", "n": 8, "m": 4, "time_limit": [0.5, 2.0]}],
    "estimators": [{"method": "mle", "intervals": ["wald"]}],
}
SMALL_BLOCK = 2**12  # 20 blocks of 1,024 replications in a cell
ENVIRONMENT = {
    **os.environ,
    "PYTHONPATH": str(Path(js.__file__).parents[1]),
    "JAXSURV_CACHE": "off",
}


@functools.cache
def reference(replications=SPEC["replications"]):
    """On one core, each cell in one block."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schedule, "_BLOCK_WORK", 2**30)
        return js.run_study(SPEC, replications=replications, cores=1)


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.table, expected.table, rtol=1e-10, atol=1e-14)
    pd.testing.assert_frame_equal(result.left_out, expected.left_out)


def write_spec(folder):
    (folder / "spec.json").write_text(json.dumps(SPEC))
    return str(folder / "spec.json")


def command_line(*arguments, first=""):
    """`jaxsurv` in a new process, with small blocks, after running the code in `first`."""
    small = "from jaxsurv.workflows.study import schedule\n"
    small += f"schedule._BLOCK_WORK, schedule._BLOCK_GROWTH = {SMALL_BLOCK}, 1"
    return [
        sys.executable,
        "-c",
        f"{small}\n{first}\nfrom jaxsurv.cli import main; main()",
        *map(str, arguments),
    ]


def small_blocks(monkeypatch):
    monkeypatch.setattr(schedule, "_BLOCK_WORK", SMALL_BLOCK)
    monkeypatch.setattr(schedule, "_BLOCK_GROWTH", 1)
