"""What the antenna does to a moving point: its pattern, and the phases between the channels."""

from typing import NamedTuple

import numpy as np

from streamgmti.association import lines
from streamgmti.calibration.calibration import Calibration
from streamgmti.calibration.profile import range_terms
from streamgmti.model.antenna import two_way_amplitude
from streamgmti.model.flight import Flight, Pose
from streamgmti.model.geometry import Motion, Sight
from streamgmti.model.plan import Plan
from streamgmti.support.signals import phasors

# A vehicle that keeps pace with the aircraft never leaves the beam. This share of its speed is the least followed.
MIN_PASSING_SHARE = 0.25
# Finite differences in the azimuth and the two velocities of `Motion.polar`.
POLAR_STEPS = np.diag([0, 1e-6, 1e-5, 1e-4])[1:]


class Aim(NamedTuple):
    """The calibration along one range history: the axis's cosine, and the (time, channel) phases of the ground."""

    cosine: np.ndarray
    phases_rad: np.ndarray


class Beam:
    def __init__(self, plan: Plan, flight: Flight, calibration: Calibration) -> None:
        self.plan, self.flight, self.calibration = plan, flight, calibration

    def aim(self, time_s: np.ndarray, range_m: np.ndarray) -> Aim:
        terms = range_terms(self.plan, range_m)
        phases = self.calibration.alignment.phases_rad(time_s, terms)
        return Aim(self.calibration.alignment.beam_cosine(terms, phases[:, -1]), phases)

    def offsets(self, sight: Sight, aim: Aim) -> np.ndarray:
        """How far a point is ahead of the axis, in beamwidths."""
        return np.asarray((sight.cosine - aim.cosine) / self.plan.beamwidth_rad)

    def look(self, motion: Motion, pose: Pose) -> tuple[Sight, Aim, np.ndarray]:
        sight = motion.seen_from(pose)
        aim = self.aim(pose.time_s, sight.range_m)
        return sight, aim, self.offsets(sight, aim)

    def steering(self, beams: np.ndarray) -> np.ndarray:
        """(..., channel) balanced response at offsets from the axis, with zero phase on the axis. No pattern."""
        turned = phasors(-beams[..., None] * (self.plan.beamwidth_rad * self.plan.phase_slopes))
        return np.asarray(turned * self.calibration.clutter.pattern_ratio(beams))

    def response(self, beams: np.ndarray) -> np.ndarray:
        """`steering` times the two-way pattern."""
        return np.asarray(self.steering(beams) * two_way_amplitude(beams)[..., None])

    def dwell_s(self, motion: Motion) -> float:
        """How long this vehicle takes to cross the 3 dB beam."""
        pose = self.flight.pose(motion.time_s)
        passing = max(abs(motion.polar(pose)[3]), MIN_PASSING_SHARE * np.linalg.norm(pose.velocity_mps))
        return float(self.plan.beamwidth_rad * motion.seen_from(pose).range_m / passing)

    def turned(self, motion: Motion, beams: float) -> Motion:
        """The motion with the same range history that is this much further ahead in the beam."""
        pose = self.flight.pose(motion.time_s)
        polar = motion.polar(pose)
        track = np.arctan2(pose.velocity_mps[1], pose.velocity_mps[0])
        step = beams * self.plan.beamwidth_rad * float(motion.seen_from(pose).range_m) / polar[0]
        polar[1] = track + np.arccos(np.clip(np.cos(polar[1] - track) + step, -1, 1))
        return Motion.from_polar(polar, pose)

    def shifted(self, motion: Motion, range_m: float, rate_mps: float, curvature_mps2: float) -> Motion:
        """The motion at the same azimuth whose range, and its first two derivatives, are greater by these."""
        line = np.append(motion.state, motion.time_s)
        row = np.hstack(self.flight.pose(motion.time_s))
        lines.shift(line, row, float(range_m), float(rate_mps), float(curvature_mps2))
        return Motion(motion.time_s, line[:4])

    def covariance(self, motion: Motion, polar: np.ndarray, range_sigma_m: float) -> np.ndarray:
        """Of the state, from that of azimuth, outward and sideways velocity, and from the error in range."""
        pose = self.flight.pose(motion.time_s)
        at = motion.polar(pose)
        slopes = np.array(
            [(Motion.from_polar(at + step, pose).state - motion.state) / step.sum() for step in POLAR_STEPS]
        )
        by_range = self.shifted(motion, range_sigma_m, 0, 0).state - motion.state
        full = slopes.T @ polar @ slopes + np.outer(by_range, by_range)
        return np.asarray((full + full.T) / 2)

    def centered(self, motion: Motion) -> Motion:
        """The same motion, stated at the instant when it crosses the axis."""
        dwell_s = self.dwell_s(motion)
        times = motion.time_s + dwell_s * np.linspace(-2, 2, 33)
        # Yaw can swing the beam back over a vehicle. The time spent ahead of the axis still has one value.
        ahead = np.clip(0.5 + self.look(motion, self.flight.pose(times))[2] * 8, 0, 1)
        return motion.at(float(times[0] + dwell_s / 8 * (ahead.sum() - 0.5)))
