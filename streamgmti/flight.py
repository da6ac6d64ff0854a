"""Where the aircraft is in the track frame: straight and level, or as its navigation says."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline, make_lsq_spline

from streamgmti.config import Config
from streamgmti.geodesy import TrackFrame
from streamgmti.navigation import Fix

MAX_WAITING_FIXES = 100_000
# Fixes closer than this add nothing to the path of an aircraft.
_MIN_SPACING_S = 0.019
# The path is a cubic spline with knots this far apart, which smooths the noise of faster fixes.
_KNOT_SPACING_S = 0.2
# Past the last fix the spline holds this long, and then the path runs straight on.
_EXTRAPOLATION_S = 0.25
_STALE_S = 3.0
# A turn changes the mean track by more than this from one interval to the next. Sway does not.
_TURN_INTERVAL_S, _TURN_RAD = 2.0, math.radians(2.5)


class Pose(NamedTuple):
    """The aircraft at some instants: along track, cross track and height on the last axis."""

    time_s: np.ndarray
    position_m: np.ndarray
    velocity_mps: np.ndarray

    def select(self, index: "int | slice | np.ndarray") -> "Pose":
        return Pose(self.time_s[index], self.position_m[index], self.velocity_mps[index])


class Flight:
    """Fixes count only once `advance` has passed their time, so results do not depend on their arrival."""

    def __init__(self, config: Config, memory_s: float) -> None:
        self.frame = TrackFrame.of(config)
        self._config = config
        self._memory_s = memory_s + 2 * _TURN_INTERVAL_S + 1
        self._waiting: deque[Fix] = deque()
        self._latest_s = -math.inf
        self._points: deque[tuple[float, float, float, float]] = deque()
        self._attitude: deque[Fix] = deque(maxlen=2)
        self._path: BSpline | None = None

    def add(self, fixes: Iterable[Fix]) -> int:
        """Queue fixes in time order. Returns how many found the queue full."""
        refused = 0
        for fix in fixes:
            if fix.time_s < self._latest_s + _MIN_SPACING_S:
                continue
            if len(self._waiting) >= MAX_WAITING_FIXES:
                refused += 1
            else:
                self._waiting.append(fix)
                self._latest_s = fix.time_s
        return refused

    def advance(self, time_s: float) -> None:
        """Take in the fixes up to `time_s`."""
        if self.frame is None:
            self.frame = self._frame_from_fixes(time_s)
        if self.frame is None or not self._waiting or self._waiting[0].time_s > time_s:
            return
        while self._waiting and self._waiting[0].time_s <= time_s:
            fix = self._waiting.popleft()
            if fix.time_s >= time_s - self._memory_s:
                along, cross = self.frame.from_geodetic(fix.latitude_deg, fix.longitude_deg)
                self._points.append((fix.time_s, along, cross, fix.altitude_m - self.frame.ground_elevation_m))
                self._attitude.append(fix)
        while len(self._points) > 4 and self._points[0][0] < time_s - self._memory_s:
            self._points.popleft()
        if len(self._points) > 1:
            self._path = _spline(np.array(self._points))

    def pose(self, time_s: "float | np.ndarray") -> Pose:
        times = np.asarray(time_s, float)
        if self._path is None:
            platform = self._config.platform
            start_s, *start = self._points[0] if self._points else (0.0, 0.0, 0.0, platform.height_m)
            position, velocity = np.empty((*times.shape, 3)), np.empty((*times.shape, 3))
            position[...], velocity[...] = start, (platform.speed_mps, 0, 0)
            position[..., 0] += platform.speed_mps * (times - start_s)
            return Pose(times, position, velocity)
        held = np.clip(times, self._points[0][0] - _EXTRAPOLATION_S, self._points[-1][0] + _EXTRAPOLATION_S)
        velocity = self._path(held, 1)
        return Pose(times, self._path(held) + velocity * (times - held)[..., None], velocity)

    def acceleration_mps2(self, time_s: float) -> np.ndarray:
        if self._path is None or time_s > self._points[-1][0] + _EXTRAPOLATION_S:
            return np.zeros(3)
        return np.asarray(self._path(time_s, 2))

    def beam_swing_rad(self, pose: Pose) -> np.ndarray:
        """How far yaw and pitch, measured from the flight path, swing the beam forward. Zero if not given."""
        if not self._attitude or self.frame is None:
            return np.zeros(2)
        fix, (along, cross, climb) = self._attitude[-1], pose.velocity_mps
        yaw = pitch = 0.0
        if fix.heading_deg is not None:
            nose = self.frame.direction_rad(pose.position_m[0], pose.position_m[1], fix.heading_deg)
            yaw = math.remainder(math.atan2(cross, along) - nose, math.tau)
        if fix.pitch_deg is not None:
            pitch = math.radians(fix.pitch_deg) - math.atan2(climb, math.hypot(along, cross))
        return np.sin([yaw, pitch])

    def turning(self, time_s: float) -> bool:
        if self._path is None:
            return False
        interval = min(_TURN_INTERVAL_S, (time_s - self._points[0][0]) / 2)
        if interval < _TURN_INTERVAL_S / 2:
            return False
        points = self.pose(time_s - interval * np.array([2, 1, 0])).position_m
        before, after = np.diff(points[:, 0] + 1j * points[:, 1])
        return abs(np.angle(after * np.conj(before))) > _TURN_RAD

    def stale(self, time_s: float) -> bool:
        """Whether navigation was given and has stopped."""
        return bool(self._points) and time_s > self._points[-1][0] + _STALE_S

    def _frame_from_fixes(self, time_s: float) -> TrackFrame | None:
        """The frame in which a straight flight through the first fixes was at the origin at time 0."""
        if len(self._waiting) < 2 or self._waiting[1].time_s > time_s:
            return None
        first, second = self._waiting[0], self._waiting[1]
        ground = self._config.platform.ground_elevation_m, self._config.radar.look_side
        north = TrackFrame(first.latitude_deg, first.longitude_deg, 0.0, *ground)
        step = np.array(north.from_geodetic(second.latitude_deg, second.longitude_deg))
        origin = -step * first.time_s / (second.time_s - first.time_s)
        heading = north.bearing_deg(origin[0], origin[1], math.atan2(step[1], step[0]))
        return TrackFrame(*north.to_geodetic(*origin), heading, *ground)


def _spline(points: np.ndarray) -> BSpline:
    times, positions = points[:, 0], points[:, 1:]
    every = round(_KNOT_SPACING_S / np.median(np.diff(times)))
    if every < 2 or len(times) < 6:
        return make_interp_spline(times, positions, k=min(3, len(times) - 1))
    inner = times[-2 * every : 2 * every - 1 : -every][::-1]
    return make_lsq_spline(times, positions, np.concatenate([[times[0]] * 4, inner, [times[-1]] * 4]))
