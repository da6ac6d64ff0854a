"""The WGS84 ellipsoid, or a plane where the place is not known, as seen from the flight's axes.

The flight's axes are Cartesian and fixed to the Earth. At the track frame's origin they point along track, across it
to the look side, and up. Far from there they are tilted against the horizon, so nothing takes their third coordinate
for a height. For a radar that looks right they are left-handed.
"""

from typing import NamedTuple

import numpy as np

from streamgmti.model.geodesy import WGS84, TrackFrame
from streamgmti.support.jit import brief, inlined, kernel, leaf
from streamgmti.support.vectors import (
    XYZ,
    Axes,
    Vector,
    X,
    Y,
    Z,
    as_vector,
    combined,
    dot,
    moved,
    onto,
    put_row,
    row,
    unit,
)

_EQUATOR_M = float(WGS84.semimajor_axis)
# As WGS84 defines it. pymap3d works its own out from a rounded polar radius.
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
# The latitude is found in this many steps. Each shrinks its error by about e², which is over two digits, and the first
# guess is exact on the ellipsoid.
_LATITUDE_STEPS = 3


class Earth(NamedTuple):
    """How the flight's axes lie on the Earth.

    Unless it `is_round`, the ground is the plane of the first two axes, and there are no latitudes and longitudes.
    `elevation_m` is the origin's height above the ellipsoid. `side` is 1 if the radar looks right and −1 if left.
    `origin_m` and the three unit vectors of `axes` are those of the flight's axes, in Earth-centred coordinates.
    """

    is_round: bool
    elevation_m: float
    side: float
    origin_m: Vector
    axes: Axes

    @staticmethod
    def of(frame: TrackFrame) -> "Earth":
        """The Earth as seen from axes at a track frame's origin."""
        place = (float(frame.latitude_deg), float(frame.longitude_deg))
        height_m = float(frame.ground_elevation_m)
        # With the plane's origin and axes, the functions below give Earth-centred coordinates.
        centred = PLANE._replace(side=float(frame.side))
        axes = level_axes(centred, *place, float(frame.heading_deg))
        return Earth(True, height_m, centred.side, point_at(centred, *place, height_m), axes)

    def point_m(
        self, latitude_deg: "float | np.ndarray", longitude_deg: "float | np.ndarray", height_m: "float | np.ndarray"
    ) -> np.ndarray:
        """The (..., 3) points on the flight's axes that have these geodetic coordinates, which are broadcast."""
        places = np.stack(np.broadcast_arrays(latitude_deg, longitude_deg, height_m), axis=-1, dtype=float)
        return _points_at(self, places.reshape(-1, XYZ)).reshape(places.shape)

    def locate(self, point_m: np.ndarray) -> "Geodetic":
        """The function `geodetic`, for a point that is given as an array."""
        return geodetic(self, as_vector(point_m))

    def level_axes(self, latitude_deg: float, longitude_deg: float, bearing_deg: float) -> np.ndarray:
        """The function `level_axes`, with its three vectors as the rows of an array."""
        return np.array(level_axes(self, float(latitude_deg), float(longitude_deg), float(bearing_deg)))


PLANE = Earth(False, 0.0, 1.0, (0.0, 0.0, 0.0), ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)))


class Geodetic(NamedTuple):
    """Where a point is, and the unit vertical `up` there on the flight's axes. On the plane, both angles are 0."""

    latitude_deg: float
    longitude_deg: float
    height_m: float
    up: Vector


@brief
@leaf
def geodetic(earth: Earth, point_m: Vector) -> Geodetic:
    """The geodetic coordinates of a point on the flight's axes."""
    if not earth.is_round:
        return Geodetic(0.0, 0.0, point_m[Z] + earth.elevation_m, (0.0, 0.0, 1.0))
    height_m, normal = _over_ellipsoid(earth, point_m)
    latitude_rad = np.arctan2(normal[Z], np.sqrt(normal[X] ** 2 + normal[Y] ** 2))
    longitude_rad = np.arctan2(normal[Y], normal[X])
    return Geodetic(np.degrees(latitude_rad), np.degrees(longitude_rad), height_m, onto(earth.axes, normal))


@leaf
def height_and_up(earth: Earth, point_m: Vector) -> tuple[float, Vector]:
    """A point's height and vertical as `geodetic` gives them, without the cost of its angles."""
    if not earth.is_round:
        return point_m[Z] + earth.elevation_m, (0.0, 0.0, 1.0)
    height_m, normal = _over_ellipsoid(earth, point_m)
    return height_m, onto(earth.axes, normal)


@inlined
def _over_ellipsoid(earth: Earth, point_m: Vector) -> tuple[float, Vector]:
    """A point's height above the ellipsoid, and its unit vertical in Earth-centred coordinates.

    The vertical meets the polar axis at e² · N · sin(latitude) below the centre, where e is the eccentricity and N the
    radius of curvature in the prime vertical. The point's rise above that meeting is found by iteration.
    """
    x, y, z = moved(earth.origin_m, combined(earth.axes, point_m), 1.0)
    off_axis_m2 = x * x + y * y
    rise_m = z / (1 - _ECCENTRICITY_SQUARED)
    for _ in range(_LATITUDE_STEPS):
        scaled_m = np.sqrt(off_axis_m2 + (1 - _ECCENTRICITY_SQUARED) * rise_m**2)
        rise_m = z + _ECCENTRICITY_SQUARED * _EQUATOR_M * rise_m / scaled_m
    normal = unit((x, y, rise_m))
    return dot((x, y, z), normal) - _EQUATOR_M * np.sqrt(1 - _ECCENTRICITY_SQUARED * normal[Z] ** 2), normal


@brief
@leaf
def point_at(earth: Earth, latitude_deg: float, longitude_deg: float, height_m: float) -> Vector:
    """The point on the flight's axes that has these geodetic coordinates. It is the inverse of `geodetic`."""
    _, _, up = _horizon(latitude_deg, longitude_deg)
    prime_radius_m = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * up[Z] ** 2)
    on_polar_axis_m = (0.0, 0.0, -_ECCENTRICITY_SQUARED * prime_radius_m * up[Z])
    centred_m = moved(on_polar_axis_m, up, prime_radius_m + height_m)
    return onto(earth.axes, moved(centred_m, earth.origin_m, -1.0))


@kernel
def _points_at(earth: Earth, places: np.ndarray) -> np.ndarray:
    """`point_at` for each row of (place, latitude/longitude/height)."""
    points_m = np.empty(places.shape)
    for n in range(len(places)):
        put_row(points_m, n, point_at(earth, *row(places, n)))
    return points_m


@brief
@leaf
def level_axes(earth: Earth, latitude_deg: float, longitude_deg: float, bearing_deg: float) -> Axes:
    """Three unit vectors at a place, on the flight's axes: level along a bearing, level to its look side, and up."""
    horizon = _horizon(latitude_deg, longitude_deg)
    sine = np.sin(np.radians(bearing_deg))
    cosine = np.cos(np.radians(bearing_deg))
    along = combined(horizon, (sine, cosine, 0.0))
    aside = combined(horizon, (earth.side * cosine, -earth.side * sine, 0.0))
    return onto(earth.axes, along), onto(earth.axes, aside), onto(earth.axes, horizon[Z])


@leaf
def _horizon(latitude_deg: float, longitude_deg: float) -> Axes:
    """The unit vectors east, north and up at a place, in Earth-centred coordinates."""
    latitude_rad = np.radians(latitude_deg)
    longitude_rad = np.radians(longitude_deg)
    sine = np.sin(latitude_rad)
    cosine = np.cos(latitude_rad)
    x = np.cos(longitude_rad)
    y = np.sin(longitude_rad)
    return (-y, x, 0.0), (-sine * x, -sine * y, cosine), (cosine * x, cosine * y, sine)
