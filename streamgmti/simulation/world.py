"""The simulated Earth and its hills: where the track frame's places lie in space.

A place is reached by integrating the geodesic from the origin, which shares no formula with the processor's geodesy.
Points are on Cartesian axes that at the origin point along track, across it and up.
"""

import math
from typing import NamedTuple

import numpy as np
import pymap3d

from streamgmti.simulation.scene import Scene
from streamgmti.support.jit import kernel

# The geodesic is integrated in equal steps of at most this, each good to 0.1 mm. So many reach as far as the flight.
_STEP_M = 100_000.0
# The hills are a sum of this many plane waves.
_HILL_WAVES = 12
# The map is inverted until it is this close, in at most so many steps.
_CLOSE_M = 1e-3
_MOST_STEPS = 50
# The Earth's, which scales a distance at the scene's elevation down to the ellipsoid.
_MEAN_RADIUS_M = 6_371_000.0


class _Globe(NamedTuple):
    """`origin_m`, on the ellipsoid, and the rows of `axes` are Earth-centred. `shape` is 1 / radius² by axis."""

    shape: np.ndarray
    origin_m: np.ndarray
    axes: np.ndarray
    elevation_m: float
    steps: int


class World:
    """Places are complex: along + j · cross. Heights count from `ground_elevation_m`. No hill passes `relief_m`."""

    def __init__(self, scene: Scene) -> None:
        random = np.random.default_rng([scene.seed, 8])
        platform = scene.platform
        lengths_m = scene.ground.hills_length_m * 2 ** random.uniform(-1, 1, _HILL_WAVES)
        self._waves = 2 * np.pi / lengths_m * np.exp(2j * np.pi * random.random(_HILL_WAVES))
        self._swings_m = scene.ground.hills_m * lengths_m * np.sqrt(2 / np.sum(lengths_m**2))
        self._phases = random.uniform(0, 2 * np.pi, _HILL_WAVES)
        self.relief_m = float(self._swings_m.sum())
        self.side = 1 if scene.radar.look_side == "right" else -1
        self._globe: _Globe | None = None
        if platform.latitude_deg is not None and platform.heading_deg is not None:
            at = (platform.latitude_deg, platform.longitude_deg)
            ellipsoid = pymap3d.Ellipsoid.from_name("wgs84")
            bearings = np.radians(platform.heading_deg + np.array([0, 90 * self.side]))
            axes = pymap3d.enu2uvw(np.append(np.sin(bearings), 0), np.append(np.cos(bearings), 0), np.eye(3)[2], *at)
            radii_m = np.array([ellipsoid.semimajor_axis, ellipsoid.semimajor_axis, ellipsoid.semiminor_axis])
            steps = math.ceil((platform.speed_mps * scene.duration_s + 2 * scene.mid_range_m) / _STEP_M)
            origin_m = np.array(pymap3d.geodetic2ecef(*at, 0.0))
            self._globe = _Globe(radii_m**-2, origin_m, np.array(axes).T.copy(), platform.ground_elevation_m, steps)

    @property
    def is_plane(self) -> bool:
        return self._globe is None and not self.relief_m

    def hills_m(self, places: np.ndarray) -> np.ndarray:
        if not self.relief_m:
            return np.zeros(np.shape(places))
        return np.asarray(np.sin(np.multiply.outer(places, self._waves.conj()).real + self._phases) @ self._swings_m)

    def points(self, places: "complex | np.ndarray", heights_m: "float | np.ndarray") -> np.ndarray:
        """(..., 3) at these heights over the places."""
        places, heights_m = np.broadcast_arrays(np.asarray(places, complex), np.asarray(heights_m, float))
        if self._globe is None:
            return np.stack([places.real, places.imag, heights_m], axis=-1)
        return _on_globe(self._globe, places.flatten(), heights_m.flatten()).reshape(*places.shape, 3)

    def surface(self, places: np.ndarray) -> np.ndarray:
        """(..., 3) on the ground."""
        return self.points(places, self.hills_m(places))

    def level_axes(self, places: np.ndarray) -> np.ndarray:
        """(..., 3, 3) unit rows at the places: level along track, level across it, and up."""
        points = self.points(np.add.outer(places, [0, 1, 0]), np.array([0, 0, 1]))
        up = points[..., 2, :] - points[..., 0, :]
        along = points[..., 1, :] - points[..., 0, :]
        along -= np.sum(along * up, axis=-1, keepdims=True) * up
        along /= np.linalg.norm(along, axis=-1, keepdims=True)
        return np.stack([along, np.cross(up, along), up], axis=-2)

    def geodetic(self, points: np.ndarray) -> np.ndarray:
        """(latitude/longitude/height, ...) of (..., 3) points, in degrees and metres above the ellipsoid."""
        assert self._globe is not None
        origin_m = self._globe.origin_m + self._globe.elevation_m * self._globe.axes[2]
        return np.array(pymap3d.ecef2geodetic(*np.moveaxis(origin_m + points @ self._globe.axes, -1, 0)))

    def bearings_deg(self, points: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Of (n, 3) directions at (n, 3) points, clockwise from true north."""
        assert self._globe is not None
        east, north, _ = pymap3d.ecef2enuv(*(directions @ self._globe.axes).T, *self.geodetic(points)[:2])
        return np.asarray(np.degrees(np.arctan2(east, north)) % 360)

    def places_at(self, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> np.ndarray:
        """The inverse of `points` and `geodetic`, for the half of the Earth around the origin."""
        assert self._globe is not None
        globe = self._globe
        places = np.zeros(np.shape(latitudes_deg), complex)
        wanted_m = np.stack(pymap3d.geodetic2ecef(latitudes_deg, longitudes_deg, 0.0), axis=-1) - globe.origin_m
        for _ in range(_MOST_STEPS):
            step = (wanted_m @ globe.axes.T - self.points(places, -globe.elevation_m)) @ np.array([1, 1j, 0])
            places += step
            if np.abs(step).max() < _CLOSE_M:
                break
        return places


@kernel
def _on_globe(globe: _Globe, places: np.ndarray, heights_m: np.ndarray) -> np.ndarray:
    """Runge and Kutta's fourth order on x″ = −(x′ᵀ·S·x′ / |S·x|²) · S·x, with S the ellipsoid's `shape`."""
    out = np.empty((len(places), 3))
    shape = globe.shape
    axes = globe.axes
    x = np.empty(3)
    v = np.empty(3)
    trial_x = np.empty(3)
    trial_v = np.empty(3)
    sum_x = np.empty(3)
    sum_v = np.empty(3)
    for n in range(len(places)):
        # Distances are true on the ground, which lies above the ellipsoid. Each step takes one unit of time.
        step = places[n] / (1 + globe.elevation_m / _MEAN_RADIUS_M) / globe.steps
        for k in range(3):
            x[k] = globe.origin_m[k]
            v[k] = step.real * axes[0, k] + step.imag * axes[1, k]
        for _ in range(globe.steps):
            for k in range(3):
                trial_x[k] = x[k]
                trial_v[k] = v[k]
                sum_x[k] = 0.0
                sum_v[k] = 0.0
            for weight, ahead in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
                bend = -_sum_of_squares(trial_v, shape, 1) / _sum_of_squares(trial_x, shape, 2)
                for k in range(3):
                    turn = bend * shape[k] * trial_x[k]
                    sum_x[k] += weight * trial_v[k]
                    sum_v[k] += weight * turn
                    trial_x[k] = x[k] + ahead * trial_v[k]
                    trial_v[k] = v[k] + ahead * turn
            for k in range(3):
                x[k] += sum_x[k]
                v[k] += sum_v[k]
        lift = (globe.elevation_m + heights_m[n]) / np.sqrt(_sum_of_squares(x, shape, 2))
        for axis in range(3):
            out[n, axis] = -globe.elevation_m * (axis == 2)
            for k in range(3):
                out[n, axis] += axes[axis, k] * (x[k] - globe.origin_m[k] + lift * shape[k] * x[k])
    return out


@kernel
def _sum_of_squares(vector: np.ndarray, weights: np.ndarray, power: int) -> float:
    total = 0.0
    for k in range(3):
        total += vector[k] ** 2 * (weights[k] if power == 1 else weights[k] ** 2)
    return total
