"""Sixteen FFTs at once, one in each lane, for kernels to call while their data are in the cache.

No value moves between lanes, so the transform needs no shuffles, and range can stay the contiguous axis as it arrives.
Powers of two take radix 4. Other lengths are a convolution of such a length (Bluestein), and cost several times more.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.support.complex_lanes import conjugate, join, load, store, zeros
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.signals import phasor


class Radix(NamedTuple):
    """For a power of two: exp(−2πj · n / size), and the row in which each frequency is left."""

    twiddles: np.ndarray
    rows: np.ndarray


class Transform(NamedTuple):
    """For any length. `chirp` and its (frequency) `response` are empty for a power of two."""

    length: int
    radix: Radix
    chirp: np.ndarray
    response: np.ndarray


@leaf
def power_of_two(least: float) -> int:
    size = 1
    while size < least:
        size *= 2
    return size


@kernel
def radix_of(size: int) -> Radix:
    twiddles = np.empty(size, np.complex64)
    rows = np.empty(size, np.int64)
    for n in range(size):
        twiddles[n] = phasor(-2 * np.pi / size * n)
    rows[0] = 0
    for n in range(1, size):
        # Decimation in frequency leaves each one at the reverse of its bits.
        rows[n] = (rows[np.uint64(n >> 1)] >> 1) + (n & 1) * (size >> 1)
    return Radix(twiddles, rows)


def transform_of(length: int) -> Transform:
    if not length & (length - 1):
        return Transform(length, radix_of(length), np.zeros(0, np.complex64), np.zeros(0, np.complex64))
    size = 1 << (2 * length - 1).bit_length()
    lags = np.fft.fftfreq(size, 1 / size)
    chirp = np.exp(-1j * np.pi * lags**2 / length)
    response = np.fft.fft(chirp.conj() * (np.abs(lags) < length)) / size
    return Transform(length, radix_of(size), chirp[:length].astype(np.complex64), response.astype(np.complex64))


@kernel
def workspace(transform: Transform) -> np.ndarray:
    """The (row, part, lane) array for `run`."""
    return zeros(len(transform.radix.rows) * (2 if len(transform.chirp) else 1))


@leaf
def run(transform: Transform, values: np.ndarray) -> None:
    """Transform the first `length` rows of a `workspace`. Frequency k is left in row `transform.radix.rows[k]`."""
    radix = transform.radix
    chirp = transform.chirp
    size = len(transform.radix.rows)
    if not len(chirp):
        run_radix(radix, values)
        return
    spare = values[size:]
    for n in range(size):
        store(spare, n, load(values, n) * chirp[n] if n < len(chirp) else join(0, 0))
    run_radix(radix, spare)
    # The inverse transform is the conjugate of the conjugate's.
    for k in range(size):
        store(values, k, conjugate(load(spare, radix.rows[k]) * transform.response[k]))
    run_radix(radix, values)
    for k in range(len(chirp)):
        store(values, radix.rows[k], conjugate(load(values, radix.rows[k])) * chirp[k])


@leaf
def run_radix(radix: Radix, values: np.ndarray) -> None:
    """The same for a power of two, which needs no more rows than that."""
    size = len(radix.rows)
    if size >= 4:
        _butterflies(radix.twiddles, values, 0, size, size)
    # Each quarter is finished while it is in the nearest cache.
    quarter = size // 4 if size >= 4 else size
    for first in range(0, size, quarter):
        span = quarter
        while span >= 4:
            _butterflies(radix.twiddles, values, first, first + quarter, span)
            span //= 4
        for n in range(first, first + quarter if span == 2 else first, 2):
            even = load(values, n)
            odd = load(values, n + 1)
            store(values, n, even + odd)
            store(values, n + 1, even - odd)


@inlined
def _butterflies(twiddles: np.ndarray, values: np.ndarray, first: int, stop: int, span: int) -> None:
    """Split each run of `span` rows into four transforms of a quarter of that."""
    step = span // 4
    stride = len(twiddles) // span
    for offset in range(step):
        turn = np.uint64(offset * stride)
        once = twiddles[turn]
        twice = twiddles[turn + turn]
        thrice = twiddles[turn + turn + turn]
        for n in range(first + offset, stop, span):
            a = load(values, n)
            b = load(values, n + step)
            c = load(values, n + 2 * step)
            d = load(values, n + 3 * step)
            even_sum = a + c
            even_difference = a - c
            odd_sum = b + d
            odd_difference = b - d
            turned = join(odd_difference.imag, -odd_difference.real)
            second = even_sum - odd_sum
            third = even_difference + turned
            fourth = even_difference - turned
            if offset:
                second = second * twice
                third = third * once
                fourth = fourth * thrice
            store(values, n, even_sum + odd_sum)
            store(values, n + step, second)
            store(values, n + 2 * step, third)
            store(values, n + 3 * step, fourth)
