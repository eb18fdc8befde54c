"""Workers that die under a task, on a loopback cluster whose scheduler fails a task at its
first death.
"""

import itertools
import os
import signal
import time

import dask
import pytest
from distributed import Client, KilledWorker, LocalCluster

import jaxsurv as js
from jaxsurv.workflows.study.runners import cluster as module
from tests.tiny_study import SPEC, assert_same, reference, small_blocks

KILL_IN_A_BLOCK = """
import os, pathlib, signal
from jaxsurv.workflows.study.schedule import Block

def run(block, device, plain=Block.run):
    deaths = pathlib.Path(__file__).with_name("deaths")
    if (block.cell, block.start) == (0, 2048) and len(deaths.read_text()) < {most}:
        deaths.write_text(deaths.read_text() + "x")
        os.kill(os.getpid(), signal.SIGKILL)
    return plain(block, device)

if os.getpid() != {client}:
    Block.run = run
"""


@pytest.fixture
def client(tmp_path):
    settings = {
        "temporary-directory": str(tmp_path),
        "distributed.worker.profile.enabled": False,
        "distributed.scheduler.allowed-failures": 0,
    }
    addresses = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        dask.config.set(settings),
        LocalCluster(n_workers=1, threads_per_worker=1, **addresses) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def deadly_plugin(folder, most_deaths):
    (folder / "deaths").touch()
    (folder / "deadly.py").write_text(KILL_IN_A_BLOCK.format(most=most_deaths, client=os.getpid()))
    return folder / "deadly.py"


@pytest.mark.slow
def test_a_run_outlives_deaths_under_the_recipe_the_description_and_a_block(
    client, tmp_path, monkeypatch, capsys
):
    expected, submit, numbers = reference(), client.submit, itertools.count(1)

    def die(*arguments):
        os.kill(os.getpid(), signal.SIGKILL)

    def submit_and_doom(function, *arguments, **options):
        """Recipes and descriptions alternate at first. The first recipe dies, and then the
        second description.
        """
        return submit(die if next(numbers) in (1, 4) else function, *arguments, **options)

    small_blocks(monkeypatch)
    monkeypatch.setattr(client, "submit", submit_and_doom)
    assert_same(
        js.run_study(SPEC, scheduler=client, plugins=[deadly_plugin(tmp_path, 1)]), expected
    )
    assert capsys.readouterr().err.count("workers died") == 3


@pytest.mark.slow
def test_a_block_that_always_kills_ends_the_run(client, tmp_path, monkeypatch):
    small_blocks(monkeypatch)
    monkeypatch.setattr(module, "_ATTEMPTS", 2)
    with pytest.raises(js.InputError, match="as they died, at each of 2 attempts; see their logs"):
        js.run_study(SPEC, scheduler=client, plugins=[deadly_plugin(tmp_path, 100)])
    assert (
        2 <= len((tmp_path / "deaths").read_text()) <= 4
    )  # the two tasks before it may each bring it back too


class Future:
    """Computed at once, unless it or its recipe is killed."""

    def __init__(self, function, arguments, killed):
        killed = killed or any(
            isinstance(each, Future) and each.status == "error" for each in arguments
        )
        self.status = "error" if killed else "finished"
        if not killed:
            self.value = function(
                *(each.value if isinstance(each, Future) else each for each in arguments)
            )

    def result(self):
        if self.status == "error":
            raise KilledWorker("task", None, 3)
        return self.value

    def release(self):
        pass


class DyingTogether(Client):
    """Twenty workers die at the `fatal` submission. The scheduler notices five a second, and
    loses tasks until then.
    """

    status = "running"

    def __init__(self, fatal):
        self.left, self.dead = fatal, 0

    def __del__(self):
        pass

    def sleep(self, seconds):
        self.dead = max(self.dead - round(5 * seconds), 0)

    def nthreads(self):
        return {"spared": 1} | dict.fromkeys(range(self.dead), 0)

    def submit(self, function, *arguments, **options):
        self.left -= 1
        if self.left == 0:
            self.dead = 20
        return Future(function, arguments, killed=self.dead > 0)


@pytest.mark.parametrize("fatal", [1, 2, 9], ids=["recipe", "description", "block"])
def test_one_wave_of_deaths_costs_one_attempt(fatal, monkeypatch, capsys):
    expected, client = reference(), DyingTogether(fatal)
    small_blocks(monkeypatch)
    monkeypatch.setattr(time, "sleep", client.sleep)
    assert_same(js.run_study(SPEC, scheduler=client), expected)
    assert capsys.readouterr().err.count("workers died") == 1
