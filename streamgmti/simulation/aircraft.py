"""The true path and attitude of the simulated aircraft, in the track frame."""

import math

import numpy as np

from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.navigation import Fix
from streamgmti.simulation.scene import Scene

# Sway, heave, yaw and speed each wander as two sinusoids with periods in this range.
_PERIODS_S = (4.0, 12.0)
_STEP_S = 1e-3


class Aircraft:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        random = np.random.default_rng([scene.seed, 1])
        self._rates = 2 * np.pi / random.uniform(*_PERIODS_S, (4, 2))
        self._phases = random.uniform(0, 2 * np.pi, (4, 2))

    def position(self, time_s: np.ndarray) -> np.ndarray:
        """(..., 3) along track, cross track and height."""
        flight = self._scene.flight
        place, heading = self._route(time_s)
        surge = flight.speed_wander_mps * self._wander(3, time_s, 1 / self._rates[3])
        place = place + (surge + 1j * flight.sway_m * self._wander(0, time_s)) * np.exp(1j * heading)
        height = self._scene.platform.height_m + flight.sway_m / 2 * self._wander(1, time_s)
        return np.stack([place.real, place.imag, height], axis=-1)

    def velocity(self, time_s: np.ndarray) -> np.ndarray:
        return (self.position(time_s + _STEP_S) - self.position(time_s - _STEP_S)) / (2 * _STEP_S)

    def axis(self, time_s: np.ndarray) -> np.ndarray:
        """(..., 3) unit vector along which the phase centres lie."""
        nose, pitch = self._nose(time_s), math.radians(self._scene.flight.pitch_deg)
        level = math.cos(pitch)
        return np.stack([level * np.cos(nose), level * np.sin(nose), np.full(nose.shape, math.sin(pitch))], axis=-1)

    def ground_on_axis(self, time_s: float, range_m: np.ndarray, beams: float = 0.0) -> np.ndarray:
        """(..., 2) ground points at these ranges, so many beamwidths ahead of the beam's axis."""
        radar, at = self._scene.radar, np.asarray(time_s)
        position, axis = self.position(at), self.axis(at)
        cosine = np.clip(math.sin(math.radians(radar.squint_deg)) + beams * radar.beamwidth_rad, -1, 1)
        level = math.hypot(axis[0], axis[1])
        reach = np.sqrt(np.maximum(range_m**2 - position[2] ** 2, 0))
        ahead = np.clip((range_m * cosine + position[2] * axis[2]) / level, -reach, reach)
        place = complex(*position[:2]) + (ahead + 1j * np.sqrt(reach**2 - ahead**2)) * complex(*axis[:2]) / level
        return np.stack([place.real, place.imag], axis=-1)

    def fixes(self, start_s: float, stop_s: float) -> list[Fix]:
        """What the navigation reports from `start_s` up to but not at `stop_s`."""
        rate, frame = self._scene.flight.navigation_hz, TrackFrame.of(self._scene.config)
        if not rate or frame is None:
            return []
        times = np.arange(math.ceil(start_s * rate), math.ceil(stop_s * rate)) / rate
        fixes = []
        for time, (along, cross, height), nose in zip(times, self.position(times), self._nose(times), strict=True):
            latitude, longitude = frame.to_geodetic(along, cross)
            fixes.append(
                Fix(
                    time_s=time,
                    latitude_deg=latitude,
                    longitude_deg=longitude,
                    altitude_m=height + frame.ground_elevation_m,
                    heading_deg=frame.bearing_deg(along, cross, nose),
                    pitch_deg=self._scene.flight.pitch_deg,
                )
            )
        return fixes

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
        place, heading, start_s, course = (np.zeros(np.shape(time_s), complex), np.zeros(np.shape(time_s)), 0.0, 0.0)
        flown = np.minimum(time_s, 0)
        for turn in self._scene.flight.turns:
            place += speed * np.clip(time_s - start_s, 0, turn.start_s - start_s) * np.exp(1j * course)
            turning = np.clip(time_s - turn.start_s, 0, turn.duration_s)
            angle = math.radians(turn.angle_deg) * turning / turn.duration_s
            place += speed * turning * np.sinc(angle / (2 * np.pi)) * np.exp(1j * (course + angle / 2))
            heading += angle
            start_s, course = turn.start_s + turn.duration_s, course + math.radians(turn.angle_deg)
        return place + speed * (flown + np.maximum(time_s - start_s, 0) * np.exp(1j * course)), heading
