"""Between the track frame of the records and WGS84."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from pymap3d import rcurve, rsphere, vincenty

from streamgmti.config import Config

MEAN_RADIUS_M = float(rsphere.authalic())
METRES_PER_DEGREE = math.radians(MEAN_RADIUS_M)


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
        east, north = self._offset(self.latitude_deg, self.longitude_deg, latitude_deg, longitude_deg)
        sine, cosine = math.sin(math.radians(self.heading_deg)), math.cos(math.radians(self.heading_deg))
        return north * cosine + east * sine, self.side * (east * cosine - north * sine)

    def axis_bearing_deg(self, latitude_deg: float, longitude_deg: float) -> float:
        """Which way along track points at a place, clockwise from true north.

        It keeps its angle to the geodesic from the origin, and cross track is at a right angle to it.
        """
        origin = self.latitude_deg, self.longitude_deg
        outward = complex(*self._offset(*origin, latitude_deg, longitude_deg))
        onward = -complex(*self._offset(latitude_deg, longitude_deg, *origin))
        return (self.heading_deg + math.degrees(cmath.phase(outward * onward.conjugate()) if outward else 0.0)) % 360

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

    def _offset(self, *ends: float) -> tuple[float, float]:
        """East and north components of the geodesic between two (latitude, longitude) pairs."""
        with np.errstate(all="ignore"):
            distance, bearing = vincenty.vdist(*ends)
        if not distance > 0:
            return 0.0, 0.0
        distance, bearing = float(distance) * self._lift, math.radians(float(bearing))
        return distance * math.sin(bearing), distance * math.cos(bearing)
