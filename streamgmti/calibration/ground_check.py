"""Letting the ground's contrast check the flight and the reading of Doppler, several times a second."""

import math
from collections import deque

from streamgmti.calibration.autofocus import Autofocus
from streamgmti.calibration.calibration import Calibration
from streamgmti.calibration.drift import Comparison, Look, Reading, compare, expected, has_contrast, look_at
from streamgmti.calibration.readings import AS_IT_IS, Readings
from streamgmti.calibration.shift import shift_of
from streamgmti.calibration.sway import Measurement
from streamgmti.model.course import motion_at
from streamgmti.model.flight import Flight
from streamgmti.model.plan import Plan
from streamgmti.pulses.segment import SlowTime

# Two looks lie this share of a beam crossing apart, and never share pulses.
_BASELINE_DWELLS = 0.3
# They lie no further apart than this, which is a fifth of the shortest usual period of sway.
_LONGEST_BASELINE_S = 0.8
# Up to so many looks are taken in that time where the whole swath is probed, and where it is wider. Their errors are
# nearly independent even a hop apart, and a narrow swath has few points, so it needs more of them.
_NARROW_LOOKS = 12
_WIDE_LOOKS = 4
# Looks at a wide swath are dear, so in calm flight they are this many times as far apart.
_CALM_WIDE_STRIDE = 2
# Ground without contrast is looked at again after so many baselines.
_EVEN_BASELINES = 1.5
# Once it has had none for this long, that wait grows in proportion, up to so many baselines.
_LONG_EVEN_S = 5.0
_MOST_EVEN_BASELINES = 5.0
# A peak between the lags is found too near the next one. A shift of over so many cells is taken out and measured again.
_UNBIASED_CELLS = 0.1
_MISREAD = "misread"


class GroundCheck:
    def __init__(self, plan: Plan, flight: Flight, calibration: Calibration) -> None:
        self._plan = plan
        self._flight = flight
        self._calibration = calibration
        self._faults = flight.faults
        self._readings = Readings(plan)
        self.autofocus = Autofocus(plan, flight)
        hop_s = plan.hop_pulses / plan.prf_hz
        segment_s = plan.segment_pulses / plan.prf_hz
        baseline_s = min(_BASELINE_DWELLS * plan.dwell_s(plan.range_m(plan.bins / 2)), _LONGEST_BASELINE_S)
        looks = _NARROW_LOOKS if calibration.probes_whole_swath else _WIDE_LOOKS
        self._interval_s = hop_s * max(round(baseline_s / looks / hop_s), 1)
        self._intervals = max(round(baseline_s / self._interval_s), math.ceil(segment_s / self._interval_s))
        self._looks: deque[Look] = deque(maxlen=self._intervals + 1)
        self._due_s = -math.inf
        self._even_since_s = math.inf

    @property
    def misread(self) -> bool:
        """Whether the Doppler centroid's alias or the phase's sign seems wrong."""
        return self._faults.lasts(_MISREAD)

    def watch(self, segment: SlowTime, broken: bool) -> None:
        """A segment from which the calibration has just learnt. If the stream is `broken`, its time or range is out."""
        time_s = segment.time_s
        slack_s = self._plan.hop_pulses / self._plan.prf_hz / 2
        if time_s < self._due_s - slack_s or not self._calibration.acquired:
            return
        baseline_s = self._intervals * self._interval_s
        now = look_at(self._calibration.all_zones(segment), time_s)
        measured = None
        contrasty = has_contrast(now)
        self._even_since_s = math.inf if contrasty else min(self._even_since_s, time_s)
        waited = min(_EVEN_BASELINES * max((time_s - self._even_since_s) / _LONG_EVEN_S, 1), _MOST_EVEN_BASELINES)
        stride = _CALM_WIDE_STRIDE if self.autofocus.is_calm(time_s) and not self._calibration.probes_whole_swath else 1
        self._due_s = time_s + (stride * self._interval_s if contrasty else waited * baseline_s)
        self._looks.append(now)
        earlier = [each for each in self._looks if baseline_s - slack_s < time_s - each.time_s < 2 * baseline_s]
        # A fault that is known already would show here too, under a wrong name.
        explained = self._calibration.contradictions.failing or self._flight.checks.failing or broken
        if contrasty and earlier and not explained:
            measured = self._measure(segment, now, earlier[-1])
        if explained or self.misread:
            self.autofocus.withdraw(time_s)
        elif self.autofocus.update(time_s, measured, self._calibration.contradictions.lag_ratio):
            self._calibration.forget_places()

    def _measure(self, segment: SlowTime, now: Look, then: Look) -> Measurement | None:
        course = self._flight.given_course(then.time_s, now.time_s)
        readings = self._readings
        motions = motion_at(course, now.time_s), motion_at(course, then.time_s)

        def read(reading: Reading) -> Comparison:
            return compare(now, then, segment, motions, reading)

        own = read(AS_IT_IS)
        middle = len(now.range_m) // 2
        readings.watch(now.time_s, float(now.cosines.mean()), segment.cells_per_cosine, own, read)
        self._faults.set(_MISREAD, readings.text, then.time_s - readings.lasted_s if readings.text else now.time_s)
        shift = None if readings.in_doubt else shift_of(own)
        if shift and abs(shift.cells) > _UNBIASED_CELLS:
            rest = shift_of(read(AS_IT_IS._replace(shift_cells=shift.cells)))
            shift = rest and rest._replace(cells=shift.cells + rest.cells)
        if shift is None:
            return None
        sight, given_mps, steady_mps = expected(segment, motions, now.range_m[middle], now.cosines[middle])
        gain_mps = given_mps + (shift.cells - own.bias_cells) * self._plan.cell_mps
        sigma_mps = shift.sigma_cells * self._plan.cell_mps
        speed_mps = math.hypot(*motions[0].velocity_mps)
        speed_mps = speed_mps if self._flight.has_fixes else self._flight.speed_mps
        return Measurement(then.time_s, now.time_s, gain_mps, sigma_mps, steady_mps, speed_mps, sight)
