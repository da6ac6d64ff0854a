"""A passage: a track together with its way through the beam. This is what association hands to estimation.

A *dwell* is the time that an echo takes to cross the one-way 3 dB beam, so its offset from the axis changes by one
beamwidth in a dwell.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.association.crossing import REACH_BEAMS, Crossing, TrackResponse, find_crossing
from streamgmti.association.track import Track, mean_by_echo, range_history
from streamgmti.association.window import Window, nearest, sample, wrap_cell
from streamgmti.calibration.beam import Sensor, aim_at
from streamgmti.model.course import Pose
from streamgmti.model.geometry import wrapped
from streamgmti.support.jit import kernel, leaf
from streamgmti.support.references import by_reference
from streamgmti.support.series import interpolated, mean
from streamgmti.support.signals import count_below
from streamgmti.support.vectors import XYZ, length, put_row, row

# A passage is used from this many beamwidths ahead of the axis to as many behind, which holds over 99% of its energy.
PASSAGE_BEAMS = 0.75
# It ends no later than this after the 3 dB edge. That bounds the wait for a target where dwells are long, at the cost
# of a little of the echo.
_MAX_WAIT_S = 0.7
# A straight track may still be accelerating, so its slope changes the speed of passing by at most this share of the
# aircraft's. A larger share lets such a vehicle get a far wrong dwell, and a smaller one fast vehicles along track.
_MOST_PASSING_SHARE = 0.25
# In the clutter band, the ground plane has this weight in the score of a curved track. Among the ground's bright cells
# such a track finds much by chance. With no weight, a vehicle in the clutter notch would have no score.
_CURVED_GROUND_TRUST = 0.5
# A passage has at least this many segments in the swath: the fewest that show a peak.
_LEAST_SEGMENTS = 3
# A track's ends count as at most this many beamwidths from its middle, which bounds the search for the axis.
_MOST_FOLLOWED_BEAMS = 1.0
# To save allocations, a passage's three series are the rows of one array.
_SERIES = 3
_AXIS, _RANGE, _RATE = range(_SERIES)


@by_reference
class Passage(NamedTuple):
    """A track, and its way through the beam as far as its envelope tells.

    - The echo is on the axis at `crossing_s`, and crosses the 3 dB beam in `dwell_s`. `crossing` is the envelope's fit.
    - `pose` is the aircraft's, in the flight's axes, for each segment around the passage in which the echo's history
      lies in the swath. That may be beyond the track's ends.
    - `axis` is the direction cosine of the beam's axis in those segments, and `range_m` and `rate_mps` are the echo's
      whole slant range and range rate.
    - The passage is used until `end_s`.
    - `held` says that it has been handed on before, and was found unfinished.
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
    """A passage with another track, crossing time and dwell. Its other fields stay, even its end and its series."""
    series = passage.pose, passage.axis, passage.range_m, passage.rate_mps
    return Passage(track, crossing_s, dwell_s, passage.crossing, *series, passage.end_s, passage.held)


@kernel
def locate(sensor: Sensor, window: Window, track: Track) -> Passage | None:
    """A track's passage through the beam, or None where the window and the swath hold too little of it."""
    beamwidth_rad = sensor.figures.beamwidth_rad
    max_speed_mps = sensor.figures.max_speed_mps
    range_m, rate_mps = range_history(track, window.time_s, window.position_m, window.velocity_mps)

    # The plain centre of mass is the middle, around which the maps are read.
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
    in_swath = samples.inside.sum()
    if in_swath < _LEAST_SEGMENTS:
        return None

    # The echo is first assumed to be on the axis at its middle. Yaw then swings the axis, and the aircraft passes.
    axis = aim_at(sensor.beam_log, time_s, range_m).cosine
    middle_axis = interpolated(time_s, axis, middle_s)
    beams = np.empty(len(time_s))
    for n in range(len(time_s)):
        beams[n] = (middle_s - time_s[n]) / dwell_s - (axis[n] - middle_axis) / beamwidth_rad

    response = _track_response(sensor, track.straight, axis, rate_mps, speed_mps, window.cell_mps)
    least_beams = max((middle_s - track.time_s[-1]) / dwell_s, -_MOST_FOLLOWED_BEAMS)
    most_beams = min((middle_s - track.time_s[0]) / dwell_s, _MOST_FOLLOWED_BEAMS)
    crossing = find_crossing(samples, response, beams, least_beams, most_beams)
    crossing_s = middle_s + crossing.turn_beams * dwell_s

    # Only the segments in the swath are handed on.
    pose = Pose(np.empty(in_swath), np.empty((in_swath, XYZ)), np.empty((in_swath, XYZ)))
    series = np.empty((_SERIES, in_swath))
    count = 0
    for n in range(len(time_s)):
        if samples.inside[n]:
            pose.time_s[count] = time_s[n]
            put_row(pose.position_m, count, row(window.position_m, first + n))
            put_row(pose.velocity_mps, count, row(window.velocity_mps, first + n))
            series[_AXIS, count] = axis[n]
            series[_RANGE, count] = range_m[n]
            series[_RATE, count] = rate_mps[n]
            count += 1
    end_s = passage_end_s(crossing_s, dwell_s)
    return Passage(
        track, crossing_s, dwell_s, crossing, pose, series[_AXIS], series[_RANGE], series[_RATE], end_s, False
    )


@kernel
def _track_response(
    sensor: Sensor, straight: bool, axis: np.ndarray, rate_mps: np.ndarray, speed_mps: float, cell_mps: float
) -> TrackResponse:
    """How the canceller passes an echo with these range rates, while the axis has these direction cosines (segment).

    `straight` is the track's, and `speed_mps` the aircraft's.
    """
    slopes = sensor.figures.phase_slopes
    count = len(axis)
    cells = len(sensor.clutter_free)
    channels = len(slopes)
    rows = np.empty(count, np.int64)
    phases_rad = np.empty((count, channels))
    ground_trust = np.empty(count)
    for n in range(count):
        # The echo's Doppler from the ground's centroid, in cells: as it is, and as it appears.
        true_cells = (-rate_mps[n] - speed_mps * axis[n]) / cell_mps
        seen_cells = wrapped(true_cells, cells)
        rows[n] = wrap_cell(nearest(seen_cells), cells)
        for channel in range(channels):
            # Co-registration turns each channel by the phase of the ground in that row.
            phases_rad[n, channel] = seen_cells * cell_mps / speed_mps * slopes[channel]
            # A channel that is sampled later has turned further with each alias of the echo's Doppler.
            phases_rad[n, channel] += (
                2 * np.pi * (true_cells - seen_cells) / cells * sensor.figures.offsets_pulses[channel]
            )
        ground_trust[n] = 1.0 if straight or sensor.clutter_free[rows[n]] else _CURVED_GROUND_TRUST
    return TrackResponse(sensor.weights, slopes * sensor.figures.beamwidth_rad, rows, phases_rad, ground_trust)


@leaf
def _passing_mps(track: Track, speed_mps: float, range_m: float, max_speed_mps: float) -> float:
    """How fast the aircraft passes a track's vehicle, which is its own speed less the vehicle's along track.

    The Doppler slope tells it, by R″ = passing² / R. If the track bends, or its slope would need a vehicle over the
    speed limit, the vehicle is accelerating and the slope tells nothing. The aircraft's own `speed_mps` then stands.
    """
    passing_mps = float(np.sqrt(max(speed_mps**2 + range_m * mean(track.acceleration_mps2), 0.0)))
    if not track.straight or abs(passing_mps - speed_mps) > max_speed_mps:
        return speed_mps
    return min(max(passing_mps, (1 - _MOST_PASSING_SHARE) * speed_mps), (1 + _MOST_PASSING_SHARE) * speed_mps)
