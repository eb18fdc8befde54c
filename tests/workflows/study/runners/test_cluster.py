"""Dask, on worker processes that listen on loopback only."""

import json
import os
import signal
import socket

import dask
import pytest
from distributed import Client, LocalCluster

import jaxsurv as js
from jaxsurv.workflows.study.runners import worker
from jaxsurv.workflows.study.tally import Ledger
from tests.tiny_study import SPEC, assert_same, reference, small_blocks


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    settings = {
        "temporary-directory": str(tmp_path_factory.mktemp("dask")),
        "distributed.worker.profile.enabled": False,
    }
    addresses = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        dask.config.set(settings),
        LocalCluster(n_workers=2, threads_per_worker=1, **addresses) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_worker_killed_in_mid_run_changes_nothing(client, monkeypatch, tmp_path):
    expected, workers = reference(), set(client.run(os.getpid).values())
    small_blocks(monkeypatch)
    merge, submit, merged, ahead = Ledger.add, client.submit, [], []

    def merge_and_kill(ledger, *block):
        merge(ledger, *block)
        merged.append(block)
        if len(merged) == 3:
            os.kill(min(workers), signal.SIGKILL)

    def count_and_submit(function, *arguments, **options):
        if function is worker.run_blocks:
            ahead.append(len(ahead) + 1 - len(merged))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(Ledger, "add", merge_and_kill)
    monkeypatch.setattr(client, "submit", count_and_submit)
    plugin = tmp_path / "mine.py"
    plugin.write_text(
        f"import os, pathlib; pathlib.Path({str(tmp_path)!r}, f'{{os.getpid()}}.ran').touch()"
    )
    result = js.run_study(SPEC, scheduler=client, plugins=[plugin])
    assert_same(result, expected)
    assert result.run["device"]["workers"] == 2
    assert len(merged) == 40
    assert max(ahead) <= 8 < len(ahead)
    assert {os.getpid(), max(workers)} <= {int(path.stem) for path in tmp_path.glob("*.ran")}


def test_a_run_begun_here_is_extended_at_an_address(client, tmp_path):
    js.run_study(SPEC, replications=777, out=tmp_path)
    result = js.run_study(SPEC, out=tmp_path, scheduler=client.scheduler.address)
    assert result.run["timings"]["compilations"] == 0
    assert_same(result, reference())


@pytest.mark.slow
def test_medians_from_workers_are_those_found_here(client):
    spec = {**SPEC, "extra_measures": ["median", "median_abs_error"]}
    assert_same(js.run_study(spec, scheduler=client), js.run_study(spec))


def test_a_workers_complaint_reaches_the_user(client):
    with pytest.raises(js.InputError, match="on a worker: device abacus"):
        js.run_study(SPEC, scheduler=client, device="abacus")


def test_a_worker_of_another_release_refuses():
    with pytest.raises(js.InputError, match="the client has 0.0.1"):
        worker.describe_worker(json.dumps({"versions": {"jaxsurv": "0.0.1"}}).encode())


def test_a_scheduler_that_is_not_there_is_reported():
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(js.InputError, match="cannot reach a Dask scheduler"):
            js.run_study(SPEC, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    with pytest.raises(js.InputError, match="scheduler must be an address"):
        js.run_study(SPEC, scheduler=8786)
