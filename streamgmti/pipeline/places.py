"""Where the aircraft and its beam are, for a `segment` record."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamgmti.calibration.balance import Balance, axis_cosine
from streamgmti.model.earth import geodetic, level_axes
from streamgmti.model.figures import range_of
from streamgmti.model.geodesy import DEGREE_DECIMALS
from streamgmti.model.ground import ground_point, ground_under
from streamgmti.pulses.segment import SlowTime
from streamgmti.support.jit import brief, kernel
from streamgmti.support.units import FULL_TURN_DEG
from streamgmti.support.vectors import XYZ, Vector, length, moved, onto, put_row, row

# A segment states its metres, speeds and course to this many decimals, which keeps its record short.
_DECIMALS = 3
# The places of near, mid and far range in `swath_of`'s `bins`.
_NEAR = 0
_MIDDLE = 1
_FAR = 2

# Latitude and longitude.
Degrees = tuple[float, float]


class Swath(NamedTuple):
    """Where the aircraft is, and where the beam's axis meets the ground at near, mid and far range.

    `velocity_mps` is to the north, to the east and up, and heights are above the ellipsoid. `widths_m` is the beam's
    width at near and at far range. The three places lie within `radius_m` of the middle one, and no lower than
    `lowest_m`. The swath is `off_terrain` if the terrain model lacks any of them.
    """

    aircraft_deg: Degrees
    altitude_m: float
    velocity_mps: Vector
    near_deg: Degrees
    middle_deg: Degrees
    far_deg: Degrees
    widths_m: tuple[float, float]
    radius_m: float
    lowest_m: float
    off_terrain: bool


@brief
@kernel
def swath_of(segment: SlowTime, balance: Balance, bins: np.ndarray) -> Swath:
    """The swath at the middle of a segment. `bins` are the range bins of near, mid and far range."""
    figures = segment.figures
    earth = segment.ground.earth
    position_m, velocity_mps, _ = segment.motion
    above = geodetic(earth, position_m)
    north_mps, aside_mps, up_mps = onto(level_axes(earth, above.latitude_deg, above.longitude_deg, 0.0), velocity_mps)
    points_m = np.empty((len(bins), XYZ))
    latitudes_deg = np.empty(len(bins))
    longitudes_deg = np.empty(len(bins))
    lowest_m = np.inf
    off_terrain = False
    for n in range(len(bins)):
        range_m = range_of(figures, bins[n])
        foot = ground_point(segment.ground, position_m, velocity_mps, range_m, axis_cosine(balance, range_m))
        place = geodetic(earth, foot.point_m)
        put_row(points_m, n, foot.point_m)
        latitudes_deg[n] = place.latitude_deg
        longitudes_deg[n] = place.longitude_deg
        lowest_m = min(lowest_m, ground_under(segment.ground, foot, foot.point_m).ground_m)
        off_terrain |= np.isnan(foot.doubt_m)
    near_m = row(points_m, _NEAR)
    middle_m = row(points_m, _MIDDLE)
    far_m = row(points_m, _FAR)
    return Swath(
        aircraft_deg=(above.latitude_deg, above.longitude_deg),
        altitude_m=above.height_m,
        velocity_mps=(north_mps, earth.side * aside_mps, up_mps),
        near_deg=(latitudes_deg[_NEAR], longitudes_deg[_NEAR]),
        middle_deg=(latitudes_deg[_MIDDLE], longitudes_deg[_MIDDLE]),
        far_deg=(latitudes_deg[_FAR], longitudes_deg[_FAR]),
        widths_m=(
            figures.beamwidth_rad * range_of(figures, bins[_NEAR]),
            figures.beamwidth_rad * range_of(figures, bins[_FAR]),
        ),
        radius_m=max(length(moved(near_m, middle_m, -1.0)), length(moved(far_m, middle_m, -1.0))),
        lowest_m=lowest_m,
        off_terrain=off_terrain,
    )


def aircraft_fields(swath: Swath) -> dict[str, Any]:
    """The fields of a `Segment` that tell of the aircraft."""
    north_mps, east_mps, up_mps = swath.velocity_mps
    latitude_deg, longitude_deg = _rounded_place(swath.aircraft_deg)
    course_deg = math.degrees(math.atan2(east_mps, north_mps)) % FULL_TURN_DEG
    return {
        "platform_latitude_deg": latitude_deg,
        "platform_longitude_deg": longitude_deg,
        "platform_altitude_m": _rounded(swath.altitude_m),
        # Rounding may give a whole turn.
        "platform_course_deg": _rounded(course_deg) % FULL_TURN_DEG,
        "platform_speed_mps": _rounded(math.hypot(north_mps, east_mps)),
        "platform_climb_mps": _rounded(up_mps),
    }


def swath_fields(swath: Swath) -> dict[str, Any]:
    """The fields of a `Segment` that tell of the searched ground."""
    ends_deg = _rounded_place(swath.near_deg), _rounded_place(swath.far_deg)
    return {"swath_deg": ends_deg, "beam_width_m": tuple(map(_rounded, swath.widths_m))}


def _rounded_place(place_deg: Degrees) -> Degrees:
    latitude_deg, longitude_deg = place_deg
    return round(latitude_deg, DEGREE_DECIMALS), round(longitude_deg, DEGREE_DECIMALS)


def _rounded(value: float) -> float:
    """A value to the record's decimals. Adding zero turns −0.0 into 0.0."""
    return round(value, _DECIMALS) + 0.0
