"""A track together with its way through the beam. This is what association hands to estimation."""

from typing import NamedTuple

import numpy as np

from streamgmti.association.crossing import REACH_BEAMS, Canceller, Crossing, find_crossing
from streamgmti.association.track import Track, mean_by_echo, range_history
from streamgmti.association.window import Window, cell_index, nearest, sample
from streamgmti.calibration.beam import Sensor, aim_at
from streamgmti.model.course import Pose
from streamgmti.model.geometry import wrapped
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.series import interpolated, mean
from streamgmti.support.signals import count_below
from streamgmti.support.vectors import length, put_row, row

# A passage is used from this many beamwidths ahead of the axis to as many behind: 99% of its energy.
PASSAGE_BEAMS = 0.75
# It ends no later than this after the 3 dB edge, which bounds the wait for a target.
_MAX_WAIT_S = 0.7
# A straight track may still be accelerating, so its slope changes the speed of passing by no more than this share.
_MOST_PASSING_SHARE = 0.25
# In the clutter band, the ground plane counts for this much in the score of a curved track.
_GROUND_TRUST = 0.5
# A passage has at least this many segments in the swath.
_LEAST_SEGMENTS = 3


@by_reference
class Passage(NamedTuple):
    """The echo crosses the axis at `crossing_s`, and the 3 dB beam in `dwell_s`, as far as its envelope tells.

    By segment in which it was in the swath: the aircraft's `pose`, the `axis`'s direction cosine, and the echo's range
    and range rate. It is used until `end_s`, and `held` if it has been handed on before and was found unfinished.
    """

    track: Track
    crossing_s: float
    dwell_s: float
    crossing: Crossing
    pose: Pose
    axis: np.ndarray
    range_m: np.ndarray
    rate_mps: np.ndarray
    end_s: float
    held: bool


@leaf
def passage_end_s(crossing_s: float, dwell_s: float) -> float:
    return crossing_s + min(PASSAGE_BEAMS * dwell_s, dwell_s / 2 + _MAX_WAIT_S)


@kernel
def revised(passage: Passage, track: Track, crossing_s: float, dwell_s: float) -> Passage:
    by_segment = passage.pose, passage.axis, passage.range_m, passage.rate_mps
    return Passage(track, crossing_s, dwell_s, passage.crossing, *by_segment, passage.end_s, passage.held)


@kernel
def locate(sensor: Sensor, window: Window, track: Track) -> Passage | None:
    """None where the window holds too little of the track."""
    beamwidth_rad = sensor.figures.beamwidth_rad
    max_speed_mps = sensor.figures.max_speed_mps
    range_m, rate_mps = range_history(track, window.time_s, window.position_m, window.velocity_mps)
    middle_s = mean_by_echo(track, track.time_s)
    middle = min(count_below(window.time_s, middle_s), len(range_m) - 1)
    speed_mps = length(row(window.velocity_mps, middle))
    dwell_s = beamwidth_rad * range_m[middle] / _passing_mps(track, speed_mps, range_m[middle], max_speed_mps)
    first = count_below(window.time_s, middle_s - REACH_BEAMS * dwell_s)
    stop = count_below(window.time_s, middle_s + REACH_BEAMS * dwell_s)
    time_s = window.time_s[first:stop]
    range_m = range_m[first:stop]
    rate_mps = rate_mps[first:stop]
    samples = sample(window, first, range_m, rate_mps)
    inside = samples.inside.sum()
    if inside < _LEAST_SEGMENTS:
        return None

    # The echo is first assumed to be on the axis at its middle. Yaw then swings the axis, and the aircraft passes.
    axis = aim_at(sensor.beam_log, time_s, range_m).cosine
    middle_axis = interpolated(time_s, axis, middle_s)
    beams = np.empty(len(time_s))
    for n in range(len(time_s)):
        beams[n] = (middle_s - time_s[n]) / dwell_s - (axis[n] - middle_axis) / beamwidth_rad
    canceller = _canceller(sensor, track.straight, axis, rate_mps, speed_mps, window.cell_mps)
    lit_beams = max((middle_s - track.time_s[-1]) / dwell_s, -1.0), min((middle_s - track.time_s[0]) / dwell_s, 1.0)
    crossing = find_crossing(samples, canceller, beams, lit_beams)
    crossing_s = middle_s + crossing.turn_beams * dwell_s
    pose = Pose(np.empty(inside), np.empty((inside, 3)), np.empty((inside, 3)))
    kept = np.empty((3, inside))
    count = 0
    for n in range(len(time_s)):
        if samples.inside[n]:
            pose.time_s[count] = time_s[n]
            kept[0, count] = axis[n]
            kept[1, count] = range_m[n]
            kept[2, count] = rate_mps[n]
            put_row(pose.position_m, count, row(window.position_m, first + n))
            put_row(pose.velocity_mps, count, row(window.velocity_mps, first + n))
            count += 1
    end_s = passage_end_s(crossing_s, dwell_s)
    return Passage(track, crossing_s, dwell_s, crossing, pose, kept[0], kept[1], kept[2], end_s, False)


@kernel
def _canceller(
    sensor: Sensor, straight: bool, axis: np.ndarray, rate_mps: np.ndarray, speed_mps: float, cell_mps: float
) -> Canceller:
    """For an echo with these range rates, in segments in which the axis has these direction cosines."""
    slopes = sensor.figures.phase_slopes
    count = len(axis)
    cells = len(sensor.clutter_free)
    channels = len(slopes)
    rows = np.empty(count, np.int64)
    phases_rad = np.empty((count, channels))
    trust = np.empty(count)
    for n in range(count):
        true_offset = (-rate_mps[n] - speed_mps * axis[n]) / cell_mps
        offset = wrapped(true_offset, cells)
        rows[n] = cell_index(nearest(offset), cells)
        # Co-registration turns each channel by the phase of the ground in that row.
        for channel in range(channels):
            phases_rad[n, channel] = offset * cell_mps / speed_mps * slopes[channel]
            # A channel that is sampled later has turned further with each alias of the echo's Doppler.
            phases_rad[n, channel] += (
                2 * np.pi * (true_offset - offset) / cells * sensor.figures.offsets_pulses[channel]
            )
        # Among the ground's bright cells, a curved track finds much by chance.
        trust[n] = 1.0 if straight or sensor.clutter_free[rows[n]] else _GROUND_TRUST
    return Canceller(sensor.weights, slopes * sensor.figures.beamwidth_rad, rows, phases_rad, trust)


@leaf
def _passing_mps(track: Track, speed_mps: float, range_m: float, max_speed_mps: float) -> float:
    """How fast the aircraft passes. The slope tells it, R″ = passing² / R, unless the vehicle must be accelerating."""
    passing_mps = float(np.sqrt(max(speed_mps**2 + range_m * mean(track.acceleration_mps2), 0.0)))
    if not track.straight or abs(passing_mps - speed_mps) > max_speed_mps:
        return speed_mps
    return min(max(passing_mps, (1 - _MOST_PASSING_SHARE) * speed_mps), (1 + _MOST_PASSING_SHARE) * speed_mps)
