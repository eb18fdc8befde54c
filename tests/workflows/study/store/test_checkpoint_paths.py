"""The checkpoint's URI, through SQLite's own parser."""

import os
import sqlite3
from contextlib import closing
from pathlib import PureWindowsPath

import pytest

from jaxsurv.workflows.study.store.checkpoint import Checkpoint

pytestmark = pytest.mark.skipif(
    os.name == "nt", reason="these names are plain file names only on POSIX"
)


class ResolvingTo:
    """A path, as on a mapped drive, that resolves to another."""

    def __init__(self, resolved):
        self.resolve = lambda: PureWindowsPath(resolved)


@pytest.mark.parametrize(
    "name",
    [
        r"\\server\share\runs\checkpoint.sqlite",
        r"\\localhost\c$\checkpoint.sqlite",
        r"\\files.example@SSL\my share\50% #1 &mode=ro\größe 試験\checkpoint.sqlite",
        r"\\?\UNC\server\share\checkpoint.sqlite",
        r"\\?\C:\runs\checkpoint.sqlite",
        r"C:\runs\a%20b\checkpoint.sqlite",
    ],
)
def test_sqlite_asks_the_system_for_the_very_windows_path(name, tmp_path, monkeypatch):
    """A backslash is an ordinary character here, so the name that SQLite opens appears as one
    file.
    """
    monkeypatch.chdir(tmp_path)
    checkpoint = Checkpoint(tmp_path)
    checkpoint.path = ResolvingTo(name)
    checkpoint.begin({"spec": {}})
    assert os.listdir() == [name]


@pytest.mark.parametrize(
    "name", ["what?mode=ro", "#1 50%41", "größe 試験", os.fsdecode(b"caf\xe9")]
)
def test_any_folder_is_written_and_read_past_sqlites_locks(name, tmp_path):
    folder = tmp_path / name
    folder.mkdir()
    Checkpoint(folder).begin({"spec": {"seed": 3}})
    with closing(sqlite3.connect(folder / "checkpoint.sqlite")) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert Checkpoint(folder).record["spec"] == {"seed": 3}
