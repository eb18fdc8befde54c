"""`help(name)` is a page of the manual: it gives each argument, and an example that runs."""

import doctest
import inspect
import re
from enum import Enum

import jax
import pytest

import jaxsurv as js
from jaxsurv.model.registry import REGISTRIES

every_name = pytest.mark.parametrize("name", js.__all__)


@pytest.fixture(autouse=True)
def float64():
    """Replaces the other tests' fixture: a reader's process starts in JAX's default precision."""
    assert not jax.config.jax_enable_x64


@pytest.fixture
def definitions_restored():
    before = [(registry, dict(registry)) for registry in REGISTRIES]
    yield
    for registry, definitions in before:
        registry.clear()
        registry.update(definitions)


def arguments(thing):
    if isinstance(thing, type) and issubclass(thing, Enum | Exception):
        return []
    parameters = inspect.signature(thing).parameters.values()
    named = [
        each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    return [each.name for each in named if each.name != "self" and not each.name.startswith("_")]


def undescribed(thing):
    """The arguments that start no line of the docstring, alone or in a list, before a colon."""
    entries = re.findall(r"^ +([\w, ]+):", inspect.getdoc(thing) or "", re.MULTILINE)
    described = {name.strip() for entry in entries for name in entry.split(",")}
    return [name for name in arguments(thing) if name not in described]


def own_members(thing):
    """A class's public methods and properties, other than those that a library gave it."""
    for name, member in inspect.getmembers(thing):
        function = member.fget if isinstance(member, property) else member
        is_ours = (getattr(function, "__module__", None) or "").startswith("jaxsurv")
        if is_ours and inspect.isroutine(function) and not name.startswith("_"):
            yield name, function


@every_name
def test_each_argument_is_described(name):
    assert undescribed(getattr(js, name)) == []


@pytest.mark.parametrize("name", ["FitResult", "StudyResult", "DesignResult", "Sample"])
def test_each_method_names_its_arguments(name):
    for member, function in own_members(getattr(js, name)):
        text = inspect.getdoc(function) or ""
        assert text, member
        assert [each for each in arguments(function) if each not in text] == [], member


@every_name
def test_the_examples_run(name, tmp_path, monkeypatch, definitions_restored):
    monkeypatch.chdir(tmp_path)
    thing = getattr(js, name)
    assert ">>>" in thing.__doc__
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(thing, name, globs={}):
        runner.run(example)
    assert (runner.failures, runner.tries > 0) == (0, True)
