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
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.navigation import Fix
from streamgmti.support.jit import brief, leaf
from streamgmti.support.vectors import ZERO, Vector, cross, dot, moved

MAX_WAITING_FIXES = 100_000
# Fixes closer than this add nothing to the path of an aircraft.
_MIN_SPACING_S = 0.019
# The path is a cubic spline with knots this far apart, which smooths the noise of faster fixes.
_KNOT_SPACING_S = 0.2
# Past the last fix the spline holds this long, and then the path runs straight on.
_EXTRAPOLATION_S = 0.25
_STALE_S = 3.0
# Targets wait for the path to settle, but not longer than this.
_LONGEST_LAG_S = 1.2
# Fixes must imply a speed within this ratio of the configured one.
_SPEED_RATIO = 3.0
# Where navigation alone places the flight, the first good pair is sought among this many fixes at a time.
FIRST_FIXES = 100
# A turn changes the mean track by more than this from one interval to the next. Sway does not.
_TURN_INTERVAL_S, _TURN_RAD = 2.0, math.radians(2.5)
# Without fixes, the path is a cubic through points of the along-track axis that are this far apart.
_STRAIGHT_KNOT_M = 10_000.0


class KnownFlight(NamedTuple):
    """The flight as it is known at one time. `last_fixes_s` are the times of up to two fixes."""

    course: Course
    frame: TrackFrame | None
    last_fixes_s: tuple[float, ...]

    def unsettled_s(self, time_s: float) -> float:
        """For how long up to `time_s` the path is too uncertain for a phase history: around and past the last fix.

        Between fixes that are further apart than the knots, the spline's last piece is out by centimetres.
        """
        if len(self.last_fixes_s) < 2:
            return 0.0
        before_s, last_s = self.last_fixes_s
        lag_s = time_s - last_s + (last_s - before_s if last_s - before_s > _KNOT_SPACING_S else 0)
        return lag_s if 0 < lag_s < _LONGEST_LAG_S else 0.0

    def unguided_s(self, time_s: float) -> float:
        """For how long by `time_s` the flight has been taken as straight for want of fixes. Zero while they come."""
        if not self.last_fixes_s:
            return max(abs(time_s), _STALE_S)
        return time_s - self.last_fixes_s[-1] if time_s > self.last_fixes_s[-1] + _STALE_S else 0.0


class Flight:
    """Fixes count only once `advance` has passed their time, so results do not depend on their arrival."""

    def __init__(self, config: Config, memory_s: float, counters: Counter[str]) -> None:
        self.frame = TrackFrame.of(config)
        self.earth = Earth.of(self.frame) if self.frame else PLANE
        self._config, self._counters = config, counters
        self._memory_s = memory_s + 2 * _TURN_INTERVAL_S + 1
        self._waiting: list[Fix] = []
        # Rows of a time and a position.
        self._points = np.zeros((0, 4))
        self._attitude: Fix | None = None
        self._path: Course | None = None

    @property
    def has_fixes(self) -> bool:
        return len(self._points) > 0

    def add(self, fixes: Iterable[Fix]) -> None:
        for fix in fixes:
            if len(self._waiting) < MAX_WAITING_FIXES:
                bisect.insort(self._waiting, fix, key=_time)
            else:
                self._counters["fixes_dropped"] += 1

    def advance(self, time_s: float) -> None:
        """Take in the fixes up to `time_s`."""
        due = self._waiting[: bisect.bisect_right(self._waiting, time_s, key=_time)]
        if self.frame is None and (frame := self._frame_from(due)):
            self.frame, self.earth = frame, Earth.of(frame)
        if self.frame is None or not due:
            return
        del self._waiting[: len(due)]
        for fix in due:
            spaced_s = self._last_fix_s + _MIN_SPACING_S
            if fix.time_s >= max(time_s - self._memory_s, spaced_s):
                self._take(fix)
        forgotten = int(np.searchsorted(self._points[:, 0], time_s - self._memory_s))
        self._points = self._points[max(min(forgotten, len(self._points) - POWERS), 0) :]
        self._path = self._through_fixes() if self.has_fixes else None

    @property
    def _last_fix_s(self) -> float:
        return float(self._points[-1, 0]) if self.has_fixes else -math.inf

    def _take(self, fix: Fix) -> None:
        """A fix that the aircraft cannot have reached is dropped. If all are, the one before them was at fault."""
        point = (fix.time_s, *point_at(self.earth, fix.latitude_deg, fix.longitude_deg, fix.altitude_m))
        last = self._points[-1].tolist() if self.has_fixes else None
        if last and not self._plausible(math.dist(point[1:], last[1:]), fix.time_s - last[0]):
            self._counters["fixes_dropped"] += 1
            if not self.stale(fix.time_s):
                return
            self._points = self._points[:0]
        self._points = np.concatenate([self._points, [point]])
        self._attitude = fix

    def _plausible(self, distance_m: float, elapsed_s: float) -> bool:
        return 1 / _SPEED_RATIO < distance_m / elapsed_s / self._config.platform.speed_mps < _SPEED_RATIO

    def pose(self, time_s: "float | np.ndarray") -> Pose:
        times = np.array(time_s, float)
        course = self.course(float(times.min()), float(times.max())) if times.size else self.course(0, 0)
        _, position_m, velocity_mps = poses_at(course, times.ravel())
        return Pose(times, position_m.reshape(*times.shape, 3), velocity_mps.reshape(*times.shape, 3))

    def course(self, first_s: float, last_s: float) -> Course:
        """As it is known now. Without fixes it is at the configured speed and height, and holds between these times."""
        platform = self._config.platform
        if self._path is not None:
            return self._path
        if self.frame is None:
            return _line(0.0, (0.0, 0.0, platform.height_m), (platform.speed_mps, 0.0, 0.0), math.inf, ZERO)
        first, last = (math.floor(each * platform.speed_mps / _STRAIGHT_KNOT_M) for each in (first_s, last_s))
        return _over_the_axis(self.frame, platform.height_m, platform.speed_mps, first, last + 1)

    def _through_fixes(self) -> Course:
        """From a single fix, the aircraft flies on at the configured speed."""
        time_s, x_m, y_m, z_m = self._points[-1].tolist()
        position_m = x_m, y_m, z_m
        up, fix = geodetic(self.earth, position_m).up, self._attitude
        if len(self._points) > 1:
            times_s = self._points[:, 0].copy()
            breaks_s, first_s = _breaks_s(times_s), float(times_s[0])
            cubics = fit_spline(times_s, self._points[:, 1:].copy(), breaks_s)
            return Course(breaks_s[:-1], cubics, first_s - _EXTRAPOLATION_S, time_s + _EXTRAPOLATION_S, up)
        assert self.frame and fix
        place = fix.latitude_deg, fix.longitude_deg
        bearing_deg = self.frame.axis_bearing_deg(*place) if fix.heading_deg is None else fix.heading_deg
        velocity_mps = moved(ZERO, level_axes(self.earth, *place, bearing_deg)[0], self._config.platform.speed_mps)
        return _line(time_s, position_m, velocity_mps, 0.0, up)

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
        return math.sin(yaw), math.sin(pitch)

    def turning(self, time_s: float) -> bool:
        if self._path is None or len(self._points) < 2:
            return False
        interval_s = min(_TURN_INTERVAL_S, (time_s - float(self._points[0, 0])) / 2)
        return interval_s >= _TURN_INTERVAL_S / 2 and abs(_turn_rad(self._path, time_s, interval_s)) > _TURN_RAD

    def known(self, time_s: float) -> KnownFlight:
        """For the memory's length up to a time, and as long after it."""
        last_fixes_s = tuple(self._points[-2:, 0].tolist())
        return KnownFlight(self.course(time_s - self._memory_s, time_s + self._memory_s), self.frame, last_fixes_s)

    def stale(self, time_s: float) -> bool:
        """Whether navigation was given and has stopped."""
        return self.has_fixes and time_s > self._last_fix_s + _STALE_S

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
        del self._waiting[: max(min(len(fixes), FIRST_FIXES) - 1, 0)]
        return None


def _time(fix: Fix) -> float:
    return fix.time_s


@brief
@leaf
def _turn_rad(course: Course, time_s: float, interval_s: float) -> float:
    """Between the mean tracks of the two intervals before a time."""
    between_m, up = motion_at(course, time_s - interval_s).position_m, course.up
    before = moved(between_m, motion_at(course, time_s - 2 * interval_s).position_m, -1.0)
    after = moved(motion_at(course, time_s).position_m, between_m, -1.0)
    return np.arctan2(dot(cross(before, after), up), dot(before, after) - dot(before, up) * dot(after, up))


def _line(time_s: float, position_m: Sequence[float], velocity_mps: Vector, reach_s: float, up: Vector) -> Course:
    cubics = np.zeros((1, POWERS, 3))
    cubics[0, :2] = position_m, velocity_mps
    return Course(np.array([time_s]), cubics, time_s - reach_s, time_s + reach_s, up)


@lru_cache(maxsize=16)
def _over_the_axis(frame: TrackFrame, height_m: float, speed_mps: float, first: int, last: int) -> Course:
    """Between two knots."""
    along_m = _STRAIGHT_KNOT_M * np.arange(first - 1, last + 2)
    latitudes_deg, longitudes_deg = np.array([frame.to_geodetic(each, 0.0) for each in along_m]).T
    positions_m = Earth.of(frame).point_m(latitudes_deg, longitudes_deg, frame.ground_elevation_m + height_m)
    time_s = along_m / speed_mps
    path = CubicHermiteSpline(time_s[1:-1], positions_m[1:-1], np.gradient(positions_m, time_s, axis=0)[1:-1])
    return Course(time_s[1:-2], path.c[::-1].transpose(1, 0, 2).copy(), -math.inf, math.inf, ZERO)


def _breaks_s(time_s: np.ndarray) -> np.ndarray:
    """Where the pieces of the path meet. Between fixes that are no closer than the knots, it passes through each."""
    steps_s = np.sort(time_s[1:] - time_s[:-1])
    every = round(2 * _KNOT_SPACING_S / (steps_s[len(steps_s) // 2] + steps_s[(len(steps_s) - 1) // 2]))
    inner_s = time_s[2:-2] if every < 2 or len(time_s) < 6 else time_s[-2 * every : 2 * every - 1 : -every][::-1]
    return np.concatenate([time_s[:1], inner_s, time_s[-1:]])
