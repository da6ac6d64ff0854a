"""Letting the ground correct the flight: its speed, and the sway that navigation has missed.

What cannot be corrected is named, and what is left in doubt goes into the targets' covariance.
"""

import math
from collections import deque
from enum import Enum, auto

import numpy as np

from streamgmti.calibration.clock import FIXES_SIGMAS, clock_offset
from streamgmti.calibration.sway import Measurement, Sway, fit_sway, unexplained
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
# Before that, the speed is corrected only if the channels' lag shows the same error, to this share of it.
_AGREEING_SHARE = 0.3
# An error of speed counts at this many standard deviations. Without fixes it is then corrected, up to the first share
# in all, and refined from there on. With fixes the second is a fault. It is settled once it is known to the third.
_SPEED_SIGMAS = 5.0
_MOST_SPEED_SHARE, _FAULTY_SPEED_SHARE, _SETTLED_SPEED_SHARE = 0.12, 0.015, 0.002
# On simulated flights the channels' lag is measured to about half of this share, at worst. From the second on,
# a speed that is as far off makes ghosts. The lag no longer counts once the ground has shown the speed to the third.
_LEAST_LAG_SHARE, _FAULTY_LAG_SHARE, _CHECKED_SPEED_SHARE = 0.012, 0.02, 0.004
# The first whole passage ends after about this many beam crossings. Until then the ground may still show the speed.
_FIRST_TARGET_PASSAGES = 0.9
# Sway is a fault from this rms acceleration on, without fixes and with them, until it has fallen to half of that. At
# C band and 8 km, the first reads as 1.3 m/s of a vehicle's speed along track.
_UNGUIDED_MPS2, _GUIDED_MPS2 = 0.04, 0.15
# The navigation's clock is sought this far either way, or the second where no sway is missed. An offset is a fault if
# it explains this many standard deviations, and moves the targets by this much.
_CLOCK_REACH_S, _CALM_CLOCK_REACH_S = 3.0, 0.3
_CLOCK_SIGMAS, _LEAST_CLOCK_M = 6.0, 2.0
# The correction is worked out at this interval, and this far ahead.
_CORRECTION_STEP_S, _CORRECTION_AHEAD_S = 0.1, 0.6


class Mismatch(Enum):
    """The kinds of fault that are named here."""

    SWAY = auto()
    RATE = auto()
    LAG = auto()
    CLOCK = auto()


class Autofocus:
    """`missed_mps2` is the rms acceleration that is being corrected."""

    def __init__(self, plan: Plan, flight: Flight, faults: Faults) -> None:
        self._plan, self._flight, self._faults = plan, flight, faults
        self._passage_s = plan.dwell_s(plan.range_m(plan.bins / 2))
        self._measurements: deque[Measurement] = deque(maxlen=_MOST_MEASUREMENTS)
        self._guided, self._fitted_s, self._since_s = False, -math.inf, 0.0
        # The last time at which the ground agreed with the speed.
        self._speed_agreed_s, self._speed_checked = 0.0, False
        self._first_s, self._lag_error = math.inf, NO_PATH_ERROR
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

    def update(self, time_s: float, measured: Measurement | None, lag_ratio: float) -> bool:
        """With each round of looks. Returns whether it has changed the flight's speed by much.

        `lag_ratio` is the channels' measured lag over the one that the flight gives.
        """
        flight, measurements = self._flight, self._measurements
        guided = flight.has_fixes and not flight.stale(time_s)
        if guided and not self._guided:
            self.forget()
        self._guided = guided
        self._check_lag(time_s, lag_ratio)
        if measured:
            self._since_s = self._since_s if measurements else measured.then_s
            measurements.append(measured)
        while measurements and measurements[0].then_s < time_s - flight.memory_s:
            measurements.popleft()
        usable = [each for each in measurements if not guided or each.now_s <= flight.settled_s]
        if len(usable) < _LEAST_MEASUREMENTS:
            flight.correct(None, self._lag_error)
            self.missed_mps2 = 0.0
            return False
        opening = time_s < self._since_s + self._passage_s
        if not (self.missed_mps2 or opening or time_s >= self._fitted_s + _CALM_REFIT_S):
            return False
        self._fitted_s = time_s
        course = flight.given_course(usable[0].then_s, time_s)
        sway = fit_sway(unexplained(usable, course, None if flight.has_fixes else flight.speed_mps))
        span_s, clock = usable[-1].now_s - usable[0].now_s, None
        if guided:
            reach_s = _CLOCK_REACH_S if sway.size_mps else _CALM_CLOCK_REACH_S
            clock = clock_offset(usable, course, time_s, flight.fixes_error.sight_mps2, reach_s)
        self._correct(time_s, sway, usable[-1], clock.late_s if clock else 0.0)
        if span_s < _LEAST_SPAN_S:
            by_lag = 1 / lag_ratio - 1 if lag_ratio > 0 else 0.0
            confirmed = not flight.has_fixes and abs(sway.speed_share - by_lag) < _AGREEING_SHARE * abs(by_lag)
            return confirmed and self._check_speed(time_s, sway, span_s)
        if clock and clock.sigmas > _CLOCK_SIGMAS and span_s > min(_NAMING_SPAN_S, self._passage_s):
            self._check_clock(time_s, clock.late_s, usable[-1].speed_mps)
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
            error = error.plus(self._error_of_speed(time_s, math.hypot(sway.speed_share, sway.speed_sigma)))
        self._flight.correct(correction, error.plus(self._lag_error))

    def _error_of_speed(self, time_s: float, share: float) -> PathError:
        """Where the ground's Doppler rate is in doubt as if the speed were by a share."""
        speed_mps, range_m = self._flight.speed_mps, float(self._plan.range_m(self._plan.bins / 2))
        flown_m = 0.0 if self._flight.has_fixes else speed_mps * (time_s - self._speed_agreed_s)
        return PathError(share * flown_m, 0.0, 2 * share * speed_mps**2 / range_m)

    def _check_lag(self, time_s: float, lag_ratio: float) -> None:
        """Until the ground has shown the speed, a lag that is out may be the speed's fault or the baseline's."""
        share = 0.0 if self._flight.has_fixes or self._speed_checked else abs(lag_ratio - 1)
        self._lag_error = self._error_of_speed(time_s, share) if share > _LEAST_LAG_SHARE else NO_PATH_ERROR
        self._first_s = min(self._first_s, time_s)
        if share < _FAULTY_LAG_SHARE:
            self._faults.end(Mismatch.LAG, time_s)
        elif time_s > self._first_s + _FIRST_TARGET_PASSAGES * self._passage_s:
            text = (
                f"the channels' lag is {share:.0%} off, and the ground has too little contrast to show why; check "
                f"platform.speed_mps, which may be {self._flight.speed_mps / lag_ratio:.0f}, and radar.phase_centers_m"
            )
            self._faults.report(Mismatch.LAG, text, max(time_s - self._passage_s, self._first_s))

    def _check_speed(self, time_s: float, sway: Sway, span_s: float) -> bool:
        flight, share = self._flight, sway.speed_share
        self._speed_checked |= sway.speed_sigma < _CHECKED_SPEED_SHARE
        if abs(share) < _SPEED_SIGMAS * sway.speed_sigma:
            self._faults.end(Mismatch.RATE, time_s)
            if flight.speed_corrected and abs(share) > sway.speed_sigma / 2:
                flight.set_speed(flight.speed_mps * (1 + share), self._speed_agreed_s)
            if sway.speed_sigma < _SETTLED_SPEED_SHARE:
                self._speed_agreed_s = max(self._speed_agreed_s, float(sway.gains.then_s[0]))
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
            limit_mps2 = _GUIDED_MPS2 + FIXES_SIGMAS * self._flight.fixes_error.sight_mps2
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
