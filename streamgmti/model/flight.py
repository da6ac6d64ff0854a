"""Where the aircraft is on the flight's axes: straight and level, or as its navigation says."""

import bisect
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from streamgmti.config import Config
from streamgmti.model.course import POWERS, Course, Pose, fit_spline, motion_at, poses_at
from streamgmti.model.earth import PLANE, Earth, geodetic, level_axes, point_at
from streamgmti.model.faults import Faults
from streamgmti.model.fix_checks import MOST_CRAB_RAD, OPENING_S, FixChecks
from streamgmti.model.fixes import Fixes, spline_breaks_s
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.mounting import Mounting
from streamgmti.model.navigation import Fix
from streamgmti.model.path_error import NO_PATH_ERROR, PathError
from streamgmti.model.smoothing import KNOT_SPACING_S
from streamgmti.support.jit import brief, leaf
from streamgmti.support.vectors import ZERO, Vector, as_vector, cross, dot, moved

MAX_WAITING_FIXES = 100_000
# Fixes closer than this add nothing to the path of an aircraft.
_MIN_SPACING_S = 0.019
_STALE_S = 3.0
# Targets wait for the path to settle, but not longer than this.
_LONGEST_LAG_S = 1.2
# Fixes must imply a speed within this ratio of the configured one.
_SPEED_RATIO = 3.0
# Where navigation alone places the flight, the first good pair is sought among this many fixes at a time.
FIRST_FIXES = 100
# A turn changes the mean track by more than this from one interval to the next. Sway does not.
_TURN_INTERVAL_S = 2.0
_TURN_RAD = math.radians(2.5)
# Without fixes, the path is a cubic through points of the along-track axis that are this far apart.
_STRAIGHT_KNOT_M = 10_000.0


class KnownFlight(NamedTuple):
    """The flight as it is known at one time. `last_fixes_s` are the times of up to two fixes.

    `error` is what the fixes and the ground leave in doubt, over a passage that has just ended.
    """

    course: Course
    frame: TrackFrame | None
    last_fixes_s: tuple[float, ...]
    error: PathError = NO_PATH_ERROR

    def unsettled_s(self, time_s: float) -> float:
        """For how long up to `time_s` the path is too uncertain for a phase history: around and past the last fix."""
        if len(self.last_fixes_s) < 2:
            return 0.0
        lag_s = time_s - _settled_s(self.last_fixes_s)
        return lag_s if 0 < lag_s < _LONGEST_LAG_S else 0.0

    def unguided_s(self, time_s: float) -> float:
        """For how long by `time_s` the flight has been taken as straight for want of fixes. Zero while they come."""
        if not self.last_fixes_s:
            return max(abs(time_s), _STALE_S)
        return time_s - self.last_fixes_s[-1] if time_s > self.last_fixes_s[-1] + _STALE_S else 0.0


class Correction(NamedTuple):
    """What is to be added to the path: (time, 3) `steps_m` on the flight's axes, at evenly spaced times."""

    time_s: np.ndarray
    steps_m: np.ndarray


class Flight:
    """Fixes count only once `advance` has passed their time, so results do not depend on their arrival.

    `faults` are those of the whole stream. `speed_mps` holds where there are no fixes, and the path is remembered for
    `memory_s`.
    """

    def __init__(self, config: Config, history_s: float, counters: Counter[str]) -> None:
        self.frame = TrackFrame.of(config)
        self.earth = Earth.of(self.frame) if self.frame else PLANE
        self.faults = Faults()
        self.checks = FixChecks(config, self.faults)
        self.speed_mps = config.platform.speed_mps
        self._config = config
        self._counters = counters
        self.remember(history_s)
        # Fixes as they were given, and as they are for the antenna.
        self._waiting: list[Fix] = []
        self._unplaced: list[tuple[Fix, Fix]] = []
        self._mounting = Mounting(config.navigation)
        self._fixes = Fixes()
        self._newest_s: float | None = None
        self._last_due_s = -math.inf
        self._attitude: Fix | None = None
        self._path: Course | None = None
        # Without fixes, the aircraft would have been at the origin at this time, had it always flown at `speed_mps`.
        self._origin_s = 0.0
        self._correction: Correction | None = None
        self._corrected: Course | None = None
        self.fixes_error = self._ground_error = NO_PATH_ERROR

    def remember(self, history_s: float) -> None:
        """Keep the path for pulses that are so old, and for seeing turns."""
        self.memory_s = history_s + 2 * _TURN_INTERVAL_S + 1
        self._passage_s = history_s / 2

    @property
    def has_fixes(self) -> bool:
        return len(self._fixes) > 0

    @property
    def smoothed(self) -> bool:
        """Whether the fixes have been found rounded, noisy or sparse."""
        return self._fixes.smoothed

    @property
    def settled_s(self) -> float:
        """Up to when later fixes will hardly change the path. There must be a fix."""
        return _settled_s(self._fixes.time_s[-2:].tolist())

    @property
    def speed_corrected(self) -> bool:
        return not self.has_fixes and self.speed_mps != self._config.platform.speed_mps

    def add(self, fixes: Iterable[Fix]) -> None:
        for fix in fixes:
            self._newest_s = fix.time_s + self._config.navigation.time_offset_s
            if len(self._waiting) < MAX_WAITING_FIXES:
                bisect.insort(self._waiting, fix, key=_time)
            else:
                self._counters["fixes_dropped"] += 1

    def advance(self, time_s: float) -> None:
        """Take in the fixes up to `time_s`."""
        count = bisect.bisect_right(self._waiting, time_s - self._config.navigation.time_offset_s, key=_time)
        moved_fixes = ((given, self._mounting.at_antenna(given)) for given in self._waiting[:count])
        due = [pair for pair in moved_fixes if self._mounting.placed]
        del self._waiting[:count]
        self._last_due_s = due[-1][1].time_s if due else self._last_due_s
        self.checks.check_clock(time_s, self._newest_s, time_s - self._last_due_s)
        self._newest_s = None
        admitted = [pair for pair in due if self.checks.admits(pair[1])]
        self._counters["fixes_dropped"] += len(due) - len(admitted)
        if self.frame is None:
            admitted = self._find_frame(admitted)
        if not admitted:
            return
        for given, fix in admitted:
            if fix.time_s >= max(time_s - self.memory_s, self._last_fix_s + _MIN_SPACING_S):
                self._take(fix, given)
        self._fixes.forget_before(time_s - self.memory_s)
        self._path = self._through_fixes() if self.has_fixes else None
        self._corrected = None
        if self.has_fixes and time_s > self._fixes.time_s[0] + self._passage_s:
            self.checks.check_noise(float(self._fixes.time_s[0]), time_s, self.fixes_error)

    def set_speed(self, speed_mps: float, since_s: float) -> None:
        """The speed without fixes, which has held since a time."""
        self._origin_s = since_s - (since_s - self._origin_s) * self.speed_mps / speed_mps
        self.speed_mps = speed_mps
        self._corrected = None

    def correct(self, correction: Correction | None, error: PathError) -> None:
        """By what the ground has shown, which leaves an `error`. It replaces the last correction."""
        self._correction = correction
        self._corrected = None
        self._ground_error = error

    @property
    def _last_fix_s(self) -> float:
        return float(self._fixes.time_s[-1]) if self.has_fixes else -math.inf

    def _take(self, fix: Fix, given: Fix) -> None:
        """A fix that the aircraft cannot have reached is dropped. If all are, the one before them was at fault."""
        if self.has_fixes:
            position_m = point_at(self.earth, fix.latitude_deg, fix.longitude_deg, fix.altitude_m)
            if not self._plausible(math.dist(position_m, self._fixes.last_position_m), fix.time_s - self._last_fix_s):
                self._counters["fixes_dropped"] += 1
                if not self.stale(fix.time_s):
                    return
                self._fixes.clear()
        self._fixes.append(self.earth, fix, given)
        self._attitude = fix

    def _plausible(self, distance_m: float, elapsed_s: float) -> bool:
        return 1 / _SPEED_RATIO < distance_m / elapsed_s / self._config.platform.speed_mps < _SPEED_RATIO

    def pose(self, time_s: "float | np.ndarray") -> Pose:
        times = np.array(time_s, float)
        course = self.course(float(times.min()), float(times.max())) if times.size else self.course(0, 0)
        _, position_m, velocity_mps = poses_at(course, times.ravel())
        return Pose(times, position_m.reshape(*times.shape, 3), velocity_mps.reshape(*times.shape, 3))

    def course(self, first_s: float, last_s: float) -> Course:
        """As it is known now, with the ground's correction. It holds between these times."""
        if self._correction is None:
            return self.given_course(first_s, last_s)
        if self._corrected is None:
            time_s, steps_m = self._correction
            position_m = poses_at(self.given_course(time_s[0], time_s[-1]), time_s).position_m + steps_m
            breaks_s = spline_breaks_s(time_s)
            up = geodetic(self.earth, as_vector(position_m[-1])).up
            cubics = fit_spline(time_s, position_m, breaks_s)
            up = up if self.earth.is_round else ZERO
            self._corrected = Course(breaks_s[:-1], cubics, float(time_s[0]), float(time_s[-1]), up)
        return self._corrected

    def given_course(self, first_s: float, last_s: float) -> Course:
        """Without the correction. Without fixes it is straight and level, at `speed_mps` and the configured height."""
        height_m = self._config.platform.height_m
        speed_mps = self.speed_mps
        origin_s = self._origin_s
        if self._path is not None:
            return self._path
        if self.frame is None:
            return _line(origin_s, (0.0, 0.0, height_m), (speed_mps, 0.0, 0.0), math.inf, ZERO)
        first, last = (math.floor((each - origin_s) * speed_mps / _STRAIGHT_KNOT_M) for each in (first_s, last_s))
        return _over_the_axis(self.frame, height_m, speed_mps, origin_s, first, last + 1)

    def _through_fixes(self) -> Course:
        """From a single fix, the aircraft flies on at the configured speed."""
        if len(self._fixes) > 1:
            course, self.fixes_error = self._fixes.course(self.earth, self._passage_s)
            return course
        fix = self._attitude
        position_m = self._fixes.last_position_m
        assert self.frame and fix
        place = fix.latitude_deg, fix.longitude_deg
        bearing_deg = self.frame.axis_bearing_deg(*place)
        if fix.heading_deg is not None and (
            fix.time_s > OPENING_S or _is_crab(math.radians(fix.heading_deg - bearing_deg))
        ):
            bearing_deg = fix.heading_deg
        velocity_mps = moved(ZERO, level_axes(self.earth, *place, bearing_deg)[0], self._config.platform.speed_mps)
        return _line(fix.time_s, position_m, velocity_mps, 0.0, geodetic(self.earth, position_m).up)

    def beam_swing_rad(self, velocity_mps: Vector) -> tuple[float, float]:
        """How far yaw and pitch, measured from the flight path, swing the beam forward. Zero if not given."""
        if (fix := self._attitude) is None:
            return 0.0, 0.0
        nose = level_axes(self.earth, fix.latitude_deg, fix.longitude_deg, fix.heading_deg or 0.0)
        ahead, aside, climb = (dot(axis, velocity_mps) for axis in nose)
        yaw = 0.0 if fix.heading_deg is None else math.atan2(aside, ahead)
        pitch = (
            0.0 if fix.pitch_deg is None else math.radians(fix.pitch_deg) - math.atan2(climb, math.hypot(ahead, aside))
        )
        return math.sin(yaw) if _is_crab(yaw) else 0.0, math.sin(pitch)

    def turning(self, time_s: float) -> bool:
        if self._path is None or len(self._fixes) < 2:
            return False
        interval_s = min(_TURN_INTERVAL_S, (time_s - float(self._fixes.time_s[0])) / 2)
        return interval_s >= _TURN_INTERVAL_S / 2 and abs(_turn_rad(self._path, time_s, interval_s)) > _TURN_RAD

    def known(self, time_s: float) -> KnownFlight:
        """For the memory's length up to a time, and as long after it."""
        last_fixes_s = tuple(self._fixes.time_s[-2:].tolist())
        course = self.course(time_s - self.memory_s, time_s + self.memory_s)
        return KnownFlight(course, self.frame, last_fixes_s, self.fixes_error.plus(self._ground_error))

    def stale(self, time_s: float) -> bool:
        """Whether navigation was given and has stopped."""
        return self.has_fixes and time_s > self._last_fix_s + _STALE_S

    def _find_frame(self, admitted: list[tuple[Fix, Fix]]) -> list[tuple[Fix, Fix]]:
        """Keep fixes until they give a frame, and then return them all."""
        kept = self._unplaced + admitted
        self.frame = self._frame_from([fix for _, fix in kept])
        if self.frame is None:
            tried = max(min(len(kept), FIRST_FIXES) - 1, 0)
            self._unplaced = kept[tried:][-MAX_WAITING_FIXES:]
            self._counters["fixes_dropped"] += len(kept) - len(self._unplaced)
            return []
        self.earth = Earth.of(self.frame)
        self._unplaced = []
        return kept

    def _frame_from(self, fixes: list[Fix]) -> TrackFrame | None:
        """The frame in which a straight flight through the first two good fixes was at the origin at time 0."""
        ground = self._config.platform.ground_elevation_m, self._config.radar.look_side
        for first, second in itertools.pairwise(fixes[:FIRST_FIXES]):
            north = TrackFrame(first.latitude_deg, first.longitude_deg, 0.0, *ground)
            elapsed_s = second.time_s - first.time_s
            step = np.array(north.from_geodetic(second.latitude_deg, second.longitude_deg))
            if elapsed_s > 0 and self._plausible(math.hypot(*step), elapsed_s):
                origin = north.to_geodetic(*(-step * first.time_s / elapsed_s))
                heading = north.axis_bearing_deg(*origin) + north.side * math.degrees(math.atan2(step[1], step[0]))
                return TrackFrame(*origin, heading % 360, *ground)
        return None


def _time(fix: Fix) -> float:
    return fix.time_s


def _settled_s(last_fixes_s: Sequence[float]) -> float:
    """Between fixes that are further apart than the knots, the spline's last piece is out by centimetres."""
    before_s = last_fixes_s[0]
    last_s = last_fixes_s[-1]
    return before_s if last_s - before_s > KNOT_SPACING_S else last_s


def _is_crab(angle_rad: float) -> bool:
    """Whether a heading this far from the track can be true."""
    return abs(math.remainder(angle_rad, math.tau)) < MOST_CRAB_RAD


@brief
@leaf
def _turn_rad(course: Course, time_s: float, interval_s: float) -> float:
    """Between the mean tracks of the two intervals before a time."""
    between_m = motion_at(course, time_s - interval_s).position_m
    up = course.up
    before = moved(between_m, motion_at(course, time_s - 2 * interval_s).position_m, -1.0)
    after = moved(motion_at(course, time_s).position_m, between_m, -1.0)
    return np.arctan2(dot(cross(before, after), up), dot(before, after) - dot(before, up) * dot(after, up))


def _line(time_s: float, position_m: Sequence[float], velocity_mps: Vector, reach_s: float, up: Vector) -> Course:
    cubics = np.zeros((1, POWERS, 3))
    cubics[0, :2] = position_m, velocity_mps
    return Course(np.array([time_s]), cubics, time_s - reach_s, time_s + reach_s, up)


@lru_cache(maxsize=16)
def _over_the_axis(
    frame: TrackFrame, height_m: float, speed_mps: float, origin_s: float, first: int, last: int
) -> Course:
    """Between two knots."""
    along_m = _STRAIGHT_KNOT_M * np.arange(first - 1, last + 2)
    latitudes_deg, longitudes_deg = np.array([frame.to_geodetic(each, 0.0) for each in along_m]).T
    positions_m = Earth.of(frame).point_m(latitudes_deg, longitudes_deg, frame.ground_elevation_m + height_m)
    time_s = origin_s + along_m / speed_mps
    path = CubicHermiteSpline(time_s[1:-1], positions_m[1:-1], np.gradient(positions_m, time_s, axis=0)[1:-1])
    return Course(time_s[1:-2], path.c[::-1].transpose(1, 0, 2).copy(), -math.inf, math.inf, ZERO)
