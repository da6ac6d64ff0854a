"""Where the aircraft is on the flight's axes: straight and level, or as its navigation says."""

import bisect
import itertools
import math
from collections import Counter, deque
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, CubicHermiteSpline, make_interp_spline, make_lsq_spline

from streamgmti.config import Config
from streamgmti.model.earth import PLANE, Earth
from streamgmti.model.geodesy import MEAN_RADIUS_M, TrackFrame
from streamgmti.model.navigation import Fix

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


class Pose(NamedTuple):
    """The aircraft at some instants, with three coordinates on the last axis: the flight's, or a site's."""

    time_s: np.ndarray
    position_m: np.ndarray
    velocity_mps: np.ndarray

    def select(self, index: "int | slice | np.ndarray") -> "Pose":
        return Pose(self.time_s[index], self.position_m[index], self.velocity_mps[index])


class Flight:
    """Fixes count only once `advance` has passed their time, so results do not depend on their arrival."""

    def __init__(self, config: Config, memory_s: float, counters: Counter[str]) -> None:
        self.frame = TrackFrame.of(config)
        self.earth = Earth.of(self.frame) if self.frame else PLANE
        self._config, self._counters = config, counters
        self._memory_s = memory_s + 2 * _TURN_INTERVAL_S + 1
        self._waiting: list[Fix] = []
        self._points: deque[tuple[float, ...]] = deque()
        self._attitude: Fix | None = None
        self._path: BSpline | None = None

    @property
    def has_fixes(self) -> bool:
        return bool(self._points)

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
            if fix.time_s >= max(
                time_s - self._memory_s, self._points[-1][0] + _MIN_SPACING_S if self._points else -math.inf
            ):
                self._take(fix)
        while len(self._points) > 4 and self._points[0][0] < time_s - self._memory_s:
            self._points.popleft()
        self._path = _spline(np.array(self._points)) if len(self._points) > 1 else None

    def _take(self, fix: Fix) -> None:
        """A fix that the aircraft cannot have reached is dropped. If all are, the one before them was at fault."""
        point = (fix.time_s, *self.earth.point_m(fix.latitude_deg, fix.longitude_deg, fix.altitude_m).tolist())
        if self._points and not self._plausible(
            math.dist(point[1:], self._points[-1][1:]), point[0] - self._points[-1][0]
        ):
            self._counters["fixes_dropped"] += 1
            if not self.stale(fix.time_s):
                return
            self._points.clear()
        self._points.append(point)
        self._attitude = fix

    def _plausible(self, distance_m: float, elapsed_s: float) -> bool:
        return 1 / _SPEED_RATIO < distance_m / elapsed_s / self._config.platform.speed_mps < _SPEED_RATIO

    def pose(self, time_s: "float | np.ndarray") -> Pose:
        times = np.asarray(time_s, float)
        if self._path is None:
            return self._nominal(times)
        held = np.clip(times, self._points[0][0] - _EXTRAPOLATION_S, self._points[-1][0] + _EXTRAPOLATION_S)
        return self._coasted(Pose(held, self._path(held), self._path(held, 1)), times)

    def _nominal(self, times: np.ndarray) -> Pose:
        """At the configured speed: from the only fix so far, or else at the configured height over the track's axis."""
        platform, position, velocity = self._config.platform, np.empty((*times.shape, 3)), np.empty((*times.shape, 3))
        if self.frame and (fix := self._attitude):
            place = fix.latitude_deg, fix.longitude_deg
            bearing_deg = self.frame.axis_bearing_deg(*place) if fix.heading_deg is None else fix.heading_deg
            position[...] = self._points[0][1:]
            velocity[...] = platform.speed_mps * self.earth.level_axes(*place, bearing_deg)[0]
            return self._coasted(Pose(np.asarray(fix.time_s), position, velocity), times)
        along_m = platform.speed_mps * times
        if self.frame and times.size:
            first, last = (math.floor(each / _STRAIGHT_KNOT_M) for each in (along_m.min(), along_m.max()))
            path = _straight_path(self.frame, platform.height_m, first, last + 1)
            return Pose(times, path(along_m), platform.speed_mps * path(along_m, 1))
        position[...], velocity[...] = (0, 0, platform.height_m), (platform.speed_mps, 0, 0)
        position[..., 0] = along_m
        return Pose(times, position, velocity)

    def _coasted(self, start: Pose, times: np.ndarray) -> Pose:
        """Flown on from each of the poses without a turn, around the Earth's curve."""
        elapsed_s = (times - start.time_s)[..., None]
        if not elapsed_s.any():
            return start
        rate = np.linalg.norm(start.velocity_mps, axis=-1, keepdims=True) / MEAN_RADIUS_M
        sine, cosine, up = np.sin(rate * elapsed_s), np.cos(rate * elapsed_s), self._up()
        position_m = start.position_m + start.velocity_mps * sine / rate - up * MEAN_RADIUS_M * (1 - cosine)
        return Pose(times, position_m, start.velocity_mps * cosine - up * MEAN_RADIUS_M * rate * sine)

    def _up(self) -> np.ndarray:
        """At the last fix."""
        return np.array(self.earth.locate(np.array(self._points[-1][1:])).up)

    def acceleration_mps2(self, time_s: float) -> np.ndarray:
        if self._path is None or time_s > self._points[-1][0] + _EXTRAPOLATION_S:
            return np.zeros(3)
        return np.asarray(self._path(time_s, 2))

    def beam_swing_rad(self, pose: Pose) -> np.ndarray:
        """How far yaw and pitch, measured from the flight path, swing the beam forward. Zero if not given."""
        if (fix := self._attitude) is None:
            return np.zeros(2)
        nose = self.earth.level_axes(fix.latitude_deg, fix.longitude_deg, fix.heading_deg or 0.0)
        ahead, aside, climb = nose @ pose.velocity_mps
        yaw = 0.0 if fix.heading_deg is None else math.atan2(aside, ahead)
        pitch = (
            0.0 if fix.pitch_deg is None else math.radians(fix.pitch_deg) - math.atan2(climb, math.hypot(ahead, aside))
        )
        return np.sin([yaw, pitch])

    def turning(self, time_s: float) -> bool:
        if self._path is None:
            return False
        interval = min(_TURN_INTERVAL_S, (time_s - self._points[0][0]) / 2)
        if interval < _TURN_INTERVAL_S / 2:
            return False
        before, after = np.diff(self.pose(time_s - interval * np.array([2, 1, 0])).position_m, axis=0)
        up = self._up()
        return abs(math.atan2(np.cross(before, after) @ up, before @ after - (before @ up) * (after @ up))) > _TURN_RAD

    def unsettled_s(self, time_s: float) -> float:
        """For how long up to `time_s` the path is too uncertain for a phase history: around and past the last fix.

        Between fixes that are further apart than the knots, the spline's last piece is out by centimetres.
        """
        if len(self._points) < 2:
            return 0.0
        last_s, spacing_s = self._points[-1][0], self._points[-1][0] - self._points[-2][0]
        lag_s = time_s - last_s + (spacing_s if spacing_s > _KNOT_SPACING_S else 0)
        return lag_s if 0 < lag_s < _LONGEST_LAG_S else 0.0

    def unguided_s(self, time_s: float) -> float:
        """For how long by `time_s` the flight has been taken as straight for want of fixes. Zero while they come."""
        if not self.has_fixes:
            return max(abs(time_s), _STALE_S)
        return time_s - self._points[-1][0] if self.stale(time_s) else 0.0

    def stale(self, time_s: float) -> bool:
        """Whether navigation was given and has stopped."""
        return self.has_fixes and time_s > self._points[-1][0] + _STALE_S

    def _frame_from(self, fixes: list[Fix]) -> TrackFrame | None:
        """The frame in which a straight flight through the first two good fixes was at the origin at time 0."""
        ground = self._config.platform.ground_elevation_m, self._config.radar.look_side
        for first, second in itertools.pairwise(fixes[:FIRST_FIXES]):
            north, elapsed_s = (
                TrackFrame(first.latitude_deg, first.longitude_deg, 0.0, *ground),
                second.time_s - first.time_s,
            )
            step = np.array(north.from_geodetic(second.latitude_deg, second.longitude_deg))
            if elapsed_s > 0 and self._plausible(math.hypot(*step), elapsed_s):
                origin = north.to_geodetic(*(-step * first.time_s / elapsed_s))
                heading = north.axis_bearing_deg(*origin) + north.side * math.degrees(math.atan2(step[1], step[0]))
                return TrackFrame(*origin, heading % 360, *ground)
        del self._waiting[: max(min(len(fixes), FIRST_FIXES) - 1, 0)]
        return None


def _time(fix: Fix) -> float:
    return fix.time_s


@lru_cache(maxsize=16)
def _straight_path(frame: TrackFrame, height_m: float, first: int, last: int) -> CubicHermiteSpline:
    """The position by distance along track, between two knots."""
    along_m = _STRAIGHT_KNOT_M * np.arange(first - 1, last + 2)
    latitudes_deg, longitudes_deg = np.array([frame.to_geodetic(each, 0.0) for each in along_m]).T
    positions_m = Earth.of(frame).point_m(latitudes_deg, longitudes_deg, frame.ground_elevation_m + height_m)
    return CubicHermiteSpline(along_m[1:-1], positions_m[1:-1], np.gradient(positions_m, along_m, axis=0)[1:-1])


def _spline(points: np.ndarray) -> BSpline:
    times, positions = points[:, 0], points[:, 1:]
    every = round(_KNOT_SPACING_S / np.median(np.diff(times)))
    if every < 2 or len(times) < 6:
        return make_interp_spline(times, positions, k=min(3, len(times) - 1))
    inner = times[-2 * every : 2 * every - 1 : -every][::-1]
    return make_lsq_spline(times, positions, np.concatenate([[times[0]] * 4, inner, [times[-1]] * 4]))
