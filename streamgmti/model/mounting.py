"""Moves fixes from the navigation system's clock and place to the pulses' clock and the antenna.

The lever arm between the two places is fixed to the airframe, so it turns with the aircraft's heading, pitch and roll.
Where the fixes give no heading, the direction of flight stands in for it.
"""

import math
from collections import deque
from typing import NamedTuple

from streamgmti.config import Navigation
from streamgmti.model.geodesy import WGS84
from streamgmti.model.navigation import Fix
from streamgmti.support.vectors import Vector, X, Y, Z

_ANGLES = ("heading_deg", "pitch_deg", "roll_deg")
_NO_VELOCITY = dict.fromkeys(("east_velocity_mps", "north_velocity_mps", "up_velocity_mps"))
# An angle that a fix lacks keeps its last value for this long. Chosen: it bridges attitude that comes once a second,
# and an older angle may be far out in a turn.
_HELD_S = 2.0
# Without velocities, the track is the chord over this long. Chosen: positions rounded to 0.1 m then turn it by under
# 0.1° at 100 m/s, and a longer chord lags more in a turn.
_CHORD_S = 1.0
# At most this many fixes are kept for that chord, which bounds the memory if their times stand still. It is a second
# of the fastest inertial systems.
_MOST_CHORD_FIXES = 1000
# A shorter chord than this has no direction. Chosen: it is the noise of an aircraft that stands.
_SHORTEST_CHORD_M = 0.5
# Nor has a slower velocity than this, which would cover that chord in its time.
_SLOWEST_MPS = _SHORTEST_CHORD_M / _CHORD_S


class _HeldAngle(NamedTuple):
    """An angle of the attitude, and the time of the last fix that gave it."""

    time_s: float
    angle_rad: float


class _PastFix(NamedTuple):
    """An earlier fix's time, and its place as `_Horizon.up`."""

    time_s: float
    up: Vector


class Mounting:
    """Applies `time_offset_s` and `lever_arm_m` to the fixes of one stream.

    `placed` says whether the last fix could be moved to the antenna. It is false while nothing has yet shown where the
    nose points, as at the first fix of a stream without headings and velocities. Such a fix is out by the lever arm,
    and must be left out of the path.
    """

    def __init__(self, settings: Navigation) -> None:
        self.placed = True
        self._offset_s = settings.time_offset_s
        self._arm_m = settings.lever_arm_m
        self._held = dict.fromkeys(_ANGLES, _HeldAngle(-math.inf, 0.0))
        # The fixes of the last `_CHORD_S`, oldest first.
        self._trail: deque[_PastFix] = deque(maxlen=_MOST_CHORD_FIXES)
        # Where the nose was last known to point.
        self._heading_rad: float | None = None

    def at_antenna(self, fix: Fix) -> Fix:
        """The fix on the pulses' clock and at the antenna. Call it with each fix in order of time.

        With a lever arm the velocity is left out: the antenna's differs from it by the aircraft's rate of turn times
        the arm, and fixes do not give that rate.
        """
        if not any(self._arm_m):
            return fix.model_copy(update={"time_s": fix.time_s + self._offset_s}) if self._offset_s else fix

        horizon = _Horizon(fix)
        heading_rad, pitch_rad, roll_rad = (self._angle_rad(fix, name) for name in _ANGLES)
        track_rad = self._track_rad(fix, horizon)
        if heading_rad is not None:
            self._heading_rad = heading_rad
        elif track_rad is not None:
            self._heading_rad = track_rad

        ahead_m, right_m, down_m = _levelled(self._arm_m, pitch_rad or 0.0, roll_rad or 0.0)
        self.placed = self._heading_rad is not None or not (ahead_m or right_m)
        east_m = 0.0
        north_m = 0.0
        if self._heading_rad is not None:
            north_m, east_m = _rotated(ahead_m, right_m, self._heading_rad)

        latitude_deg, longitude_deg = horizon.place_deg(east_m, north_m)
        place = {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg, "altitude_m": fix.altitude_m - down_m}
        return fix.model_copy(update={"time_s": fix.time_s + self._offset_s, **place, **_NO_VELOCITY})

    def _angle_rad(self, fix: Fix, name: str) -> float | None:
        """One of `_ANGLES`, as this fix gives it or as one did shortly before."""
        if (angle_deg := getattr(fix, name)) is not None:
            self._held[name] = _HeldAngle(fix.time_s, math.radians(angle_deg))
        held = self._held[name]
        return held.angle_rad if fix.time_s - held.time_s <= _HELD_S else None

    def _track_rad(self, fix: Fix, horizon: "_Horizon") -> float | None:
        """The direction of flight, clockwise from north: that of the velocity, or else from earlier fixes."""
        trail = self._trail
        trail.append(_PastFix(fix.time_s, horizon.up))
        while len(trail) > 2 and trail[1].time_s <= fix.time_s - _CHORD_S:
            trail.popleft()

        east_mps = fix.east_velocity_mps
        north_mps = fix.north_velocity_mps
        if east_mps is not None and north_mps is not None and math.hypot(east_mps, north_mps) >= _SLOWEST_MPS:
            return math.atan2(east_mps, north_mps)
        east_m, north_m = horizon.east_north_m(trail[0].up)
        return math.atan2(-east_m, -north_m) if math.hypot(east_m, north_m) >= _SHORTEST_CHORD_M else None


class _Horizon:
    """Short level steps from a fix. Places are held as their verticals, which hold at the poles and the date line.

    `up` is the fix's vertical, a unit vector in Earth-centred coordinates. A step turns it by the step's length over
    the radius of curvature.
    """

    def __init__(self, fix: Fix) -> None:
        latitude_rad = math.radians(fix.latitude_deg)
        longitude_rad = math.radians(fix.longitude_deg)
        sine = math.sin(latitude_rad)
        cosine = math.cos(latitude_rad)
        x = math.cos(longitude_rad)
        y = math.sin(longitude_rad)
        self._east = (-y, x, 0.0)
        self._north = (-sine * x, -sine * y, cosine)
        self.up = (cosine * x, cosine * y, sine)

        oblateness = 1 - (WGS84.eccentricity * sine) ** 2
        prime_radius_m = WGS84.semimajor_axis / math.sqrt(oblateness)
        self._east_radius_m = prime_radius_m + fix.altitude_m
        self._north_radius_m = prime_radius_m * (1 - WGS84.eccentricity**2) / oblateness + fix.altitude_m

    def place_deg(self, east_m: float, north_m: float) -> tuple[float, float]:
        """The latitude and longitude after a step."""
        east_rad = east_m / self._east_radius_m
        north_rad = north_m / self._north_radius_m
        x, y, z = (
            up + east_rad * east + north_rad * north
            for east, north, up in zip(self._east, self._north, self.up, strict=True)
        )
        return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))

    def east_north_m(self, up: Vector) -> tuple[float, float]:
        """The step to the place with this vertical."""
        return _dot(up, self._east) * self._east_radius_m, _dot(up, self._north) * self._north_radius_m


def _levelled(arm_m: Vector, pitch_rad: float, roll_rad: float) -> Vector:
    """Turn an arm from the aircraft's forward, right and down to level ahead, level to the right and straight down."""
    forward_m, wingward_m, floorward_m = arm_m
    right_m, below_m = _rotated(wingward_m, floorward_m, roll_rad)
    down_m, ahead_m = _rotated(below_m, forward_m, pitch_rad)
    return ahead_m, right_m, down_m


def _rotated(first: float, second: float, angle_rad: float) -> tuple[float, float]:
    """A vector in a plane, turned by an angle from the first axis toward the second."""
    sine = math.sin(angle_rad)
    cosine = math.cos(angle_rad)
    return first * cosine - second * sine, first * sine + second * cosine


def _dot(first: Vector, second: Vector) -> float:
    return first[X] * second[X] + first[Y] * second[Y] + first[Z] * second[Z]
