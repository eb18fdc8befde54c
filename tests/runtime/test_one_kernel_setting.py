"""`JAXSURV_ONE_KERNEL=off`, set after the package was imported."""

import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.runtime import compiling, one_kernel
from jaxsurv.workflows.study.block import run_block

pytestmark = pytest.mark.skipif(
    not one_kernel.SUPPORTED, reason="this JAX is newer than those tested"
)

MARK = "xla_cpu_small_call"
SPEC = {
    "replications": 700,
    "seed": 3,
    "targets": ["rate"],
    "models": [{"family": "exponential", "rate": 0.5}],
    "plans": [{"n": 8, "m": 4, "removals": "even"}],
    "estimators": [{"method": "mle", "intervals": ["wald"]}],
}


@pytest.fixture(autouse=True)
def unset(monkeypatch):
    monkeypatch.delenv("JAXSURV_ONE_KERNEL", raising=False)


@pytest.fixture
def programs(monkeypatch):
    """The text of each program that is compiled."""
    texts, compile_ = [], compiling._compile

    def recorded(lowered, options):
        compiled = compile_(lowered, options)
        texts.append(compiled.as_text())
        return compiled

    monkeypatch.setattr(compiling, "_compile", recorded)
    compiling._kernel.cache_clear()
    return texts


@pytest.fixture
def tiles(monkeypatch):
    """The tiles that blocks are run with."""
    seen, call = set(), compiling.call

    def recorded(function, *arguments, **options):
        if function is run_block:
            seen.add(options["tile"])
        return call(function, *arguments, **options)

    monkeypatch.setattr(compiling, "call", recorded)
    return seen


@pytest.mark.parametrize("setting", ["off", "0", "false", "no", "none", " Off "])
def test_the_spellings_of_off(setting, monkeypatch):
    monkeypatch.setenv("JAXSURV_ONE_KERNEL", setting)
    assert not one_kernel.is_on()


@pytest.mark.parametrize("setting", ["", "on", "1"])
def test_another_value_leaves_it_on_but_forces_nothing(setting, monkeypatch):
    monkeypatch.setenv("JAXSURV_ONE_KERNEL", setting)
    assert one_kernel.is_on()
    monkeypatch.setattr(one_kernel, "SUPPORTED", False)
    assert not one_kernel.is_on()


def test_a_study_gives_the_same_table_without_the_mark(programs, tiles, monkeypatch):
    marked = js.run_study(SPEC)
    assert any(MARK in text for text in programs)
    assert tiles == {128}

    programs.clear()
    tiles.clear()
    monkeypatch.setenv("JAXSURV_ONE_KERNEL", "off")
    plain = js.run_study(SPEC)
    assert programs and not any(MARK in text for text in programs)
    assert tiles == {512}
    pd.testing.assert_frame_equal(plain.table, marked.table, rtol=1e-10, atol=1e-14)


def test_a_kernel_compiled_with_the_mark_is_not_used_once_it_is_off(programs, monkeypatch):
    """As on a worker, whose tiles the client has chosen."""

    def double(x):
        return 2 * x

    assert compiling.call(double, 3.0, whole=True) == 6
    monkeypatch.setenv("JAXSURV_ONE_KERNEL", "off")
    assert compiling.call(double, 3.0, whole=True) == 6
    assert [MARK in text for text in programs] == [True, False]
