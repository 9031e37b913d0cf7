"""Random keys: one for each population, and cheap children of a key."""

import hashlib
import math
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from fertjax.compute import devices
from fertjax.engine.numerics import log, materialised

Keys = UInt32[np.ndarray, "populations 2"]

GAMMA_TRIES = 4
"""Each is accepted with a chance of at least 0.95, so all fail less than once in 100,000."""
NEVER_REJECTED = 1e4
"""A larger shape rejects under 3 tries in a million: fewer than rounding would."""
_MULTIPLIER = np.uint32(0x9E3779B1)


def random_keys(seed: int, labels: Iterable[str]) -> Keys:
    """A key for each population that depends only on the seed and the population's label."""
    digests = b"".join(
        hashlib.blake2b(f"{seed}\0{label}".encode(errors="replace"), digest_size=8).digest()
        for label in labels
    )
    return np.frombuffer(digests, "<u4").reshape(-1, 2)


def child(key: Any, number: Any) -> Any:
    """The key of an independent stream; `key` may be NumPy's or JAX's, one or many.

    Threefry is a cipher, so its streams are independent for any two different keys, and one
    step of a full-period congruential map makes a different key. `jax.random.split` would
    add a dozen kernels to compile for each use.
    """
    if isinstance(key, np.ndarray):
        return key * _MULTIPLIER + np.uint32(2 * number + 1)
    if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        words = child(jax.random.key_data(key), number)
        return jax.random.wrap_key_data(words, impl=jax.random.key_impl(key))
    return key * _MULTIPLIER + jnp.asarray(2 * number + 1).astype(jnp.uint32)


def children(key: PRNGKeyArray, count: int) -> PRNGKeyArray:
    return jax.vmap(child, (None, 0))(key, jnp.arange(count))


def _threefry(key: PRNGKeyArray, count: int) -> tuple[UInt32[Array, " count"], ...]:
    """Threefry-2x32 (Salmon et al., 2011) of 0, 1, 2, ...: the words of `jax.random.bits`.

    On a CPU, JAX's own runs its rounds as a loop over memory. Spelt out, they are one vector loop.
    """
    words = [key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA)]
    x, y = jnp.full(count, words[0]), jnp.arange(count, dtype=jnp.uint32) + words[1]
    for step in range(1, 6):
        for bits in (13, 15, 26, 6) if step % 2 else (17, 29, 16, 24):
            x += y
            y = x ^ (y << bits | y >> 32 - bits)
        x, y = x + words[step % 3], y + (words[(step + 1) % 3] + step)
    return x, y


def _bits(key: PRNGKeyArray, count: int, dtype: Any) -> Array:
    is_threefry = key.dtype == jnp.uint32 and key.shape == (2,)  # A user's can be of any kind.
    if devices.on_accelerator() or not is_threefry:
        return jax.random.bits(key, (count,), dtype)
    x, y = _threefry(materialised(key), count)
    return materialised(x ^ y if dtype == jnp.uint32 else x.astype(dtype) << 32 | y.astype(dtype))


def log_uniforms(key: PRNGKeyArray, count: int, dtype: Any = float) -> Float[Array, " count"]:
    return log((_bits(key, count, jnp.uint32).astype(dtype) + 0.5) / 2.0**32)


def _sine_and_cosine(angle: Float[Array, "*shape"]) -> tuple[Array, Array]:
    """Within a quarter turn of zero. A CPU's own are not vectorised, so it takes their series."""
    if devices.on_accelerator():
        return jnp.sin(angle), jnp.cos(angle)
    sine = cosine = jnp.ones_like(angle)
    for n in range(20 if angle.dtype == jnp.float64 else 12, 0, -2):
        sine = 1 - sine * angle * angle * (1 / (n * (n + 1)))
        cosine = 1 - cosine * angle * angle * (1 / (n * (n - 1)))
    return sine * angle, cosine


def normals(
    key: PRNGKeyArray, rows: int, count: int, dtype: Any = float
) -> Float[Array, "rows count"]:
    """Standard normal draws by Box and Muller's transform, two from each 64 random bits.

    In float64, `jax.random.normal` costs as much as scoring a schedule; this is a quarter of it.
    """
    if jnp.result_type(float) != jnp.float64:
        return jax.random.normal(key, (rows, count))
    bits = _bits(key, -(-rows // 2) * count, jnp.uint64).reshape(-1, count)
    halves = (half.astype(jnp.uint32).astype(dtype) for half in (bits, bits >> 32))
    first, second = ((half + 0.5) / 2.0**32 for half in halves)
    radius, angle = materialised(jnp.sqrt(-2 * log(first))), math.pi * (second - 0.5)
    sine, cosine = _sine_and_cosine(angle)
    pairs = materialised([radius * 2 * sine * cosine, radius * (1 - 2 * sine * sine)])
    return materialised(jnp.concatenate(pairs)[:rows])


def gammas(key: PRNGKeyArray, shape: Float[Array, "rows count"]) -> Float[Array, "rows count"]:
    """Standard gamma draws by Marsaglia and Tsang's method, without its loop.

    Rows share their random numbers: each is right by itself, but they are not independent.
    """
    count = shape.shape[1]
    normal = normals(child(key, 0), GAMMA_TRIES, count, shape.dtype)
    logs = log_uniforms(child(key, 1), (GAMMA_TRIES + 1) * count, shape.dtype)
    *thresholds, boost = logs.reshape(-1, count)
    d = shape + 2 / 3
    c, cube = materialised(jax.lax.rsqrt(9 * d)), jnp.ones_like(d)
    for x, threshold in zip(normal, materialised(thresholds), strict=True):
        v = (1 + c * x) ** 3
        is_accepted = threshold < x * x / 2 + d * (1 - v + log(v))
        cube = jnp.where(is_accepted | (d > NEVER_REJECTED), v, cube)
    # That was a draw for shape + 1, which is never below 1.
    return d * cube * jnp.exp(materialised(boost) / shape)
