"""Counter-based random streams, one per replication.

Draw `i` of a stream is a hash of its state and `i`, so a replication's numbers do not depend on how
replications are tiled or spread over cores. With 64-bit types the hash is SplitMix64 (Steele, Lea
and Flood, 2014), which on a CPU costs a fraction of `jax.random.uniform`; without them it is JAX's
Threefry.
"""

import hashlib
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt, UInt64

from jaxsurv.numerics.elementary import log_of_positive
from jaxsurv.numerics.trees import pytree
from jaxsurv.runtime.fusion import barrier

Bits = tuple[UInt[Array, "*batch"], ...]
"""64 random bits: one uint64 word, or two uint32 words."""

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment

# These keep a child's state apart from the draw with the same index.
_CHILD_MASK = np.uint64(0xD1342543DE82EF95)
_FOR_DRAW, _FOR_CHILD = 0, 1  # the second word of Threefry's counter


def digest(text: str) -> int:
    """64 bits that depend on the text alone, on every machine."""
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little")


@pytree
class Stream:
    """A batch of independent streams. An index broadcasts against the batch."""

    state: Bits

    @classmethod
    def from_key(cls, key: PRNGKeyArray) -> Self:
        """The stream of one of JAX's random keys."""
        has_64_bits = jax.dtypes.canonicalize_dtype(np.uint64) == np.uint64
        if has_64_bits:
            return cls((jax.random.bits(key, (), np.uint64),))
        return cls(tuple(jax.random.bits(key, (2,), np.uint32)))

    @classmethod
    def from_text(cls, text: str) -> Self:
        """The stream that a text names. Needs 64-bit types."""
        state: Any = np.uint64(digest(text))  # stays on the host
        return cls((state,))

    @property
    def shape(self) -> tuple[int, ...]:
        return jnp.shape(self.state[0])

    def bits(self, index: ArrayLike) -> Bits:
        """The draw with this index."""
        if _is_narrow(self.state):
            return self._threefry(index, _FOR_DRAW)
        count = jnp.asarray(index, np.uint64) + np.uint64(1)
        return (_mix(self.state[0] + _GOLDEN * count),)

    def child(self, index: ArrayLike) -> "Stream":
        """A new stream for each index: a replication, a resample, a chain."""
        if _is_narrow(self.state):
            return Stream(self._threefry(index, _FOR_CHILD))
        (word,) = self.bits(index)
        return Stream((barrier(_mix(word ^ _CHILD_MASK)),))

    def named(self, name: str) -> "Stream":
        """The child for one purpose."""
        return self.child(np.uint32(digest(name) % 2**32))

    def _threefry(self, index: ArrayLike, purpose: int) -> Bits:
        from jax.extend.random import threefry2x32_p

        words = jnp.broadcast_arrays(*self.state, jnp.asarray(index, np.uint32), np.uint32(purpose))
        return tuple(threefry2x32_p.bind(*words))


def _is_narrow(bits: Bits) -> bool:
    """Whether these are two 32-bit words."""
    return len(bits) == 2


def _mix(z: UInt64[Array, "*batch"]) -> UInt64[Array, "*batch"]:
    """SplitMix64's hash."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


# From bits to numbers


def uniform(bits: Bits, dtype: DTypeLike) -> Float[Array, "*batch"]:
    """Strictly between 0 and 1, from the high bits."""
    return _open_unit(bits[0], dtype)


def exponential(bits: Bits, dtype: DTypeLike) -> Float[Array, "*batch"]:
    """With mean 1, from the same bits as `uniform`."""
    return -log_of_positive(uniform(bits, dtype))


def spare_uniform(bits: Bits, dtype: DTypeLike) -> Float[Array, "*batch"]:
    """A second uniform, from the low 32 bits. They move `uniform` by less than 2**-32."""
    low_bits_on_top = bits[1] if _is_narrow(bits) else bits[0] << np.uint64(32)
    return _open_unit(low_bits_on_top, dtype)


def spare_threshold(probability: Float[Array, "*batch"], like: Bits) -> Int[Array, "*batch"]:
    """A probability as an integer for `spare_below`.

    It is rounded to a multiple of 2**-32; without 64-bit types, of 2**-30, so that 1 fits.
    """
    integer, certainty = (np.int32, 2**30) if _is_narrow(like) else (np.int64, 2**32)
    return barrier(jnp.round(probability * float(certainty)).astype(integer))


def spare_below(bits: Bits, threshold: Int[Array, "*batch"]) -> Bool[Array, "*batch"]:
    """A coin from the low 32 bits, cheaper than comparing `spare_uniform`."""
    low_bits = bits[1] >> np.uint32(2) if _is_narrow(bits) else bits[0] & np.uint64(2**32 - 1)
    return low_bits.astype(threshold.dtype) < threshold


def _open_unit(word: UInt[Array, "*batch"], dtype: DTypeLike) -> Float[Array, "*batch"]:
    """The top bits of a word as a number strictly between 0 and 1.

    They become the mantissa of a float in [1, 2), which is then moved down by half a step under 1.
    """
    info = jnp.finfo(dtype)
    unsigned = np.dtype(f"uint{info.bits}").type
    unused_bits = word.dtype.type(8 * word.dtype.itemsize - info.nmant)
    mantissa = (word >> unused_bits).astype(unsigned)
    bits_of_one = np.ones((), dtype).view(unsigned)
    return lax.bitcast_convert_type(mantissa | bits_of_one, dtype) - (1 - float(info.eps) / 2)
