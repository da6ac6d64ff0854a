"""Where the aircraft and its beam are, for a `segment` record."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamgmti.calibration.balance import Balance, axis_cosine
from streamgmti.model.earth import geodetic, level_axes
from streamgmti.model.figures import range_of
from streamgmti.model.ground import ground_point, ground_under
from streamgmti.pulses.segment import SlowTime
from streamgmti.support.jit import brief, kernel
from streamgmti.support.vectors import Vector, length, moved, onto, put_row, row

# A segment states places to this many decimals of a degree, which is a centimetre, and all else to the second number.
_DEGREE_DECIMALS = 7
_DECIMALS = 3

Degrees = tuple[float, float]


class Swath(NamedTuple):
    """The aircraft, with its velocity to the north, to the east and up; and the ground on the beam's axis.

    That ground's latitude and longitude are given at near, mid and far range, and the beam's width at near and far.
    All of it lies within `radius_m` of the middle, and no lower than `lowest_m`. It may be partly `off_terrain`.
    """

    aircraft_deg: Degrees
    altitude_m: float
    velocity_mps: Vector
    ground_deg: tuple[Degrees, Degrees, Degrees]
    widths_m: tuple[float, float]
    radius_m: float
    lowest_m: float
    off_terrain: bool


@brief
@kernel
def swath_of(segment: SlowTime, balance: Balance, bins: np.ndarray) -> Swath:
    """`bins` are those of near, mid and far range."""
    figures = segment.figures
    earth = segment.ground.earth
    (position_m, velocity_mps, _) = segment.motion
    above = geodetic(earth, position_m)
    north_mps, aside_mps, up_mps = onto(level_axes(earth, above.latitude_deg, above.longitude_deg, 0.0), velocity_mps)
    points_m = np.empty((len(bins), 3))
    degrees = np.empty((len(bins), 2))
    lowest_m = np.inf
    off_terrain = False
    for n in range(len(bins)):
        range_m = range_of(figures, bins[n])
        foot = ground_point(segment.ground, position_m, velocity_mps, range_m, axis_cosine(balance, range_m))
        place = geodetic(earth, foot.point_m)
        put_row(points_m, n, foot.point_m)
        degrees[n, 0] = place.latitude_deg
        degrees[n, 1] = place.longitude_deg
        lowest_m = min(lowest_m, ground_under(segment.ground, foot, foot.point_m)[1])
        off_terrain |= np.isnan(foot.doubt_m)
    near_m = row(points_m, 0)
    middle_m = row(points_m, 1)
    far_m = row(points_m, 2)
    return Swath(
        aircraft_deg=(above.latitude_deg, above.longitude_deg),
        altitude_m=above.height_m,
        velocity_mps=(north_mps, earth.side * aside_mps, up_mps),
        ground_deg=((degrees[0, 0], degrees[0, 1]), (degrees[1, 0], degrees[1, 1]), (degrees[2, 0], degrees[2, 1])),
        widths_m=(
            figures.beamwidth_rad * range_of(figures, bins[0]),
            figures.beamwidth_rad * range_of(figures, bins[2]),
        ),
        radius_m=max(length(moved(near_m, middle_m, -1.0)), length(moved(far_m, middle_m, -1.0))),
        lowest_m=lowest_m,
        off_terrain=off_terrain,
    )


def aircraft_fields(swath: Swath) -> dict[str, Any]:
    north_mps, east_mps, up_mps = swath.velocity_mps
    return {
        "platform_latitude_deg": round(swath.aircraft_deg[0], _DEGREE_DECIMALS),
        "platform_longitude_deg": round(swath.aircraft_deg[1], _DEGREE_DECIMALS),
        "platform_altitude_m": _rounded(swath.altitude_m),
        "platform_course_deg": _rounded(math.degrees(math.atan2(east_mps, north_mps)) % 360) % 360,
        "platform_speed_mps": _rounded(math.hypot(north_mps, east_mps)),
        "platform_climb_mps": _rounded(up_mps),
    }


def swath_fields(swath: Swath) -> dict[str, Any]:
    near_deg, _, far_deg = swath.ground_deg
    ends_deg = tuple(
        (round(north, _DEGREE_DECIMALS), round(east, _DEGREE_DECIMALS)) for north, east in (near_deg, far_deg)
    )
    return {"swath_deg": ends_deg, "beam_width_m": tuple(map(_rounded, swath.widths_m))}


def _rounded(value: float) -> float:
    """Adding zero takes the sign off a zero."""
    return round(value, _DECIMALS) + 0.0
