"""Start-up, the compilation cache, the progress bar and Ctrl-C, in real processes."""

import contextlib
import os
import pty
import signal
import subprocess
import sys

import pytest

import jaxsurv as js
from jaxsurv.runtime import cache
from jaxsurv.workflows.study.store.checkpoint import Checkpoint
from tests.tiny_study import ENVIRONMENT, SPEC, command_line, write_spec

JAXSURV = [sys.executable, "-m", "jaxsurv"]


@pytest.mark.parametrize("arguments", [["--help"], ["study", "--help"]])
def test_help_imports_neither_jax_nor_pandas(arguments):
    importing = {**ENVIRONMENT, "PYTHONPROFILEIMPORTTIME": "1"}
    ran = subprocess.run(
        [*JAXSURV, *arguments], env=importing, capture_output=True, text=True, check=True
    )
    imported = {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}
    assert "Usage: jaxsurv" in ran.stdout
    assert imported & {"typer", "jax", "numpy", "pandas"} == {"typer"}


@pytest.mark.slow
def test_the_cache_is_filled_repaired_and_used(tmp_path):
    def run(**variables):
        arguments = [
            *JAXSURV,
            "study",
            write_spec(tmp_path),
            "--replications",
            "100",
            "--format",
            "markdown",
        ]
        environment = {**ENVIRONMENT, "JAXSURV_CACHE": str(tmp_path / "cache"), **variables}
        return subprocess.run(
            arguments, env=environment, capture_output=True, text=True, check=True
        )

    cold = run()
    (entry,) = (tmp_path / "cache").rglob("*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    damaged, warm = run(), run(JAX_LOG_COMPILES="1")
    assert cold.stdout == damaged.stdout == warm.stdout
    assert cold.stderr == damaged.stderr == ""
    assert "cache hit for 'jit_run_block'" in warm.stderr


@pytest.mark.parametrize(
    ("setting", "used"), [("off", False), ("file/below", False), ("mine", True)]
)
def test_the_cache_is_left_off_when_unwanted_or_impossible(tmp_path, monkeypatch, setting, used):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    monkeypatch.setattr(os, "environ", {"JAXSURV_CACHE": setting})
    monkeypatch.setattr(cache, "_in_use", None)
    monkeypatch.delitem(sys.modules, "jax")
    cache.switch_on()
    assert os.environ.get("JAX_COMPILATION_CACHE_DIR") == (
        str(tmp_path / "mine" / "compiled") if used else None
    )
    assert (
        cache.handles(
            "Error writing persistent compilation cache entry for 'jit_f': PermissionError"
        )
        == used
    )


def test_pruning_keeps_the_newest_entries_and_other_files(tmp_path):
    for age, name in enumerate(["c-cache", "a-cache", "b-cache", "notes"]):
        (tmp_path / name).write_bytes(b"x" * 100)
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    cache.prune(tmp_path, 250)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a-cache", "c-cache", "notes"]


def test_a_terminal_shows_progress_and_ctrl_c_saves_it(tmp_path):
    ours, theirs = pty.openpty()
    # A background job ignores it.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    flags = ["--replications", 10**12, "--out", tmp_path / "out"]
    arguments = command_line("study", write_spec(tmp_path), *flags, first=listen)
    with subprocess.Popen(
        arguments,
        env={**ENVIRONMENT, "TERM": "xterm", "COLUMNS": "120"},
        stdout=subprocess.PIPE,
        stderr=theirs,
    ) as process:
        os.close(theirs)
        try:
            screen = b""
            while b"replications/s" not in screen:
                screen += os.read(ours, 4096)
            with pytest.raises(js.InputError, match="in use by another run"):
                js.run_study(SPEC, out=tmp_path / "out")
            process.send_signal(signal.SIGINT)
            with contextlib.suppress(OSError):  # how Linux reports that the other end has closed
                while more := os.read(ours, 4096):
                    screen += more
            assert process.wait() == 130
            assert process.stdout.read() == b""
        finally:
            process.kill()
            os.close(ours)
    assert b"interrupted; run the same command to resume" in screen
    assert b"Traceback" not in screen
    assert Checkpoint(tmp_path / "out").done(0) > 0


def test_the_flags_reach_the_study(command, tmp_path):
    spec = write_spec(tmp_path)
    for name in "ab":
        (tmp_path / f"{name}.py").write_text(f"{name} = 1")
    ran = command(
        "study",
        spec,
        "--plugin",
        "a.py",
        "--plugin",
        "b.py",
        "--out",
        "out",
        "--cores",
        1,
        "--seed",
        9,
    )
    run = js.load_study("out").run
    assert ran.code == 0
    assert ([plugin["name"] for plugin in run["plugins"]], run["device"]["cores"], run["seed"]) == (
        ["a.py", "b.py"],
        1,
        9,
    )
    for flags, message in (
        (["--out", "out"], "different study"),
        (["--scheduler", " "], "must be an address"),
    ):
        refused = command("study", spec, *flags)
        assert (refused.code, refused.out) == (2, "")
        assert message in refused.err
