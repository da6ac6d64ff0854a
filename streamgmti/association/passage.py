"""A track together with its way through the beam. This is what association hands to estimation."""

from dataclasses import dataclass

import numpy as np

from streamgmti.association.crossing import REACH_BEAMS, Canceller, Crossing, find_crossing
from streamgmti.association.track import Track, range_history
from streamgmti.association.window import Window, sample
from streamgmti.calibration.beam import aim_at
from streamgmti.calibration.calibration import Calibration
from streamgmti.model.flight import Pose
from streamgmti.model.geometry import wrap
from streamgmti.model.plan import Plan

# A passage is used from this many beamwidths ahead of the axis to as many behind: 99% of its energy.
PASSAGE_BEAMS = 0.75
# It ends no later than this after the 3 dB edge, which bounds the wait for a target.
_MAX_WAIT_S = 0.7
# A straight track may still be accelerating, so its slope changes the speed of passing by no more than this share.
_MOST_PASSING_SHARE = 0.25
# In the clutter band, the ground plane counts for this much in the score of a curved track.
_GROUND_TRUST = 0.5


def passage_end_s(crossing_s: float, dwell_s: float) -> float:
    return crossing_s + min(PASSAGE_BEAMS * dwell_s, dwell_s / 2 + _MAX_WAIT_S)


@dataclass(frozen=True)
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

    @property
    def end_s(self) -> float:
        return passage_end_s(self.crossing_s, self.dwell_s)


def locate(plan: Plan, calibration: Calibration, window: Window, track: Track) -> Passage | None:
    """None where the window holds too little of the track."""
    range_m, rate_mps = range_history(track, window.time_s, window.position_m, window.velocity_mps)
    weights = np.clip(track.ratio, 1e-3, None)
    middle_s = float(weights @ track.time_s / weights.sum())
    middle = min(int(np.searchsorted(window.time_s, middle_s)), len(range_m) - 1)
    speed_mps = float(np.linalg.norm(window.velocity_mps[middle]))
    passing_mps = _passing_mps(plan, track, speed_mps, range_m[middle])
    dwell_s = plan.beamwidth_rad * range_m[middle] / passing_mps
    first, stop = np.searchsorted(window.time_s, middle_s + REACH_BEAMS * dwell_s * np.array([-1, 1]))
    time_s, range_m, rate_mps = window.time_s[first:stop], range_m[first:stop], rate_mps[first:stop]
    samples = sample(window, first, range_m, rate_mps)
    if np.count_nonzero(samples.inside) < 3:
        return None

    # The echo is first assumed to be on the axis at its middle. Yaw then swings the axis, and the aircraft passes.
    axis = aim_at(plan, calibration, time_s, range_m).cosine
    beams = (middle_s - time_s) / dwell_s - (axis - np.interp(middle_s, time_s, axis)) / plan.beamwidth_rad
    from_axis_mps = -rate_mps - speed_mps * axis
    rows = wrap(from_axis_mps / plan.cell_mps, plan.segment_pulses)
    # Co-registration turns each channel by the phase of the ground in that row.
    phases_rad = np.outer(rows * plan.cell_mps / speed_mps, plan.phase_slopes)
    clutter, cells = calibration.clutter, np.rint(rows).astype(np.int64) % plan.segment_pulses
    # Among the ground's bright cells, a curved track finds much by chance.
    trust = np.where(clutter.clutter_free[cells] | track.straight, 1.0, _GROUND_TRUST)
    canceller = Canceller(clutter.weights, plan.phase_slopes * plan.beamwidth_rad, cells, phases_rad, trust)
    lit_beams = np.clip((middle_s - track.time_s[[-1, 0]]) / dwell_s, -1, 1)
    crossing = find_crossing(samples, canceller, beams, lit_beams)
    crossing_s = middle_s + crossing.turn_beams * dwell_s
    inside = samples.inside
    pose = window.pose.select(first + np.flatnonzero(inside))
    return Passage(track, crossing_s, dwell_s, crossing, pose, axis[inside], range_m[inside], rate_mps[inside])


def _passing_mps(plan: Plan, track: Track, speed_mps: float, range_m: float) -> float:
    """How fast the aircraft passes. The slope tells it, R″ = passing² / R, unless the vehicle must be accelerating."""
    passing_mps = np.sqrt(max(speed_mps**2 + range_m * track.acceleration_mps2.mean(), 0))
    if not track.straight or abs(passing_mps - speed_mps) > plan.config.estimation.max_speed_mps:
        return speed_mps
    return float(np.clip(passing_mps, (1 - _MOST_PASSING_SHARE) * speed_mps, (1 + _MOST_PASSING_SHARE) * speed_mps))
