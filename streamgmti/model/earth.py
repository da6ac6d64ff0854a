"""The WGS84 ellipsoid, or a plane where the place is not known, as seen from the flight's axes.

The flight's axes are Cartesian and fixed to the Earth. At the track frame's origin they point along track, across it
and up. Far from there they are tilted against the horizon, so nothing takes their third coordinate for a height.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.model.geodesy import TrackFrame
from streamgmti.support.jit import brief, inlined, kernel, leaf
from streamgmti.support.vectors import Axes, Vector, as_vector, combined, dot, moved, onto, put_row, row, unit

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
    axes: Axes

    @staticmethod
    def of(frame: TrackFrame) -> "Earth":
        place = (float(frame.latitude_deg), float(frame.longitude_deg))
        height_m = float(frame.ground_elevation_m)
        centred = PLANE._replace(side=float(frame.side))
        axes = level_axes(centred, *place, float(frame.heading_deg))
        return Earth(True, height_m, centred.side, point_at(centred, *place, height_m), axes)

    def point_m(
        self, latitude_deg: "float | np.ndarray", longitude_deg: "float | np.ndarray", height_m: "float | np.ndarray"
    ) -> np.ndarray:
        """(..., 3) on the flight's axes."""
        places = np.stack(np.broadcast_arrays(latitude_deg, longitude_deg, height_m), axis=-1, dtype=float)
        return _points_at(self, places.reshape(-1, 3)).reshape(places.shape)

    def locate(self, point_m: np.ndarray) -> "Geodetic":
        return geodetic(self, as_vector(point_m))

    def level_axes(self, latitude_deg: float, longitude_deg: float, bearing_deg: float) -> np.ndarray:
        """The function of that name, as three rows."""
        return np.array(level_axes(self, float(latitude_deg), float(longitude_deg), float(bearing_deg)))


PLANE = Earth(False, 0.0, 1.0, (0.0, 0.0, 0.0), ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)))


class Geodetic(NamedTuple):
    """Where a point is, and the vertical there on the flight's axes. On the plane, both angles are 0."""

    latitude_deg: float
    longitude_deg: float
    height_m: float
    up: Vector


@brief
@leaf
def geodetic(earth: Earth, point_m: Vector) -> Geodetic:
    if not earth.is_round:
        return Geodetic(0.0, 0.0, point_m[2] + earth.elevation_m, (0.0, 0.0, 1.0))
    height_m, normal = _over_ellipsoid(earth, point_m)
    latitude_rad = np.arctan2(normal[2], np.sqrt(normal[0] ** 2 + normal[1] ** 2))
    longitude_rad = np.arctan2(normal[1], normal[0])
    return Geodetic(np.degrees(latitude_rad), np.degrees(longitude_rad), height_m, onto(earth.axes, normal))


@leaf
def height_and_up(earth: Earth, point_m: Vector) -> tuple[float, Vector]:
    """Those of `geodetic`, without the cost of its angles."""
    if not earth.is_round:
        return point_m[2] + earth.elevation_m, (0.0, 0.0, 1.0)
    height_m, normal = _over_ellipsoid(earth, point_m)
    return height_m, onto(earth.axes, normal)


@inlined
def _over_ellipsoid(earth: Earth, point_m: Vector) -> tuple[float, Vector]:
    """The height, and the vertical in Earth-centred coordinates."""
    x, y, z = moved(earth.origin_m, combined(earth.axes, point_m), 1.0)
    # The vertical meets the polar axis at e² · N · sin(latitude) below the centre.
    level_m2 = x * x + y * y
    rise_m = z / (1 - _ECCENTRICITY_SQUARED)
    for _ in range(_LATITUDE_STEPS):
        rise_m = z + _ECCENTRICITY_SQUARED * _EQUATOR_M * rise_m / np.sqrt(
            level_m2 + (1 - _ECCENTRICITY_SQUARED) * rise_m**2
        )
    normal = unit((x, y, rise_m))
    return dot((x, y, z), normal) - _EQUATOR_M * np.sqrt(1 - _ECCENTRICITY_SQUARED * normal[2] ** 2), normal


@brief
@leaf
def point_at(earth: Earth, latitude_deg: float, longitude_deg: float, height_m: float) -> Vector:
    """The inverse of `geodetic`."""
    up = _horizon(latitude_deg, longitude_deg)[2]
    normal_m = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * up[2] ** 2)
    centred_m = moved((0.0, 0.0, -_ECCENTRICITY_SQUARED * normal_m * up[2]), up, normal_m + height_m)
    return onto(earth.axes, moved(centred_m, earth.origin_m, -1.0))


@kernel
def _points_at(earth: Earth, places: np.ndarray) -> np.ndarray:
    points_m = np.empty(places.shape)
    for n in range(len(places)):
        put_row(points_m, n, point_at(earth, *row(places, n)))
    return points_m


@brief
@leaf
def level_axes(earth: Earth, latitude_deg: float, longitude_deg: float, bearing_deg: float) -> Axes:
    """Three unit vectors at a place: level along a bearing, level toward the look side of that, and up."""
    horizon = _horizon(latitude_deg, longitude_deg)
    sine = np.sin(np.radians(bearing_deg))
    cosine = np.cos(np.radians(bearing_deg))
    along = combined(horizon, (sine, cosine, 0.0))
    aside = combined(horizon, (earth.side * cosine, -earth.side * sine, 0.0))
    return onto(earth.axes, along), onto(earth.axes, aside), onto(earth.axes, horizon[2])


@leaf
def _horizon(latitude_deg: float, longitude_deg: float) -> Axes:
    """East, north and up in Earth-centred coordinates."""
    latitude = np.radians(latitude_deg)
    longitude = np.radians(longitude_deg)
    sine = np.sin(latitude)
    cosine = np.cos(latitude)
    x = np.cos(longitude)
    y = np.sin(longitude)
    return (-y, x, 0.0), (-sine * x, -sine * y, cosine), (cosine * x, cosine * y, sine)
