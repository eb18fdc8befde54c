import jax
import numpy as np
import pytest
from scipy import stats

from jaxsurv.numerics import streams
from jaxsurv.numerics.streams import Stream


def test_bits_are_splitmix64():
    """The published outputs for the seed 1234567."""
    (bits,) = jax.jit(Stream.bits)(Stream((np.uint64(1234567),)), np.arange(5))
    assert bits.tolist() == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
        4593380528125082431,
        16408922859458223821,
    ]


def test_a_text_names_its_stream_by_sha256():
    """SHA-256 of "abc" starts ba7816bf8f01cfea."""
    assert streams.digest("abc") == 0xEACF018FBF1678BA


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_extreme_bits_stay_inside_the_unit_interval(dtype):
    low, high = jax.jit(lambda word: streams.uniform((word,), dtype))(
        np.array([0, 2**64 - 1], np.uint64)
    ).tolist()
    assert 0 < low == 1 - high <= np.finfo(dtype).eps


@pytest.mark.parametrize("x64", [True, False])
def test_draws_are_uniform_and_unrelated(x64):
    count = 20_000

    @jax.jit
    def draws(key):
        root, index = Stream.from_key(key), np.arange(count)
        first = root.child(index).bits(0)
        others = [
            root.child(index).bits(1),
            root.child(index + 1).bits(0),
            root.named("a").child(index).bits(0),
        ]
        uniforms = [
            streams.uniform(bits, np.float32) for bits in (first, *others, root.bits(index))
        ]
        return [*uniforms, streams.spare_uniform(first, np.float32)]

    with jax.enable_x64(x64):
        found = np.array(draws(jax.random.key(1)))
    assert stats.kstest(found, "uniform", axis=1, method="asymp").pvalue.min() > 1e-4
    assert np.abs(np.corrcoef(found) - np.eye(len(found))).max() < 4 / np.sqrt(count)
