import gc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxsurv.runtime import compiling, one_kernel
from jaxsurv.runtime.fusion import keep

needs_one_kernel = pytest.mark.skipif(
    not one_kernel.SUPPORTED, reason="this JAX is newer than those tested"
)


def halve(x, times):
    return lax.fori_loop(0, times, lambda _, x: keep(x / 2) + 1, x)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("quick", [False, True])
def test_a_tiny_loop_with_a_barrier_compiles_once(quick, whole):
    before = compiling.spent().compilations
    assert [
        compiling.call(halve, x, 3, quick=quick, whole=whole) for x in (10.0, np.float64(18))
    ] == [3, 4]
    assert compiling.spent().compilations == before + 1


@needs_one_kernel
def test_the_mark_and_the_barrier_reach_the_compiled_program():
    text = one_kernel.lower_as_one_kernel(halve, np.ones(4096), 3).compile().as_text()
    entry = text[text.index("ENTRY") :]
    assert "xla_cpu_small_call" in entry and " while(" not in entry
    assert "add-dependency(" in text


def test_one_kernel_takes_an_argument_that_optimising_leaves_unread():
    assert compiling.call(lambda x, unread: x + 0 * unread, 2, 5, whole=True) == 2


@pytest.mark.parametrize(
    "function",
    [
        lambda np, x: np.sort(x),
        lambda np, x: np.stack([x, -x]) @ np.stack([x, x]),
        lambda np, x: np.linalg.inv(x),
        lambda np, x: np.fft.fft(x),
    ],
)
def test_a_program_that_needs_a_library_still_runs(function):
    x = np.array([[4.0, 1.0], [3.0, 2.0]])
    assert one_kernel.lower_as_one_kernel(lambda x: function(jnp, x), x) is None
    np.testing.assert_allclose(
        compiling.call(lambda x: function(jnp, x), x, whole=True), function(np, x)
    )


def test_a_program_that_the_emitter_refuses_still_runs(monkeypatch):
    class Refused:
        def compile(self, options):
            raise jax.errors.JaxRuntimeError(
                "UNIMPLEMENTED: Unhandled opcode for elemental IR emission"
            )

    monkeypatch.setattr(one_kernel, "lower_as_one_kernel", lambda *_: Refused())
    assert compiling.compile_for(halve, 10.0, 3, whole=True)(10.0, 3) == 3


def test_an_unknown_option_is_dropped_and_the_others_stay(monkeypatch):
    monkeypatch.setitem(compiling._CPU_OPTIONS, "xla_cpu_of_another_release", True)
    kept = compiling.compile_for(lambda x: keep(x / 2) + 1, np.ones(4))
    assert kept(np.ones(4)).tolist() == [1.5] * 4
    assert "opt-barrier" in kept.as_text()
    assert (
        "opt-barrier"
        not in jax.jit(lambda x: keep(x / 2) + 1).lower(np.ones(4)).compile().as_text()
    )


@pytest.mark.parametrize("collecting", [True, False])
def test_the_collector_is_left_as_it_was_even_after_an_error(collecting):
    def refuse(_x):
        assert not gc.isenabled()
        raise ValueError("refused")

    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(ValueError, match="refused"):
            compiling.call(refuse, 1.0)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
