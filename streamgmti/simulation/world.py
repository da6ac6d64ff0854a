"""The simulated Earth and its hills: where the track frame's places lie in space.

A place is reached by integrating the geodesic from the origin, which shares no formula with the processor's geodesy.
The *world's axes* are Cartesian. They start from the ground under the aircraft at time 0, and there they point along
track, across it toward the look side, and up. In a scene without a latitude and longitude, the Earth is a plane.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymap3d

from streamgmti.simulation.scene import Scene
from streamgmti.simulation.seeds import Purpose, stream
from streamgmti.support.jit import kernel
from streamgmti.support.units import FULL_TURN_DEG, QUARTER_TURN_DEG
from streamgmti.support.vectors import XYZ, X, Y, Z

# The geodesic is integrated in equal steps of at most this, each good to 0.1 mm. So many reach as far as the flight.
_GEODESIC_STEP_M = 100_000.0
# The stages of Runge and Kutta's fourth order: each one's weight, and how far into the step the next one is taken.
_RUNGE_KUTTA_STAGES = ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0))
# The hills are a sum of this many plane waves. Fewer would look regular, and each costs a sine at every point.
_HILL_WAVES = 12
# `World.places_at` iterates until its steps are shorter than this.
_CLOSE_M = 1e-3
# It gives up after this many steps. Only places that are thousands of kilometres away need more than a few.
_MOST_STEPS = 50
# The Earth's mean radius, which scales a distance at the scene's elevation down to the ellipsoid.
_MEAN_RADIUS_M = 6_371_000.0


class Box(NamedTuple):
    """A rectangle of the track frame, by its least and its greatest corner. Each is (along, cross) in metres."""

    low_m: np.ndarray
    high_m: np.ndarray

    @staticmethod
    def around(boxes: Sequence["Box"], margin_m: "float | np.ndarray") -> "Box":
        """The least box that holds all of these, widened on each side by a margin, which may differ by axis."""
        low_m = np.min([box.low_m for box in boxes], axis=0)
        high_m = np.max([box.high_m for box in boxes], axis=0)
        return Box(low_m - margin_m, high_m + margin_m)

    def holds(self, places: np.ndarray, slack_m: "float | np.ndarray" = 0.0) -> np.ndarray:
        """Whether each place lies inside, or outside by less than its slack."""
        along = (places.real > self.low_m[X] - slack_m) & (places.real < self.high_m[X] + slack_m)
        across = (places.imag > self.low_m[Y] - slack_m) & (places.imag < self.high_m[Y] + slack_m)
        return np.asarray(along & across)


class _Globe(NamedTuple):
    """The WGS84 ellipsoid and the scene's position on it, in Earth-centred coordinates.

    `shape` (3,) is 1 / radius² on each axis. `origin_m` (3,) lies on the ellipsoid, `elevation_m` under the world's
    origin. The rows of `axes` (3, 3) are the world's axes. Every geodesic is integrated in `steps` steps.
    """

    shape: np.ndarray
    origin_m: np.ndarray
    axes: np.ndarray
    elevation_m: float
    steps: int


class World:
    """The ground of one scene. Heights count from `platform.ground_elevation_m`.

    No hill is higher, and no valley deeper, than `relief_m`. `side` is 1 if the radar looks right, and −1 if left.
    """

    def __init__(self, scene: Scene) -> None:
        random = stream(scene.seed, Purpose.HILLS)
        lengths_m = scene.ground.hills_length_m * 2 ** random.uniform(-1, 1, _HILL_WAVES)
        self._wavenumbers = 2 * np.pi / lengths_m * np.exp(2j * np.pi * random.random(_HILL_WAVES))
        # Each wave's amplitude is in proportion to its length, and together they have the asked rms.
        self._amplitudes_m = scene.ground.hills_m * lengths_m * np.sqrt(2 / np.sum(lengths_m**2))
        self._phases_rad = random.uniform(0, 2 * np.pi, _HILL_WAVES)
        self.relief_m = float(self._amplitudes_m.sum())

        self.side = 1 if scene.radar.look_side == "right" else -1
        self._globe = _globe_of(scene, self.side)

    @property
    def is_plane(self) -> bool:
        return self._globe is None and not self.relief_m

    def hills_m(self, places: np.ndarray) -> np.ndarray:
        """The height of the ground at each place."""
        if not self.relief_m:
            return np.zeros(np.shape(places))
        phases_rad = np.multiply.outer(places, self._wavenumbers.conj()).real + self._phases_rad
        return np.asarray(np.sin(phases_rad) @ self._amplitudes_m)

    def points(self, places: "complex | np.ndarray", heights_m: "float | np.ndarray") -> np.ndarray:
        """The (..., 3) points at these heights over the places."""
        places, heights_m = np.broadcast_arrays(np.asarray(places, complex), np.asarray(heights_m, float))
        if self._globe is None:
            return np.stack([places.real, places.imag, heights_m], axis=-1)
        return _on_globe(self._globe, places.flatten(), heights_m.flatten()).reshape(*places.shape, XYZ)

    def surface(self, places: np.ndarray) -> np.ndarray:
        """The (..., 3) points on the ground at these places."""
        return self.points(places, self.hills_m(places))

    def level_axes(self, places: np.ndarray) -> np.ndarray:
        """(..., 3, 3) unit rows at the places: level along track, level across it, and up."""
        # Each place itself, the point a metre further along track, and the point a metre above.
        points = self.points(np.add.outer(places, [0, 1, 0]), np.array([0, 0, 1]))
        here, ahead, above = np.moveaxis(points, -2, 0)
        up = above - here
        along = ahead - here
        along -= np.sum(along * up, axis=-1, keepdims=True) * up
        along /= np.linalg.norm(along, axis=-1, keepdims=True)
        return np.stack([along, np.cross(up, along), up], axis=-2)

    def geodetic(self, points: np.ndarray) -> np.ndarray:
        """(latitude/longitude/height, ...) of (..., 3) points, in degrees and metres above the ellipsoid."""
        assert self._globe is not None
        origin_m = self._globe.origin_m + self._globe.elevation_m * self._globe.axes[Z]
        return np.array(pymap3d.ecef2geodetic(*np.moveaxis(origin_m + points @ self._globe.axes, -1, 0)))

    def bearings_deg(self, points: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The bearings, clockwise from true north, of (n, 3) directions at (n, 3) points."""
        assert self._globe is not None
        latitudes_deg, longitudes_deg, _ = self.geodetic(points)
        east, north, _ = pymap3d.ecef2enuv(*(directions @ self._globe.axes).T, latitudes_deg, longitudes_deg)
        return np.asarray(np.degrees(np.arctan2(east, north)) % FULL_TURN_DEG)

    def places_at(self, latitudes_deg: np.ndarray, longitudes_deg: np.ndarray) -> np.ndarray:
        """The inverse of `points` and `geodetic`, for the half of the Earth around the origin."""
        assert self._globe is not None
        globe = self._globe
        places = np.zeros(np.shape(latitudes_deg), complex)
        wanted_m = np.stack(pymap3d.geodetic2ecef(latitudes_deg, longitudes_deg, 0.0), axis=-1) - globe.origin_m
        for _ in range(_MOST_STEPS):
            step_m = level_part(wanted_m @ globe.axes.T - self.points(places, -globe.elevation_m))
            places += step_m
            if np.abs(step_m).max() < _CLOSE_M:
                break
        return places


def level_part(vectors: np.ndarray) -> np.ndarray:
    """x + j·y of (..., 3) vectors."""
    return np.asarray(vectors @ np.array([1, 1j, 0]))


def _globe_of(scene: Scene, side: int) -> _Globe | None:
    """Place the scene on the ellipsoid. None if it does not say where it lies."""
    platform = scene.platform
    if platform.latitude_deg is None or platform.heading_deg is None:
        return None

    origin_deg = platform.latitude_deg, platform.longitude_deg
    bearings_rad = np.radians(platform.heading_deg + np.array([0, QUARTER_TURN_DEG * side]))
    # The parts of the world's three axes that point east, north and up.
    east = np.append(np.sin(bearings_rad), 0)
    north = np.append(np.cos(bearings_rad), 0)
    up = np.array([0.0, 0.0, 1.0])

    ellipsoid = pymap3d.Ellipsoid.from_name("wgs84")
    radii_m = np.array([ellipsoid.semimajor_axis, ellipsoid.semimajor_axis, ellipsoid.semiminor_axis])
    reach_m = platform.speed_mps * scene.duration_s + 2 * scene.mid_range_m
    return _Globe(
        shape=radii_m**-2,
        origin_m=np.array(pymap3d.geodetic2ecef(*origin_deg, 0.0)),
        axes=np.array(pymap3d.enu2uvw(east, north, up, *origin_deg)).T.copy(),
        elevation_m=platform.ground_elevation_m,
        steps=math.ceil(reach_m / _GEODESIC_STEP_M),
    )


@kernel
def _on_globe(globe: _Globe, places: np.ndarray, heights_m: np.ndarray) -> np.ndarray:
    """The (place, 3) points at these heights over the places, on the world's axes.

    With S the diagonal matrix of the ellipsoid's `shape`, S·x is its normal at x, and a geodesic obeys

        x″ = −(x′ᵀ·S·x′ / |S·x|²) · S·x.

    That is integrated for x and v = x′ from the origin, by Runge and Kutta's fourth order.
    """
    points_m = np.empty((len(places), XYZ))
    shape = globe.shape
    axes = globe.axes
    x = np.empty(XYZ)
    v = np.empty(XYZ)
    trial_x = np.empty(XYZ)
    trial_v = np.empty(XYZ)
    change_x = np.empty(XYZ)
    change_v = np.empty(XYZ)
    for n in range(len(places)):
        # Distances are true on the ground, which lies above the ellipsoid. Each step takes one unit of time.
        step_m = places[n] / (1 + globe.elevation_m / _MEAN_RADIUS_M) / globe.steps
        for k in range(XYZ):
            x[k] = globe.origin_m[k]
            v[k] = step_m.real * axes[X, k] + step_m.imag * axes[Y, k]

        for _ in range(globe.steps):
            for k in range(XYZ):
                trial_x[k] = x[k]
                trial_v[k] = v[k]
                change_x[k] = 0.0
                change_v[k] = 0.0
            for weight, ahead in _RUNGE_KUTTA_STAGES:
                bend = -_sum_of_squares(trial_v, shape, 1) / _sum_of_squares(trial_x, shape, 2)
                for k in range(XYZ):
                    acceleration = bend * shape[k] * trial_x[k]
                    change_x[k] += weight * trial_v[k]
                    change_v[k] += weight * acceleration
                    trial_x[k] = x[k] + ahead * trial_v[k]
                    trial_v[k] = v[k] + ahead * acceleration
            for k in range(XYZ):
                x[k] += change_x[k]
                v[k] += change_v[k]

        # The point is lifted along the normal, and then turned onto the world's axes.
        lift = (globe.elevation_m + heights_m[n]) / np.sqrt(_sum_of_squares(x, shape, 2))
        for axis in range(XYZ):
            points_m[n, axis] = -globe.elevation_m if axis == Z else 0.0
            for k in range(XYZ):
                points_m[n, axis] += axes[axis, k] * (x[k] - globe.origin_m[k] + lift * shape[k] * x[k])
    return points_m


@kernel
def _sum_of_squares(vector: np.ndarray, weights: np.ndarray, power: int) -> float:
    """Σ vector² · weight^power, for a power of 1 or 2."""
    total = 0.0
    for k in range(XYZ):
        total += vector[k] ** 2 * (weights[k] if power == 1 else weights[k] ** 2)
    return total
