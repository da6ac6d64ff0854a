"""Whitening a strip's channels against the clutter and noise beside its track.

The covariance of the channels is estimated in each block from *training cells*: the range bins to each side of the
track, in that block and its neighbours. They have the track's Doppler, so they hold the clutter that competes with its
echo. Cells that hold another vehicle are *censored*, that is, left out. The inverse of the covariance's Cholesky factor
turns the channels into as many uncorrelated *outputs*, which cancels the clutter.
"""

import numpy as np

from streamgmti.pulses.spectra import HALO_BINS
from streamgmti.support.jit import kernel

# The correlation of white noise between neighbouring blocks. A block is a sum under the Hann window
# w(n) = cos²(π · n / 2h), and blocks are h pulses apart. So it is Σ w(n) · w(n − h) / Σ w(n)² = (h/8) / (3h/4).
NEIGHBOUR_CORRELATION = 1 / 6
# The power of whitened noise in one block of one output, which is 0.75. A long coherent sum of blocks gathers the
# noise's spectral density at zero frequency: the power of one block times 1 + 2 · NEIGHBOUR_CORRELATION. The whitening
# makes that density 1, so that likelihoods of a slowly changing echo can take the blocks as independent, of unit noise.
NOISE_POWER = 1 / (1 + 2 * NEIGHBOUR_CORRELATION)

# A block's covariance takes in this many blocks to each side. Chosen: fewer make it noisy, and more blur the change of
# the clutter as the track's Doppler crosses the clutter band.
_TRAINING_BLOCKS = 2
# A cell is censored when its whitened power is this many standard deviations over the mean. Noise in two channels
# passes that in one cell of 300.
_CENSORING_SIGMAS = 4.2
# Censoring takes the strongest noise too, and is taken to lower its mean power to this share. Chosen: a higher share
# raises the whitened noise and every log ratio with it, and a lower one lowers them.
_CENSORED_MEAN_SHARE = 0.975
# Censoring is repeated up to this many times, since each pass finds what stronger echoes hid before. Chosen: each pass
# costs another estimate of all covariances.
_CENSORING_PASSES = 3
# The covariance's diagonal is raised by this share, which keeps it positive and limits the cancellation to about 60 dB.
_DIAGONAL_LOADING = 1e-6
# This is added to the diagonal too, so that a block without data has a finite whitening. It is far under the rounding
# noise of 16-bit samples.
_LEAST_POWER = 1e-12

# An echo within this many range bins of the track may be the track's own, and does not count as a bright neighbour.
_OWN_BINS = 2
# A neighbour is bright by what it has over this many times the level of the cells. That level is 0.675 of the mean
# power of even ground, so such ground passes the limit in one cell of 850.
_BRIGHT_FACTOR = 10.0
# A bright neighbour is taken to leave this share of its power on the track. That is ten times the equalizer's error,
# since the leak is coherent.
_EQUALIZER_LEAK = 1e-3


@kernel
def local_whitening(cells: np.ndarray, training: np.ndarray, leaks: np.ndarray) -> np.ndarray:
    """The (block, output, channel) whitening W, complex128 and lower triangular, with W · C · Wᴴ = NOISE_POWER · I.

    C is each block's covariance of clutter and noise, without other vehicles. It is estimated from the complex `cells`
    (block, channel, range bin) that the mask `training` (block, range bin) allows. `leaks` (block) is the power from
    `leaked_powers`, which is added to its diagonal.
    """
    channels = cells.shape[1]
    # The whitened power of noise, summed over the channels, has their number as both its mean and its variance.
    power_limit = channels + _CENSORING_SIGMAS * np.sqrt(channels)
    products = _channel_products(cells)
    kept = np.empty(training.shape, np.float32)
    for block in range(len(kept)):
        for range_bin in range(training.shape[1]):
            kept[block, range_bin] = training[block, range_bin]

    whitening = _inverse_factors(products, kept, leaks)
    for _ in range(_CENSORING_PASSES):
        if not _censor(products, whitening, training, power_limit, kept):
            break
        whitening = _inverse_factors(products, kept, leaks)

    flat = whitening.reshape(-1)
    for n in range(len(flat)):
        flat[n] *= np.sqrt(NOISE_POWER)
    return whitening


@kernel
def leaked_powers(cells: np.ndarray, border_leaks: np.ndarray) -> np.ndarray:
    """The (block) power that does not cancel on the track, beyond what the training cells show.

    The track is the middle bin of `cells` (block, channel, range bin). The equalizer's errors bring it power from a
    bright echo within the equalizer's reach. At the swath's border, where the equalizer lacks the cells beyond, all the
    ground leaks: `border_leaks` (block) is the share of its power that does. The strongest source counts, as the fore
    channel has it, averaged over the same blocks as the covariance.
    """
    blocks, _, bins = cells.shape
    middle = bins // 2
    powers = np.empty(bins)
    leaks = np.zeros(blocks)
    for block in range(blocks):
        # The mean of the powers' fourth roots gives a level that a few bright cells hardly raise.
        fourth_roots = 0.0
        for range_bin in range(bins):
            powers[range_bin] = cells[block, 0, range_bin].real ** 2 + cells[block, 0, range_bin].imag ** 2
            fourth_roots += np.sqrt(np.sqrt(np.float32(powers[range_bin])))
        bright_limit = _BRIGHT_FACTOR * (fourth_roots / bins) ** 4

        strongest = 0.0
        for range_bin in range(middle - HALO_BINS, middle + HALO_BINS + 1):
            is_neighbour = abs(range_bin - middle) > _OWN_BINS
            excess = max(powers[range_bin] - bright_limit, 0.0) if is_neighbour else 0.0
            strongest = max(strongest, border_leaks[block] * powers[range_bin] + _EQUALIZER_LEAK * excess)
        for other in range(max(block - _TRAINING_BLOCKS, 0), min(block + _TRAINING_BLOCKS + 1, blocks)):
            leaks[other] += strongest / (2 * _TRAINING_BLOCKS + 1)
    return leaks


@kernel
def _channel_products(cells: np.ndarray) -> np.ndarray:
    """Each cell's Hermitian matrix of channel i times the conjugate of channel j, packed into real numbers.

    The result is (block, i, j, range bin), float64. For j ≤ i the real part is at (i, j), and for j < i the imaginary
    part is at (j, i).
    """
    blocks, channels, bins = cells.shape
    products = np.empty((blocks, channels, channels, bins))
    for block in range(blocks):
        for i in range(channels):
            for j in range(i + 1):
                for range_bin in range(bins):
                    product = np.complex128(cells[block, i, range_bin]) * np.conj(cells[block, j, range_bin])
                    # On the diagonal, the real part overwrites the imaginary one.
                    products[block, j, i, range_bin] = product.imag
                    products[block, i, j, range_bin] = product.real
    return products


@kernel
def _censor(
    products: np.ndarray, whitening: np.ndarray, training: np.ndarray, power_limit: float, kept: np.ndarray
) -> bool:
    """Set `kept` (block, range bin) to 1 for the training cells whose whitened power is within the limit, and else 0.

    The whitened power of a cell x is xᴴ · WᴴW · x, which is taken from its `_channel_products`. Returns whether `kept`
    has changed.
    """
    blocks, channels, _, bins = products.shape
    powers = np.empty(bins)
    changes = 0
    for block in range(blocks):
        powers[:] = 0
        for i in range(channels):
            for j in range(i + 1):
                precision = 0j
                for output in range(i, channels):
                    precision += whitening[block, output, i] * np.conj(whitening[block, output, j])
                # An element off the diagonal stands for its mirror image too.
                by_real = precision.real if i == j else 2 * precision.real
                by_imag = 0.0 if i == j else -2 * precision.imag
                for range_bin in range(bins):
                    real = products[block, i, j, range_bin]
                    imag = products[block, j, i, range_bin]
                    powers[range_bin] += by_real * real + by_imag * imag

        for range_bin in range(bins):
            keep = np.float32(training[block, range_bin] & (powers[range_bin] <= power_limit))
            changes += keep != kept[block, range_bin]
            kept[block, range_bin] = keep
    return changes > 0


@kernel
def _inverse_factors(products: np.ndarray, kept: np.ndarray, leaks: np.ndarray) -> np.ndarray:
    """The (block, output, channel) inverse L⁻¹ of the Cholesky factor of each block's covariance C = L · Lᴴ.

    With N kept cells x in the block and its neighbours, and K channels,

        C = Σ x · xᴴ / (_CENSORED_MEAN_SHARE · N − 2K) + leak · I.

    The inverse of a covariance from few cells is too large on average. Taking K off the divisor would make up for that
    if the cells were independent. They are not, and 2K is taken off.
    """
    blocks, channels, _, bins = products.shape
    sums = np.zeros((blocks, channels, channels))
    counts = np.zeros(blocks)
    for block in range(blocks):
        neighbours = range(max(block - _TRAINING_BLOCKS, 0), min(block + _TRAINING_BLOCKS + 1, blocks))
        count = 0.0
        for range_bin in range(bins):
            count += kept[block, range_bin]
        for other in neighbours:
            counts[other] += count
        for i in range(channels):
            for j in range(channels):
                total = 0.0
                for range_bin in range(bins):
                    total += kept[block, range_bin] * products[block, i, j, range_bin]
                for other in neighbours:
                    sums[other, i, j] += total

    inverse = np.zeros((blocks, channels, channels), np.complex128)
    factor = np.zeros((channels, channels), np.complex128)
    for block in range(blocks):
        scale = 1 / max(_CENSORED_MEAN_SHARE * counts[block] - 2 * channels, 1.0)
        for i in range(channels):
            # Row i of L. Its diagonal is kept only as the reciprocal, which is the diagonal of the inverse.
            for j in range(i):
                value = complex(sums[block, i, j], sums[block, j, i]) * scale
                for k in range(j):
                    value -= factor[i, k] * np.conj(factor[j, k])
                factor[i, j] = value * inverse[block, j, j].real
            pivot = sums[block, i, i] * scale * (1 + _DIAGONAL_LOADING) + leaks[block] + _LEAST_POWER
            for k in range(i):
                pivot -= factor[i, k].real ** 2 + factor[i, k].imag ** 2

            # Row i of the inverse, by forward substitution.
            diagonal = 1 / np.sqrt(pivot)
            inverse[block, i, i] = diagonal
            for j in range(i):
                value = 0j
                for k in range(j, i):
                    value -= factor[i, k] * inverse[block, k, j]
                inverse[block, i, j] = value * diagonal
    return inverse
