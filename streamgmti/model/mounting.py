"""From the navigation system's clock and place to the pulses' clock and the antenna."""

import math
from collections import deque

from pymap3d import Ellipsoid

from streamgmti.config import Navigation
from streamgmti.model.navigation import Fix

_Triple = tuple[float, float, float]

_WGS84 = Ellipsoid.from_name("wgs84")
_ANGLES = ("heading_deg", "pitch_deg", "roll_deg")
_NO_VELOCITY = dict.fromkeys(("east_velocity_mps", "north_velocity_mps", "up_velocity_mps"))
# An angle that a fix lacks keeps its last value this long, which bridges attitude that comes once a second.
_HELD_S = 2.0
# The track is the chord over this long. Positions rounded to 0.1 m then turn it by under 0.1° at 100 m/s.
_CHORD_S = 1.0
# This bounds the memory if the fixes' times stand still. It is a second of the fastest inertial systems.
_MOST_CHORD_FIXES = 1000
# A shorter chord or a slower velocity is the noise of an aircraft that stands, and has no direction.
_SHORTEST_CHORD_M = 0.5
_SLOWEST_MPS = 0.5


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
        # The time and the value of each angle when it was last given.
        self._given = dict.fromkeys(_ANGLES, (-math.inf, 0.0))
        # The times and verticals of the latest fixes.
        self._trail: deque[tuple[float, _Triple]] = deque(maxlen=_MOST_CHORD_FIXES)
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
        self._heading_rad = next(
            (each for each in (heading_rad, track_rad, self._heading_rad) if each is not None), None
        )
        ahead_m, right_m, down_m = _levelled(self._arm_m, pitch_rad or 0.0, roll_rad or 0.0)
        self.placed = self._heading_rad is not None or not (ahead_m or right_m)
        east_m = north_m = 0.0
        if self._heading_rad is not None:
            sine = math.sin(self._heading_rad)
            cosine = math.cos(self._heading_rad)
            east_m = ahead_m * sine + right_m * cosine
            north_m = ahead_m * cosine - right_m * sine
        latitude_deg, longitude_deg = horizon.place_deg(east_m, north_m)
        place = {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg, "altitude_m": fix.altitude_m - down_m}
        return fix.model_copy(update={"time_s": fix.time_s + self._offset_s, **place, **_NO_VELOCITY})

    def _angle_rad(self, fix: Fix, name: str) -> float | None:
        """As this fix gives it, or one shortly before."""
        if (angle_deg := getattr(fix, name)) is not None:
            self._given[name] = fix.time_s, math.radians(angle_deg)
        given_s, angle_rad = self._given[name]
        return angle_rad if fix.time_s - given_s <= _HELD_S else None

    def _track_rad(self, fix: Fix, horizon: "_Horizon") -> float | None:
        """The direction of flight, clockwise from north: that of the velocity, or else from earlier fixes."""
        trail = self._trail
        trail.append((fix.time_s, horizon.up))
        while len(trail) > 2 and trail[1][0] <= fix.time_s - _CHORD_S:
            trail.popleft()
        east_mps = fix.east_velocity_mps
        north_mps = fix.north_velocity_mps
        if east_mps is not None and north_mps is not None and math.hypot(east_mps, north_mps) >= _SLOWEST_MPS:
            return math.atan2(east_mps, north_mps)
        east_m, north_m = horizon.east_north_m(trail[0][1])
        return math.atan2(-east_m, -north_m) if math.hypot(east_m, north_m) >= _SHORTEST_CHORD_M else None


class _Horizon:
    """Short level steps from a fix. Places are held as their verticals, which hold at the poles and the date line.

    `up` is the fix's vertical, a unit vector in Earth-centred coordinates.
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
        oblateness = 1 - (_WGS84.eccentricity * sine) ** 2
        normal_m = _WGS84.semimajor_axis / math.sqrt(oblateness)
        self._east_radius_m = normal_m + fix.altitude_m
        self._north_radius_m = normal_m * (1 - _WGS84.eccentricity**2) / oblateness + fix.altitude_m

    def place_deg(self, east_m: float, north_m: float) -> tuple[float, float]:
        """The latitude and longitude after a step."""
        east_rad = east_m / self._east_radius_m
        north_rad = north_m / self._north_radius_m
        x, y, z = (
            up + east_rad * east + north_rad * north
            for east, north, up in zip(self._east, self._north, self.up, strict=True)
        )
        return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))

    def east_north_m(self, up: _Triple) -> tuple[float, float]:
        """The step to the place with this vertical."""
        return _dot(up, self._east) * self._east_radius_m, _dot(up, self._north) * self._north_radius_m


def _levelled(arm_m: _Triple, pitch_rad: float, roll_rad: float) -> _Triple:
    """From the aircraft's forward, right and down to level ahead, level to the right and straight down."""
    forward_m, right_m, down_m = arm_m
    sine = math.sin(roll_rad)
    cosine = math.cos(roll_rad)
    right_m, down_m = right_m * cosine - down_m * sine, right_m * sine + down_m * cosine
    sine = math.sin(pitch_rad)
    cosine = math.cos(pitch_rad)
    return forward_m * cosine + down_m * sine, right_m, down_m * cosine - forward_m * sine


def _dot(first: _Triple, second: _Triple) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]
