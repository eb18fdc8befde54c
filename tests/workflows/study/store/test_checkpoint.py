"""Resuming and extending a run, and what the folder refuses."""

import contextlib
import json
import shutil
import signal
import sqlite3
import subprocess
from pathlib import Path

import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.model.families.base import FAMILIES
from jaxsurv.model.families.formula import define
from jaxsurv.workflows.study.schedule import Block
from jaxsurv.workflows.study.store import checkpoint
from jaxsurv.workflows.study.store.checkpoint import Checkpoint
from jaxsurv.workflows.study.store.folder import claimed
from tests.tiny_study import (
    ENVIRONMENT,
    SPEC,
    assert_same,
    command_line,
    reference,
    small_blocks,
    write_spec,
)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_refused(folder, message, spec=SPEC, **options):
    before = contents(folder)
    with pytest.raises(js.InputError, match=message):
        js.run_study(spec, out=folder, **options)
    assert contents(folder) == before


def interrupt(folder, monkeypatch, cell, start):
    """Run until that block, as if Ctrl-C came there."""
    plain = Block.run

    def run(block, device):
        if (block.cell, block.start) == (cell, start):
            raise KeyboardInterrupt
        return plain(block, device)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        small_blocks(patch)
        patch.setattr(Block, "run", run)
        js.run_study(SPEC, out=folder)


def test_a_run_killed_inside_a_save_resumes_to_the_same_table(tmp_path, capsys):
    die_in_the_fourth_save = (
        "import contextlib, os, signal; from jaxsurv.workflows.study.store import checkpoint\n"
        "checkpoint.SAVE_SECONDS, plain = 0, checkpoint.Checkpoint._transaction\n"
        "@contextlib.contextmanager\n"
        "def dying(self):\n"
        "    with plain(self) as database:\n"
        "        yield database\n"
        "        if self.done(0) == 4096:\n"
        # A small cache, so that the half-made save reaches the file.
        "            database.execute('PRAGMA cache_size = 1')\n"
        "            database.execute('INSERT INTO cells VALUES (1, zeroblob(1000000))')\n"
        "            os.kill(os.getpid(), signal.SIGKILL)\n"
        "checkpoint.Checkpoint._transaction = dying"
    )
    spec, out = write_spec(tmp_path), tmp_path / "out"
    ran = subprocess.run(
        command_line("study", spec, "--out", out, first=die_in_the_fourth_save), env=ENVIRONMENT
    )
    assert ran.returncode == -signal.SIGKILL
    assert (out / "checkpoint.sqlite").stat().st_size > 500_000
    result = js.run_study(spec, out=out)
    assert f"resuming from {out}: 3,072 of 40,002 replications" in capsys.readouterr().err
    assert_same(result, reference())
    assert_same(js.load_study(out), reference())


def test_an_interrupted_run_keeps_every_merged_block(tmp_path, monkeypatch):
    interrupt(tmp_path, monkeypatch, cell=1, start=2048)
    assert_refused(tmp_path, "already holds 20,001 replications", replications=5000)
    assert_refused(tmp_path, r"different study \(it differs in seed\)", seed=6)
    result = js.run_study(SPEC, out=tmp_path)
    assert result.run["timings"]["resumed_replications"] == 20_001 + 2048
    assert_same(result, reference())


def test_replications_may_be_lowered_to_what_is_stored(tmp_path, monkeypatch):
    interrupt(tmp_path, monkeypatch, cell=0, start=2048)
    assert_same(js.run_study(SPEC, replications=2048, out=tmp_path), reference(2048))


def test_a_full_disk_stops_the_run_and_loses_nothing(tmp_path, monkeypatch):
    spec = {
        **SPEC,
        "replications": 500,
        "plans": [{**SPEC["plans"][0], "time_limit": list(range(1, 31))}],
    }
    plain = Checkpoint._connect

    def cramped(self):
        connection = plain(self)
        connection.thing.execute("PRAGMA max_page_count = 3")
        return connection

    with (
        monkeypatch.context() as patch,
        pytest.raises(js.InputError, match="disk is full.*same command to resume"),
    ):
        patch.setattr(checkpoint, "SAVE_SECONDS", 0)
        patch.setattr(Checkpoint, "_connect", cramped)
        js.run_study(spec, out=tmp_path)
    result = js.run_study(spec, out=tmp_path)
    assert result.run["timings"]["resumed_replications"] > 0
    assert_same(result, js.run_study(spec))


def test_raising_replications_extends_a_finished_run(tmp_path, capsys):
    js.run_study(SPEC, replications=777, out=tmp_path)
    before = contents(tmp_path)
    assert_same(js.run_study(SPEC, replications=777, out=tmp_path), reference(777))
    assert "already holds this run" in capsys.readouterr().err
    assert contents(tmp_path) == before
    (tmp_path / "report").mkdir()
    extended = js.run_study(SPEC, out=tmp_path)
    assert extended.run["timings"]["resumed_replications"] == 2 * 777
    assert_same(js.load_study(tmp_path), reference())


@pytest.mark.parametrize("lost", [["results.csv"], ["run.json"], ["results.csv", "run.json"]])
def test_lost_results_are_written_again_from_the_checkpoint(tmp_path, monkeypatch, lost):
    expected = js.run_study(SPEC, replications=777, out=tmp_path)
    for name in lost:
        (tmp_path / name).unlink()
    monkeypatch.delattr(Block, "run")
    js.run_study(SPEC, replications=777, out=tmp_path)
    assert js.load_study(tmp_path).table.equals(expected.table)


def test_saved_results_without_a_checkpoint_are_protected_too(tmp_path):
    reference(777).save(tmp_path)
    assert_refused(tmp_path, "differs in level", {**SPEC, "level": 0.9})
    assert_refused(tmp_path, "already holds 777 replications", replications=776)
    assert_same(js.run_study(SPEC, out=tmp_path), reference())


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("results.csv", "my,own\n1,2\n", "no readable record of a study"),
        ("run.json", "[1, 2]", "no readable record of a study"),
        ("run.json", '{"format_version": 99, "spec": {}}', "upgrade jaxsurv"),
    ],
)
def test_files_of_another_origin_are_not_replaced(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    assert_refused(tmp_path, message)


def test_a_bad_folder_is_refused_before_anything_runs(tmp_path, monkeypatch):
    monkeypatch.delattr(Block, "run")
    (tmp_path / "file").touch()
    for out, message in (
        (tmp_path / "file", "this is a file"),
        (tmp_path / "file" / "below", "cannot write there"),
    ):
        with pytest.raises(js.InputError, match=message):
            js.run_study(SPEC, out=out)


def test_a_folder_in_use_is_refused(tmp_path):
    with claimed(tmp_path, {"spec": js.Study(**SPEC).to_dict()}):
        assert_refused(tmp_path, "in use by another run")


def test_a_run_that_stored_nothing_leaves_the_folder_free(tmp_path, monkeypatch):
    interrupt(tmp_path, monkeypatch, cell=0, start=0)
    js.run_study(SPEC, seed=6, replications=10, out=tmp_path)
    assert Checkpoint(tmp_path).record["spec"]["seed"] == 6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            "UPDATE cells SET entry = "
            "CAST(substr(entry, 1, 50) || 'xx' || substr(entry, 53) AS BLOB)",
            "cannot be read",
        ),
        ("UPDATE study SET record = json_set(record, '$.format_version', 2)", "upgrade jaxsurv"),
        ("DROP TABLE study", "cannot be read"),
    ],
)
def test_a_damaged_or_newer_checkpoint_is_refused(tmp_path, monkeypatch, change, message):
    interrupt(tmp_path, monkeypatch, cell=0, start=1024)
    with contextlib.closing(sqlite3.connect(tmp_path / "checkpoint.sqlite")) as database, database:
        database.execute(change)
    assert_refused(tmp_path, message)


def test_a_plugin_is_part_of_the_studys_identity(tmp_path):
    plugin, out = tmp_path / "mine.py", tmp_path / "out"
    plugin.write_text("x = 1")
    js.run_study(SPEC, replications=10, out=out, plugins=[plugin])
    assert_refused(out, "differs in plugins")
    moved = shutil.copy(plugin, tmp_path / "moved.py")
    plugin.write_text("x = 2")
    assert_refused(out, "differs in plugins", plugins=[plugin])
    assert js.run_study(SPEC, out=out, plugins=moved).run["timings"]["resumed_replications"] == 20


def test_a_family_redefined_under_its_name_is_another_study(tmp_path, monkeypatch):
    def register(formula):
        monkeypatch.setitem(FAMILIES, "mine", define(formula, name="mine", rate="rate"))

    spec = {
        **SPEC,
        "replications": 10,
        "models": [{"family": "mine", "rate": 0.5}],
        "targets": ["failures"],
    }
    register(lambda t, rate: rate * t**2)
    js.run_study(spec, out=tmp_path)
    register(lambda t, rate: rate * t**3)
    assert_refused(tmp_path, "differs in the formula of mine", spec, replications=20)
    with pytest.raises(js.InputError, match="mine had another formula"):
        js.replay(tmp_path, 1, 0)
    register(lambda t, rate: t * rate * t)
    assert js.run_study(spec, out=tmp_path).run["timings"]["resumed_replications"] == 0


def test_an_exact_study_is_stored_and_protected(tmp_path):
    spec = {"exact": True, "models": SPEC["models"], "plans": [{"n": 30, "m": 20}]}
    with pytest.raises(js.InputError, match="exact cannot serve cell 2"):
        js.run_study({**spec, "plans": spec["plans"] + SPEC["plans"]}, out=tmp_path / "none")
    js.run_study(spec, out=tmp_path)
    mean = js.run_study(spec, out=tmp_path).table.query("target == 'rate' and measure == 'mean'")
    assert mean["value"].item() == pytest.approx(0.5 * 20 / 19, rel=1e-9)
    assert set(contents(tmp_path)) - {".jaxsurv.lock"} == {"results.csv", "run.json"}
    assert_refused(tmp_path, "differs in exact", {**spec, "exact": False}, replications=10)


def test_a_save_writes_only_the_cells_that_moved(tmp_path, monkeypatch):
    interrupt(tmp_path, monkeypatch, cell=1, start=1024)
    ledger, written, plain = Checkpoint(tmp_path), [], checkpoint._encode
    monkeypatch.setattr(
        checkpoint, "_encode", lambda entry: written.append(entry.done) or plain(entry)
    )
    ledger.add(1, *ledger.entries[1])
    ledger.save()
    ledger.save()
    assert written == [2048]


@pytest.mark.filterwarnings("ignore:.*was begun by jaxsurv")
def test_a_stored_checkpoint_of_format_1_resumes(tmp_path):
    """It holds cell 1 whole and 1,024 replications of cell 2; `stored.json` has the counts and
    means of `rate` then.
    """
    shutil.copytree(Path(__file__).parent / "checkpoint_format_1", tmp_path, dirs_exist_ok=True)
    whole, part = json.loads((tmp_path / "stored.json").read_text())
    result = js.run_study(SPEC, out=tmp_path)
    rest = js.replay_estimates(SPEC, 2, range(1024, 20_001)).query(
        "target == 'rate' and measure == 'estimate'"
    )["value"]
    rows = result.table.query("target == 'rate' and measure == 'mean'")
    used = part["used"] + rest.count()
    assert rows["used"].tolist() == [whole["used"], used]
    means = [whole["mean"], (part["mean"] * part["used"] + rest.sum()) / used]
    np.testing.assert_allclose(rows["value"], means, rtol=1e-12)
    assert result.left_out.query("cell == 1")[["reason", "count"]].values[0].tolist() == [
        "no failures",
        20_001 - whole["used"],
    ]
