"""Between the track frame of the records and WGS84."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from pymap3d import Ellipsoid, rcurve, rsphere, vincenty

from streamgmti.config import Config

MEAN_RADIUS_M = float(rsphere.authalic())
METRES_PER_DEGREE = math.radians(MEAN_RADIUS_M)
_WGS84 = Ellipsoid.from_name("wgs84")
# A geodesic is found to this angle, which is under 0.01 mm. Only near the antipode does that take so many steps.
_CLOSE_RAD = 1e-12
_MOST_STEPS = 200


def east_north_m(start_deg: np.ndarray, stop_deg: np.ndarray) -> np.ndarray:
    """East + j · north of steps of up to some kilometres between (..., latitude/longitude) places."""
    north_deg, east_deg = np.moveaxis((stop_deg - start_deg + 180) % 360 - 180, -1, 0)
    latitude_deg = start_deg[..., 0] + north_deg / 2
    east_m = np.radians(east_deg) * rcurve.parallel(latitude_deg)
    north_m = np.radians(north_deg) * rcurve.meridian(latitude_deg)
    return np.asarray(east_m + 1j * north_m)


def extent_text(west_deg: float, south_deg: float, east_deg: float, north_deg: float) -> str:
    return f"latitude {south_deg:.3f}° to {north_deg:.3f}°, longitude {west_deg:.3f}° to {east_deg:.3f}°"


@dataclass(frozen=True)
class TrackFrame:
    """The ground as a map that keeps every distance and direction from the origin.

    The along-track axis is the geodesic that leaves the origin on `heading_deg`.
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
        """Latitude and longitude in degrees, the longitude in [−180, 180)."""
        bearing = self.heading_deg + self.side * math.degrees(math.atan2(cross_m, along_m))
        distance = math.hypot(along_m, cross_m) / self._lift
        latitude, longitude = vincenty.vreckon(self.latitude_deg, self.longitude_deg, distance, bearing % 360)
        return float(latitude), (float(longitude) + 180) % 360 - 180

    def from_geodetic(self, latitude_deg: float, longitude_deg: float) -> tuple[float, float]:
        """Along-track and cross-track position in metres."""
        distance_m, leaving_rad, _ = _geodesic(self.latitude_deg, self.longitude_deg, latitude_deg, longitude_deg)
        place = cmath.rect(distance_m * self._lift, leaving_rad - math.radians(self.heading_deg))
        return place.real, self.side * place.imag

    def axis_bearing_deg(self, latitude_deg: float, longitude_deg: float) -> float:
        """Which way along track points at a place, clockwise from true north.

        It keeps its angle to the geodesic from the origin, and cross track is at a right angle to it.
        """
        _, leaving_rad, arriving_rad = _geodesic(self.latitude_deg, self.longitude_deg, latitude_deg, longitude_deg)
        return (self.heading_deg + math.degrees(arriving_rad - leaving_rad)) % 360

    def step_m(self, place: complex, steps_m: np.ndarray) -> np.ndarray:
        """What short steps on the ground from a place, along + j · cross, measure on this map.

        The map is true toward the origin, and stretched across that: by 0.1% at 500 km.
        """
        outward = cmath.rect(1, cmath.phase(place))
        turned = steps_m / outward
        return np.asarray(outward * (turned.real + 1j * turned.imag / np.sinc(abs(place) / MEAN_RADIUS_M / np.pi)))

    @property
    def side(self) -> int:
        """Which way cross track turns from along track: 1 is clockwise."""
        return 1 if self.look_side == "right" else -1

    @property
    def _lift(self) -> float:
        """Distances on the ground over distances on the ellipsoid."""
        return 1 + self.ground_elevation_m / MEAN_RADIUS_M


def _geodesic(
    from_lat_deg: float, from_lon_deg: float, to_lat_deg: float, to_lon_deg: float
) -> tuple[float, float, float]:
    """Its length on the ellipsoid, and its bearings in radians at both ends, by Vincenty's series.

    pymap3d has the same for arrays, and is slow for one pair of places.
    """
    flattening = _WGS84.flattening
    # The reduced latitudes, each as cosine + j · sine.
    one, two = (
        cmath.rect(1, math.atan((1 - flattening) * math.tan(math.radians(each)))) for each in (from_lat_deg, to_lat_deg)
    )
    on_sphere = longitude = math.radians(math.remainder(to_lon_deg - from_lon_deg, 360))
    for _ in range(_MOST_STEPS):
        sine = math.sin(on_sphere)
        cosine = math.cos(on_sphere)
        leaving = complex(one.real * two.imag - one.imag * two.real * cosine, two.real * sine)
        if not leaving:
            return 0.0, 0.0, 0.0
        arc = math.atan2(abs(leaving), one.imag * two.imag + one.real * two.real * cosine)
        # These are the sine of the bearing at the equator, its squared cosine, and the cosine of twice the arc from
        # there to the middle.
        equator_sine = one.real * leaving.imag / abs(leaving)
        polar = 1 - equator_sine**2
        middle = math.cos(arc) - 2 * one.imag * two.imag / polar if polar > 0 else 0.0
        small = flattening / 16 * polar * (4 + flattening * (4 - 3 * polar))
        turn = arc + small * math.sin(arc) * (middle + small * math.cos(arc) * (2 * middle**2 - 1))
        before = on_sphere
        on_sphere = longitude + (1 - small) * flattening * equator_sine * turn
        if abs(on_sphere - before) < _CLOSE_RAD:
            break
    root = math.sqrt(1 + polar * ((_WGS84.semimajor_axis / _WGS84.semiminor_axis) ** 2 - 1))
    ratio = (root - 1) / (root + 1)
    scale = (1 + ratio**2 / 4) / (1 - ratio)
    factor = ratio * (1 - 3 / 8 * ratio**2)
    inner = math.cos(arc) * (2 * middle**2 - 1) - factor / 6 * middle * (4 * math.sin(arc) ** 2 - 3) * (
        4 * middle**2 - 3
    )
    distance_m = _WGS84.semiminor_axis * scale * (arc - factor * math.sin(arc) * (middle + factor / 4 * inner))
    arriving = complex(one.real * two.imag * cosine - one.imag * two.real, one.real * sine)
    return distance_m, cmath.phase(leaving), cmath.phase(arriving)
