"""A track together with its way through the beam. This is what association hands to estimation."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamgmti.association.crossing import REACH_BEAMS, Canceller, Crossing, find_crossing
from streamgmti.association.track import Track, range_history
from streamgmti.association.window import Window, nearest, sample
from streamgmti.calibration.alignment import BeamLog
from streamgmti.calibration.beam import aim_at
from streamgmti.calibration.calibration import Calibration
from streamgmti.model.flight import Pose
from streamgmti.model.geometry import wrapped
from streamgmti.model.plan import Plan
from streamgmti.support.jit import kernel
from streamgmti.support.signals import bracket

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
# Toward a track's middle, a segment with no echo counts for this ratio.
_LEAST_RATIO = 1e-3


def passage_end_s(crossing_s: float, dwell_s: float) -> float:
    return crossing_s + min(PASSAGE_BEAMS * dwell_s, dwell_s / 2 + _MAX_WAIT_S)


@dataclass(frozen=True, eq=False)
class Passage:
    """The echo crosses the axis at `crossing_s`, and the 3 dB beam in `dwell_s`, as far as its envelope tells.

    By segment in which it was in the swath: the aircraft's `pose`, the `axis`'s direction cosine, and the echo's range
    and range rate. It is `held` if it has been handed on before, and was found unfinished.
    """

    track: Track
    crossing_s: float
    dwell_s: float
    crossing: Crossing
    pose: Pose
    axis: np.ndarray
    range_m: np.ndarray
    rate_mps: np.ndarray
    held: bool = False

    @cached_property
    def end_s(self) -> float:
        return passage_end_s(self.crossing_s, self.dwell_s)


class Sensor(NamedTuple):
    """What the calibration knows of the beam and the canceller. `weights` and `clutter_free` are `ClutterModel`'s."""

    beam_log: BeamLog
    beamwidth_rad: float
    phase_slopes: np.ndarray
    weights: np.ndarray
    clutter_free: np.ndarray

    @staticmethod
    def of(plan: Plan, calibration: Calibration) -> "Sensor":
        clutter, beam_log = calibration.clutter, calibration.alignment.beam_log
        return Sensor(beam_log, plan.beamwidth_rad, plan.phase_slopes, clutter.weights, clutter.clutter_free)


class _Way(NamedTuple):
    """The fields of `Passage`, with the window's `segments` in place of the pose."""

    crossing_s: float
    dwell_s: float
    crossing: Crossing
    segments: np.ndarray
    axis: np.ndarray
    range_m: np.ndarray
    rate_mps: np.ndarray


def locate(sensor: Sensor, window: Window, track: Track, max_speed_mps: float) -> Passage | None:
    """None where the window holds too little of the track."""
    way = _find_way(sensor, window, track, max_speed_mps)
    if way is None:
        return None
    pose = window.pose.select(way.segments)
    return Passage(track, way.crossing_s, way.dwell_s, way.crossing, pose, way.axis, way.range_m, way.rate_mps)


@kernel
def _find_way(sensor: Sensor, window: Window, track: Track, max_speed_mps: float) -> _Way | None:
    range_m, rate_mps = range_history(track, window.time_s, window.position_m, window.velocity_mps)
    middle_s = _middle_s(track)
    middle = min(int(np.searchsorted(window.time_s, middle_s)), len(range_m) - 1)
    velocity_mps = window.velocity_mps[middle]
    speed_mps = np.sqrt(velocity_mps[0] ** 2 + velocity_mps[1] ** 2 + velocity_mps[2] ** 2)
    dwell_s = sensor.beamwidth_rad * range_m[middle] / _passing_mps(track, speed_mps, range_m[middle], max_speed_mps)
    first = np.searchsorted(window.time_s, middle_s - REACH_BEAMS * dwell_s)
    stop = np.searchsorted(window.time_s, middle_s + REACH_BEAMS * dwell_s)
    time_s, range_m, rate_mps = window.time_s[first:stop], range_m[first:stop], rate_mps[first:stop]
    samples = sample(window, first, range_m, rate_mps)
    inside = np.flatnonzero(samples.inside)
    if len(inside) < _LEAST_SEGMENTS:
        return None

    # The echo is first assumed to be on the axis at its middle. Yaw then swings the axis, and the aircraft passes.
    axis = aim_at(sensor.beam_log, time_s, range_m).cosine
    low, high, share = bracket(time_s, middle_s)
    middle_axis, beams = axis[low] + share * (axis[high] - axis[low]), np.empty(len(time_s))
    for n in range(len(time_s)):
        beams[n] = (middle_s - time_s[n]) / dwell_s - (axis[n] - middle_axis) / sensor.beamwidth_rad
    canceller = _canceller(sensor, track.straight, axis, rate_mps, speed_mps, window.cell_mps)
    lit_beams = max((middle_s - track.time_s[-1]) / dwell_s, -1.0), min((middle_s - track.time_s[0]) / dwell_s, 1.0)
    crossing = find_crossing(samples, canceller, beams, lit_beams)
    crossing_s = middle_s + crossing.turn_beams * dwell_s
    return _Way(crossing_s, dwell_s, crossing, first + inside, axis[inside], range_m[inside], rate_mps[inside])


@kernel
def _canceller(
    sensor: Sensor, straight: bool, axis: np.ndarray, rate_mps: np.ndarray, speed_mps: float, cell_mps: float
) -> Canceller:
    """For an echo with these range rates, in segments in which the axis has these direction cosines."""
    count, channels, cells = len(axis), len(sensor.phase_slopes), len(sensor.clutter_free)
    rows, phases_rad, trust = np.empty(count, np.int64), np.empty((count, channels)), np.empty(count)
    for n in range(count):
        row = wrapped((-rate_mps[n] - speed_mps * axis[n]) / cell_mps, cells)
        rows[n] = nearest(row) % cells
        # Co-registration turns each channel by the phase of the ground in that row.
        for channel in range(channels):
            phases_rad[n, channel] = row * cell_mps / speed_mps * sensor.phase_slopes[channel]
        # Among the ground's bright cells, a curved track finds much by chance.
        trust[n] = 1.0 if straight or sensor.clutter_free[rows[n]] else _GROUND_TRUST
    return Canceller(sensor.weights, sensor.phase_slopes * sensor.beamwidth_rad, rows, phases_rad, trust)


@kernel
def _passing_mps(track: Track, speed_mps: float, range_m: float, max_speed_mps: float) -> float:
    """How fast the aircraft passes. The slope tells it, R″ = passing² / R, unless the vehicle must be accelerating."""
    passing_mps = float(np.sqrt(max(speed_mps**2 + range_m * track.acceleration_mps2.mean(), 0.0)))
    if not track.straight or abs(passing_mps - speed_mps) > max_speed_mps:
        return speed_mps
    return min(max(passing_mps, (1 - _MOST_PASSING_SHARE) * speed_mps), (1 + _MOST_PASSING_SHARE) * speed_mps)


@kernel
def _middle_s(track: Track) -> float:
    """The mean of its times, by the power of its echo."""
    total = weights = 0.0
    for n in range(len(track.time_s)):
        weight = max(track.ratio[n], _LEAST_RATIO)
        total += weight * track.time_s[n]
        weights += weight
    return total / weights
