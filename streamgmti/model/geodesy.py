"""Between the flat track frame and WGS84."""

import math
from dataclasses import dataclass

import numpy as np
from pymap3d import rsphere, vincenty

from streamgmti.config import Config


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
        bearing = self.heading_deg + self._side * math.degrees(math.atan2(cross_m, along_m))
        distance = math.hypot(along_m, cross_m) / self._lift
        latitude, longitude = vincenty.vreckon(self.latitude_deg, self.longitude_deg, distance, bearing % 360)
        return float(latitude), (float(longitude) + 180) % 360 - 180

    def from_geodetic(self, latitude_deg: float, longitude_deg: float) -> tuple[float, float]:
        """Along-track and cross-track position in metres."""
        east, north = self._offset(self.latitude_deg, self.longitude_deg, latitude_deg, longitude_deg)
        sine, cosine = math.sin(math.radians(self.heading_deg)), math.cos(math.radians(self.heading_deg))
        return north * cosine + east * sine, self._side * (east * cosine - north * sine)

    def bearing_deg(self, along_m: float, cross_m: float, direction_rad: float) -> float:
        """Clockwise from true north, of a direction given from the along-track axis toward cross track."""
        step_m = 100.0
        ahead = along_m + step_m * math.cos(direction_rad), cross_m + step_m * math.sin(direction_rad)
        east, north = self._offset(*self.to_geodetic(along_m, cross_m), *self.to_geodetic(*ahead))
        return (math.degrees(math.atan2(east, north)) + 360) % 360

    def direction_rad(self, along_m: float, cross_m: float, bearing_deg: float) -> float:
        """The inverse of `bearing_deg`, in [−π, π)."""
        turn = self._side * (bearing_deg - self.bearing_deg(along_m, cross_m, 0.0))
        return math.radians((turn + 180) % 360 - 180)

    @property
    def _side(self) -> int:
        return 1 if self.look_side == "right" else -1

    @property
    def _lift(self) -> float:
        """Distances on the ground over distances on the ellipsoid."""
        return 1 + self.ground_elevation_m / float(rsphere.authalic())

    def _offset(self, *ends: float) -> tuple[float, float]:
        """East and north components of the geodesic between two (latitude, longitude) pairs."""
        with np.errstate(all="ignore"):
            distance, bearing = vincenty.vdist(*ends)
        if not distance > 0:
            return 0.0, 0.0
        distance, bearing = float(distance) * self._lift, math.radians(float(bearing))
        return distance * math.sin(bearing), distance * math.cos(bearing)
