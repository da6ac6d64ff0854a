"""The true path and attitude of the simulated aircraft, where its beam meets the ground, and what it reports as fixes.

Its *route* is the planned path: straight legs and circular turns. It *wanders* about that in four ways.
"""

import math
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamgmti.model.navigation import Fix
from streamgmti.simulation.scene import Scene
from streamgmti.simulation.seeds import Purpose, stream
from streamgmti.simulation.world import Box, World, level_part
from streamgmti.support.vectors import XYZ, Z

# The rows of `Aircraft.axes`.
FORWARD, ASIDE = range(2)
# For `Aircraft.box`, this many directions follow the curved edge of a footprint closely enough.
OUTLINE_DIRECTIONS = 9
# Each wander is a sum of two sinusoids. Their amplitudes add up to 1, so the scene's values are peaks.
_WANDER_AMPLITUDES = np.array([0.7, 0.3])
# Their periods are drawn from this range, which is about as long as a beam crossing or a few.
_WANDER_PERIODS_S = (4.0, 12.0)
# The velocity is the central difference of positions this long before and after, far under the wanders' periods.
_DIFFERENCE_S = 1e-3
# A place on a hill or on the curved Earth is moved toward its range this many times. On a plane, once is exact.
_GROUND_ROUNDS = 5
# The ground's echo asks twice about each of several instants in turn, so the latest so many are kept.
_KEPT_STANCES = 16


class _Wander(IntEnum):
    """Sway is sideways, heave is vertical, and surge is along the route."""

    SWAY = 0
    HEAVE = 1
    YAW = 2
    SURGE = 3


class _Route(NamedTuple):
    """The planned places at some times, and the courses there, from along track toward the look side."""

    place: np.ndarray
    course_rad: np.ndarray


class _Stance(NamedTuple):
    """The aircraft at one time: its `position`, its `place`, its `_nose`, and `World.level_axes` at that place."""

    position_m: np.ndarray
    under: np.ndarray
    nose: np.ndarray
    level_axes: np.ndarray


class Sight(NamedTuple):
    """Where the radar sees some places: their slant range, and how many beams they are ahead of its axis."""

    range_m: np.ndarray
    beams: np.ndarray


class Aircraft:
    """The flight of one scene. Its methods take times of any shape, which is the (...) of their results."""

    def __init__(self, scene: Scene, world: World) -> None:
        self._scene = scene
        self.world = world
        self._stance = lru_cache(maxsize=_KEPT_STANCES)(self._stance_at)
        self._pitch_rad = math.radians(scene.flight.pitch_deg)
        self._axis_cosine = math.sin(math.radians(scene.radar.squint_deg))

        random = stream(scene.seed, Purpose.WANDER)
        shape = len(_Wander), len(_WANDER_AMPLITUDES)
        self._rates_rad_per_s = 2 * np.pi / random.uniform(*_WANDER_PERIODS_S, shape)
        self._phases_rad = random.uniform(0, 2 * np.pi, shape)

        offset, drift = stream(scene.seed, Purpose.NAVIGATION_ERRORS).standard_normal((2, XYZ))
        self._navigation_offset_m = offset * scene.flight.navigation_error_m
        self._navigation_drift_mps = drift * scene.flight.navigation_error_mps

    def place(self, time_s: np.ndarray) -> np.ndarray:
        """The place on the ground under the aircraft."""
        flight = self._scene.flight
        route = self._route(time_s)
        # The scene gives the wander of the speed, whose integral has each sinusoid divided by its rate.
        integrating_s = 1 / self._rates_rad_per_s[_Wander.SURGE]
        surge_m = flight.speed_wander_mps * self._wander(_Wander.SURGE, time_s, integrating_s)
        sway_m = flight.sway_m * self._wander(_Wander.SWAY, time_s)
        return np.asarray(route.place + (surge_m + 1j * sway_m) * np.exp(1j * route.course_rad))

    def position(self, time_s: np.ndarray) -> np.ndarray:
        """(..., 3) in metres, on the world's axes. The heave is half as large as the sway."""
        heave_m = self._scene.flight.sway_m / 2 * self._wander(_Wander.HEAVE, time_s)
        return self.world.points(self.place(time_s), self._scene.platform.height_m + heave_m)

    def velocity(self, time_s: np.ndarray) -> np.ndarray:
        """(..., 3) in metres per second, on the world's axes."""
        return (self.position(time_s + _DIFFERENCE_S) - self.position(time_s - _DIFFERENCE_S)) / (2 * _DIFFERENCE_S)

    def axes(self, time_s: np.ndarray) -> np.ndarray:
        """(..., 2, 3) unit vectors on the world's axes.

        The phase centres lie along the row `FORWARD`. The row `ASIDE` is level, and points toward the look side.
        """
        nose = self._nose(time_s)
        climb = np.full(nose.shape, math.tan(self._pitch_rad))
        forward = np.stack([nose.real, nose.imag, climb], axis=-1) * math.cos(self._pitch_rad)
        aside = np.stack([-nose.imag, nose.real, np.zeros(nose.shape)], axis=-1)
        return np.asarray(np.stack([forward, aside], axis=-2) @ self.world.level_axes(self.place(time_s)))

    def sight(self, places: np.ndarray, time_s: np.ndarray) -> Sight:
        """Where the radar sees places on the ground, one for each time."""
        offset_m = self.world.surface(places) - self.position(time_s)
        range_m = np.linalg.norm(offset_m, axis=-1)
        cosine = np.sum(offset_m * self.axes(time_s)[..., FORWARD, :], axis=-1) / range_m
        return Sight(range_m, (cosine - self._axis_cosine) / self._scene.radar.beamwidth_rad)

    def places_seen(
        self, time_s: float, range_m: np.ndarray, beams: "float | np.ndarray", height_m: "float | np.ndarray | None"
    ) -> np.ndarray:
        """The inverse of `sight`: the places at these slant ranges and offsets, which broadcast with the height.

        They lie at `height_m`, or on the hills if that is None. Each round solves it for level ground at the height
        that the last one found. With R the range, u the direction cosine and D the drop from the aircraft, the place
        lies (R·u + D·sin pitch) / cos pitch ahead along the nose, and √(R² − D²) away.
        """
        world = self.world
        position_m, under, nose, level_axes = self._stance(time_s)
        cosine = np.clip(self._axis_cosine + beams * self._scene.radar.beamwidth_rad, -1, 1)

        places = np.asarray(under)
        for _ in range(1 if world.is_plane else _GROUND_ROUNDS):
            heights_m = world.hills_m(places) if height_m is None else height_m
            offset_m = (world.points(places, heights_m) - position_m) @ level_axes.T
            drop_m = -offset_m[..., Z]
            level_m = np.sqrt(np.maximum(range_m**2 - drop_m**2, 0))
            ahead_m = (range_m * cosine + drop_m * math.sin(self._pitch_rad)) / math.cos(self._pitch_rad)
            ahead_m = np.clip(ahead_m, -level_m, level_m)
            places = places + (ahead_m + 1j * np.sqrt(level_m**2 - ahead_m**2)) * nose - level_part(offset_m)
        return places

    def boxes(self, time_s: float, range_m: np.ndarray, beams: np.ndarray) -> list[Box]:
        """For each row of (box, direction) offsets, a box that holds the ground at each of them and of these ranges.

        It does so however high the hills are.
        """
        heights_m = self.world.relief_m * np.array([-1, 1])[:, None, None]
        places = self.places_seen(time_s, range_m, beams[:, None, :, None], heights_m)
        places_m = places.reshape(len(beams), -1, 1).view(float)
        return list(map(Box, places_m.min(axis=1), places_m.max(axis=1)))

    def fixes(self, start_s: float, stop_s: float) -> list[Fix]:
        """What the navigation reports, with its offset and drift, from `start_s` up to but not at `stop_s`."""
        flight = self._scene.flight
        numbers = np.arange(math.ceil(start_s * flight.navigation_hz), math.ceil(stop_s * flight.navigation_hz))
        if not len(numbers):
            return []

        times_s = numbers / flight.navigation_hz
        positions_m = self.position(times_s) + self._navigation_offset_m + np.outer(times_s, self._navigation_drift_mps)
        headings_deg = self.world.bearings_deg(positions_m, self.axes(times_s)[:, FORWARD])
        names = ("time_s", "latitude_deg", "longitude_deg", "altitude_m", "heading_deg")
        rows = np.column_stack([times_s, *self.world.geodetic(positions_m), headings_deg]).tolist()
        return [Fix(**dict(zip(names, row, strict=True)), pitch_deg=flight.pitch_deg) for row in rows]

    def _stance_at(self, time_s: float) -> _Stance:
        at_s = np.asarray(time_s)
        under = self.place(at_s)
        return _Stance(self.position(at_s), under, self._nose(at_s), self.world.level_axes(under))

    def _nose(self, time_s: np.ndarray) -> np.ndarray:
        """The level direction of the nose, as a complex number of size 1. Yaw turns it away from the look side."""
        flight = self._scene.flight
        yaw_rad = np.radians(flight.yaw_deg + flight.yaw_wander_deg * self._wander(_Wander.YAW, time_s))
        return np.exp(1j * np.asarray(self._route(time_s).course_rad - yaw_rad))

    def _wander(self, kind: _Wander, time_s: np.ndarray, scale: "float | np.ndarray" = 1.0) -> np.ndarray:
        """One wander, which stays within ±1 of its mean. `scale` multiplies each of its sinusoids."""
        waves = np.sin(np.multiply.outer(time_s, self._rates_rad_per_s[kind]) + self._phases_rad[kind])
        if kind != _Wander.YAW:
            # Positions start from zero, since the frame's origin is the aircraft at time 0.
            waves = waves - np.sin(self._phases_rad[kind])
        return np.asarray(waves @ (_WANDER_AMPLITUDES * scale))

    def _route(self, time_s: np.ndarray) -> _Route:
        """Add up as much of each leg and each turn as has been flown by these times.

        An arc of length s that turns by the angle a has a chord of s · sin(a/2) / (a/2), in the direction half way
        through the turn.
        """
        speed_mps = self._scene.platform.speed_mps
        place = np.zeros(np.shape(time_s), complex)
        course_rad = np.zeros(np.shape(time_s))
        leg_start_s = 0.0
        leg_rad = 0.0
        for turn in self._scene.flight.turns:
            place += speed_mps * np.clip(time_s - leg_start_s, 0, turn.start_s - leg_start_s) * np.exp(1j * leg_rad)
            turning_s = np.clip(time_s - turn.start_s, 0, turn.duration_s)
            turned_rad = math.radians(turn.angle_deg) * turning_s / turn.duration_s
            chord_m = speed_mps * turning_s * np.sinc(turned_rad / (2 * np.pi))
            place += chord_m * np.exp(1j * (leg_rad + turned_rad / 2))
            course_rad += turned_rad
            leg_start_s = turn.start_s + turn.duration_s
            leg_rad += math.radians(turn.angle_deg)

        before_start_s = np.minimum(time_s, 0)
        last_leg_s = np.maximum(time_s - leg_start_s, 0)
        return _Route(place + speed_mps * (before_start_s + last_leg_s * np.exp(1j * leg_rad)), course_rad)
