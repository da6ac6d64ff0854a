"""The offset of the navigation's clock: the shift in time at which its sway is the one that the ground shows."""

from typing import NamedTuple

import numpy as np

from streamgmti.calibration.sway import Gains, Measurement, log_likelihood
from streamgmti.model.course import Course, poses_at
from streamgmti.model.fix_checks import about_clock
from streamgmti.model.flight import Flight
from streamgmti.model.plan import Plan

# The error of smoothed fixes lasts from one measurement to the next, so it counts so many times in each.
FIXES_SIGMAS = 4.0
# Offsets are tried in these steps.
_STEP_S = 0.01
# They reach this far either way where the fixes miss some sway, and where they do not.
_REACH_S = 3.0
_CALM_REACH_S = 0.3
# An offset must have fixes for so many of the measurements, and for half of them.
_LEAST_MEASUREMENTS = 5
# All measurements may share an error of about this share of the Doppler rate, from a wrong range or from hills.
_RATE_SHARE = 0.01
# Hills also tilt the line of sight by about this angle, as 70 m does at 3.5 km. That mixes in the sway across it,
# which for a few seconds can look like an offset of some hundredths of a second.
_TILT_RAD = 0.02
# An offset widens the covariance once it explains this many standard deviations.
_POSSIBLE_SIGMAS = 3.5
# It is named, or ruled out, at this many.
_SURE_SIGMAS = 6.0
# It may leave this share of what the fixes miss, or this many times what noise does.
_LEFT_SHARE = 0.2
_LEFT_NOISE = 1.5
# It alone is blamed when it is likelier than any sway by this log ratio. Among hundreds of offsets one fits a few
# seconds of a simulated gust by chance, with a lead of up to 8.
_SWAY_BEATEN_LOG_RATIO = 10.0
# It is a fault if it moves the targets by this much.
_LEAST_SHIFT_M = 2.0
# The clock counts as right at times when the ground rules out every offset from this size on.
_RIGHT_S = 0.1
# The kind of fault that is named here.
CLOCK = "clock"


class Offsets(NamedTuple):
    """Each value of `late_s`, by which the fixes' times may be too high, is judged by `counts` measurements.

    `left` is their χ² with that offset, and `whole` their χ² without any.
    """

    late_s: np.ndarray
    counts: np.ndarray
    left: np.ndarray
    whole: np.ndarray

    @property
    def sigmas(self) -> np.ndarray:
        """By how many standard deviations each is better than none. A worse one is negative."""
        gains = self.whole - self.left
        return np.asarray(np.sign(gains) * np.sqrt(np.abs(gains)))

    def best(self) -> int | None:
        """The index of the one that explains what the fixes miss, if there is one."""
        if not len(self.late_s):
            return None
        best = int((self.left / self.counts).argmin())
        fits = self.left[best] < max(_LEFT_SHARE * self.whole[best], _LEFT_NOISE * self.counts[best])
        inside = 0 < best < len(self.late_s) - 1
        return best if inside and fits and self.sigmas[best] > _POSSIBLE_SIGMAS else None


class _Evidence(NamedTuple):
    """The measurements' whole `gains`, and the fixes' velocity along the line of sight, `toward_mps` at `grid_s`.

    Fixes are known from `first_s` to `last_s`. `across_mps` is their velocity across both that line and the track.
    """

    gains: Gains
    grid_s: np.ndarray
    toward_mps: np.ndarray
    across_mps: np.ndarray
    first_s: float
    last_s: float

    @staticmethod
    def of(
        measurements: list[Measurement], course: Course, now_s: float, doubt_mps2: float, reach_s: float
    ) -> "_Evidence":
        """For offsets of up to `reach_s` either way. `doubt_mps2` is the fixes' own error."""
        gains = Gains(*np.array([each[: len(Gains._fields)] for each in measurements]).T)
        sigma_mps = np.hypot(gains.sigma_mps, FIXES_SIGMAS * doubt_mps2 * (gains.now_s - gains.then_s))
        grid_s = np.arange(gains.then_s[0] - reach_s, now_s + _STEP_S, 2 * _STEP_S)
        velocities_mps = poses_at(course, grid_s).velocity_mps
        sight = measurements[len(measurements) // 2].sight
        across = np.cross(sight, velocities_mps[len(grid_s) // 2])
        return _Evidence(
            gains=gains._replace(sigma_mps=sigma_mps),
            grid_s=grid_s,
            toward_mps=velocities_mps @ sight,
            across_mps=velocities_mps @ across / np.linalg.norm(across),
            first_s=course.first_s,
            last_s=min(now_s, course.last_s),
        )

    def try_offsets(self, reach_s: float) -> Offsets:
        """Those up to `reach_s` either way for which enough fixes are known."""
        steps = round(reach_s / _STEP_S)
        sigma_mps = self.gains.sigma_mps
        late_s = _STEP_S * np.arange(-steps, steps + 1)[:, None]
        known = self._known(late_s)
        enough = known.sum(axis=1) >= max(_LEAST_MEASUREMENTS, len(sigma_mps) / 2)
        late_s = late_s[enough]
        known = known[enough]
        shared = _RATE_SHARE * self.gains.steady_mps / sigma_mps

        def chi_square(offsets_s: np.ndarray | float) -> np.ndarray:
            """By offset, of the measurements that are `known` for it, without the error that they share."""
            residuals = known * self._missed_mps(offsets_s) / sigma_mps
            return np.asarray((residuals**2).sum(axis=1) - (residuals @ shared) ** 2 / (1 + known @ shared**2))

        return Offsets(late_s[:, 0], known.sum(axis=1), chi_square(late_s), chi_square(0.0))

    def left_by_tilt(self, late_s: float) -> float:
        """The χ² of the measurements that judge an offset, under a tilted line of sight in place of that offset."""
        known = self._known(late_s)
        gains = self.gains
        shared_mps = np.column_stack([_RATE_SHARE * gains.steady_mps, _TILT_RAD * self._gained(self.across_mps, 0.0)])
        covariance = np.diag(gains.sigma_mps[known] ** 2) + shared_mps[known] @ shared_mps[known].T
        missed_mps = self._missed_mps(0.0)[known]
        return float(missed_mps @ np.linalg.solve(covariance, missed_mps))

    def lead_over_sway(self, late_s: float) -> float:
        """The log likelihood ratio of an offset to none, where each may have whatever missed sway suits it best."""
        known = self._known(late_s)

        def likelihood(offset_s: float) -> float:
            missed = self.gains._replace(gain_mps=self._missed_mps(offset_s))
            return log_likelihood(Gains(*(column[known] for column in missed)))

        return likelihood(late_s) - likelihood(0.0)

    def _known(self, late_s: np.ndarray | float) -> np.ndarray:
        """(..., measurement), for (..., 1) offsets: whether there are fixes for both looks."""
        return np.asarray((self.gains.then_s + late_s >= self.first_s) & (self.gains.now_s + late_s <= self.last_s))

    def _missed_mps(self, late_s: np.ndarray | float) -> np.ndarray:
        """(..., measurement), for (..., 1) offsets: what the fixes leave of each gain."""
        return np.asarray(self.gains.gain_mps - self._gained(self.toward_mps, late_s))

    def _gained(self, velocity_mps: np.ndarray, late_s: np.ndarray | float) -> np.ndarray:
        """(..., measurement), for (..., 1) offsets: the rise of a velocity on the grid between the two looks."""
        later = np.interp(self.gains.now_s + late_s, self.grid_s, velocity_mps)
        return np.asarray(later - np.interp(self.gains.then_s + late_s, self.grid_s, velocity_mps))


class ClockCheck:
    """`late_s` is the offset that the navigation's clock may have. With `beats_sway`, gusts would not do instead."""

    def __init__(self, plan: Plan, flight: Flight) -> None:
        self._plan = plan
        self._flight = flight
        self.late_s = self._named_s = 0.0
        self.beats_sway = False
        # The last time at which the ground showed the clock to be right.
        self._right_s = 0.0

    @property
    def failing(self) -> bool:
        return self._flight.faults.lasts(CLOCK)

    def update(self, time_s: float, measurements: list[Measurement], course: Course, swaying: bool) -> bool:
        """`swaying` is whether the fixes miss some sway. Returns whether `late_s` is sure enough to be named."""
        reach_s = _REACH_S if swaying or self.failing else _CALM_REACH_S
        evidence = _Evidence.of(measurements, course, time_s, self._flight.fixes_error.sight_mps2, reach_s)
        offsets = evidence.try_offsets(reach_s)
        best = offsets.best()
        ruled_out = offsets.sigmas < -_SURE_SIGMAS
        # An offset must also beat a line of sight that hills have tilted.
        if best is not None and evidence.left_by_tilt(offsets.late_s[best]) < offsets.left[best] + _POSSIBLE_SIGMAS**2:
            best = None
        self.late_s = 0.0 if best is None else float(offsets.late_s[best])
        large = np.abs(offsets.late_s) >= _RIGHT_S
        named = np.abs(offsets.late_s - self._named_s) < _STEP_S / 2
        if large.any() and ruled_out[large].all():
            self._right_s = measurements[0].then_s
        if ruled_out[named].any():
            self._flight.faults.end(CLOCK, time_s)
        sure = best is not None and bool(offsets.sigmas[best] > _SURE_SIGMAS)
        self.beats_sway = sure and evidence.lead_over_sway(self.late_s) > _SWAY_BEATEN_LOG_RATIO
        return sure

    def name(self, since_s: float, speed_mps: float) -> None:
        """Report `late_s`, if it matters. The measurements go back to `since_s`."""
        if abs(self.late_s) * speed_mps > _LEAST_SHIFT_M:
            self._named_s, about = self.late_s, about_clock(self.late_s, 2, self._plan.config)
            text = f"the ground shows the aircraft's sway at other times, so {about}"
            if not self.beats_sway:
                text = f"the ground shows other sway than the fixes do, so either they miss gusts, or {about}"
            self._flight.faults.report(CLOCK, text, max(since_s, self._right_s), carries_on=True)
