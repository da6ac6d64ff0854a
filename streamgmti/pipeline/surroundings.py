"""One stream's terrain and roads: placing its vehicles with them, and saying where they do not fit the flight."""

from collections import Counter

import numpy as np

from streamgmti.estimation.placement import Doubts, Placement, place_on_ground, place_on_roads
from streamgmti.estimation.vehicle import Vehicle
from streamgmti.model.flight import Flight, KnownFlight
from streamgmti.model.geodesy import METRES_PER_DEGREE
from streamgmti.model.ground import Ground
from streamgmti.model.maps import Maps
from streamgmti.model.plan import Plan
from streamgmti.model.terrain import Terrain
from streamgmti.pipeline.places import Swath

NO_ROAD_NEAR = "no road of the map has been near the swath"
MAPS_NEED_PLACE = (
    "maps need the platform's position; give navigation, or platform.latitude_deg, longitude_deg and heading_deg"
)
# A map fits the flight if one of its roads comes this close to the swath. Chosen: wide, since it is only meant to catch
# a map of another region.
_NEAR_SWATH_M = 3000.0
# Until a road has come that close, the map is asked again after this much flight.
_ASKING_S = 1.0
# The first two fixes place the flight, and may take this long to come. Chosen for one fix a second.
_FIRST_FIXES_S = 3.0
# Without fixes the altitude rests on `ground_elevation_m`. Left at 0 under terrain this high, it was likely forgotten.
_HIGH_GROUND_M = 150.0
# Terrain around a place is sought on a grid of so many points a side.
_SOUNDINGS = 21
# Near a pole, that grid widens in longitude as if the latitude's cosine were no less than this.
_LEAST_COSINE = 0.1


class Surroundings:
    """The maps of one chain. The front end shows it each swath, and the back end has it place each vehicle."""

    def __init__(self, plan: Plan, maps: Maps, flight: Flight, counters: Counter[str]) -> None:
        self.maps = maps
        self.terrain = Terrain(plan, maps.heights, flight.earth)
        self.config = plan.config
        self._flight = flight
        self._counters = counters
        self._far_range_m = float(plan.range_m(plan.data_bins - plan.swath.start))
        # Whether a road has been near the swath, or None before the map has been asked.
        self._roads_met: bool | None = None
        self._asked_s = -np.inf
        self._altitude_in_doubt = False
        self._terrain_asked = False

    def watch(self, time_s: float, swath: Swath) -> None:
        """Take in where a segment's beam met the ground, and check the flight and the maps against each other."""
        self._counters["segments_off_terrain"] += int(self.maps.heights is not None and swath.off_terrain)
        if self._flight.has_fixes:
            terrain_m = None if self.maps.heights is None or swath.off_terrain else swath.lowest_m
            self._flight.checks.check_height(time_s, swath.altitude_m, terrain_m, self._far_range_m)
        if self.maps.heights and swath.off_terrain and not self._terrain_asked and self._flight.has_fixes:
            self._terrain_asked = True
            self._flight.checks.check_terrain(*swath.aircraft_deg, self._has_terrain)
        if time_s > _FIRST_FIXES_S and not self._flight.has_fixes and self._flight.earth.elevation_m == 0:
            self._altitude_in_doubt |= swath.lowest_m > _HIGH_GROUND_M
        if self.maps.roads and not self._roads_met and time_s >= self._asked_s + _ASKING_S:
            self._roads_met = bool(self.maps.roads.near(*swath.middle_deg, swath.radius_m + _NEAR_SWATH_M).roads)
            self._asked_s = time_s

    def _has_terrain(self, latitude_deg: float, longitude_deg: float) -> bool:
        """Whether the files have a height anywhere that the radar could see from a place."""
        assert self.maps.heights
        steps_deg = np.linspace(-1, 1, _SOUNDINGS) * self._far_range_m / METRES_PER_DEGREE
        longitudes_deg = longitude_deg + steps_deg / max(np.cos(np.radians(latitude_deg)), _LEAST_COSINE)
        heights_m, _ = self.maps.heights.read(latitude_deg + steps_deg, longitudes_deg)
        return bool(np.isfinite(heights_m).any())

    def warnings(self, flown_s: float) -> list[str]:
        """Where the maps do not fit the flight, after `flown_s` of it."""
        heights = self.maps.heights
        roads = self.maps.roads
        warnings = []
        if self.maps and self._flight.frame is None and flown_s > _FIRST_FIXES_S:
            warnings.append(MAPS_NEED_PLACE)
        if heights and heights.datum_doubt_m:
            warnings.append(
                f"the terrain's heights may be above sea level, and are {heights.datum_doubt_m:.0f} m in doubt; "
                "give --geoid, which is 0 if they are above the ellipsoid"
            )
        if heights and self._counters["segments_off_terrain"]:
            warnings.append(
                f"the terrain, at {heights.extent}, misses all or part of the swath; "
                "platform.ground_elevation_m stands in there"
            )
        if self._altitude_in_doubt and not self._flight.has_fixes:
            warnings.append(
                "without navigation the aircraft is taken to fly platform.height_m above the ellipsoid, not above the "
                "terrain; set platform.ground_elevation_m to the height that it counts from"
            )
        if roads and self._roads_met is False:
            warnings.append(f"{NO_ROAD_NEAR}: they lie at {roads.extent}; check --roads")
        return warnings + (heights.faults if heights else [])

    def place(self, vehicle: Vehicle, ground: Ground, flight: KnownFlight) -> Placement:
        """Lay a vehicle on the terrain, and on a road if one fits. It changes nothing, so any thread may call it."""
        heights = self.maps.heights
        uncertainty = self.config.uncertainty
        datum_m = float(heights.datum_doubt_m if heights else 0)
        doubts = Doubts.of(uncertainty, datum_m, flight.unguided_s(vehicle.time_s), flight.error)
        placement = place_on_ground(vehicle, ground, flight.frame, doubts)
        if self.maps.roads is None or flight.frame is None:
            return placement
        return place_on_roads(placement, self.maps.roads, ground.earth, uncertainty.road_m)
