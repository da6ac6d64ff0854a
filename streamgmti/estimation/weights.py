"""Weights against what is clearly not a track's own echo. Each is (block), and is 1 where nothing interferes."""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from streamgmti.estimation.echo import channels_at, whiten
from streamgmti.estimation.strip import LOOK_BLOCKS, NEAR_BINS, Strip
from streamgmti.estimation.whitening import NOISE_POWER
from streamgmti.support.jit import kernel

# Powers are judged in sliding windows of so many blocks.
_SMOOTHING_BLOCKS = 13
# The fourth difference passes what lies two Doppler cells and more from the track.
_FOURTH_DIFFERENCE = np.array([1.0, -4.0, 6.0, -4.0, 1.0])
# The power that it passes of whitened noise, in which neighbouring blocks correlate by 1/6.
_OUT_OF_BAND_NOISE = NOISE_POWER * (
    _FOURTH_DIFFERENCE @ _FOURTH_DIFFERENCE + 2 / 6 * _FOURTH_DIFFERENCE[1:] @ _FOURTH_DIFFERENCE[:-1]
)
# A window of noise alone seldom exceeds its mean power by these factors.
_OUT_OF_BAND_LIMIT = 1.8
_RESIDUAL_LIMIT = 1.6
# A burst exceeds the median power within this many dwells by this factor, which fading does for 2% of the time.
_BURST_DWELLS = 0.3
_BURST_FACTOR = 6.0
# An echo that walks through the strip is measured at these offsets, clear of the track's own. It is there if it has
# this ratio, and this many times what a walk the other way gathers. It is on the track within this many bins.
_WALK_OFFSETS = np.array([-4, -3, -2, 2, 3, 4])
_WALK_RATIO = 3.0
_WALK_CONTRAST = 3.0
_ON_TRACK_BINS = 1.3
# It is so many Doppler aliases away. Points in the sidelobes ahead of the beam and behind it can be two apart.
_WALK_ALIASES = (1, 2)


def interference_weights(strip: Strip, offset_bins: float, look_powers: np.ndarray) -> np.ndarray:
    channels = channels_at(strip, offset_bins)
    out_of_band = out_of_band_weights(channels, strip.whitening, strip.usable)
    bursts = burst_weights(whiten(strip.whitening, channels), strip.dwell_blocks)
    bins_per_look = (
        strip.plan.alias_mps * LOOK_BLOCKS * strip.geometry.interval_s / strip.plan.config.radar.range_spacing_m
    )
    by_look = np.min([walk_weights(look_powers, steps * bins_per_look) for steps in _WALK_ALIASES], axis=0)
    walks = _by_block(by_look, len(channels))
    return np.asarray(np.minimum(np.minimum(out_of_band, bursts), walks))


def burst_weights(values: np.ndarray, dwell_blocks: float) -> np.ndarray:
    """Against a much stronger echo that crosses the track. `values` is (block, output).

    A burst is no white noise. With the square of the weight that would even it out, it sinks as it grows.
    """
    powers = 1 / _evening_weights(values, NOISE_POWER)
    window = 2 * int(_BURST_DWELLS * dwell_blocks / LOOK_BLOCKS) + 1
    levels = _by_block(median_filter(powers[::LOOK_BLOCKS], window, mode="mirror"), len(powers))
    return np.asarray(np.minimum(_BURST_FACTOR * levels / powers, 1) ** 2)


def walk_weights(look_powers: np.ndarray, bins_per_look: float) -> np.ndarray:
    """By look, against echoes from another Doppler alias. They have the track's Doppler, and walk across its range.

    A row of bright points can make a whole track, as each of them crosses it in turn.
    """
    steps = np.rint(np.multiply.outer([[1], [-1], [0]], _WALK_OFFSETS / bins_per_look))
    looks = np.arange(len(look_powers))[:, None] + steps
    inside = (looks >= 0) & (looks < len(look_powers))
    on_lines = np.where(inside, look_powers[(looks * inside).astype(int), NEAR_BINS + _WALK_OFFSETS], 0)
    # The third largest of six finds an echo that is seen on one side of the track alone.
    outward, inward, abreast = np.sort(on_lines, axis=2)[:, :, len(_WALK_OFFSETS) // 2]
    # A long vehicle lights those offsets too, but for all of its passage.
    levels = median_filter(abreast, 2 * (len(abreast) // 4) + 1, mode="mirror")
    ratios = np.maximum(outward, inward)
    ratios *= ratios > np.maximum(_WALK_CONTRAST * np.minimum(outward, inward), _BURST_FACTOR * levels)
    reach = min(int(_ON_TRACK_BINS / bins_per_look + 0.5), len(ratios))
    return np.asarray(np.maximum(maximum_filter1d(ratios, 2 * reach + 1) / _WALK_RATIO, 1) ** -3.0)


def _by_block(by_look: np.ndarray, blocks: int) -> np.ndarray:
    return np.asarray(by_look[np.minimum(np.arange(blocks) // LOOK_BLOCKS, len(by_look) - 1)])


@kernel
def out_of_band_weights(channels: np.ndarray, whitening: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Against echoes beside the track in Doppler: a convoy's neighbours, and others as they cross."""
    reach, differences = len(_FOURTH_DIFFERENCE) // 2, np.zeros(channels.shape, np.complex128)
    for block in range(reach, len(channels) - reach):
        if usable[block - reach : block + reach + 1].all():
            for tap in range(len(_FOURTH_DIFFERENCE)):
                for channel in range(channels.shape[1]):
                    differences[block, channel] += _FOURTH_DIFFERENCE[tap] * channels[block + tap - reach, channel]
    return _evening_weights(whiten(whitening, differences), _OUT_OF_BAND_NOISE * _OUT_OF_BAND_LIMIT)


def residual_weights(residual: np.ndarray) -> np.ndarray:
    """Against what a model leaves of (block, output) values, where that exceeds the noise."""
    return _evening_weights(residual, NOISE_POWER * _RESIDUAL_LIMIT)


@kernel
def _evening_weights(values: np.ndarray, limit: float) -> np.ndarray:
    """They bring the mean power of (block, output) values in each window down to the limit."""
    blocks, outputs = values.shape
    running, out = np.zeros(blocks + 1), np.empty(blocks)
    for block in range(blocks):
        running[block + 1] = running[block]
        for output in range(outputs):
            running[block + 1] += values[block, output].real ** 2 + values[block, output].imag ** 2
    for block in range(blocks):
        low, high = max(block - _SMOOTHING_BLOCKS // 2, 0), min(block + _SMOOTHING_BLOCKS // 2 + 1, blocks)
        out[block] = 1 / max((running[high] - running[low]) / ((high - low) * outputs * limit), 1.0)
    return out
