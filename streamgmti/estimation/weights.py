"""Weights against what is clearly not a track's own echo.

A block of weight w counts as if its noise power were 1 / w. Each set of weights is (block), and is 1 where nothing
interferes. Three kinds of interference show without a model of the echo:

- an *out-of-band* echo lies beside the track in Doppler,
- a *burst* is a much stronger echo that crosses the track, and
- a *walk* is an echo on another Doppler alias, which has the track's Doppler but walks through it in range.

A *look* is a coherent sum of `LOOK_BLOCKS` blocks, as in `echo.look_powers`.
"""

import numpy as np

from streamgmti.estimation.echo import channels_at, whiten
from streamgmti.estimation.strip import LOOK_BLOCKS, NEAR_BINS, Strip
from streamgmti.estimation.whitening import NEIGHBOUR_CORRELATION, NOISE_POWER
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.series import running_medians, total

# Powers are judged in sliding windows of this many blocks. Chosen: in a shorter one noise alone would lower the
# weights, and a longer one spreads a burst's low weight over clean blocks.
_SMOOTHING_BLOCKS = 13

# A high-pass filter along the blocks. It passes what lies two Doppler cells and more from the track.
_FOURTH_DIFFERENCE = np.array([1.0, -4.0, 6.0, -4.0, 1.0])
# The power that it passes of whitened noise, whose neighbouring blocks are correlated.
_OUT_OF_BAND_NOISE = NOISE_POWER * (
    _FOURTH_DIFFERENCE @ _FOURTH_DIFFERENCE
    + 2 * NEIGHBOUR_CORRELATION * _FOURTH_DIFFERENCE[1:] @ _FOURTH_DIFFERENCE[:-1]
)
# A window of filtered noise alone seldom exceeds its mean power by this factor. Chosen: a lower limit takes weight from
# clean blocks, and a higher one lets faint interference count in full.
_OUT_OF_BAND_LIMIT = 1.8
# The same limit for what a fit leaves. It is lower since that noise is not filtered, so a window's mean varies less.
_RESIDUAL_LIMIT = 1.6

# A burst is judged against the median power within this many dwells to each side. Chosen: over less a burst would raise
# the median itself, and over more the median would not follow the antenna's pattern.
_BURST_DWELLS = 0.3
# A burst exceeds that median by this factor. A Rayleigh echo does so for 2⁻⁶ of the time, which is under 2%.
# A walk must exceed the usual power beside the track by the same factor.
_BURST_FACTOR = 6.0

# A walk is measured at these range offsets in bins: all that a strip has, but for those of the track's own echo.
_WALK_OFFSETS = np.array([-4, -3, -2, 2, 3, 4])
# Its power is the one of this rank among them, counted from the largest. An echo that is seen on one side of the track
# alone still has that.
_WALK_RANK = len(_WALK_OFFSETS) // 2
# A walk has at least this power over the noise. Chosen: noise alone passes a lower limit, and a higher one lets rows of
# faint points through.
_WALK_RATIO = 3.0
# It has this many times the power of a walk the other way. Chosen: with less, an echo that lights all offsets at once
# would pass for a walk.
_WALK_CONTRAST = 3.0
# The usual power beside the track is a running median over this share of the strip to each side. Chosen: over less a
# walk would raise the median itself.
_BESIDE_REACH_SHARE = 0.25
# A walk disturbs the track while it is within this many range bins, which is about the main lobe of its range response.
_ON_TRACK_BINS = 1.3
# The weight falls with this power of a walk's strength. Chosen: at 1 a walk would only be evened out, and a row of
# them could still add up to a vehicle.
_WALK_EXPONENT = 3
# Walks are sought this many Doppler aliases away. Points in the sidelobes ahead of the beam and behind it can be two
# apart.
_WALK_ALIASES = (1, 2)


@kernel
def interference_weights(strip: Strip, offset_bins: float, look_powers: np.ndarray) -> np.ndarray:
    """The lowest of each block's weights against out-of-band echoes, bursts and walks.

    The echo lies `offset_bins` beyond the track, and `look_powers` (look, range offset) are the strip's.
    """
    channels = channels_at(strip, offset_bins)
    weights = _out_of_band_weights(channels, strip.whitening, strip.usable)
    _lower_to(weights, _burst_weights(whiten(strip.whitening, channels), strip.dwell_blocks), 1)

    figures = strip.figures
    bins_per_look = figures.alias_mps * LOOK_BLOCKS * strip.geometry.interval_s / figures.range_spacing_m
    # A long vehicle lights the offsets beside it too, but for all of its passage.
    usual_powers = running_medians(_walk_powers(look_powers, 0.0), int(_BESIDE_REACH_SHARE * len(look_powers)))
    for aliases in _WALK_ALIASES:
        _lower_to(weights, _walk_weights(look_powers, aliases * bins_per_look, usual_powers), LOOK_BLOCKS)
    return weights


@kernel
def residual_weights(residual: np.ndarray) -> np.ndarray:
    """Weights against what a model leaves of whitened (block, output) values, where that clearly exceeds the noise."""
    return _limiting_weights(residual, NOISE_POWER * _RESIDUAL_LIMIT)


@leaf
def _lower_to(weights: np.ndarray, limits: np.ndarray, blocks_each: int) -> None:
    """Lower (block) weights to limits that each hold for `blocks_each` blocks. The last limit holds to the end."""
    for block in range(len(weights)):
        weights[block] = min(weights[block], limits[min(block // blocks_each, len(limits) - 1)])


@kernel
def _out_of_band_weights(channels: np.ndarray, whitening: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Weights against echoes beside the track in Doppler: a convoy's neighbours, and others as they cross.

    `channels` (block, channel) are not yet whitened, and the other two arrays are the strip's. The filter runs only
    where all its blocks are usable, since the edge of a gap would pass through it.
    """
    reach = len(_FOURTH_DIFFERENCE) // 2
    differences = np.zeros(channels.shape, np.complex128)
    for block in range(reach, len(channels) - reach):
        if total(usable[block - reach : block + reach + 1]) == len(_FOURTH_DIFFERENCE):
            for tap in range(len(_FOURTH_DIFFERENCE)):
                for channel in range(channels.shape[1]):
                    differences[block, channel] += _FOURTH_DIFFERENCE[tap] * channels[block + tap - reach, channel]
    return _limiting_weights(whiten(whitening, differences), _OUT_OF_BAND_NOISE * _OUT_OF_BAND_LIMIT)


@kernel
def _burst_weights(values: np.ndarray, dwell_blocks: float) -> np.ndarray:
    """Weights against a much stronger echo that crosses the track, from whitened (block, output) values:

        min(_BURST_FACTOR · running median of the power / power, 1)².

    A burst is no white noise, so evening it out is not enough. With the square, it counts for less as it grows.
    """
    # These weights are the reciprocals of the smoothed power over the noise's.
    weights = _limiting_weights(values, NOISE_POWER)
    powers = np.empty(-(-len(weights) // LOOK_BLOCKS))
    for look in range(len(powers)):
        powers[look] = 1 / weights[look * LOOK_BLOCKS]
    medians = running_medians(powers, int(_BURST_DWELLS * dwell_blocks / LOOK_BLOCKS))

    for block in range(len(weights)):
        weights[block] = min(_BURST_FACTOR * medians[block // LOOK_BLOCKS] * weights[block], 1.0) ** 2
    return weights


@kernel
def _walk_weights(look_powers: np.ndarray, bins_per_look: float, usual_powers: np.ndarray) -> np.ndarray:
    """The (look) weights against echoes that walk through the track at `bins_per_look`, outward or inward.

    A row of bright points can make a whole track, as each of them crosses it in turn. `usual_powers` (look) is what
    the offsets beside the track have most of the time.
    """
    outward = _walk_powers(look_powers, 1 / bins_per_look)
    inward = _walk_powers(look_powers, -1 / bins_per_look)
    looks = len(usual_powers)
    reach = min(int(_ON_TRACK_BINS / bins_per_look + 0.5), looks)

    weights = np.ones(looks)
    for look in range(looks):
        stronger = max(outward[look], inward[look])
        weaker = min(outward[look], inward[look])
        if stronger > max(_WALK_CONTRAST * weaker, _BURST_FACTOR * usual_powers[look], _WALK_RATIO):
            for other in range(max(look - reach, 0), min(look + reach + 1, looks)):
                weights[other] = min(weights[other], (_WALK_RATIO / stronger) ** _WALK_EXPONENT)
    return weights


@kernel
def _walk_powers(look_powers: np.ndarray, looks_per_bin: float) -> np.ndarray:
    """For each look, the power of an echo that would cross the track then, and takes `looks_per_bin` to walk a bin.

    It is the power of rank `_WALK_RANK` among those at `_WALK_OFFSETS` along that walk.
    """
    looks = len(look_powers)
    largest = np.zeros((_WALK_RANK, looks))
    for offset in _WALK_OFFSETS:
        delay = int(np.rint(offset * looks_per_bin))
        for look in range(max(-delay, 0), min(looks - delay, looks)):
            # The new power sinks through the sorted ones to its rank, without a branch.
            sinking = look_powers[look + delay, NEAR_BINS + offset]
            for rank in range(len(largest)):
                held = largest[rank, look]
                largest[rank, look] = max(held, sinking)
                sinking = min(held, sinking)
    return largest[-1]


@kernel
def _limiting_weights(values: np.ndarray, limit: float) -> np.ndarray:
    """The (block) weights min(limit / power, 1), for the mean power of (block, output) values in a sliding window."""
    blocks, outputs = values.shape
    cumulative = np.zeros(blocks + 1)
    for block in range(blocks):
        cumulative[block + 1] = cumulative[block]
        for output in range(outputs):
            cumulative[block + 1] += values[block, output].real ** 2 + values[block, output].imag ** 2

    weights = np.empty(blocks)
    for block in range(blocks):
        first = max(block - _SMOOTHING_BLOCKS // 2, 0)
        stop = min(block + _SMOOTHING_BLOCKS // 2 + 1, blocks)
        weights[block] = 1 / max((cumulative[stop] - cumulative[first]) / ((stop - first) * outputs * limit), 1.0)
    return weights
