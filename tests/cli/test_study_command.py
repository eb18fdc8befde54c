"""Start-up, the compilation cache, the progress bar and Ctrl-C, in real processes."""

import contextlib
import os
import pty
import signal
import subprocess
import sys

import pytest

import jaxsurv as js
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

    cold_log = run(JAX_LOG_COMPILES="1", JAXSURV_CACHE="off").stderr
    cold = run()
    (entry,) = (tmp_path / "cache").rglob("*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    damaged, warm = run(), run(JAX_LOG_COMPILES="1")
    assert cold.stdout == damaged.stdout == warm.stdout
    assert cold.stderr == damaged.stderr == ""
    assert "XLA compilation of jit(run_block)" in cold_log
    assert "XLA compilation" not in warm.stderr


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
    assert screen.index(b"compiling") < screen.index(b"replications/s")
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
