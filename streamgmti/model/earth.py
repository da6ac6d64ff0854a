"""The WGS84 ellipsoid, or a plane where the place is not known, as seen from the flight's axes.

The flight's axes are Cartesian and fixed to the Earth. At the track frame's origin they point along track, across it
and up. Far from there they are tilted against the horizon, so nothing takes their third coordinate for a height.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgmti.model.geodesy import TrackFrame
from streamgmti.support.jit import kernel
from streamgmti.support.vectors import Vector, as_vector, dot, moved

_EQUATOR_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
# Each step gains over two digits of the latitude, and the first guess is exact on the ellipsoid.
_LATITUDE_STEPS = 3


class Earth(NamedTuple):
    """`origin_m` and the rows of `axes` are those of the flight's axes, in Earth-centred coordinates.

    `elevation_m` is the origin's height. `side` is 1 if the radar looks right and −1 if left.
    """

    is_round: bool
    elevation_m: float
    side: float
    origin_m: Vector
    axes: tuple[Vector, Vector, Vector]

    @staticmethod
    def of(frame: TrackFrame) -> "Earth":
        east, north, up = _horizon(frame.latitude_deg, frame.longitude_deg)
        sine, cosine = math.sin(math.radians(frame.heading_deg)), math.cos(math.radians(frame.heading_deg))
        along, cross = cosine * north + sine * east, frame.side * (cosine * east - sine * north)
        origin_m = _earth_centred(frame.latitude_deg, frame.longitude_deg, frame.ground_elevation_m)
        axes = as_vector(along), as_vector(cross), as_vector(up)
        return Earth(True, float(frame.ground_elevation_m), float(frame.side), as_vector(origin_m), axes)

    def point_m(
        self, latitude_deg: "float | np.ndarray", longitude_deg: "float | np.ndarray", height_m: "float | np.ndarray"
    ) -> np.ndarray:
        """(..., 3) on the flight's axes."""
        return np.asarray(
            (_earth_centred(latitude_deg, longitude_deg, height_m) - self.origin_m) @ np.array(self.axes).T
        )

    def locate(self, point_m: np.ndarray) -> "Geodetic":
        return geodetic(self, as_vector(point_m))

    def level_axes(self, latitude_deg: float, longitude_deg: float, bearing_deg: float) -> np.ndarray:
        """Three unit rows at a place: level along a bearing, level toward the look side of that, and up."""
        east, north, up = _horizon(latitude_deg, longitude_deg) @ np.array(self.axes).T
        sine, cosine = math.sin(math.radians(bearing_deg)), math.cos(math.radians(bearing_deg))
        return np.array([cosine * north + sine * east, self.side * (cosine * east - sine * north), up])


PLANE = Earth(False, 0.0, 1.0, (0.0, 0.0, 0.0), ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)))


class Geodetic(NamedTuple):
    """Where a point is, and the vertical there on the flight's axes. On the plane, both angles are 0."""

    latitude_deg: float
    longitude_deg: float
    height_m: float
    up: Vector


@kernel
def geodetic(earth: Earth, point_m: Vector) -> Geodetic:
    if not earth.is_round:
        return Geodetic(0.0, 0.0, point_m[2] + earth.elevation_m, (0.0, 0.0, 1.0))
    along, cross, up = earth.axes
    x, y, z = moved(moved(moved(earth.origin_m, along, point_m[0]), cross, point_m[1]), up, point_m[2])
    # The vertical meets the polar axis at e² · N · sin(latitude) below the centre.
    level_m, rise_m = np.sqrt(x * x + y * y), z / (1 - _ECCENTRICITY_SQUARED)
    for _ in range(_LATITUDE_STEPS):
        sine = rise_m / np.sqrt(level_m**2 + rise_m**2)
        rise_m = z + _ECCENTRICITY_SQUARED * _EQUATOR_M * sine / np.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
    per_m = 1 / np.sqrt(level_m**2 + rise_m**2)
    normal = x * per_m, y * per_m, rise_m * per_m
    height_m = dot((x, y, z), normal) - _EQUATOR_M * np.sqrt(1 - _ECCENTRICITY_SQUARED * normal[2] ** 2)
    vertical = dot(along, normal), dot(cross, normal), dot(up, normal)
    return Geodetic(np.degrees(np.arctan2(rise_m, level_m)), np.degrees(np.arctan2(y, x)), height_m, vertical)


def _earth_centred(
    latitude_deg: "float | np.ndarray", longitude_deg: "float | np.ndarray", height_m: "float | np.ndarray"
) -> np.ndarray:
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    normal_m = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    level_m = (normal_m + height_m) * np.cos(latitude)
    polar_m = (normal_m * (1 - _ECCENTRICITY_SQUARED) + height_m) * np.sin(latitude)
    return np.stack([level_m * np.cos(longitude), level_m * np.sin(longitude), polar_m], axis=-1)


def _horizon(latitude_deg: float, longitude_deg: float) -> np.ndarray:
    """East, north and up as Earth-centred rows."""
    latitude, longitude = math.radians(latitude_deg), math.radians(longitude_deg)
    sine, cosine, x, y = math.sin(latitude), math.cos(latitude), math.cos(longitude), math.sin(longitude)
    return np.array([[-y, x, 0], [-sine * x, -sine * y, cosine], [cosine * x, cosine * y, sine]])
