"""A release's names, arguments, flags and statuses are all still there. New ones may join them."""

import inspect
import json
import re

import pytest

import jaxsurv as js


@pytest.fixture
def surface(release):
    return json.loads((release / "surface.json").read_text())


@pytest.fixture
def functions(surface):
    """Each public function's arguments, as pairs of a name and whether it may be given
    by position.
    """
    return {name: arguments for name, arguments in surface["names"].items() if name[0].islower()}


def parameters_now(function_name):
    return inspect.signature(getattr(js, function_name)).parameters.values()


def test_every_name_is_still_public(surface):
    public = {name for name in js.__all__ if hasattr(js, name)}
    assert set(surface["names"]) - public == set()


def test_every_function_keeps_its_arguments(functions):
    for function, arguments in functions.items():
        before = {name for name, _ in arguments}
        now = {each.name for each in parameters_now(function) if each.kind != each.VAR_KEYWORD}
        assert before - now == set(), function


def test_positional_arguments_keep_their_places(functions):
    for function, arguments in functions.items():
        before = [name for name, is_positional in arguments if is_positional]
        now = [
            each.name
            for each in parameters_now(function)
            if each.kind == each.POSITIONAL_OR_KEYWORD
        ]
        assert now[: len(before)] == before, function


def test_every_command_keeps_its_flags(surface, run_command):
    for command, before in surface["flags"].items():
        now = re.findall(r"--[a-z-]+", run_command(command, "--help").out)
        assert set(before) - set(now) == set(), command


def test_every_status_keeps_its_code(surface):
    before = surface["statuses"]
    now = {status.name: int(status) for status in js.Status}
    assert {name: now.get(name) for name in before} == before
