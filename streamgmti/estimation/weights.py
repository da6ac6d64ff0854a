"""Weights against what is clearly not a track's own echo. Each is (block), and is 1 where nothing interferes."""

import numpy as np

from streamgmti.estimation.echo import channels_at, whiten
from streamgmti.estimation.strip import LOOK_BLOCKS, NEAR_BINS, Strip
from streamgmti.estimation.whitening import NOISE_POWER
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.series import running_medians, total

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


@kernel
def interference_weights(strip: Strip, offset_bins: float, look_powers: np.ndarray) -> np.ndarray:
    channels = channels_at(strip, offset_bins)
    figures = strip.figures
    weights = out_of_band_weights(channels, strip.whitening, strip.usable)
    _lower_to(weights, burst_weights(whiten(strip.whitening, channels), strip.dwell_blocks), 1)
    bins_per_look = figures.alias_mps * LOOK_BLOCKS * strip.geometry.interval_s / figures.range_spacing_m
    # A long vehicle lights the offsets beside it too, but for all of its passage.
    levels = running_medians(_along_walk(look_powers, 0.0), len(look_powers) // 4)
    for steps in _WALK_ALIASES:
        _lower_to(weights, _walk_weights(look_powers, steps * bins_per_look, levels), LOOK_BLOCKS)
    return weights


@leaf
def _lower_to(weights: np.ndarray, others: np.ndarray, blocks_each: int) -> None:
    for block in range(len(weights)):
        weights[block] = min(weights[block], others[min(block // blocks_each, len(others) - 1)])


@kernel
def burst_weights(values: np.ndarray, dwell_blocks: float) -> np.ndarray:
    """Against a much stronger echo that crosses the track. `values` is (block, output).

    A burst is no white noise. With the square of the weight that would even it out, it sinks as it grows.
    """
    weights = _evening_weights(values, NOISE_POWER)
    by_look = np.empty(-(-len(weights) // LOOK_BLOCKS))
    for look in range(len(by_look)):
        by_look[look] = 1 / weights[look * LOOK_BLOCKS]
    levels = running_medians(by_look, int(_BURST_DWELLS * dwell_blocks / LOOK_BLOCKS))
    for block in range(len(weights)):
        weights[block] = min(_BURST_FACTOR * levels[block // LOOK_BLOCKS] * weights[block], 1.0) ** 2
    return weights


@kernel
def _walk_weights(look_powers: np.ndarray, bins_per_look: float, levels: np.ndarray) -> np.ndarray:
    """By look, against echoes from another Doppler alias. They have the track's Doppler, and walk across its range.

    A row of bright points can make a whole track, as each of them crosses it in turn.
    """
    outward = _along_walk(look_powers, 1 / bins_per_look)
    inward = _along_walk(look_powers, -1 / bins_per_look)
    weights = np.ones(len(levels))
    reach = min(int(_ON_TRACK_BINS / bins_per_look + 0.5), len(levels))
    for look in range(len(weights)):
        ratio = max(outward[look], inward[look])
        if ratio > max(_WALK_CONTRAST * min(outward[look], inward[look]), _BURST_FACTOR * levels[look], _WALK_RATIO):
            for other in range(max(look - reach, 0), min(look + reach + 1, len(weights))):
                weights[other] = min(weights[other], (_WALK_RATIO / ratio) ** 3)
    return weights


@kernel
def _along_walk(look_powers: np.ndarray, looks_per_bin: float) -> np.ndarray:
    """By look, the third largest power at the six offsets of a walk through the track there.

    That finds an echo that is seen on one side of the track alone.
    """
    count = len(look_powers)
    tops = np.zeros((3, count))
    for offset in _WALK_OFFSETS:
        step = int(np.rint(offset * looks_per_bin))
        for look in range(max(-step, 0), min(count - step, count)):
            value = look_powers[look + step, NEAR_BINS + offset]
            for rank in range(len(tops)):
                tops[rank, look], value = max(tops[rank, look], value), min(tops[rank, look], value)
    return tops[-1]


@kernel
def out_of_band_weights(channels: np.ndarray, whitening: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Against echoes beside the track in Doppler: a convoy's neighbours, and others as they cross."""
    reach = len(_FOURTH_DIFFERENCE) // 2
    differences = np.zeros(channels.shape, np.complex128)
    for block in range(reach, len(channels) - reach):
        if total(usable[block - reach : block + reach + 1]) == len(_FOURTH_DIFFERENCE):
            for tap in range(len(_FOURTH_DIFFERENCE)):
                for channel in range(channels.shape[1]):
                    differences[block, channel] += _FOURTH_DIFFERENCE[tap] * channels[block + tap - reach, channel]
    return _evening_weights(whiten(whitening, differences), _OUT_OF_BAND_NOISE * _OUT_OF_BAND_LIMIT)


@kernel
def residual_weights(residual: np.ndarray) -> np.ndarray:
    """Against what a model leaves of (block, output) values, where that exceeds the noise."""
    return _evening_weights(residual, NOISE_POWER * _RESIDUAL_LIMIT)


@kernel
def _evening_weights(values: np.ndarray, limit: float) -> np.ndarray:
    """They bring the mean power of (block, output) values in each window down to the limit."""
    blocks, outputs = values.shape
    running = np.zeros(blocks + 1)
    out = np.empty(blocks)
    for block in range(blocks):
        running[block + 1] = running[block]
        for output in range(outputs):
            running[block + 1] += values[block, output].real ** 2 + values[block, output].imag ** 2
    for block in range(blocks):
        low = max(block - _SMOOTHING_BLOCKS // 2, 0)
        high = min(block + _SMOOTHING_BLOCKS // 2 + 1, blocks)
        out[block] = 1 / max((running[high] - running[low]) / ((high - low) * outputs * limit), 1.0)
    return out
