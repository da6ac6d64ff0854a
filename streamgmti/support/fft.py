"""Sixteen FFTs at once, one in each lane, for kernels to call while their data are in the cache.

No value moves between lanes, so the transform needs no shuffles, and range can stay the contiguous axis as it arrives.
Powers of two take radix 4. Other lengths are a convolution of such a length (Bluestein), and cost several times more.

The transform is X[k] = Σₙ x[n] · exp(−2πj · n · k / length), as NumPy's is. It works in place, and leaves the
frequencies in a scrambled order, which `Radix.rows` gives.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.support.complex_lanes import conjugate, join, load, store, zeros
from streamgmti.support.jit import inlined, kernel, leaf
from streamgmti.support.signals import phasor

# A butterfly splits a transform into so many shorter ones. `_butterflies` is written out for this number.
_RADIX = 4


class Radix(NamedTuple):
    """The tables of a transform whose size is a power of two.

    `twiddles[n]` is exp(−2πj · n / size), as complex64. `rows[k]` is the row in which frequency k is left.
    """

    twiddles: np.ndarray
    rows: np.ndarray


class Transform(NamedTuple):
    """The tables of a transform of any `length`.

    For a power of two, `radix` has that size and the two arrays are empty. Otherwise `radix` is that of Bluestein's
    convolution, `chirp[n]` is exp(−πj · n² / length), and `response` is the spectrum of the conjugate chirp over the
    size of `radix`. Both are complex64.
    """

    length: int
    radix: Radix
    chirp: np.ndarray
    response: np.ndarray


@leaf
def power_of_two(least: float) -> int:
    """The smallest of 1, 2, 4, … that is `least` or more."""
    size = 1
    while size < least:
        size *= 2
    return size


@kernel
def radix_of(size: int) -> Radix:
    """Make the tables for a size that is a power of two."""
    twiddles = np.empty(size, np.complex64)
    rows = np.empty(size, np.int64)
    for n in range(size):
        twiddles[n] = phasor(-2 * np.pi / size * n)

    rows[0] = 0
    for n in range(1, size):
        # Decimation in frequency leaves each frequency at the reverse of its bits.
        rows[n] = (rows[np.uint64(n >> 1)] >> 1) + (n & 1) * (size >> 1)
    return Radix(twiddles, rows)


def transform_of(length: int) -> Transform:
    """Make the tables for any length."""
    is_power_of_two = not length & (length - 1)
    if is_power_of_two:
        return Transform(length, radix_of(length), np.zeros(0, np.complex64), np.zeros(0, np.complex64))

    # The circular convolution must hold the lags of both signs without wrapping.
    size = 1 << (2 * length - 1).bit_length()
    lags = np.fft.fftfreq(size, 1 / size)
    chirp = np.exp(-1j * np.pi * lags**2 / length)
    response = np.fft.fft(chirp.conj() * (np.abs(lags) < length)) / size
    return Transform(length, radix_of(size), chirp[:length].astype(np.complex64), response.astype(np.complex64))


@kernel
def workspace(transform: Transform) -> np.ndarray:
    """Make the (row, part, lane) array in which `run` works. Bluestein's method needs a second, spare half."""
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

    # Bluestein: multiply by the chirp, convolve with its conjugate, and multiply by the chirp again.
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
    """Transform the first rows of a (row, part, lane) array in place, for a size that is a power of two.

    It needs no spare rows. Frequency k is left in row `radix.rows[k]`.
    """
    size = len(radix.rows)
    if size >= _RADIX:
        _butterflies(radix.twiddles, values, 0, size, size)

    # Each quarter is finished while it is in the nearest cache.
    quarter = size // _RADIX if size >= _RADIX else size
    for first in range(0, size, quarter):
        span = quarter
        while span >= _RADIX:
            _butterflies(radix.twiddles, values, first, first + quarter, span)
            span //= _RADIX
        # An odd power of two ends with transforms of two rows.
        if span == 2:
            for n in range(first, first + quarter, 2):
                even = load(values, n)
                odd = load(values, n + 1)
                store(values, n, even + odd)
                store(values, n + 1, even - odd)


@inlined
def _butterflies(twiddles: np.ndarray, values: np.ndarray, first: int, stop: int, span: int) -> None:
    """Split each transform of `span` rows, from `first` up to `stop`, into four transforms of a quarter of that.

    Those give the frequencies that are 0, 2, 1 and 3 modulo 4, in this order, as two steps of radix 2 would.
    """
    step = span // _RADIX
    stride = len(twiddles) // span
    for offset in range(step):
        # An unsigned index spares numba's test for a negative one.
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
            # This is −j times the odd difference.
            turned = join(odd_difference.imag, -odd_difference.real)
            second = even_sum - odd_sum
            third = even_difference + turned
            fourth = even_difference - turned

            # The twiddles of the first row are 1.
            if offset:
                second = second * twice
                third = third * once
                fourth = fourth * thrice
            store(values, n, even_sum + odd_sum)
            store(values, n + step, second)
            store(values, n + 2 * step, third)
            store(values, n + 3 * step, fourth)
