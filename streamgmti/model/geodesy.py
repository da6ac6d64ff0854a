"""Conversions between the track frame of the records and latitude and longitude on WGS84."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from pymap3d import Ellipsoid, rcurve, rsphere, vincenty

from streamgmti.config import Config
from streamgmti.support.units import FULL_TURN_DEG, HALF_TURN_DEG

AngleT = TypeVar("AngleT", float, np.ndarray)

WGS84 = Ellipsoid.from_name("wgs84")
# The radius of the sphere that has the ellipsoid's area.
MEAN_RADIUS_M = float(rsphere.authalic())
# The length of a degree of a great circle on that sphere.
METRES_PER_DEGREE = math.radians(MEAN_RADIUS_M)
# Records and maps give latitudes and longitudes to this many decimals, which is about a centimetre.
DEGREE_DECIMALS = 7
# A geodesic's iteration ends when it changes the longitude by less than this, which is under 0.01 mm.
_CLOSE_RAD = 1e-12
# It ends after this many steps in any case. Only near the antipode does it need more than a few.
_MOST_STEPS = 200


def signed_deg(angle_deg: AngleT) -> AngleT:
    """A longitude, or a difference of two, brought into [−180, 180)."""
    return (angle_deg + HALF_TURN_DEG) % FULL_TURN_DEG - HALF_TURN_DEG


def east_north_m(start_deg: np.ndarray, stop_deg: np.ndarray) -> np.ndarray:
    """The steps from some (..., latitude/longitude) places to others, as east + j · north in metres.

    It uses the ellipsoid's radii of curvature halfway, which suits steps of up to some kilometres.
    """
    north_deg, east_deg = np.moveaxis(signed_deg(stop_deg - start_deg), -1, 0)
    latitude_deg = start_deg[..., 0] + north_deg / 2
    east_m = np.radians(east_deg) * rcurve.parallel(latitude_deg)
    north_m = np.radians(north_deg) * rcurve.meridian(latitude_deg)
    return np.asarray(east_m + 1j * north_m)


def extent_text(west_deg: float, south_deg: float, east_deg: float, north_deg: float) -> str:
    """A map's bounds in words, for a warning."""
    return f"latitude {south_deg:.3f}° to {north_deg:.3f}°, longitude {west_deg:.3f}° to {east_deg:.3f}°"


def turned_bearing_deg(bearing_deg: float, side: int, angle_rad: float) -> float:
    """The bearing that lies `angle_rad` from another toward the look side. It is not brought into [0, 360).

    Bearings run clockwise from true north, and `side` is as in `TrackFrame`. So the bearing of a direction along + j ·
    cross is that of the along-track axis, turned by the direction's angle. A negative angle leads back to the axis.
    """
    return bearing_deg + side * math.degrees(angle_rad)


@dataclass(frozen=True)
class TrackFrame:
    """The ground as a map that keeps every distance and direction from its origin: an azimuthal equidistant one.

    The origin is at `latitude_deg` and `longitude_deg`. The along-track axis is the geodesic that leaves it on
    `heading_deg`, and cross track points to the `look_side`. Distances are those at `ground_elevation_m`.
    """

    latitude_deg: float
    longitude_deg: float
    heading_deg: float
    ground_elevation_m: float
    look_side: str

    @staticmethod
    def of(config: Config) -> "TrackFrame | None":
        """The frame that the settings define, or None where they give no position."""
        at = config.platform
        if at.latitude_deg is None or at.longitude_deg is None or at.heading_deg is None:
            return None
        return TrackFrame(
            at.latitude_deg, at.longitude_deg, at.heading_deg, at.ground_elevation_m, config.radar.look_side
        )

    def to_geodetic(self, along_m: float, cross_m: float) -> tuple[float, float]:
        """The latitude and longitude of a place on the map, in degrees. The longitude is in [−180, 180)."""
        bearing_deg = turned_bearing_deg(self.heading_deg, self.side, math.atan2(cross_m, along_m)) % FULL_TURN_DEG
        distance_m = math.hypot(along_m, cross_m) / self._height_scale
        latitude_deg, longitude_deg = vincenty.vreckon(self.latitude_deg, self.longitude_deg, distance_m, bearing_deg)
        return float(latitude_deg), signed_deg(float(longitude_deg))

    def from_geodetic(self, latitude_deg: float, longitude_deg: float) -> tuple[float, float]:
        """A place's position along track and across it, in metres."""
        line = _geodesic(self.latitude_deg, self.longitude_deg, latitude_deg, longitude_deg)
        place = cmath.rect(line.length_m * self._height_scale, line.leaving_rad - math.radians(self.heading_deg))
        return place.real, self.side * place.imag

    def axis_bearing_deg(self, latitude_deg: float, longitude_deg: float) -> float:
        """Which way along track points at a place, clockwise from true north.

        It keeps its angle to the geodesic from the origin, and cross track is at a right angle to it.
        """
        line = _geodesic(self.latitude_deg, self.longitude_deg, latitude_deg, longitude_deg)
        return (self.heading_deg + math.degrees(line.arriving_rad - line.leaving_rad)) % FULL_TURN_DEG

    def bearing_deg(self, latitude_deg: float, longitude_deg: float, angle_rad: float) -> float:
        """The bearing at a place of the direction `angle_rad` from along track toward cross track, not wrapped."""
        return turned_bearing_deg(self.axis_bearing_deg(latitude_deg, longitude_deg), self.side, angle_rad)

    def step_m(self, place: complex, steps_m: np.ndarray) -> np.ndarray:
        """What short steps on the ground from a place measure on this map. All are along + j · cross, in metres.

        The map is true toward the origin. Across that it is stretched by θ / sin θ, where θ is the place's angle from
        the origin at the Earth's centre. That is 0.1% at 500 km.
        """
        outward = cmath.rect(1, cmath.phase(place))
        turned = steps_m / outward
        return np.asarray(outward * (turned.real + 1j * turned.imag / np.sinc(abs(place) / MEAN_RADIUS_M / np.pi)))

    @property
    def side(self) -> int:
        """Which way cross track turns from along track: 1 is clockwise, for a radar that looks right, and −1 is not."""
        return 1 if self.look_side == "right" else -1

    @property
    def _height_scale(self) -> float:
        """The ratio of a distance on the ground to that on the ellipsoid under it."""
        return 1 + self.ground_elevation_m / MEAN_RADIUS_M


class _Geodesic(NamedTuple):
    """The shortest line between two places: its length on the ellipsoid, and its bearings at its start and its end."""

    length_m: float
    leaving_rad: float
    arriving_rad: float


def _geodesic(from_lat_deg: float, from_lon_deg: float, to_lat_deg: float, to_lon_deg: float) -> _Geodesic:
    """Solve the inverse problem of geodesy by Vincenty's iteration. pymap3d has that too, but is slow for one pair.

    The line is a great circle on an auxiliary sphere, on which latitudes are reduced, and the difference of longitude
    λ exceeds the ellipsoid's L. With f the flattening, σ the arc, α the bearing at the equator, and m the cosine of
    twice the arc from the equator to the line's middle,

        λ = L + (1 − C) · f · sin α · (σ + C · sin σ · (m + C · cos σ · (2 m² − 1)))
        C = f / 16 · cos² α · (4 + f · (4 − 3 cos² α))
    """
    flattening = WGS84.flattening
    start = _reduced_latitude(from_lat_deg)
    end = _reduced_latitude(to_lat_deg)
    longitude_rad = math.radians(math.remainder(to_lon_deg - from_lon_deg, FULL_TURN_DEG))

    on_sphere_rad = longitude_rad
    for _ in range(_MOST_STEPS):
        sine = math.sin(on_sphere_rad)
        cosine = math.cos(on_sphere_rad)
        # North + j · east at the start. Its size is sin σ.
        leaving = complex(start.real * end.imag - start.imag * end.real * cosine, end.real * sine)
        if not leaving:
            return _Geodesic(0.0, 0.0, 0.0)
        arc_rad = math.atan2(abs(leaving), start.imag * end.imag + start.real * end.real * cosine)
        sin_alpha = start.real * leaving.imag / abs(leaving)
        cos2_alpha = 1 - sin_alpha**2
        m = math.cos(arc_rad) - 2 * start.imag * end.imag / cos2_alpha if cos2_alpha > 0 else 0.0
        c = flattening / 16 * cos2_alpha * (4 + flattening * (4 - 3 * cos2_alpha))
        series_rad = arc_rad + c * math.sin(arc_rad) * (m + c * math.cos(arc_rad) * (2 * m**2 - 1))
        before_rad = on_sphere_rad
        on_sphere_rad = longitude_rad + (1 - c) * flattening * sin_alpha * series_rad
        if abs(on_sphere_rad - before_rad) < _CLOSE_RAD:
            break

    arriving = complex(start.real * end.imag * cosine - start.imag * end.real, start.real * sine)
    return _Geodesic(_geodesic_length_m(arc_rad, cos2_alpha, m), cmath.phase(leaving), cmath.phase(arriving))


def _reduced_latitude(latitude_deg: float) -> complex:
    """cos β + j · sin β of the latitude β on the auxiliary sphere, where tan β = (1 − f) · tan(latitude)."""
    return cmath.rect(1, math.atan((1 - WGS84.flattening) * math.tan(math.radians(latitude_deg))))


def _geodesic_length_m(arc_rad: float, cos2_alpha: float, m: float) -> float:
    """Vincenty's series for the length s, in the symbols of `_geodesic`, with e′ the second eccentricity:

    s = polar radius · A · (σ − B · sin σ · (m + B / 4 · (cos σ · (2 m² − 1) − T)))
    T = B / 6 · m · (4 sin² σ − 3) · (4 m² − 3)
    A = (1 + k² / 4) / (1 − k),  B = k · (1 − 3/8 · k²),  k = (r − 1) / (r + 1),  r = √(1 + e′² cos² α)
    """
    r = math.sqrt(1 + cos2_alpha * ((WGS84.semimajor_axis / WGS84.semiminor_axis) ** 2 - 1))
    k = (r - 1) / (r + 1)
    a = (1 + k**2 / 4) / (1 - k)
    b = k * (1 - 3 / 8 * k**2)
    t = b / 6 * m * (4 * math.sin(arc_rad) ** 2 - 3) * (4 * m**2 - 3)
    inner = math.cos(arc_rad) * (2 * m**2 - 1) - t
    return float(WGS84.semiminor_axis * a * (arc_rad - b * math.sin(arc_rad) * (m + b / 4 * inner)))
