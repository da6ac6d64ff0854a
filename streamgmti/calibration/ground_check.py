"""Letting the ground's contrast check the flight and the reading of Doppler, several times a second.

Each *look* (`contrast.py`) is compared with the one a *baseline* of time before it (`drift.py`). The comparison tests
the reading of Doppler (`readings.py`), and its shift (`shift.py`) corrects the flight (`autofocus.py`). Ground without
contrast is called *even*, and checks nothing.
"""

import math
from collections import deque
from collections.abc import Callable

from streamgmti.calibration.autofocus import Autofocus
from streamgmti.calibration.calibration import Calibration
from streamgmti.calibration.contrast import Look, has_contrast, look_at
from streamgmti.calibration.drift import Comparison, Reading, compare, expected
from streamgmti.calibration.readings import AS_IT_IS, ReadingCheck
from streamgmti.calibration.shift import Shift, shift_of
from streamgmti.calibration.sway import DriftMeasurement
from streamgmti.model.course import motion_at
from streamgmti.model.flight import Flight
from streamgmti.model.plan import Plan
from streamgmti.pulses.segment import SlowTime

# The baseline is this share of a dwell, but two looks never share pulses. Chosen: a longer one shows more drift, and
# leaves the looks less ground in common.
_BASELINE_DWELLS = 0.3
# It is no longer than this, which is a fifth of the shortest usual period of sway.
_LONGEST_BASELINE_S = 0.8
# Up to so many looks are taken in a baseline where the whole swath is probed. Their errors are nearly independent even
# a hop apart, and a narrow swath has few points, so it needs many looks.
_NARROW_LOOKS = 12
# Up to so many are taken where the swath is wider. Chosen: each has more points, and costs more time.
_WIDE_LOOKS = 4
# In calm flight, the looks at a wide swath are this many times as far apart. Chosen: more would find a gust later.
_CALM_WIDE_STRIDE = 2
# Even ground is looked at again after so many baselines. It is under 2, so that those two looks can still be compared.
_EVEN_BASELINES = 1.5
# Once the ground has been even for this long, that wait grows in proportion. Chosen: it spares the time over water.
_LONG_EVEN_S = 5.0
# The wait grows up to so many baselines. Chosen: that is at most about 4 s, by which new contrast may be seen late.
_MOST_EVEN_BASELINES = 5.0
# A measured shift is biased toward the nearest whole cell. One of over so many cells is taken out and measured again.
_UNBIASED_CELLS = 0.1
# The kind of fault that is named here.
_MISREAD = "misread"


class GroundCheck:
    """The looks of one stream, and when they are taken.

    autofocus: what corrects the flight by their measurements.
    """

    def __init__(self, plan: Plan, flight: Flight, calibration: Calibration) -> None:
        self._plan = plan
        self._flight = flight
        self._calibration = calibration
        self._faults = flight.faults
        self._reading_check = ReadingCheck(plan)
        self.autofocus = Autofocus(plan, flight)

        # Looks are a whole number of hops apart, and the baseline is a whole number of those intervals.
        wanted_s = min(_BASELINE_DWELLS * plan.mid_dwell_s, _LONGEST_BASELINE_S)
        looks = _NARROW_LOOKS if calibration.probes_whole_swath else _WIDE_LOOKS
        self._interval_s = plan.hop_s * max(round(wanted_s / looks / plan.hop_s), 1)
        intervals = max(round(wanted_s / self._interval_s), math.ceil(plan.segment_s / self._interval_s))
        self._baseline_s = intervals * self._interval_s
        # Times are compared with this much slack, so that rounding cannot skip a segment.
        self._slack_s = plan.hop_s / 2

        self._looks: deque[Look] = deque(maxlen=intervals + 1)
        self._due_s = -math.inf
        self._even_since_s = math.inf

    @property
    def misread(self) -> bool:
        """Whether the Doppler centroid's alias or the phase's sign seems wrong."""
        return self._faults.lasts(_MISREAD)

    def watch(self, segment: SlowTime, broken: bool) -> None:
        """Take a look, if one is due, at a segment from which the calibration has just learnt.

        If the stream is `broken`, its time or range is known to be out.
        """
        calibration = self._calibration
        time_s = segment.time_s
        if time_s < self._due_s - self._slack_s or not calibration.acquired:
            return
        now = look_at(calibration.all_zones(segment), time_s)
        is_even = not has_contrast(now)
        self._even_since_s = min(self._even_since_s, time_s) if is_even else math.inf
        self._due_s = time_s + self._wait_s(time_s, is_even)
        self._looks.append(now)

        # A fault that is known already would show here too, under a wrong name.
        explained = calibration.contradictions.failing or self._flight.checks.failing or broken
        then = self._look_a_baseline_before(time_s)
        measured = None
        if then is not None and not is_even and not explained:
            measured = self._measure(segment, now, then)

        if explained or self.misread:
            self.autofocus.withdraw(time_s)
        elif self.autofocus.update(time_s, measured, calibration.contradictions.lag_ratio):
            calibration.forget_places()

    def _wait_s(self, time_s: float, is_even: bool) -> float:
        """The time until the next look."""
        if is_even:
            growth = max((time_s - self._even_since_s) / _LONG_EVEN_S, 1)
            return min(_EVEN_BASELINES * growth, _MOST_EVEN_BASELINES) * self._baseline_s
        if self.autofocus.is_calm(time_s) and not self._calibration.probes_whole_swath:
            return _CALM_WIDE_STRIDE * self._interval_s
        return self._interval_s

    def _look_a_baseline_before(self, time_s: float) -> Look | None:
        """The latest look that is between one and two baselines old, if there is one."""
        for look in reversed(self._looks):
            if self._baseline_s - self._slack_s < time_s - look.time_s < 2 * self._baseline_s:
                return look
        return None

    def _measure(self, segment: SlowTime, now: Look, then: Look) -> DriftMeasurement | None:
        """Compare two looks under the uncorrected flight, test the reading of Doppler, and measure the drift.

        None if the reading is in doubt, or the strips agree on no shift.
        """
        flight = self._flight
        course = flight.given_course(then.time_s, now.time_s)
        motion_now = motion_at(course, now.time_s)
        motions = motion_now, motion_at(course, then.time_s)

        def compare_under(reading: Reading) -> Comparison:
            return compare(now, then, segment, motions, reading)

        own = compare_under(AS_IT_IS)
        check = self._reading_check
        check.watch(now.time_s, float(now.cosines.mean()), segment.cells_per_cosine, own, compare_under)
        self._faults.set(_MISREAD, check.text, then.time_s - check.lasted_s if check.text else now.time_s)
        shift = None if check.in_doubt else _unbiased_shift(own, compare_under)
        if shift is None:
            return None

        middle = len(now.range_m) // 2
        expectation = expected(segment, motions, now.range_m[middle], now.cosines[middle])
        return DriftMeasurement(
            then_s=then.time_s,
            now_s=now.time_s,
            change_mps=expectation.change_mps + (shift.cells - own.bias_cells) * self._plan.cell_mps,
            sigma_mps=shift.sigma_cells * self._plan.cell_mps,
            steady_mps=expectation.steady_mps,
            speed_mps=math.hypot(*motion_now.velocity_mps) if flight.has_fixes else flight.speed_mps,
            sight=expectation.sight,
        )


def _unbiased_shift(comparison: Comparison, compare_under: Callable[[Reading], Comparison]) -> Shift | None:
    """The shift of a comparison. Unless it is small, it is taken out of the looks, and what is left is added to it."""
    shift = shift_of(comparison)
    if shift is None or not abs(shift.cells) > _UNBIASED_CELLS:
        return shift
    rest = shift_of(compare_under(AS_IT_IS._replace(shift_cells=shift.cells)))
    return None if rest is None else Shift(shift.cells + rest.cells, rest.sigma_cells)
