"""Letting the ground correct the flight: its speed, and the sway that navigation has missed.

What cannot be corrected is named, and what is left in doubt goes into the targets' covariance.
"""

import math
from collections import deque

import numpy as np

from streamgmti.calibration.clock import CLOCK, FIXES_SIGMAS, ClockCheck
from streamgmti.calibration.manoeuvres import doubted_in_manoeuvres
from streamgmti.calibration.speed import Speed, SpeedCheck
from streamgmti.calibration.sway import LEAST_SPAN_S, NAMING_SPAN_S, Measurement, Sway, fit_sway, unexplained
from streamgmti.model.flight import Correction, Flight
from streamgmti.model.path_error import NO_PATH_ERROR, PathError
from streamgmti.model.plan import Plan

_LEAST_MEASUREMENTS = 3
_MOST_MEASUREMENTS = 64
# Measurements within this time are pooled into one, which hardly weakens a gust whose period is a second.
_POOLED_S = 0.125
# In calm flight the fit is repeated this often, and otherwise for each pool.
_CALM_REFIT_S = 0.5
# Without fixes, sway is a fault from this rms acceleration on, until it has fallen to half of that. At C band and 8 km
# it reads as 1.3 m/s of a vehicle's speed along track.
_UNGUIDED_MPS2 = 0.04
# The same with fixes, which give the slow part of the sway.
_GUIDED_MPS2 = 0.15
# The correction is worked out at this interval, and this far ahead.
_CORRECTION_STEP_S = 0.1
_CORRECTION_AHEAD_S = 0.6
# The kind of fault that is named here.
_SWAY = "sway"


class Autofocus:
    """`missed_mps2` is the rms acceleration that is being corrected."""

    def __init__(self, plan: Plan, flight: Flight) -> None:
        self._flight = flight
        self._faults = flight.faults
        self._speed = SpeedCheck(plan, flight)
        self._clock = ClockCheck(plan, flight)
        self._passage_s = plan.dwell_s(plan.range_m(plan.bins / 2))
        self._measurements: deque[Measurement] = deque(maxlen=_MOST_MEASUREMENTS)
        # Whether fixes are coming, when the last fit was made, and since when there have been measurements.
        self._guided = False
        self._fitted_s = -math.inf
        self._since_s = 0.0
        # The time of the first measurement in the latest pool.
        self._pooled_s = -math.inf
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
        for kind in (_SWAY, CLOCK, *Speed):
            self._faults.withdraw(kind, time_s - self._flight.memory_s)

    def is_calm(self, time_s: float) -> bool:
        """Whether the ground has been measured for long enough to show sway, and shows none."""
        return not self.missed_mps2 and time_s >= self._since_s + max(self._passage_s, NAMING_SPAN_S)

    def update(self, time_s: float, measured: Measurement | None, lag_ratio: float) -> bool:
        """With each round of looks. Returns whether it has changed the flight's speed by much.

        `lag_ratio` is the channels' measured lag over the one that the flight gives.
        """
        flight = self._flight
        usable = self._take(time_s, measured)
        self._speed.check_lag(time_s, lag_ratio)
        if len(usable) < _LEAST_MEASUREMENTS:
            flight.correct(None, self._speed.lag_error)
            self.missed_mps2 = 0.0
            return False
        if time_s < self._fitted_s + (_CALM_REFIT_S if self.is_calm(time_s) else _POOLED_S):
            return False
        course = flight.given_course(usable[0].then_s, time_s)
        if self._guided:
            usable = doubted_in_manoeuvres(usable, course)
        sway = fit_sway(unexplained(usable, course, None if flight.has_fixes else flight.speed_mps))
        sway = self._speed.without_doubtful_speed(sway)
        clock_is_off = self._guided and self._clock.update(time_s, usable, course, sway.size_mps > 0)
        self._correct(time_s, sway, usable[-1])
        if sway.span_s >= LEAST_SPAN_S:
            if clock_is_off and (self._clock.beats_sway or sway.span_s > min(NAMING_SPAN_S, self._passage_s)):
                self._clock.name(self._since_s, usable[-1].speed_mps)
            self._check_sway(time_s)
        changed = self._speed.check_rate(time_s, sway, self._since_s)
        if (changed or self._speed.failing) and not self._faults.lasts(_SWAY):
            # What was at first named as sway has proved to be a steady error.
            self._faults.withdraw(_SWAY, time_s - flight.memory_s)
        # After a change, the next round fits what is left.
        self._fitted_s = -math.inf if changed else time_s
        return changed

    def _take(self, time_s: float, measured: Measurement | None) -> list[Measurement]:
        """Returns the measurements for whose times the flight is known."""
        flight = self._flight
        measurements = self._measurements
        guided = flight.has_fixes and not flight.stale(time_s)
        if guided and not self._guided:
            self.forget()
        self._guided = guided
        if measured and measurements and measured.now_s < self._pooled_s + _POOLED_S:
            measurements[-1] = measurements[-1].pooled_with(measured)
        elif measured:
            self._since_s = self._since_s if measurements else measured.then_s
            self._pooled_s = measured.now_s
            measurements.append(measured)
        while measurements and measurements[0].then_s < time_s - flight.memory_s:
            measurements.popleft()
        return [each for each in measurements if not guided or each.now_s <= flight.settled_s]

    def _correct(self, time_s: float, sway: Sway, latest: Measurement) -> None:
        shift_m = abs(self._clock.late_s) * latest.speed_mps if self._guided else 0.0
        error = PathError(shift_m, 0.0, 0.0).plus(self._speed.error(time_s, sway))
        correction = None
        self.missed_mps2 = sway.acceleration_mps2() if sway.size_mps else 0.0
        if sway.size_mps:
            # Slow sway and a wrong speed change the Doppler rate alike. Until they are told apart, sway is both.
            sway = sway if sway.shows_speed else fit_sway(sway.gains, speed_prior=0.0)
            grid_s = np.arange(time_s - self._flight.memory_s, time_s + _CORRECTION_AHEAD_S, _CORRECTION_STEP_S)
            correction = Correction(grid_s, np.outer(sway.displacement_m(grid_s), latest.sight))
            error = error.plus(sway.error(time_s, self._passage_s))
        self._flight.correct(correction, error)

    def _check_sway(self, time_s: float) -> None:
        faults = self._faults
        limit_mps2 = _UNGUIDED_MPS2
        if self._guided:
            limit_mps2 = _GUIDED_MPS2 + FIXES_SIGMAS * self._flight.fixes_error.sight_mps2
        if self._clock.failing:
            faults.withdraw(_SWAY, self._since_s)
        if self._clock.failing or self.missed_mps2 < limit_mps2 / (2 if faults.lasts(_SWAY) else 1):
            faults.end(_SWAY, time_s)
            return
        seen = f"the ground shows that the aircraft sways by {self.missed_mps2:.2f} m/s² rms"
        text = f"{seen}, and there is no navigation; navigation is needed, so give fixes with the pulses"
        if self._guided:
            text = (
                f"{seen} more than its navigation says; check that the fixes are this flight's, on the pulses' clock "
                "(GPS time is 18 s ahead of UTC), frequent enough and the antenna's (navigation.lever_arm_m)"
            )
        faults.report(_SWAY, text, max(time_s - self._passage_s, self._since_s))
