"""Settings, fixes and terrain made straight from formulas, for the radar of `tests.scenes`."""

import math
from collections import Counter

import numpy as np
import pymap3d

from streamgmti import Fix
from streamgmti.model.course import Pose
from streamgmti.model.earth import Earth
from streamgmti.model.flight import Flight
from streamgmti.model.geodesy import TrackFrame
from streamgmti.model.plan import Plan
from streamgmti.model.terrain import Terrain
from streamgmti.simulation.aircraft import Aircraft
from streamgmti.simulation.world import World
from tests import scenes
from tests.spoiling import SWAYING

SPEED_MPS = scenes.PLATFORM["speed_mps"]
HEIGHT_M = scenes.PLATFORM["height_m"]
HEADING_DEG = scenes.PLACE["heading_deg"]
ORIGIN = scenes.PLACE["latitude_deg"], scenes.PLACE["longitude_deg"], 0.0
TIMES_S = np.arange(0.1, 30, 0.1)

_PLACED = scenes.scene(platform=scenes.PLACE)


def settings(**tables):
    return scenes.settings(_PLACED, **tables)


def plan_of(bins=96, **tables):
    return Plan.of(settings(**tables), bins)


def fix_at(time_s, ahead_m=0.0, right_m=0.0, up_m=0.0, **fields):
    """The fix of an aircraft that is so far from (speed · time, 0, height) on the axes of a radar that looks right."""
    level_m = complex(SPEED_MPS * time_s + ahead_m, right_m) * np.exp(1j * math.radians(HEADING_DEG))
    place = pymap3d.enu2geodetic(level_m.imag, level_m.real, HEIGHT_M + up_m, *ORIGIN)
    given = dict(zip(("latitude_deg", "longitude_deg", "altitude_m"), map(float, place), strict=True))
    return Fix(time_s=time_s, **given | fields)


def steady_fixes(first_s, last_s, rate_hz=10, **fields):
    return [fix_at(n / rate_hz, **fields) for n in range(round(first_s * rate_hz), round(last_s * rate_hz) + 1)]


def flight_through(fixes, now_s, counters=None, **tables):
    flight = Flight(settings(**tables), 7, Counter() if counters is None else counters)
    flight.add(fixes)
    flight.advance(now_s)
    return flight


def flown(change=lambda fix: {}, start_s=-20, described=SWAYING, **tables):
    """A flight that has been given a minute of the simulator's fixes at once."""
    flight, given = Flight(scenes.settings(described, **tables), 7, Counter()), Aircraft(described, World(described))
    flight.add([Fix(**fix.model_dump() | change(fix)) for fix in given.fixes(start_s, 60)])
    return flight


def warnings_of(flight):
    for time_s in TIMES_S[:50]:
        flight.advance(time_s)
    return flight.faults.warnings


def exchanged(fix):
    return {"latitude_deg": fix.longitude_deg, "longitude_deg": fix.latitude_deg}


CLIMBING = Pose(np.arange(2.0), np.array([[10.0, -4, 3000], [130, 5, 3006]]), np.array([[120.0, 9, 6], [118, 12, -3]]))
LEVEL = Pose(np.array(0.0), np.array([0.0, 0, 2400]), np.array([128.0, 0, 0]))
AIRCRAFT = (0.0, 0.0, 2400.0), (128.0, 0.0, 0.0)
# Over terrain, the aircraft flies north over 0°, 0° and looks east.
EARTH = Earth.of(TrackFrame(0, 0, 0, 0, "right"))
DEGREE_M = 111_319.5
PLAN = plan_of()


class Formula:
    """Heights as a function of metres east of longitude 0."""

    spacing_m, datum_doubt_m = 30, 0

    def __init__(self, heights):
        self._heights, self.reads = heights, 0

    def read(self, latitudes_deg, longitudes_deg):
        self.reads += 1
        heights_m = np.outer(
            np.ones(len(latitudes_deg)), self._heights(DEGREE_M * ((longitudes_deg + 180) % 360 - 180))
        )
        return np.array([heights_m, 0 * heights_m])


def hills(heights):
    return Terrain(PLAN, Formula(heights), EARTH).follow(EARTH, LEVEL)
