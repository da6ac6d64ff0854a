"""The true path and attitude of the simulated aircraft, on the world's axes."""

import math

import numpy as np

from streamgmti.model.navigation import Fix
from streamgmti.simulation.scene import Scene
from streamgmti.simulation.world import World

# Sway, heave, yaw and speed each wander as two sinusoids with periods in this range.
_PERIODS_S = (4.0, 12.0)
_STEP_S = 1e-3
# A point on a hill or on the curved Earth is moved toward its range this many times.
_GROUND_ROUNDS = 5


class Aircraft:
    def __init__(self, scene: Scene, world: World) -> None:
        self._scene = scene
        self.world = world
        random = np.random.default_rng([scene.seed, 1])
        self._rates = 2 * np.pi / random.uniform(*_PERIODS_S, (4, 2))
        self._phases = random.uniform(0, 2 * np.pi, (4, 2))
        errors = np.random.default_rng([scene.seed, 12]).standard_normal((2, 3))
        self._errors = errors * [[scene.flight.navigation_error_m], [scene.flight.navigation_error_mps]]

    def place(self, time_s: np.ndarray) -> np.ndarray:
        """Along + j · cross of the ground under it."""
        flight = self._scene.flight
        (place, heading) = self._route(time_s)
        surge = flight.speed_wander_mps * self._wander(3, time_s, 1 / self._rates[3])
        return np.asarray(place + (surge + 1j * flight.sway_m * self._wander(0, time_s)) * np.exp(1j * heading))

    def position(self, time_s: np.ndarray) -> np.ndarray:
        """(..., 3)."""
        height_m = self._scene.platform.height_m + self._scene.flight.sway_m / 2 * self._wander(1, time_s)
        return self.world.points(self.place(time_s), height_m)

    def velocity(self, time_s: np.ndarray) -> np.ndarray:
        return (self.position(time_s + _STEP_S) - self.position(time_s - _STEP_S)) / (2 * _STEP_S)

    def axes(self, time_s: np.ndarray) -> np.ndarray:
        """(..., 2, 3) unit vectors: that along which the phase centres lie, and the level one toward the look side."""
        nose = np.exp(1j * self._nose(time_s))
        pitch = math.radians(self._scene.flight.pitch_deg)
        forward = np.stack([nose.real, nose.imag, np.full(nose.shape, math.tan(pitch))], axis=-1) * math.cos(pitch)
        aside = np.stack([-nose.imag, nose.real, np.zeros(nose.shape)], axis=-1)
        return np.asarray(np.stack([forward, aside], axis=-2) @ self.world.level_axes(self.place(time_s)))

    def sight(self, places: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The range of places on the ground, one for each time, and their offset ahead of the axis in beamwidths."""
        radar = self._scene.radar
        offset = self.world.surface(places) - self.position(time_s)
        slant = np.linalg.norm(offset, axis=-1)
        cosine = np.sum(offset * self.axes(time_s)[..., 0, :], axis=-1) / slant
        return slant, (cosine - math.sin(math.radians(radar.squint_deg))) / radar.beamwidth_rad

    def ground_on_axis(
        self, time_s: float, range_m: np.ndarray, beams: "float | np.ndarray", height_m: "float | np.ndarray | None"
    ) -> np.ndarray:
        """The places at these ranges, so many beamwidths ahead of the beam's axis: at a height, or on the hills."""
        radar = self._scene.radar
        world = self.world
        at = np.asarray(time_s)
        position = self.position(at)
        under = self.place(at)
        nose = np.exp(1j * self._nose(at))
        level = world.level_axes(under)
        pitch = math.radians(self._scene.flight.pitch_deg)
        cosine = np.clip(math.sin(math.radians(radar.squint_deg)) + beams * radar.beamwidth_rad, -1, 1)
        places = np.asarray(under)
        for _ in range(1 if world.is_plane else _GROUND_ROUNDS):
            offset = (
                world.points(places, world.hills_m(places) if height_m is None else height_m) - position
            ) @ level.T
            drop = -offset[..., 2]
            reach = np.sqrt(np.maximum(range_m**2 - drop**2, 0))
            ahead = np.clip((range_m * cosine + drop * math.sin(pitch)) / math.cos(pitch), -reach, reach)
            places = places + (ahead + 1j * np.sqrt(reach**2 - ahead**2)) * nose - offset @ np.array([1, 1j, 0])
        return places

    def box(self, time_s: float, range_m: np.ndarray, beams: np.ndarray) -> np.ndarray:
        """(least/greatest, along/cross) of the ground at these ranges and offsets, however high the hills are."""
        heights_m = self.world.relief_m * np.array([-1, 1])[:, None, None]
        corners = self.ground_on_axis(time_s, range_m, beams[:, None], heights_m).reshape(-1, 1).view(float)
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    def fixes(self, start_s: float, stop_s: float) -> list[Fix]:
        """What the navigation reports from `start_s` up to but not at `stop_s`."""
        flight = self._scene.flight
        numbers = np.arange(math.ceil(start_s * flight.navigation_hz), math.ceil(stop_s * flight.navigation_hz))
        if not len(numbers):
            return []
        times = numbers / flight.navigation_hz
        positions = self.position(times) + self._errors[0] + np.outer(times, self._errors[1])
        headings = self.world.bearings_deg(positions, self.axes(times)[:, 0])
        names = ("time_s", "latitude_deg", "longitude_deg", "altitude_m", "heading_deg")
        rows = np.column_stack([times, *self.world.geodetic(positions), headings]).tolist()
        return [Fix(**dict(zip(names, row, strict=True)), pitch_deg=flight.pitch_deg) for row in rows]

    def _nose(self, time_s: np.ndarray) -> np.ndarray:
        flight = self._scene.flight
        return np.asarray(
            self._route(time_s)[1] - np.radians(flight.yaw_deg + flight.yaw_wander_deg * self._wander(2, time_s))
        )

    def _wander(self, kind: int, time_s: np.ndarray, scale: "float | np.ndarray" = 1.0) -> np.ndarray:
        """Within ±1 of its mean. Positions start from zero, since the frame's origin is the aircraft at time 0."""
        waves = np.sin(np.multiply.outer(time_s, self._rates[kind]) + self._phases[kind])
        return np.asarray((waves - (kind != 2) * np.sin(self._phases[kind])) @ (np.array([0.7, 0.3]) * scale))

    def _route(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Straight legs and circular arcs: the place as a complex number, and the heading."""
        speed = self._scene.platform.speed_mps
        place = np.zeros(np.shape(time_s), complex)
        heading = np.zeros(np.shape(time_s))
        start_s = 0.0
        course = 0.0
        flown = np.minimum(time_s, 0)
        for turn in self._scene.flight.turns:
            place += speed * np.clip(time_s - start_s, 0, turn.start_s - start_s) * np.exp(1j * course)
            turning = np.clip(time_s - turn.start_s, 0, turn.duration_s)
            angle = math.radians(turn.angle_deg) * turning / turn.duration_s
            place += speed * turning * np.sinc(angle / (2 * np.pi)) * np.exp(1j * (course + angle / 2))
            heading += angle
            start_s = turn.start_s + turn.duration_s
            course = course + math.radians(turn.angle_deg)
        return place + speed * (flown + np.maximum(time_s - start_s, 0) * np.exp(1j * course)), heading
