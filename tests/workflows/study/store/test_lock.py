"""The folder's lock, on file systems with and without `flock`."""

import errno
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxsurv as js
from jaxsurv.workflows.study.store.folder import claimed
from tests.tiny_study import ENVIRONMENT, SPEC, assert_same, reference

fcntl = pytest.importorskip("fcntl")

DIE_HOLDING = """
import errno, fcntl, os, pathlib, sys
from jaxsurv.workflows.study.store.lock import locked
def refuse(*arguments):
    raise OSError(errno.ENOSYS, "no flock")
if sys.argv[2] == "without flock":
    fcntl.flock = refuse
with locked(pathlib.Path(sys.argv[1])):
    print(os.getpid(), flush=True)
    os._exit(0)
"""


def remove_flock(monkeypatch, code=errno.ENOSYS):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)


def holding(folder):
    return claimed(folder, {"spec": js.Study(**SPEC).to_dict()})


def die_holding(folder, how):
    command = [sys.executable, "-c", DIE_HOLDING, folder, how]
    return int(subprocess.run(command, env=ENVIRONMENT, capture_output=True, check=True).stdout)


def refusal(folder):
    with pytest.raises(js.InputError, match="in use by another run") as refused:
        js.run_study(SPEC, out=folder)
    return str(refused.value)


def file_to_delete(message):
    return Path(re.search("If it has ended, delete (.*) and run", message)[1])


@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK", "EOPNOTSUPP", "EINVAL"])
def test_without_flock_a_folder_with_an_old_lock_file_is_used_and_extended(
    code, tmp_path, monkeypatch
):
    (tmp_path / ".jaxsurv.lock").touch()
    remove_flock(monkeypatch, getattr(errno, code))
    js.run_study(SPEC, replications=777, out=tmp_path)
    assert_same(js.run_study(SPEC, out=tmp_path), reference())


@pytest.mark.parametrize(
    ("first_has_flock", "second_has_flock"), [(False, False), (False, True), (True, False)]
)
def test_two_runs_never_share_a_folder(first_has_flock, second_has_flock, tmp_path, monkeypatch):
    if not first_has_flock:
        remove_flock(monkeypatch)
    with holding(tmp_path):
        monkeypatch.undo()
        with monkeypatch.context() as patch:
            if not second_has_flock:
                remove_flock(patch)
            for _ in range(2):  # a refused run must leave the claim in place
                assert f"process {os.getpid()} " in refusal(tmp_path)


def test_without_flock_a_killed_run_names_the_file_to_delete(tmp_path, monkeypatch):
    process = die_holding(tmp_path, "without flock")
    remove_flock(monkeypatch)
    message = refusal(tmp_path)
    assert f"process {process} " in message
    file_to_delete(message).unlink()
    assert_same(js.run_study(SPEC, out=tmp_path), reference())


def test_with_flock_a_killed_run_needs_nothing_deleted(tmp_path):
    die_holding(tmp_path, "with flock")
    assert_same(js.run_study(SPEC, out=tmp_path), reference())


def test_a_run_killed_before_it_named_itself_still_names_the_file(tmp_path):
    (tmp_path / ".jaxsurv.lock.owner").touch()
    assert file_to_delete(refusal(tmp_path)) == tmp_path / ".jaxsurv.lock.owner"


def test_a_run_of_an_earlier_release_holds_the_folder_by_flock_alone(tmp_path):
    with (tmp_path / ".jaxsurv.lock").open("wb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert "delete" not in refusal(tmp_path)
