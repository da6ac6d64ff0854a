"""Whitening a strip's channels against the clutter and noise beside its track."""

import numpy as np

from streamgmti.pulses.spectra import HALO_BINS
from streamgmti.support.jit import kernel

# Hann blocks that overlap by half share a sixth of their noise with each neighbour. Noise whose spectral density on the
# track is 1 therefore has this power in one block.
NOISE_POWER = 0.75
_TRAINING_BLOCKS = 2
# A cell is censored when its whitened power is this many deviations over the mean. Noise passes that in one cell of
# 300, and leaving those out lowers its mean to the share below. Each pass finds what stronger echoes hid before.
_CENSORING_SIGMAS = 4.2
_SHORTFALL = 0.975
_CENSORING_PASSES = 3
_LOADING = 1e-6
# An echo further than this from the track, and this many times brighter than the level of even ground, is taken to
# leave this share of its power on the track. That is ten times the equalizer's error, since the leak is coherent.
_OWN_BINS = 2
_EVEN_PEAK = 10.0
_EQUALIZER_ERROR = 1e-3


@kernel
def local_whitening(cells: np.ndarray, training: np.ndarray, leaks: np.ndarray) -> np.ndarray:
    """(block, output, channel) inverse Cholesky factors of the local covariance, without other vehicles.

    `cells` is (block, channel, range), and `training` (block, range) says which of them may be used. `leaks` (block)
    is what `leaked_powers` gives.
    """
    channels = cells.shape[1]
    limit = channels + _CENSORING_SIGMAS * np.sqrt(channels)
    products = _products(cells)
    kept = np.empty(training.shape, np.float32)
    for block in range(len(kept)):
        for r in range(training.shape[1]):
            kept[block, r] = training[block, r]
    inverse = _inverse_factors(products, kept, leaks)
    for _ in range(_CENSORING_PASSES):
        if not _censor(products, inverse, training, limit, kept):
            break
        inverse = _inverse_factors(products, kept, leaks)
    flat = inverse.reshape(-1)
    for n in range(len(flat)):
        flat[n] *= np.sqrt(NOISE_POWER)
    return inverse


@kernel
def leaked_powers(cells: np.ndarray, border_leaks: np.ndarray) -> np.ndarray:
    """(block) power that does not cancel in the middle bin of `cells`, beyond what the training cells show.

    It comes from a bright echo within the equalizer's reach, and at the swath's border from all the ground there:
    `border_leaks` (block) is its share.
    """
    blocks, _, bins = cells.shape
    middle = bins // 2
    powers = np.empty(bins)
    out = np.zeros(blocks)
    for block in range(blocks):
        roots = 0.0
        for r in range(bins):
            powers[r] = cells[block, 0, r].real ** 2 + cells[block, 0, r].imag ** 2
            roots += np.sqrt(np.sqrt(np.float32(powers[r])))
        # The mean of fourth roots is a level that a few bright cells hardly raise.
        even = _EVEN_PEAK * (roots / bins) ** 4
        peak = 0.0
        for r in range(middle - HALO_BINS, middle + HALO_BINS + 1):
            bright = max(powers[r] - even, 0.0) * (abs(r - middle) > _OWN_BINS)
            peak = max(peak, border_leaks[block] * powers[r] + _EQUALIZER_ERROR * bright)
        for other in range(max(block - _TRAINING_BLOCKS, 0), min(block + _TRAINING_BLOCKS + 1, blocks)):
            out[other] += peak / (2 * _TRAINING_BLOCKS + 1)
    return out


@kernel
def _products(cells: np.ndarray) -> np.ndarray:
    """(block, i, j, range) cell i times the conjugate of cell j: for j ≤ i the real part, at (j, i) the imaginary."""
    blocks, channels, bins = cells.shape
    out = np.empty((blocks, channels, channels, bins))
    for block in range(blocks):
        for i in range(channels):
            for j in range(i + 1):
                for r in range(bins):
                    product = np.complex128(cells[block, i, r]) * np.conj(cells[block, j, r])
                    out[block, j, i, r] = product.imag
                    out[block, i, j, r] = product.real
    return out


@kernel
def _censor(products: np.ndarray, inverse: np.ndarray, training: np.ndarray, limit: float, kept: np.ndarray) -> bool:
    """Set `kept` (block, range) to 1 for the training cells within the limit. Returns whether that changed it."""
    blocks, channels, _, bins = products.shape
    powers = np.empty(bins)
    changes = 0
    for block in range(blocks):
        powers[:] = 0
        for i in range(channels):
            for j in range(i + 1):
                precision = 0j
                for output in range(i, channels):
                    precision += inverse[block, output, i] * np.conj(inverse[block, output, j])
                by_real, by_imag = (precision.real, 0.0) if i == j else (2 * precision.real, -2 * precision.imag)
                for r in range(bins):
                    powers[r] += by_real * products[block, i, j, r] + by_imag * products[block, j, i, r]
        for r in range(bins):
            keep = np.float32(training[block, r] & (powers[r] <= limit))
            changes += keep != kept[block, r]
            kept[block, r] = keep
    return changes > 0


@kernel
def _inverse_factors(products: np.ndarray, kept: np.ndarray, leaks: np.ndarray) -> np.ndarray:
    blocks, channels, _, bins = products.shape
    sums = np.zeros((blocks, channels, channels))
    counts = np.zeros(blocks)
    for block in range(blocks):
        near = range(max(block - _TRAINING_BLOCKS, 0), min(block + _TRAINING_BLOCKS + 1, blocks))
        count = 0.0
        for r in range(bins):
            count += kept[block, r]
        for other in near:
            counts[other] += count
        for i in range(channels):
            for j in range(channels):
                total = 0.0
                for r in range(bins):
                    total += kept[block, r] * products[block, i, j, r]
                for other in near:
                    sums[other, i, j] += total
    out = np.zeros((blocks, channels, channels), np.complex128)
    factor = np.zeros((channels, channels), np.complex128)
    for block in range(blocks):
        # The inverse of a covariance from few cells is too large on average, which the smaller divisor makes up for.
        scale = 1 / max(_SHORTFALL * counts[block] - 2 * channels, 1.0)
        for i in range(channels):
            for j in range(i):
                value = complex(sums[block, i, j], sums[block, j, i]) * scale
                for k in range(j):
                    value -= factor[i, k] * np.conj(factor[j, k])
                factor[i, j] = value * out[block, j, j].real
            rest = sums[block, i, i] * scale * (1 + _LOADING) + leaks[block] + 1e-12
            for k in range(i):
                rest -= factor[i, k].real ** 2 + factor[i, k].imag ** 2
            diagonal = 1 / np.sqrt(rest)
            out[block, i, i] = diagonal
            for j in range(i):
                value = 0j
                for k in range(j, i):
                    value -= factor[i, k] * out[block, k, j]
                out[block, i, j] = value * diagonal
    return out
