"""The courses of straight and level flight, which stand in where fixes do not give the path."""

import math
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from streamgmti.model.course import POWERS, Course
from streamgmti.model.earth import Earth
from streamgmti.model.geodesy import TrackFrame
from streamgmti.support.vectors import XYZ, ZERO, Vector

# Over the round Earth, the path is made of cubics between knots that are this far apart along track. Chosen: a cubic
# follows the Earth's curve that far to well under a wavelength, and each knot costs a geodesic.
_KNOT_SPACING_M = 10_000.0
# This many such courses are cached. Chosen: one stream asks for only a few spans of knots at a time.
_CACHED_COURSES = 16


def line_course(time_s: float, position_m: Vector, velocity_mps: Vector, reach_s: float, up: Vector) -> Course:
    """A constant velocity through a position at `time_s`. From `reach_s` before and after, the aircraft coasts."""
    cubics = np.zeros((1, POWERS, XYZ))
    cubics[0, 0] = position_m
    cubics[0, 1] = velocity_mps
    return Course(np.array([time_s]), cubics, time_s - reach_s, time_s + reach_s, up)


def straight_course(
    frame: TrackFrame | None, height_m: float, speed_mps: float, origin_s: float, first_s: float, last_s: float
) -> Course:
    """A flight at `height_m` above the along-track axis, which passes the origin at `origin_s`.

    `speed_mps` is that of the point on the ground under it. The course holds at least from `first_s` to `last_s`.
    Without a frame the ground is a plane.
    """
    if frame is None:
        return line_course(origin_s, (0.0, 0.0, height_m), (speed_mps, 0.0, 0.0), math.inf, ZERO)
    first_knot = math.floor((first_s - origin_s) * speed_mps / _KNOT_SPACING_M)
    last_knot = math.floor((last_s - origin_s) * speed_mps / _KNOT_SPACING_M) + 1
    return _between_knots(frame, height_m, speed_mps, origin_s, first_knot, last_knot)


@lru_cache(maxsize=_CACHED_COURSES)
def _between_knots(
    frame: TrackFrame, height_m: float, speed_mps: float, origin_s: float, first_knot: int, last_knot: int
) -> Course:
    """The part of `straight_course` between two knots, which are numbered from the origin."""
    # One more knot at each end gives the velocity there by a central difference.
    along_m = _KNOT_SPACING_M * np.arange(first_knot - 1, last_knot + 2)
    time_s = origin_s + along_m / speed_mps
    latitudes_deg, longitudes_deg = np.array([frame.to_geodetic(each, 0.0) for each in along_m]).T
    positions_m = Earth.of(frame).point_m(latitudes_deg, longitudes_deg, frame.ground_elevation_m + height_m)
    velocities_mps = np.gradient(positions_m, time_s, axis=0)

    spline = CubicHermiteSpline(time_s[1:-1], positions_m[1:-1], velocities_mps[1:-1])
    # SciPy's coefficients are (falling power, piece, axis).
    cubics = spline.c[::-1].transpose(1, 0, 2).copy()
    return Course(time_s[1:-2], cubics, -math.inf, math.inf, ZERO)
