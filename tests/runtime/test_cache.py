"""The cache of compiled programs, as the Python functions use it."""

import os
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from jax.stages import Lowered

import jaxsurv as js
from jaxsurv.runtime import cache, compiling, executables
from tests.tiny_study import SPEC

ONES = np.ones(3)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSURV_CACHE", str(tmp_path))
    return tmp_path / "compiled"


@pytest.fixture
def compilations(monkeypatch):
    """A list that grows whenever XLA compiles."""
    asked = []
    original = Lowered.compile

    def counted(self, *arguments):
        compiled = original(self, *arguments)  # first, since an option may be refused
        asked.append(self)
        return compiled

    monkeypatch.setattr(Lowered, "compile", counted)
    return asked


def doubled(x=ONES, **options):
    return compiling.compile_for(lambda x: 2 * x, x, **options)(x).tolist()


def test_a_study_and_a_fit_are_loaded_and_no_setting_changes(folder, compilations):
    def run():
        compiling._kernel.cache_clear()  # as in a new process
        study = js.run_study(SPEC, replications=200)
        fit = js.fit({"time": [1.0, 2.0, 5.0]}, "exponential")
        return study.table, fit.table

    settings = dict(jax.config.values)
    cold = run()
    assert len(list(folder.iterdir())) == len(compilations) >= 2
    compilations.clear()
    warm = run()
    assert compilations == []
    assert all(before.equals(after) for before, after in zip(cold, warm, strict=True))
    assert dict(jax.config.values) == settings


def test_the_callers_own_programs_stay_out(folder):
    doubled()
    jax.jit(lambda x: x + 17)(ONES)
    assert len(list(folder.iterdir())) == 1


def test_programs_that_read_different_arguments_are_told_apart(folder):
    """Both lower to one text, since an unread argument is dropped."""
    first = compiling.compile_for(lambda x, y: 2 * x, ONES, ONES)
    second = compiling.compile_for(lambda x, y: 2 * y, ONES, ONES)
    assert first(ONES, 5 * ONES).tolist() == [2, 2, 2]
    assert second(ONES, 5 * ONES).tolist() == [10, 10, 10]


def test_programs_that_differ_in_one_number_of_a_long_table_are_told_apart(folder):
    for last in (0.0, 1.0):
        table = np.append(np.arange(5000.0), last)
        assert compiling.compile_for(lambda x, table=table: x * table, 3.0)(3.0)[-1] == 3 * last


def test_other_options_or_another_processor_compile_anew(folder, compilations, monkeypatch):
    doubled()
    doubled(quick=True)
    monkeypatch.setattr(executables, "_processor", lambda: ["flags : sse2"])
    doubled()
    assert len(compilations) == 3


def test_a_program_that_calls_python_is_not_kept(folder):
    def through_python(x):
        return jax.pure_callback(np.negative, jax.ShapeDtypeStruct(x.shape, x.dtype), x)

    single = ONES.astype(np.float32)
    assert compiling.compile_for(through_python, single)(single).tolist() == [-1, -1, -1]
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize("damage", ["cut short", "not a program"])
def test_a_damaged_entry_is_replaced(folder, compilations, damage):
    doubled()
    (entry,) = folder.iterdir()
    if damage == "cut short":
        entry.write_bytes(entry.read_bytes()[:100])
    else:
        cache.write(folder, entry.name.removesuffix("-cache"), b"something else")
    assert doubled() == doubled() == [2, 2, 2]
    assert len(compilations) == 2


def test_a_full_disk_stops_nothing_and_leaves_nothing(folder, monkeypatch):
    def full(*_):
        raise OSError("no space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert doubled() == [2, 2, 2]
    assert list(folder.iterdir()) == []


def test_threads_may_write_one_entry_at_once(folder):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(doubled, [ONES] * 8)) == [[2, 2, 2]] * 8
    assert len(list(folder.iterdir())) == 1


@pytest.mark.parametrize("setting", ["off", "file/below"])
def test_the_cache_is_left_off_when_unwanted_or_impossible(tmp_path, monkeypatch, setting):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXSURV_CACHE", setting)
    assert doubled() == [2, 2, 2]
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_folder_that_others_can_write_to_is_not_used(folder, compilations):
    doubled()
    folder.chmod(0o777)
    doubled()
    assert len(compilations) == 2


def test_a_caller_who_turned_caching_off_in_jax_gets_none(folder):
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        doubled()
    finally:
        jax.config.update("jax_enable_compilation_cache", True)
    assert not folder.exists()


def test_pruning_keeps_the_entries_last_used_and_other_files(tmp_path):
    for age, name in enumerate(["c", "a", "b"]):
        cache.write(tmp_path, name, b"x")
        os.utime(tmp_path / f"{name}-cache", (1000 - age, 1000 - age))
    (tmp_path / "notes").write_text("mine")
    assert cache.read(tmp_path, "b") == b"x"
    cache.prune(tmp_path, 2 * (tmp_path / "a-cache").stat().st_size)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["b-cache", "c-cache", "notes"]
