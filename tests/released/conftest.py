"""Each release promises that programs written for it go on working, and that the runs it stored
open and continue.

A folder here holds what one release offered and stored, as that release wrote it. Its files are
never edited.
"""

from pathlib import Path

import pytest

from jaxsurv.cli import main
from jaxsurv.model.families.closed_forms import FAMILIES

RELEASES = sorted(surface.parent for surface in Path(__file__).parent.glob("*/surface.json"))
assert RELEASES, "with no release to try, pytest would skip these tests and pass"


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(autouse=True)
def float64():
    """Replaces the other tests' fixture: a user's process starts in JAX's default precision."""


@pytest.fixture(autouse=True)
def families_restored():
    """Forget a plugin's families, so that each test starts as a new process does."""
    before = dict(FAMILIES)
    yield
    FAMILIES.clear()
    FAMILIES.update(before)


@pytest.fixture
def run_command(capsys):
    """Runs a command that must succeed, in this process, and gives what it printed as `out` and
    `err`.
    """

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert stop.value.code == 0, printed.err
        return printed

    return run
