"""A track: the smooth range history of one echo over the segments in which it has been followed."""

from typing import NamedTuple

import numpy as np

from streamgmti.model.geometry import rest_history
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.signals import bracket
from streamgmti.support.vectors import Vector

# In a mean over a track, a segment with no echo counts for this ratio. It is far under any echo's, and only makes a
# track without any echo weigh its segments alike.
_LEAST_WEIGHT_RATIO = 1e-3


@by_reference
class Track(NamedTuple):
    """An echo's range history, as an excess over that of a point at rest. Each array has a value for each segment.

    - `anchor` is that point, in metres in the flight's axes.
    - `time_s` are the segments' times, which rise.
    - `range_m`, `rate_mps` and `acceleration_mps2` are the echo's slant range and its derivatives, less the anchor's.
      The acceleration holds from its segment to the next.
    - `ratio` is the echo's power over the background. The noise's mean is taken off, so it may be negative.
    - `straight` says that the Doppler history shows no bend.
    """

    anchor: Vector
    time_s: np.ndarray
    range_m: np.ndarray
    rate_mps: np.ndarray
    acceleration_mps2: np.ndarray
    ratio: np.ndarray
    straight: bool


@kernel
def range_history(
    track: Track, time_s: np.ndarray, position_m: np.ndarray, velocity_mps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The echo's whole slant range and range rate (time) at rising times. Past its ends a track keeps its slope.

    `position_m` and `velocity_mps` (time, 3) are the aircraft's at those times, in the flight's axes.
    """
    range_m, rate_mps = rest_history(position_m, velocity_mps, track.anchor)
    before = 0
    for n in range(len(time_s)):
        while before + 1 < len(track.time_s) and track.time_s[before + 1] < time_s[n]:
            before += 1
        elapsed_s = time_s[n] - track.time_s[before]
        acceleration_mps2 = track.acceleration_mps2[before]
        range_m[n] += track.range_m[before] + (track.rate_mps[before] + acceleration_mps2 * elapsed_s / 2) * elapsed_s
        rate_mps[n] += track.rate_mps[before] + acceleration_mps2 * elapsed_s
    return range_m, rate_mps


@leaf
def mean_by_echo(track: Track, values: np.ndarray) -> float:
    """The mean of one value for each of a track's segments, weighted by the echo's power in each."""
    weighted_sum = 0.0
    weight_sum = 0.0
    for n in range(len(values)):
        weight = max(track.ratio[n], _LEAST_WEIGHT_RATIO)
        weighted_sum += weight * values[n]
        weight_sum += weight
    return weighted_sum / weight_sum


@kernel
def ratios_at(track: Track, time_s: np.ndarray) -> np.ndarray:
    """The echo's power over the background at these times, interpolated, never negative, and zero beyond the ends."""
    ratios = np.zeros(len(time_s))
    for n in range(len(time_s)):
        if track.time_s[0] <= time_s[n] <= track.time_s[-1]:
            low, high, share = bracket(track.time_s, time_s[n])
            ratios[n] = (1 - share) * max(track.ratio[low], 0.0) + share * max(track.ratio[high], 0.0)
    return ratios


@kernel
def on_alias(track: Track, step_mps: float, time_s: float) -> Track:
    """The track on another Doppler alias: its rate is greater by `step_mps`, and its range is the same at `time_s`."""
    range_m = track.range_m.copy()
    rate_mps = track.rate_mps.copy()
    for n in range(len(range_m)):
        range_m[n] += step_mps * (track.time_s[n] - time_s)
        rate_mps[n] += step_mps
    return Track(track.anchor, track.time_s, range_m, rate_mps, track.acceleration_mps2, track.ratio, track.straight)
