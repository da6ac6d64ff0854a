"""Letting the ground correct the flight: its speed, and the sway that navigation has missed.

What cannot be corrected is named, and what is left in doubt goes into the targets' covariance.
"""

import math
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from streamgmti.calibration.sway import Gains, Sway, fit_sway
from streamgmti.model.course import Course, poses_at
from streamgmti.model.faults import Faults
from streamgmti.model.fix_checks import about_clock
from streamgmti.model.flight import Correction, Flight
from streamgmti.model.path_error import NO_PATH_ERROR, PathError
from streamgmti.model.plan import Plan

# The fit takes at least so many measurements, and at most the second number. Without sway it is repeated this often.
_LEAST_MEASUREMENTS, _MOST_MEASUREMENTS, _CALM_REFIT_S = 3, 64, 1.0
# Speed, sway and a clock can be told apart once the measurements span this long. A small fault of speed or clock is
# named only after the second, when a piece of sway no longer looks like it. Until then it widens the covariance.
_LEAST_SPAN_S, _NAMING_SPAN_S = 1.0, 3.0
# Each look serves two measurements and each point many, which makes their errors worth this many times their size.
_SHARED_ERRORS = 1.3
# An error of speed counts at this many standard deviations. Without fixes it is corrected from the first share on, and
# up to the second in all. With fixes the third is a fault.
_SPEED_SIGMAS = 4.0
_LEAST_SPEED_SHARE, _MOST_SPEED_SHARE, _FAULTY_SPEED_SHARE = 0.002, 0.12, 0.015
# Sway is a fault from this rms acceleration on, without fixes and with them, until it has fallen to half of that. At
# C band and 8 km, the first reads as 1.3 m/s of a vehicle's speed along track.
_UNGUIDED_MPS2, _GUIDED_MPS2 = 0.04, 0.15
# The navigation's clock is sought this far either way, in these steps. An offset must leave no more than this share of
# the power of the sway, in so many measurements, and move the targets by this much.
_CLOCK_REACH_S, _CLOCK_STEP_S = 3.0, 0.01
_CLOCK_LEFT_SHARE, _CLOCK_MEASUREMENTS, _LEAST_CLOCK_M = 0.2, 5, 2.0
# It must also explain this many standard deviations. The fixes' own error lasts, and counts so many times in each.
_CLOCK_SIGMAS, _FIXES_SIGMAS = 7.0, 4.0
# The correction is worked out at this interval, and this far ahead.
_CORRECTION_STEP_S, _CORRECTION_AHEAD_S = 0.1, 0.6


class Mismatch(Enum):
    """The kinds of fault that are named here."""

    SWAY = auto()
    RATE = auto()
    CLOCK = auto()


class Measurement(NamedTuple):
    """`gain_mps` is the whole change of the aircraft's velocity along `sight`, a unit vector on the flight's axes, as
    the ground shows it. That took the aircraft to fly at `speed_mps`. `steady_mps` is the g of `sway.py`.
    """

    then_s: float
    now_s: float
    gain_mps: float
    sigma_mps: float
    steady_mps: float
    speed_mps: float
    sight: tuple[float, float, float]


class Autofocus:
    """`missed_mps2` is the rms acceleration that is being corrected."""

    def __init__(self, plan: Plan, flight: Flight, faults: Faults) -> None:
        self._plan, self._flight, self._faults = plan, flight, faults
        self._passage_s = plan.dwell_s(plan.range_m(plan.bins / 2))
        self._measurements: deque[Measurement] = deque(maxlen=_MOST_MEASUREMENTS)
        self._guided, self._fitted_s, self._since_s = False, -math.inf, 0.0
        # The last time at which the ground agreed with the speed.
        self._speed_agreed_s = 0.0
        self.missed_mps2 = 0.0
        self.forget()

    def forget(self) -> None:
        """The measurements no longer describe the flight's error."""
        self._measurements.clear()
        self._flight.correct(None, NO_PATH_ERROR)
        self.missed_mps2 = 0.0

    def withdraw(self, time_s: float) -> None:
        """Another fault explains what the ground has lately shown."""
        self.forget()
        for kind in Mismatch:
            self._faults.withdraw(kind, time_s - self._flight.memory_s)

    def update(self, time_s: float, measured: Measurement | None) -> bool:
        """With each round of looks. Returns whether it has changed the flight's speed."""
        flight, measurements = self._flight, self._measurements
        guided = flight.has_fixes and not flight.stale(time_s)
        if guided and not self._guided:
            self.forget()
        self._guided = guided
        if measured:
            self._since_s = self._since_s if measurements else measured.then_s
            measurements.append(measured)
        while measurements and measurements[0].then_s < time_s - flight.memory_s:
            measurements.popleft()
        usable = [each for each in measurements if not guided or each.now_s <= flight.settled_s]
        if len(usable) < _LEAST_MEASUREMENTS:
            flight.correct(None, NO_PATH_ERROR)
            self.missed_mps2 = 0.0
            return False
        opening = time_s < self._since_s + self._passage_s
        if not (self.missed_mps2 or opening or time_s >= self._fitted_s + _CALM_REFIT_S):
            return False
        self._fitted_s = time_s
        course = flight.given_course(usable[0].then_s, time_s)
        sway = fit_sway(_unexplained(usable, course, None if flight.has_fixes else flight.speed_mps))
        span_s, late_s = usable[-1].now_s - usable[0].now_s, None
        if guided and sway.size_mps and span_s > _LEAST_SPAN_S:
            late_s = clock_offset_s(usable, course, time_s, flight.fixes_error.sight_mps2)
        self._correct(time_s, sway, usable[-1], late_s or 0.0)
        if span_s < _LEAST_SPAN_S:
            return False
        if late_s is not None and span_s > _NAMING_SPAN_S:
            self._check_clock(time_s, late_s, usable[-1].speed_mps)
        self._check_sway(time_s)
        return self._check_speed(time_s, sway, span_s)

    def _correct(self, time_s: float, sway: Sway, latest: Measurement, late_s: float) -> None:
        """`late_s` is the offset that the navigation's clock may have."""
        error, correction = PathError(abs(late_s) * latest.speed_mps, 0.0, 0.0), None
        self.missed_mps2 = sway.acceleration_mps2() if sway.size_mps else 0.0
        if sway.size_mps:
            grid_s = np.arange(time_s - self._flight.memory_s, time_s + _CORRECTION_AHEAD_S, _CORRECTION_STEP_S)
            correction = Correction(grid_s, np.outer(sway.displacement_m(grid_s), latest.sight))
            error = error.plus(sway.error(time_s, self._passage_s))
        if sway.size_mps or self._flight.speed_corrected or abs(sway.speed_share) > _SPEED_SIGMAS * sway.speed_sigma:
            share = math.hypot(sway.speed_share, sway.speed_sigma)
            steady_mps2 = latest.steady_mps / (latest.now_s - latest.then_s)
            flown_m = 0.0 if self._flight.has_fixes else latest.speed_mps * (time_s - self._speed_agreed_s)
            error = error.plus(PathError(share * flown_m, 0.0, 2 * share * steady_mps2))
        self._flight.correct(correction, error)

    def _check_speed(self, time_s: float, sway: Sway, span_s: float) -> bool:
        flight, share = self._flight, sway.speed_share
        if abs(share) < max(_SPEED_SIGMAS * sway.speed_sigma, _LEAST_SPEED_SHARE):
            self._speed_agreed_s = time_s if sway.speed_sigma < _LEAST_SPEED_SHARE else self._speed_agreed_s
            self._faults.end(Mismatch.RATE, time_s)
            return False
        speed_mps, text = flight.speed_mps * math.sqrt(max(1 + 2 * share, 0)), None
        seen = f"the ground's Doppler rate is {abs(200 * share):.0f}% {'higher' if share > 0 else 'lower'} than"
        radar = "radar.near_range_m, carrier_hz and prf_hz"
        if flight.has_fixes:
            if abs(share) > _FAULTY_SPEED_SHARE and self._guided:
                text = f"{seen} the navigation gives; check {radar}, and the fixes' latitude and longitude"
        elif abs(speed_mps / self._plan.config.platform.speed_mps - 1) > _MOST_SPEED_SHARE:
            text = f"{seen} the settings give; check platform.speed_mps, which seems {speed_mps:.0f}, and {radar}"
        else:
            flight.set_speed(speed_mps, self._speed_agreed_s)
            # The next round fits what is left.
            self._fitted_s = -math.inf
            return True
        if text is None:
            self._faults.end(Mismatch.RATE, time_s)
        elif span_s > _NAMING_SPAN_S or abs(share) > _MOST_SPEED_SHARE:
            self._faults.report(Mismatch.RATE, text, max(time_s - self._passage_s, self._since_s))
        return False

    def _check_sway(self, time_s: float) -> None:
        faults, limit_mps2 = self._faults, _UNGUIDED_MPS2
        if self._guided:
            limit_mps2 = _GUIDED_MPS2 + _FIXES_SIGMAS * self._flight.fixes_error.sight_mps2
        if faults.lasts(Mismatch.CLOCK) or self.missed_mps2 < limit_mps2 / (2 if faults.lasts(Mismatch.SWAY) else 1):
            faults.end(Mismatch.SWAY, time_s)
            return
        seen = f"the ground shows that the aircraft sways by {self.missed_mps2:.2f} m/s² rms"
        text = f"{seen}, and there is no navigation; navigation is needed, so give fixes with the pulses"
        if self._guided:
            text = (
                f"{seen} more than its navigation says; check that the fixes are this flight's, on the pulses' clock "
                "(GPS time is 18 s ahead of UTC), frequent enough and the antenna's (navigation.lever_arm_m)"
            )
        faults.report(Mismatch.SWAY, text, max(time_s - self._passage_s, self._since_s))

    def _check_clock(self, time_s: float, late_s: float, speed_mps: float) -> None:
        if abs(late_s) * speed_mps < _LEAST_CLOCK_M:
            self._faults.end(Mismatch.CLOCK, time_s)
            return
        text = f"the ground shows the aircraft's sway at other times, so {about_clock(late_s, 2, self._plan.config)}"
        self._faults.report(Mismatch.CLOCK, text, self._since_s, carries_on=True)
        self._faults.withdraw(Mismatch.SWAY, self._since_s)


def clock_offset_s(measurements: list[Measurement], course: Course, now_s: float, doubt_mps2: float) -> float | None:
    """By how much the fixes' times are too high, if that explains what they miss. Their own error is `doubt_mps2`."""
    then_s, own_s, gain_mps, sigma_mps = (np.array(each) for each in list(zip(*measurements, strict=True))[:4])
    sigma_mps = np.hypot(sigma_mps, _FIXES_SIGMAS * doubt_mps2 * (own_s - then_s))
    offsets_s = np.arange(-_CLOCK_REACH_S, _CLOCK_REACH_S, _CLOCK_STEP_S)[:, None]
    grid_s = np.arange(then_s[0] - _CLOCK_REACH_S, now_s + _CLOCK_STEP_S, 2 * _CLOCK_STEP_S)
    toward_mps = poses_at(course, grid_s).velocity_mps @ measurements[len(measurements) // 2].sight

    def squares(offsets_s: np.ndarray) -> np.ndarray:
        later, earlier = (np.interp(each + offsets_s, grid_s, toward_mps) for each in (own_s, then_s))
        return np.asarray(((gain_mps - later + earlier) / sigma_mps) ** 2)

    # An offset is judged by the measurements for which the fixes of its times are known.
    known = (then_s + offsets_s >= course.first_s) & (own_s + offsets_s <= min(now_s, course.last_s))
    counts, left = known.sum(axis=1), (squares(offsets_s) * known).sum(axis=1)
    whole = (squares(np.zeros(1)) * known).sum(axis=1)
    enough = counts >= max(_CLOCK_MEASUREMENTS, len(measurements) / 2)
    best = int(np.where(enough, left / np.maximum(counts, 1), np.inf).argmin())
    explains = left[best] < _CLOCK_LEFT_SHARE * whole[best] and whole[best] - left[best] > _CLOCK_SIGMAS**2
    return float(offsets_s[best, 0]) if enough[best] and explains else None


def _unexplained(measurements: list[Measurement], course: Course, speed_mps: float | None) -> Gains:
    """What a course leaves of the measurements. With `speed_mps`, that is the flight's speed now."""
    then_s, now_s, gain_mps, sigma_mps, steady_mps, speeds_mps, sights = map(np.array, zip(*measurements, strict=True))
    velocities_mps = poses_at(course, np.concatenate([now_s, then_s])).velocity_mps.reshape(2, -1, 3)
    gain_mps = gain_mps - np.sum((velocities_mps[0] - velocities_mps[1]) * sights, axis=1)
    growth = 1.0 if speed_mps is None else (speed_mps / speeds_mps) ** 2
    return Gains(then_s, now_s, gain_mps + steady_mps * (growth - 1), _SHARED_ERRORS * sigma_mps, steady_mps * growth)
