"""The examples in the README and the docs run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import jaxsurv as js
from jaxsurv.cli import main, make_app
from jaxsurv.model.families.closed_forms import FAMILIES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.(?:toml|py))\n")


def steps(page):
    """A block whose first line names a file is written to it; other Python runs, as does each
    `$ jaxsurv` line.
    """
    for language, text in BLOCK.findall(page.read_text()):
        if named := FILE_NAME.match(text):
            yield "write", (named[1], text)
        elif language == "python":
            yield "python", text
        elif language == "console":
            for line in re.findall(r"^\$ jaxsurv (.*)", text.replace("\\\n", " "), re.MULTILINE):
                yield "command", shlex.split(line, comments=True)


@pytest.fixture
def families_restored():
    before = dict(FAMILIES)
    yield
    FAMILIES.clear()
    FAMILIES.update(before)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(steps(page))], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch, families_restored):
    shutil.copytree(ROOT / "experiments", tmp_path / "experiments")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for kind, step in steps(page):
        if kind == "write":
            Path(step[0]).write_text(step[1])
        elif kind == "python":
            exec(compile(step, page.name, "exec"), namespace)
        else:
            with pytest.raises(SystemExit) as stopped:
                main(step)
            assert stopped.value.code == 0, step


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = BLOCK.sub("", page.read_text())
    targets = [
        link.partition("#")[0]
        for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`.*?`", "", prose))
    ]
    assert [
        link for link in targets if "://" not in link and not (page.parent / link).exists()
    ] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_api_reference_has_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in js.__all__ if not re.search(rf"`{name}\b", reference)] == []
    assert all(getattr(js, name) is not None for name in js.__all__)


def test_the_command_reference_has_every_flag():
    import typer

    reference = (ROOT / "docs" / "cli.md").read_text()
    commands = typer.main.get_command(make_app()).commands
    words = [f"jaxsurv {name}" for name in commands]
    words += [
        flag
        for command in commands.values()
        for option in command.params
        for flag in option.opts
        if flag[0] == "-"
    ]
    assert [word for word in words if word not in reference] == []
