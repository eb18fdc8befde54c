"""Any text through standard streams and locales that are not UTF-8."""

import csv
import html
import io
import json
import os
import subprocess
import sys

import pytest

import jaxsurv as js
from jaxsurv.cli import main
from jaxsurv.model.families.base import FAMILIES
from jaxsurv.output.progress import progress_bar
from tests.tiny_study import ENVIRONMENT, SPEC

LABEL = "é λ 試験 🎲"
ESTIMATORS = [{"method": "bayes", "prior": {"rate": [1, 1]}, "label": LABEL}]
STUDY = {**SPEC, "replications": 50, "estimators": ESTIMATORS}
ANALYSIS = {"model": {"family": "exponential"}, "estimators": ESTIMATORS}
UNDECODABLE = os.fsdecode(b"caf\xe9")

HOLDS_THE_LABEL = {
    "table": lambda raw: LABEL in raw.decode("utf-8"),
    "markdown": lambda raw: LABEL in raw.decode("utf-8"),
    "csv": lambda raw: (
        LABEL in {row["prior"] for row in csv.DictReader(io.StringIO(raw.decode("utf-8")))}
    ),
    "json": lambda raw: LABEL in {row["prior"] for row in json.loads(raw)},
    "html": lambda raw: (
        LABEL in html.unescape(raw.decode("ascii"))
    ),  # a browser may assume any encoding
    "latex": lambda raw: r"\'{e} $\lambda$" in raw.decode("ascii"),
}


class Terminal(io.BytesIO):
    def isatty(self):
        return True


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command with streams as Python opens them in that encoding.

    Gives its code and the bytes written.
    """
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.json").write_text(json.dumps(STUDY))
    (tmp_path / "fit.json").write_text(json.dumps(ANALYSIS))

    def run(*arguments, encoding="cp1252", device=io.BytesIO):
        out = io.TextIOWrapper(device(), encoding, write_through=True)
        err = io.TextIOWrapper(device(), encoding, "backslashreplace", write_through=True)
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
            patch.setattr(sys, "stdout", out)
            patch.setattr(sys, "stderr", err)
            main(list(arguments))
        return stop.value.code, out.buffer.getvalue(), err.buffer.getvalue()

    return run


@pytest.mark.parametrize("format", HOLDS_THE_LABEL)
@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "cp437"])
def test_redirected_results_keep_any_label(run, encoding, format):
    for words in ("study study.json --out stored", "report stored", "fit fluid --spec fit.json"):
        code, out, _ = run(*words.split(), "--format", format, encoding=encoding)
        assert code == 0
        assert HOLDS_THE_LABEL[format](out)


def test_a_terminal_keeps_its_encoding_and_gets_escapes_for_the_rest(run):
    code, out, _ = run("study", "study.json", encoding="cp437", device=Terminal)
    assert code == 0
    assert r"é \u03bb \u8a66\u9a13 \U0001f3b2" in out.decode("cp437")


def test_a_redirected_error_keeps_its_text(run):
    code, _, err = run("study", f"{LABEL}.toml")
    assert code == 2
    assert LABEL in err.decode("utf-8")


@pytest.mark.parametrize(
    "command", ["study", "report", "fit", "compare", "check", "design", "datasets"]
)
def test_help_reaches_an_ascii_terminal(run, command):
    code, out, _ = run(command, "--help", encoding="ascii", device=Terminal)
    assert code == 0
    assert out.startswith(b"Usage:")


def test_the_progress_bar_needs_no_escapes_on_an_ascii_terminal(monkeypatch):
    terminal = io.TextIOWrapper(Terminal(), "ascii")
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar(True, "cells") as update:
        update(1, 2)
    assert b"50%" in terminal.buffer.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_file_names_that_are_not_unicode(run, tmp_path):
    plugin = tmp_path / f"{UNDECODABLE}.py"
    plugin.write_text(
        "import jaxsurv\n@jaxsurv.family(rate='r')\ndef squared(t, r): return r * t**2"
    )
    study = {
        **SPEC,
        "replications": 50,
        "models": [{"family": "squared", "r": 1}],
        "targets": ["r"],
    }
    (tmp_path / "study.json").write_text(json.dumps(study))
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(FAMILIES, "squared", None)  # so that it is forgotten afterwards
        assert run("study", "study.json", "--plugin", plugin.name, "--out", UNDECODABLE)[0] == 0
    code, out, _ = run("report", UNDECODABLE, "--no-figures")
    assert code == 0
    assert b"caf\xe9/report/report.html" in out.splitlines()
    assert r"caf\udce9.py" in (tmp_path / UNDECODABLE / "report" / "report.html").read_text(
        encoding="utf-8"
    )


def test_the_library_leaves_a_programs_streams_alone(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    print(js.run_study(STUDY).render("html"))
    assert (stream.encoding, stream.errors) == ("cp1252", "strict")


@pytest.mark.slow
def test_a_process_in_an_ascii_locale_reads_and_writes_utf8(tmp_path):
    (tmp_path / "study.json").write_text(json.dumps(STUDY, ensure_ascii=False), encoding="utf-8")
    locale = {
        "LC_ALL": "C",
        "PYTHONUTF8": "0",
        "PYTHONCOERCECLOCALE": "0",
        "PYTHONIOENCODING": "cp1252",
    }

    def output(*arguments):
        command = [sys.executable, "-m", "jaxsurv", *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=ENVIRONMENT | locale, capture_output=True, check=True
        ).stdout

    printed = output("study", "study.json", "--out", "試験", "--format", "csv")
    assert HOLDS_THE_LABEL["csv"](printed)
    assert printed == (tmp_path / "試験" / "results.csv").read_bytes()
    assert "試験/report/report.md" in output("report", "試験").decode("utf-8").splitlines()
    assert LABEL in (tmp_path / "試験" / "report" / "report.md").read_text(encoding="utf-8")
