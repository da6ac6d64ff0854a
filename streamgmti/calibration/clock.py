"""The offset of the navigation's clock: the shift in time at which its sway is the one that the ground shows.

An offset is called `late_s`, and is the amount by which the fixes' times are too high. Each is judged by the χ² of the
changes of velocity that map drift has measured, against those of the shifted fixes.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.sway import DriftMeasurement, VelocityChanges, log_likelihood
from streamgmti.model.course import Course, poses_at
from streamgmti.model.fix_checks import about_clock
from streamgmti.model.flight import Flight
from streamgmti.model.plan import Plan

# The error of smoothed fixes lasts from one measurement to the next, so it counts so many times in each.
FIXES_SIGMAS = 4.0
# Offsets are tried in these steps. Chosen: one step moves the targets by a metre or two.
_STEP_S = 0.01
# The warning gives an offset to so many decimals, which is one step.
_DECIMALS = 2
# Offsets reach this far either way where the fixes miss some sway. Chosen: more would cost time and fit by chance, and
# `model/fix_checks.py` looks for larger ones.
_REACH_S = 3.0
# They reach this far where the fixes miss none, since a larger offset would look like sway.
_CALM_REACH_S = 0.3
# An offset must have fixes for so many of the measurements, and for half of them. Chosen: fewer fit by chance.
_LEAST_MEASUREMENTS = 5
# All measurements may share an error of about this share of the Doppler rate, from a wrong range or from hills.
_RATE_SHARE = 0.01
# Hills also tilt the line of sight by about this angle, as 70 m does at 3.5 km. That mixes in the sway across it,
# which for a few seconds can look like an offset of some hundredths of a second.
_TILT_RAD = 0.02
# An offset widens the covariance once it explains this many standard deviations. Chosen: a false one costs little.
_POSSIBLE_SIGMAS = 3.5
# It is named, or ruled out, at this many. Chosen high, since a false one flags all later targets.
_SURE_SIGMAS = 6.0
# An offset fits if it leaves under this share of the χ² without it. Chosen: with more, any gust would find an offset.
_LEFT_SHARE = 0.2
# It also fits if it leaves a χ² of under this for each measurement. Noise alone leaves 1.
_LEFT_PER_MEASUREMENT = 1.5
# It alone is blamed when it is likelier than any sway by this log ratio. Among hundreds of offsets one fits a few
# seconds of a simulated gust by chance, with a lead of up to 8.
_SWAY_BEATEN_LOG_RATIO = 10.0
# It is a fault if it moves the targets by this much. Chosen: less is under a vehicle's length.
_LEAST_SHIFT_M = 2.0
# The clock counts as right at times when the ground rules out every offset from this size on. Chosen: the ground can
# seldom rule out smaller ones.
_RIGHT_S = 0.1
# The kind of fault that is named here.
CLOCK = "clock"


class _Offsets(NamedTuple):
    """How well some offsets fit. All arrays are (offset).

    late_s: the offsets, rising.
    counts: how many measurements judge each, which are those that have fixes under it.
    chi_square: their χ² with the offset.
    unshifted_chi_square: their χ² without any.
    """

    late_s: np.ndarray
    counts: np.ndarray
    chi_square: np.ndarray
    unshifted_chi_square: np.ndarray

    @property
    def sigmas(self) -> np.ndarray:
        """By how many standard deviations each offset is better than none. A worse one is negative."""
        improvements = self.unshifted_chi_square - self.chi_square
        return np.asarray(np.sign(improvements) * np.sqrt(np.abs(improvements)))

    def best(self) -> int | None:
        """The index of the offset that explains what the fixes miss, if there is one.

        One at either end of those tried does not count, since a better one may lie beyond.
        """
        if not len(self.late_s):
            return None
        best = int((self.chi_square / self.counts).argmin())
        limit = max(_LEFT_SHARE * self.unshifted_chi_square[best], _LEFT_PER_MEASUREMENT * self.counts[best])
        fits = self.chi_square[best] < limit
        inside = 0 < best < len(self.late_s) - 1
        return best if inside and fits and self.sigmas[best] > _POSSIBLE_SIGMAS else None


class _Evidence(NamedTuple):
    """The ground's measurements beside the fixes' velocity.

    changes: the whole changes of velocity, with the fixes' own error in their `sigma_mps`.
    grid_s: (time) evenly spaced times on the fixes' clock.
    toward_mps: (time) the fixes' velocity along the line of sight.
    across_mps: (time) their velocity across both that line and the track.
    first_s, last_s: between which times there are fixes.
    """

    changes: VelocityChanges
    grid_s: np.ndarray
    toward_mps: np.ndarray
    across_mps: np.ndarray
    first_s: float
    last_s: float

    @staticmethod
    def of(
        measurements: list[DriftMeasurement], course: Course, now_s: float, doubt_mps2: float, reach_s: float
    ) -> "_Evidence":
        """Gather what offsets of up to `reach_s` either way need. `doubt_mps2` is the fixes' own error."""
        changes = VelocityChanges.of(measurements)
        sigma_mps = np.hypot(changes.sigma_mps, FIXES_SIGMAS * doubt_mps2 * (changes.now_s - changes.then_s))
        grid_s = np.arange(changes.then_s[0] - reach_s, now_s + _STEP_S, 2 * _STEP_S)
        velocities_mps = poses_at(course, grid_s).velocity_mps
        sight = measurements[len(measurements) // 2].sight
        across = np.cross(sight, velocities_mps[len(grid_s) // 2])
        return _Evidence(
            changes=changes._replace(sigma_mps=sigma_mps),
            grid_s=grid_s,
            toward_mps=velocities_mps @ sight,
            across_mps=velocities_mps @ across / np.linalg.norm(across),
            first_s=course.first_s,
            last_s=min(now_s, course.last_s),
        )

    def try_offsets(self, reach_s: float) -> _Offsets:
        """Judge the offsets of up to `reach_s` either way for which there are enough fixes.

        The residuals r, in standard deviations, may share an error q of the Doppler rate, which is integrated out:

            χ² = r · r − (r · q)² / (1 + q · q)
        """
        sigma_mps = self.changes.sigma_mps
        steps = round(reach_s / _STEP_S)
        late_s = _STEP_S * np.arange(-steps, steps + 1)[:, None]
        has_fixes = self._has_fixes(late_s)
        enough = has_fixes.sum(axis=1) >= max(_LEAST_MEASUREMENTS, len(sigma_mps) / 2)
        late_s = late_s[enough]
        has_fixes = has_fixes[enough]
        shared = _RATE_SHARE * self.changes.steady_mps / sigma_mps

        def chi_square(offsets_s: np.ndarray | float) -> np.ndarray:
            residuals = np.where(has_fixes, self._missed_mps(offsets_s), 0.0) / sigma_mps
            return np.asarray((residuals**2).sum(axis=1) - (residuals @ shared) ** 2 / (1 + has_fixes @ shared**2))

        return _Offsets(late_s[:, 0], has_fixes.sum(axis=1), chi_square(late_s), chi_square(0.0))

    def chi_square_with_tilt(self, late_s: float) -> float:
        """The χ² of the measurements that judge an offset, under a tilted line of sight in place of that offset."""
        has_fixes = self._has_fixes(late_s)
        by_rate_mps = _RATE_SHARE * self.changes.steady_mps
        by_tilt_mps = _TILT_RAD * self._change_mps(self.across_mps, 0.0)
        shared_mps = np.column_stack([by_rate_mps, by_tilt_mps])
        covariance = np.diag(self.changes.sigma_mps[has_fixes] ** 2) + shared_mps[has_fixes] @ shared_mps[has_fixes].T
        missed_mps = self._missed_mps(0.0)[has_fixes]
        return float(missed_mps @ np.linalg.solve(covariance, missed_mps))

    def lead_over_sway(self, late_s: float) -> float:
        """The log likelihood ratio of an offset to none, where each may have whatever missed sway suits it best."""
        has_fixes = self._has_fixes(late_s)

        def log_likelihood_under(offset_s: float) -> float:
            missed = self.changes._replace(change_mps=self._missed_mps(offset_s))
            return log_likelihood(missed.select(has_fixes))

        return log_likelihood_under(late_s) - log_likelihood_under(0.0)

    def _has_fixes(self, late_s: np.ndarray | float) -> np.ndarray:
        """Whether there are fixes for both looks, as (..., measurement) for (..., 1) offsets."""
        changes = self.changes
        return np.asarray((changes.then_s + late_s >= self.first_s) & (changes.now_s + late_s <= self.last_s))

    def _missed_mps(self, late_s: np.ndarray | float) -> np.ndarray:
        """What the shifted fixes leave of each change, as (..., measurement) for (..., 1) offsets."""
        return np.asarray(self.changes.change_mps - self._change_mps(self.toward_mps, late_s))

    def _change_mps(self, velocity_mps: np.ndarray, late_s: np.ndarray | float) -> np.ndarray:
        """The rise of a velocity on the grid between the two looks, as (..., measurement) for (..., 1) offsets."""
        now_mps = np.interp(self.changes.now_s + late_s, self.grid_s, velocity_mps)
        then_mps = np.interp(self.changes.then_s + late_s, self.grid_s, velocity_mps)
        return np.asarray(now_mps - then_mps)


class ClockCheck:
    """The check of one stream's navigation clock, which reports to the flight's faults.

    late_s: the offset that the clock may have, or zero.
    beats_sway: whether that offset is sure, and gusts that the fixes miss would not do instead.
    """

    def __init__(self, plan: Plan, flight: Flight) -> None:
        self._plan = plan
        self._flight = flight
        # The offset that was last named.
        self._named_s = 0.0
        # The last time at which the ground showed the clock to be right.
        self._right_s = 0.0
        self.late_s = 0.0
        self.beats_sway = False

    @property
    def failing(self) -> bool:
        """Whether an offset has been named, and not ruled out since."""
        return self._flight.faults.lasts(CLOCK)

    def update(self, time_s: float, measurements: list[DriftMeasurement], course: Course, swaying: bool) -> bool:
        """Seek an offset, and end a named one that the ground rules out. `swaying` is whether the fixes miss some sway.

        Returns whether `late_s` is sure enough to be named.
        """
        reach_s = _REACH_S if swaying or self.failing else _CALM_REACH_S
        evidence = _Evidence.of(measurements, course, time_s, self._flight.fixes_error.sight_mps2, reach_s)
        offsets = evidence.try_offsets(reach_s)
        self._rule_out(time_s, offsets, measurements[0].then_s)

        self.late_s = 0.0
        self.beats_sway = False
        best = offsets.best()
        if best is None or _tilt_explains(evidence, offsets, best):
            return False
        self.late_s = float(offsets.late_s[best])
        sure = bool(offsets.sigmas[best] > _SURE_SIGMAS)
        self.beats_sway = sure and evidence.lead_over_sway(self.late_s) > _SWAY_BEATEN_LOG_RATIO
        return sure

    def report(self, since_s: float, speed_mps: float) -> None:
        """Name `late_s` as a fault, if it matters at this speed. The measurements go back to `since_s`."""
        if abs(self.late_s) * speed_mps > _LEAST_SHIFT_M:
            self._named_s = self.late_s
            about = about_clock(self.late_s, _DECIMALS, self._plan.config)
            if self.beats_sway:
                text = f"the ground shows the aircraft's sway at other times, so {about}"
            else:
                text = f"the ground shows other sway than the fixes do, so either they miss gusts, or {about}"
            self._flight.faults.report(CLOCK, text, max(since_s, self._right_s), carries_on=True)

    def _rule_out(self, time_s: float, offsets: _Offsets, first_s: float) -> None:
        """Act on the offsets that are surely worse than none, by measurements that begin at `first_s`."""
        ruled_out = offsets.sigmas < -_SURE_SIGMAS
        large = np.abs(offsets.late_s) >= _RIGHT_S
        if large.any() and ruled_out[large].all():
            self._right_s = first_s
        named = np.abs(offsets.late_s - self._named_s) < _STEP_S / 2
        if ruled_out[named].any():
            self._flight.faults.end(CLOCK, time_s)


def _tilt_explains(evidence: _Evidence, offsets: _Offsets, index: int) -> bool:
    """Whether a line of sight that hills have tilted fits about as well as one of the offsets."""
    return bool(evidence.chi_square_with_tilt(offsets.late_s[index]) < offsets.chi_square[index] + _POSSIBLE_SIGMAS**2)
