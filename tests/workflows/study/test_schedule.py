import functools
import itertools
import json
import threading
from collections import Counter

import jax
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.runtime import compiling
from jaxsurv.workflows.study import parts
from jaxsurv.workflows.study.cells import make_cells
from jaxsurv.workflows.study.replication import Job
from jaxsurv.workflows.study.runners.worker import BlockOrder, run_blocks
from jaxsurv.workflows.study.schedule import (
    TileLimits,
    make_blocks,
    one_of_each_program,
    shared_lengths,
)
from tests.tiny_study import SPEC, assert_same, reference, small_blocks

GRID = {
    "targets": ["mean"],
    "models": [{"family": "exponential", "rate": rate} for rate in (0.5, 2)],
    "plans": [{"n": [40, 60], "m": [10, 15, 20, 30], "removals": ["first", "last", "even"]}],
}


def jobs_of(keys):
    spec = js.Study(**keys)
    return [Job.of(spec, cell) for cell in make_cells(spec)]


def test_a_grid_of_48_cells_compiles_at_most_twice():
    compiled = []

    def listen(event, seconds, **_):
        compiled.extend([event] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        result = js.run_study(GRID, replications=300)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert result.table["cell"].nunique() == 48
    assert 1 <= len(compiled) <= 2
    assert result.run["timings"]["compilations"] == len(compiled)


@pytest.mark.parametrize("replications", [10**4, 10**6, 10**9])
def test_the_grid_needs_two_programs_at_most_however_long_it_runs(replications):
    blocks = list(make_blocks(jobs_of(GRID), replications, done=[replications - 1] * 48))
    assert len(blocks) == 48
    assert len({(compiling.structure(block.job), block.tile, block.quick) for block in blocks}) <= 2


@pytest.mark.parametrize(
    ("rows", "work_per_row", "expected"),
    [
        (
            [2000, 20, 200],
            [1, 1, 1],
            [2000, 2000, 2000],
        ),  # too little work to pay for a compilation
        ([2000, 20, 200], [1e9, 1e9, 1e9], [2000, 200, 200]),
        (
            [2000, 20, 200],
            [1e7, 1e11, 1e9],
            [2000, 20, 200],
        ),  # the short ones are nearly all the work
    ],
)
def test_short_plans_are_padded_unless_that_wastes_much(rows, work_per_row, expected):
    assert shared_lengths(np.array(rows), np.array(work_per_row, float)).tolist() == expected


def test_a_papers_two_lengths_of_plan_share_their_programs_and_the_sampler_has_its_own():
    """Compiling three estimators again would take longer than the padding does."""
    prior = {"scale": [2, 2], "shape": [2, 1]}
    paper = {
        "models": [{"family": "generalized_exponential", "scale": 1.0, "shape": 2.0}],
        "plans": [{"n": 40, "m": [20, 30], "removals": ["first", "middle", "last"] * 2}],
        "estimators": [
            {"method": "mle"},
            {"method": "lindley", "prior": prior},
            {"method": "mcmc", "prior": prior, "intervals": ["hpd"], "chains": 1, "draws": 10_000},
        ],
    }
    others, sampler = one_of_each_program(jobs_of(paper), 1000, done=[0] * 12)
    assert [len(part.job.estimators) for part in (others, sampler)] == [2, 1]
    assert sampler.tile > others.tile


@pytest.fixture
def every_estimator_apart(monkeypatch):
    def apply():
        monkeypatch.setattr(parts, "_OWN_PROGRAM_COST", 0)
        monkeypatch.setattr(compiling, "is_small", lambda work: False)

    return apply


@pytest.mark.slow
def test_parts_continue_a_whole_job_and_give_its_table(every_estimator_apart, tmp_path):
    spec = {
        **SPEC,
        "replications": 500,
        "targets": ["rate", "duration"],
        "extra_measures": ["median"],
        "estimators": [{"method": "mle"}, {"method": "bayes", "prior": {"rate": [2, 4]}}],
    }
    whole = js.run_study(spec)
    js.run_study(spec, replications=200, out=tmp_path)
    every_estimator_apart()
    in_parts = js.run_study(spec, out=tmp_path)
    assert in_parts.run["timings"]["compilations"] == 2
    assert_same(in_parts, whole)


def test_namesakes_in_different_parts_are_refused(every_estimator_apart):
    every_estimator_apart()
    with pytest.raises(js.InputError, match="two mle estimators give the same rows"):
        js.run_study({**SPEC, "estimators": [{"method": "mle"}] * 2})


def test_later_programs_are_compiled_beside_the_first(monkeypatch):
    """Each compilation waits for the other to begin, which it could not if they took turns."""
    small_blocks(monkeypatch)
    plain = compiling.compile_for
    both = threading.Barrier(2, timeout=60)

    def in_step(*arguments, **options):
        both.wait()
        return plain(*arguments, **options)

    monkeypatch.setattr(compiling, "compile_for", in_step)
    monkeypatch.setattr(compiling, "_kernel", functools.cache(compiling._Kernel))
    spec = {
        **SPEC,
        "plans": [{"n": 8, "m": 6}, {"scheme": "hybrid1", "n": 8, "m": 6, "time_limit": 9}],
    }
    assert js.run_study(spec, cores=2).run["timings"]["compilations"] == 2


def test_a_finished_cells_program_is_not_compiled():
    jobs = jobs_of({**SPEC, "plans": [{"n": 8, "m": 6}, *SPEC["plans"]]})
    assert [block.cell for block in one_of_each_program(jobs, 100, done=[0, 0, 0])] == [0, 1]
    assert [block.cell for block in one_of_each_program(jobs, 100, done=[100, 100, 99])] == [2]


def test_blocks_hold_each_missing_replication_once(monkeypatch):
    small_blocks(monkeypatch)
    blocks = list(make_blocks(jobs_of(SPEC), 5000, done=[1500, 0]))
    ran = [(block.cell, block.start + lane) for block in blocks for lane in range(block.count)]
    assert ran == [*itertools.product([0], range(1500, 5000)), *itertools.product([1], range(5000))]


def test_blocks_shrink_towards_the_end_and_resuming_keeps_their_cuts():
    def cuts(done):
        return [
            (block.start, block.count) for block in make_blocks(jobs_of(SPEC)[:1], 10**8, [done])
        ]

    whole = cuts(0)
    starts, counts = np.array(whole).T
    assert [*starts, 10**8] == [0, *counts.cumsum()]
    assert (np.diff(counts) <= 0).all() and counts[0] == 8 * counts[-2]
    assert cuts(whole[50][0]) == whole[50:]


def test_only_small_studies_are_compiled_quickly():
    assert [next(make_blocks(jobs_of(SPEC), count)).quick for count in (1000, 10**7)] == [
        True,
        False,
    ]


def test_a_gpu_tile_of_a_long_plan_is_bounded():
    block = next(make_blocks(jobs_of({**SPEC, "plans": [{"n": 100_000}]}), 10**9, gpu=True))
    assert block.tile * 100_000 * 8 < 200e6


@pytest.mark.parametrize("error", [jax.errors.JaxRuntimeError, ValueError])
@pytest.mark.parametrize("room", [64, 0])
def test_a_tile_is_halved_until_the_device_has_room(monkeypatch, room, error):
    expected, plain = reference(), compiling.call

    def short_of_memory(*arguments, tile, **options):
        if tile > room:
            raise error("RESOURCE_EXHAUSTED: Out of memory")
        return plain(*arguments, tile=tile, **options)

    monkeypatch.setattr(compiling, "call", short_of_memory)
    if room:
        assert_same(js.run_study(SPEC), expected)
    else:
        with pytest.raises(js.InputError, match="does not fit in the device's memory"):
            js.run_study(SPEC)


@pytest.fixture
def refusals(monkeypatch):
    """The tile of each call that ran out of memory, on a device with room for 32."""
    plain, refused = compiling.call, []

    def short_of_memory(*arguments, tile, **options):
        if tile > 32:
            refused.append(tile)
            raise ValueError("RESOURCE_EXHAUSTED: Out of memory")
        return plain(*arguments, tile=tile, **options)

    reference()
    small_blocks(monkeypatch)
    monkeypatch.setattr(compiling, "call", short_of_memory)
    return refused


@pytest.mark.parametrize("cores", [1, 3])
def test_a_tile_that_failed_is_not_tried_again_until_the_next_study(refusals, cores):
    for _ in range(2):
        refusals.clear()
        assert_same(js.run_study(SPEC, cores=cores), reference())
        assert (
            1 <= max(Counter(refusals).values()) <= cores + 2
        )  # once for each thread, of 40 blocks


def test_a_worker_remembers_the_tile_between_tasks(refusals):
    keys = {
        "spec": js.Study(**SPEC).to_dict(),
        "versions": {"jaxsurv": js.__version__},
        "plugins": [],
        "device": None,
    }
    recipe = json.dumps(keys).encode()
    for start in (0, 128):
        order = BlockOrder(cell=0, rows=4, tile=128, start=start, replications=128, quick=True)
        run_blocks(recipe, [order])
    assert refusals == [128, 64]


def test_a_limit_binds_only_its_own_program_and_device():
    short, long = jobs_of({**SPEC, "plans": [{"n": 8, "m": [4, 6]}]})
    limits = TileLimits()
    limits.lower(16, short, "first")
    limits.lower(64, short, "first")  # from a thread that failed later
    assert limits.fit(128, short, "first") == 16
    assert limits.fit(128, short, "second") == limits.fit(128, long, "first") == 128


def test_another_value_error_is_not_taken_for_a_lack_of_memory(monkeypatch):
    def broken(*arguments, **options):
        raise ValueError("shapes do not match")

    monkeypatch.setattr(compiling, "call", broken)
    with pytest.raises(ValueError, match="shapes do not match"):
        js.run_study(SPEC)
