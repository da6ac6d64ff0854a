"""Letting the ground correct the flight: its speed, and the sway that navigation has missed.

What cannot be corrected is named, and what is left in doubt goes into the targets' covariance. The flight is *guided*
while fixes are coming. Measurements that follow each other closely are averaged into one, a *pool*.
"""

import math
from collections import deque

import numpy as np

from streamgmti.calibration.clock import CLOCK, FIXES_SIGMAS, ClockCheck
from streamgmti.calibration.manoeuvres import doubted_in_manoeuvres
from streamgmti.calibration.speed import SpeedCheck, SpeedFault
from streamgmti.calibration.sway import LEAST_SPAN_S, NAMING_SPAN_S, DriftMeasurement, Sway, fit_sway, unexplained
from streamgmti.model.flight import Correction, Flight
from streamgmti.model.path_error import NO_PATH_ERROR
from streamgmti.model.plan import Plan

# Nothing is fitted to fewer pools than this. Chosen: with fewer, one wrong measurement would decide.
_LEAST_POOLS = 3
# Only the latest so many pools are kept, which span 8 s or more. Chosen: the fit's cost grows with their cube.
_MOST_POOLS = 64
# Measurements within this time are pooled into one, which hardly weakens a gust whose period is a second.
_POOLED_S = 0.125
# In calm flight the fit is repeated this often, and otherwise for each pool. Chosen: more would find a gust later.
_CALM_REFIT_S = 0.5
# Without fixes, sway is a fault from this rms acceleration on, until it has fallen to half of that. At C band and 8 km
# it reads as 1.3 m/s of a vehicle's speed along track.
_UNGUIDED_MPS2 = 0.04
# With fixes, sway is a fault from this rms acceleration on. Chosen higher, since they give the slow part of the sway.
_GUIDED_MPS2 = 0.15
# The correction is worked out at this interval. Chosen: it is under a third of the sway's shortest time scale.
_CORRECTION_STEP_S = 0.1
# It reaches this far ahead, so that it holds until the next fit.
_CORRECTION_AHEAD_S = 0.6
# The kind of fault that is named here.
_SWAY = "sway"


class Autofocus:
    """The measurements of one stream's map drift, and their use to correct its flight.

    missed_mps2: the rms acceleration that the flight lacks and that is being corrected, or zero.
    """

    def __init__(self, plan: Plan, flight: Flight) -> None:
        self._flight = flight
        self._faults = flight.faults
        self._speed = SpeedCheck(plan, flight)
        self._clock = ClockCheck(plan, flight)
        self._passage_s = plan.mid_dwell_s
        self._pools: deque[DriftMeasurement] = deque(maxlen=_MOST_POOLS)
        self._guided = False
        # The time of the last fit.
        self._fitted_s = -math.inf
        # Since when there have been measurements.
        self._since_s = 0.0
        # The time of the first measurement in the latest pool.
        self._pooled_s = -math.inf
        self.missed_mps2 = 0.0
        self.forget()

    def forget(self) -> None:
        """Drop the measurements and the correction, since they no longer describe the flight's error."""
        self._pools.clear()
        self._flight.correct(None, NO_PATH_ERROR)
        self.missed_mps2 = 0.0

    def withdraw(self, time_s: float) -> None:
        """Forget, and take back the recent warnings too, since another fault explains what the ground has shown."""
        self.forget()
        for kind in (_SWAY, CLOCK, *SpeedFault):
            self._faults.withdraw(kind, time_s - self._flight.memory_s)

    def is_calm(self, time_s: float) -> bool:
        """Whether the ground has been measured for long enough to show sway, and shows none."""
        return not self.missed_mps2 and time_s >= self._since_s + max(self._passage_s, NAMING_SPAN_S)

    def update(self, time_s: float, measured: DriftMeasurement | None, lag_ratio: float) -> bool:
        """Take in what a look has measured, if anything. When a fit is due, correct the flight and name its faults.

        `lag_ratio` is the channels' measured lag over the one that the flight gives. Returns whether the flight's speed
        has been changed by much.
        """
        self._follow_navigation(time_s)
        if measured is not None:
            self._pool(measured)
        usable = self._usable_pools(time_s)
        self._speed.check_lag(time_s, lag_ratio)
        if len(usable) < _LEAST_POOLS:
            self._flight.correct(None, self._speed.lag_error)
            self.missed_mps2 = 0.0
            return False
        if time_s < self._fitted_s + (_CALM_REFIT_S if self.is_calm(time_s) else _POOLED_S):
            return False

        speed_changed = self._fit(time_s, usable)
        # After a change, the next look fits what is left.
        self._fitted_s = -math.inf if speed_changed else time_s
        return speed_changed

    def _follow_navigation(self, time_s: float) -> None:
        """Note whether the flight is guided, and start afresh when it becomes so."""
        guided = self._flight.has_fixes and not self._flight.stale(time_s)
        if guided and not self._guided:
            self.forget()
        self._guided = guided

    def _pool(self, measured: DriftMeasurement) -> None:
        """Add a measurement to the latest pool, or begin a new one with it."""
        pools = self._pools
        if pools and measured.now_s < self._pooled_s + _POOLED_S:
            pools[-1] = pools[-1].pooled_with(measured)
            return
        if not pools:
            self._since_s = measured.then_s
        self._pooled_s = measured.now_s
        pools.append(measured)

    def _usable_pools(self, time_s: float) -> list[DriftMeasurement]:
        """Drop the pools that the flight no longer remembers, and return those for whose times it has settled."""
        pools = self._pools
        while pools and pools[0].then_s < time_s - self._flight.memory_s:
            pools.popleft()
        return [each for each in pools if not self._guided or each.now_s <= self._flight.settled_s]

    def _fit(self, time_s: float, pools: list[DriftMeasurement]) -> bool:
        """Fit sway, speed and clock, and act on them. Returns whether the flight's speed has been changed by much."""
        flight = self._flight
        course = flight.given_course(pools[0].then_s, time_s)
        if self._guided:
            pools = doubted_in_manoeuvres(pools, course)
        sway = fit_sway(unexplained(pools, course, None if flight.has_fixes else flight.speed_mps))
        sway = self._speed.without_doubtful_speed(sway)
        clock_is_off = self._guided and self._clock.update(time_s, pools, course, sway.size_mps > 0)
        self._correct(time_s, sway, pools[-1])

        if sway.span_s >= LEAST_SPAN_S:
            if clock_is_off and (self._clock.beats_sway or sway.span_s > min(NAMING_SPAN_S, self._passage_s)):
                self._clock.report(self._since_s, pools[-1].speed_mps)
            self._check_sway(time_s)

        speed_changed = self._speed.check_rate(time_s, sway, self._since_s)
        if (speed_changed or self._speed.failing) and not self._faults.lasts(_SWAY):
            # What was at first named as sway has proved to be a steady error.
            self._faults.withdraw(_SWAY, time_s - flight.memory_s)
        return speed_changed

    def _correct(self, time_s: float, sway: Sway, latest: DriftMeasurement) -> None:
        """Move the flight by the sway along the latest line of sight, and tell it what is left in doubt."""
        clock_shift_m = abs(self._clock.late_s) * latest.speed_mps if self._guided else 0.0
        error = NO_PATH_ERROR._replace(along_m=clock_shift_m).plus(self._speed.error(time_s, sway))
        if not sway.size_mps:
            self.missed_mps2 = 0.0
            self._flight.correct(None, error)
            return

        self.missed_mps2 = sway.acceleration_mps2()
        if not sway.shows_speed:
            # Slow sway and a wrong speed change the Doppler rate alike. Until they are told apart, sway is both.
            sway = fit_sway(sway.changes, speed_prior=0.0)
        grid_s = np.arange(time_s - self._flight.memory_s, time_s + _CORRECTION_AHEAD_S, _CORRECTION_STEP_S)
        correction = Correction(grid_s, np.outer(sway.displacement_m(grid_s), latest.sight))
        self._flight.correct(correction, error.plus(sway.error(time_s, self._passage_s)))

    def _check_sway(self, time_s: float) -> None:
        """Name the missed sway while it is large, unless an offset of the clock explains it."""
        faults = self._faults
        if self._clock.failing:
            faults.withdraw(_SWAY, self._since_s)
        elif self.missed_mps2 < self._sway_limit_mps2():
            faults.end(_SWAY, time_s)
        else:
            faults.report(_SWAY, self._sway_warning(), max(time_s - self._passage_s, self._since_s))

    def _sway_limit_mps2(self) -> float:
        """The missed acceleration that is a fault. It is halved while the fault lasts, against flicker."""
        limit_mps2 = _UNGUIDED_MPS2
        if self._guided:
            limit_mps2 = _GUIDED_MPS2 + FIXES_SIGMAS * self._flight.fixes_error.sight_mps2
        return limit_mps2 / 2 if self._faults.lasts(_SWAY) else limit_mps2

    def _sway_warning(self) -> str:
        """The cause and the remedy, with fixes or without."""
        seen = f"the ground shows that the aircraft sways by {self.missed_mps2:.2f} m/s² rms"
        if not self._guided:
            return f"{seen}, and there is no navigation; navigation is needed, so give fixes with the pulses"
        return (
            f"{seen} more than its navigation says; check that the fixes are this flight's, on the pulses' clock "
            "(GPS time is 18 s ahead of UTC), frequent enough and the antenna's (navigation.lever_arm_m)"
        )
