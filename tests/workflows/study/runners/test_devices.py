"""Cores, devices and precision."""

import subprocess
import tomllib
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from benchmarks.catalogue import plugins
from jaxsurv.workflows.plugins import load_plugins
from jaxsurv.workflows.study.block import run_block
from jaxsurv.workflows.study.cells import make_cells
from jaxsurv.workflows.study.replication import Job
from jaxsurv.workflows.study.runners.local import Local
from jaxsurv.workflows.study.schedule import make_blocks
from tests.tiny_study import (
    ENVIRONMENT,
    SPEC,
    assert_same,
    command_line,
    reference,
    small_blocks,
    write_spec,
)

WORKLOADS = Path(__file__).parents[4] / "benchmarks" / "workloads"


def workload(name):
    return tomllib.loads((WORKLOADS / f"{name}.toml").read_text())


def test_cores_change_no_bit_and_blocks_only_the_rounding(monkeypatch):
    small_blocks(monkeypatch)
    one, two = (js.run_study(SPEC, cores=cores) for cores in (1, 2))
    pd.testing.assert_frame_equal(one.table, two.table, check_exact=True)
    assert_same(two, reference())
    assert len(two.left_out)


def test_several_devices_share_the_work_and_give_the_same_table(tmp_path):
    spy = (
        "import sys; from jaxsurv.runtime import compiling; plain = compiling.compile_for\n"
        "def spy(*arguments, **options):\n"
        "    program = plain(*arguments, **options)\n"
        "    print(*(d.id for d in program(*arguments[1:]).powers.devices()), file=sys.stderr)\n"
        "    return program\n"
        "import jax; compiling.compile_for = spy"
    )
    arguments = command_line(
        "study", write_spec(tmp_path), "--out", tmp_path, "--device", "cpu:0,2,3", first=spy
    )
    ran = subprocess.run(
        arguments, env={**ENVIRONMENT, "JAX_NUM_CPU_DEVICES": "4"}, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    assert sorted(ran.stderr.split()) == ["0", "2", "3"]
    result = js.load_study(tmp_path)
    assert result.run["device"]["devices"] == 3
    assert_same(result, reference())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "abacus"}, "JAX finds no abacus"),
        ({"device": "cpu:99"}, "numbered from 0"),
        ({"device": "cpu:"}, "a name such as"),
        ({"device": 0}, "a name such as"),
        ({"cores": 0}, "cores"),
        ({"cores": 2, "scheduler": object()}, "not to a cluster"),
    ],
)
def test_a_bad_choice_is_refused_before_the_folder_is_made(options, message, tmp_path):
    with pytest.raises(js.InputError, match=message):
        js.run_study(SPEC, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_tiles_of_a_gpus_size_give_the_same_table(monkeypatch):
    expected = reference()
    monkeypatch.setattr(Local, "description", {"platform": "gpu"})
    result = js.run_study(SPEC)
    assert result.run["timings"]["compilations"] == 1  # so the tile was another
    assert_same(result, expected)


@pytest.mark.parametrize("name", sorted(path.stem for path in WORKLOADS.glob("*.toml")))
def test_each_workload_lowers_for_cuda_with_no_host_callback(name):
    load_plugins(plugins(name))
    spec = js.Study(**workload(name))
    block = next(
        make_blocks([Job.of(spec, cell) for cell in make_cells(spec)], spec.replications, gpu=True)
    )
    assert block.tile >= 1024
    traced = jax.jit(run_block, static_argnums=3).trace(
        block.job, np.int64(0), np.int64(block.count), block.tile
    )
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert not [
        word
        for word in ("callback", "infeed", "outfeed", "stablehlo.send", "lapack")
        if word in text
    ]


def test_float32_is_near_float64_on_the_same_samples():
    """A replication on the edge of its interval may change a coverage by one count; the other
    rows are smooth.
    """
    spec = {**workload("weibull-mle"), "replications": 20_000}
    double, single = (
        js.run_study({**spec, "precision": name}).table for name in ("float64", "float32")
    )
    assert single["used"].equals(double["used"])
    gap = (single["value"] - double["value"]).abs()
    assert gap.max() > 0
    assert (gap <= 0.05 * double["mcse"]).all()
    smooth = double["measure"].isin(["mean", "mse", "rmse", "length"])
    assert (gap <= 1e-5 * double["value"])[smooth].all()
