"""Putting one stream's dwells in order of time, though each target is known only after the beam has passed it."""

import cmath
import heapq
import itertools
import logging
import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from streamgmti.formats.outputs.stanag.geometry import (
    Fields,
    aircraft_of,
    beam_area,
    report_of,
    sensor_of,
    side_of,
    step_m,
)
from streamgmti.formats.outputs.stanag.packets import Area, Report, Sensor

_log = logging.getLogger(__name__)
# Something is sent at least this often, so that a receiver sees that the sensor is there.
HEARTBEAT_S = 1.0
# Dwells are at most this many beam crossings apart, so that each area overlaps the last by half.
_STEP_CROSSINGS = 0.5
# A segment's beam stands for that of a target up to this long before or after it.
_SAME_BEAM_S = 5.0
# No aircraft turns about in this time, so two targets that close tell its course.
_SAME_COURSE_S = 20.0
# An aircraft that stands still counts as one at the least speed that the settings allow.
_SLOWEST_MPS = 1.0


class Hold(NamedTuple):
    """How long a dwell waits for targets of an earlier time: so many beam crossings at far range, and more."""

    crossings: float
    more_s: float


# A target's instant is up to 0.45 crossings before the axis, and its record comes 0.5 crossings and 2.2 s after it.
LIVE_HOLD = Hold(1.0, 2.5)
# Where nobody waits: longer than an echo is ever held for its main lobe, or for the next piece of a campaign.
PATIENT_HOLD = Hold(20.0, 60.0)


class Entry(NamedTuple):
    """A dwell at the time of `record`, or without an `area` only the sensor's place then."""

    record: Fields
    sensor: Sensor
    area: Area | None = None
    reports: tuple[Report, ...] = ()


class Schedule:
    """Holds one stream's segments and targets, and lets them leave as entries in order of time.

    `_latest` is the last of either to have left, `_passed` the last segment, and `_last_beam` the last segment in which
    vehicles were sought.
    """

    def __init__(self, hold: Hold) -> None:
        self._hold = hold
        self._crossing_s = 0.0
        self._segments: deque[Fields] = deque()
        self._targets: list[tuple[float, int, Fields]] = []
        self._arrivals = itertools.count()
        self._passed: Fields | None = None
        self._latest: Fields | None = None
        self._last_beam: Fields | None = None
        self._last_target: Fields | None = None
        self._sent_s = -math.inf
        # Positive if the radar looks right, by the weight of the evidence.
        self._side = 0.0

    def add(self, record: Fields) -> Iterator[Entry]:
        """Take in a segment or a target, and give the entries that no longer wait."""
        if record["type"] == "target":
            if "latitude_deg" in record:
                yield from self._add_target(record)
        elif "platform_course_deg" in record:
            self._segments.append(record)
            if "beam_width_m" in record:
                self._crossing_s = _crossing_s(record, max(record["beam_width_m"]))
            yield from self.release(record["time_s"] - self._hold.crossings * self._crossing_s - self._hold.more_s)

    def release(self, until_s: float = math.inf) -> Iterator[Entry]:
        """Let the records from before this time leave, in order of time."""
        while True:
            segment_s = self._segments[0]["time_s"] if self._segments else math.inf
            target_s = self._targets[0][0] if self._targets else math.inf
            if min(segment_s, target_s) >= until_s:
                return
            if target_s < segment_s:
                self._latest = heapq.heappop(self._targets)[-1]
                yield self._with_target(self._latest, self._latest)
            else:
                self._latest = self._segments.popleft()
                yield from self._without_target(self._latest)

    def _add_target(self, target: Fields) -> Iterator[Entry]:
        """Learn the look side from a target, and let it wait. One whose time has been passed leaves at once."""
        if segment := self._nearest(target["time_s"], "platform_course_deg"):
            self._side += side_of(target, math.radians(segment["platform_course_deg"]))
        elif (last := self._last_target) is None:
            if not (self._passed or self._segments):
                _log.warning("these records do not say what the beam covered, so STANAG 4607 gets targets alone")
        elif 0 < abs(elapsed_s := target["time_s"] - last["time_s"]) < _SAME_COURSE_S:
            flown = step_m(aircraft_of(last), aircraft_of(target))
            self._side += side_of(target, cmath.phase(flown / elapsed_s))
        self._last_target = target
        if self._latest is not None and target["time_s"] < self._latest["time_s"]:
            yield self._with_target(target, self._latest)
        else:
            heapq.heappush(self._targets, (target["time_s"], next(self._arrivals), target))

    def _with_target(self, target: Fields, record: Fields) -> Entry:
        """A dwell with one target, at the instant of `record`.

        That is the target itself, or if its time has been passed, the latest record to have left.
        """
        sensor = sensor_of(record, self._nearest(record["time_s"], "platform_course_deg"))
        report = report_of(target, sensor, self._side, record["time_s"] - target["time_s"])
        beam = self._nearest(record["time_s"], "beam_width_m")
        area = beam_area(beam, sensor, report.place_deg) if beam else Area(report.place_deg, 0.0, 0.0)
        return Entry(record, sensor, area, (report,))

    def _without_target(self, segment: Fields) -> Iterator[Entry]:
        """A segment is sent if waiting for the next would leave too long a gap, or if the search begins or ends."""
        sensor = sensor_of(segment, segment)
        searched = "beam_width_m" in segment
        begins = searched and (self._passed is None or "beam_width_m" not in self._passed)
        self._passed = segment
        step_s = HEARTBEAT_S
        if searched:
            self._last_beam = segment
            step_s = min(step_s, _STEP_CROSSINGS * _crossing_s(segment, min(segment["beam_width_m"])))
        following = self._segments[0] if self._segments else None
        ends = following is None or (searched and "beam_width_m" not in following)
        if begins or ends or (following and following["time_s"] > self._sent_s + step_s):
            self._sent_s = segment["time_s"]
            yield Entry(segment, sensor, beam_area(segment, sensor) if searched else None)

    def _nearest(self, time_s: float, key: str) -> Fields | None:
        """The segment nearest in time among those that have this field, or None if none is near."""
        coming = itertools.takewhile(lambda each: each["time_s"] < time_s + _SAME_BEAM_S, self._segments)
        near = (each for each in (self._last_beam, self._passed, *coming) if each and key in each)
        nearest = min(near, key=lambda each: abs(each["time_s"] - time_s), default=None)
        return nearest if nearest and abs(nearest["time_s"] - time_s) < _SAME_BEAM_S else None


def _crossing_s(segment: Fields, width_m: float) -> float:
    return float(width_m / max(segment["platform_speed_mps"], _SLOWEST_MPS))
