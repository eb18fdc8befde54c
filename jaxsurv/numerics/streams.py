"""Counter-based random streams, one per replication.

Draw `i` of a stream is a hash of its state and `i`, so a replication's numbers do not depend on how replications are
tiled or spread over cores. With 64-bit types the hash is SplitMix64 (Steele, Lea and Flood, 2014), which on a CPU
costs a fraction of `jax.random.uniform`; without them it is JAX's Threefry.
"""

import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsurv.numerics.elementary import log_of_positive
from jaxsurv.numerics.trees import pytree

Bits = tuple[Array, ...]
"""64 random bits: one uint64 word, or two uint32 words."""

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_CHILD = np.uint64(0xD1342543DE82EF95)


def _mix(z: Array) -> Array:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def digest(text: str) -> int:
    """64 bits that depend on the text alone, on every machine."""
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little")


@pytree
class Stream:
    """A batch of independent streams. An index broadcasts against the batch."""

    state: Bits

    @classmethod
    def from_key(cls, key: Array) -> "Stream":
        if jax.dtypes.canonicalize_dtype(np.uint64) == np.uint64:
            return cls((jax.random.bits(key, (), np.uint64),))
        return cls(tuple(jax.random.bits(key, (2,), np.uint32)))

    @classmethod
    def from_text(cls, text: str) -> "Stream":
        """The stream that a text names. Needs 64-bit types."""
        state: Any = np.uint64(digest(text))
        return cls((state,))

    @property
    def shape(self) -> tuple[int, ...]:
        return jnp.shape(self.state[0])

    def bits(self, index: ArrayLike) -> Bits:
        if len(self.state) == 2:
            return self._threefry(index, 0)
        return (_mix(self.state[0] + _GOLDEN * (jnp.asarray(index, np.uint64) + np.uint64(1))),)

    def child(self, index: ArrayLike) -> "Stream":
        """A new stream for each index: a replication, a resample, a chain."""
        if len(self.state) == 2:
            return Stream(self._threefry(index, 1))
        return Stream((lax.optimization_barrier(_mix(self.bits(index)[0] ^ _CHILD)),))

    def named(self, name: str) -> "Stream":
        return self.child(np.uint32(digest(name) % 2**32))

    def _threefry(self, index: ArrayLike, purpose: int) -> Bits:
        from jax.extend.random import threefry2x32_p

        words = jnp.broadcast_arrays(*self.state, jnp.asarray(index, np.uint32), np.uint32(purpose))
        return tuple(threefry2x32_p.bind(*words))


def _open_unit(word: Array, dtype: Any) -> Array:
    """The top bits of a word as a number strictly between 0 and 1."""
    info = jnp.finfo(dtype)
    unsigned = np.dtype(f"uint{info.bits}").type
    mantissa = (word >> word.dtype.type(8 * word.dtype.itemsize - info.nmant)).astype(unsigned)
    one = np.ones((), dtype).view(unsigned)
    return lax.bitcast_convert_type(mantissa | one, dtype) - (1 - float(info.eps) / 2)


def uniform(bits: Bits, dtype: Any) -> Array:
    return _open_unit(bits[0], dtype)


def spare_uniform(bits: Bits, dtype: Any) -> Array:
    """A second uniform, from the low 32 bits. They move `uniform` by less than 2**-32."""
    return _open_unit(bits[1] if len(bits) == 2 else bits[0] << np.uint64(32), dtype)


def spare_threshold(probability: Array, like: Bits) -> Array:
    """A probability as an integer for `spare_below`, to the nearest 2**-32 (2**-30 without 64-bit types)."""
    kind, scale = (np.int32, 2**30) if len(like) == 2 else (np.int64, 2**32)
    return lax.optimization_barrier(jnp.round(probability * float(scale)).astype(kind))


def spare_below(bits: Bits, threshold: Array) -> Array:
    """A coin from the low 32 bits, cheaper than comparing `spare_uniform`."""
    word = bits[1] >> np.uint32(2) if len(bits) == 2 else bits[0] & np.uint64(2**32 - 1)
    return word.astype(threshold.dtype) < threshold


def exponential(bits: Bits, dtype: Any) -> Array:
    return -log_of_positive(uniform(bits, dtype))
