"""Random draws that are a function of a seed, a stream and a position.

Only the raw output of PCG64 is used, because NumPy keeps it stable across versions.
Stored transformers depend on `stable`, `sparse_columns` and all that those call.
"""

from enum import IntEnum
from hashlib import blake2b

import numpy as np

from .._kernels import kernels
from .matrix import Array


class Stream(IntEnum):
    """The independent streams of one seed."""

    BUCKET = 0
    EXPONENTIAL = 1
    ANGLE = 2


def raw_words(seed: int, stream: Stream, start: int, count: int) -> Array:
    """Return the 64-bit words at positions `start` to `start + count`."""
    generator = np.random.PCG64([seed, int(stream)])
    generator.advance(int(start))
    return generator.random_raw(count)


def child_seed(seed: int, purpose: str) -> int:
    """Return an independent seed for each purpose."""
    digest = blake2b(f"{seed} {purpose}".encode(), digest_size=8).digest()
    return int.from_bytes(digest) >> 1


def uniform(seed: int, stream: Stream, start: int, count: int) -> Array:
    """Return uniform draws strictly between 0 and 1."""
    words = raw_words(seed, stream, start, count)
    words >>= np.uint64(12)
    draws = words.view(np.int64) + 0.5
    draws *= 2.0**-52
    return draws


def stable(p: float, seed: int, start: int, count: int) -> Array:
    """Return draws with characteristic function ``exp(-abs(t)**p)``.

    Chambers, Mallows and Stuck's formula, for a uniform angle a and an exponential W:
    ``sin(p a) / cos(a)**(1/p) * (W / cos((p-1) a))**((p-1)/p)``. It is written with
    tangents, which NumPy evaluates four times as fast as sines.
    """
    angle = uniform(seed, Stream.ANGLE, start, count)
    angle -= 0.5
    angle *= np.pi
    cauchy = np.tan(angle)
    if p == 1:
        return cauchy
    exponential = np.log(uniform(seed, Stream.EXPONENTIAL, start, count))
    half = np.tan(p / 2 * angle)
    rest = np.tan((p - 1) * angle)
    exponent = np.log((1 + rest * rest) * exponential * exponential)
    exponent *= p - 1
    exponent += np.log(1 + cauchy * cauchy)
    return 2 * half / (1 + half * half) * np.exp(exponent / (2 * p))


def gaussian(seed: int, n_rows: int, n_columns: int) -> Array:
    """Return a matrix of standard normal draws."""
    draws = stable(2.0, seed, 0, n_rows * n_columns) / np.sqrt(2)
    return draws.reshape(n_rows, n_columns)


def probes(seed: int, n_rows: int, n_columns: int) -> Array:
    """Return cheap draws of mean 0, whose rows have an expected squared length of 1."""
    draws = kernels.row_uniform(seed, np.arange(n_rows * n_columns))
    draws -= 0.5
    draws *= (12 / n_columns) ** 0.5
    return draws.reshape(n_rows, n_columns)


def unit_probes(seed: int, n_rows: int, n_columns: int) -> Array:
    """Return `probes` whose rows have a length of exactly 1."""
    draws = probes(seed, n_rows, n_columns)
    return draws / np.linalg.norm(draws, axis=1, keepdims=True)


def sparse_columns(
    p: float, size: int, seed: int, start: int, count: int
) -> tuple[Array, Array]:
    """Return the row and the value of the one entry in each of these columns of Π."""
    words = raw_words(seed, Stream.BUCKET, start, count)
    buckets, signs = kernels.buckets_and_signs(words, size)
    return buckets, signs if p == 2 else stable(p, seed, start, count)
