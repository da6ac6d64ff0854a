"""The recent fixes on the flight's axes, and the path through them.

Exact fixes get a spline by least squares (`course.fit_spline`). Fixes that are rounded or noisy, or are sparse and have
velocities, get a smoothing spline (`smoothing.py`), which also says how far the path is in doubt.
"""

import math

import numpy as np

from streamgmti.model.course import POWERS, Course, fit_spline
from streamgmti.model.earth import Earth, geodetic, point_at
from streamgmti.model.geodesy import METRES_PER_DEGREE
from streamgmti.model.navigation import Fix
from streamgmti.model.path_error import NO_PATH_ERROR, PathError
from streamgmti.model.smoothing import KNOT_SPACING_S, Smoother, is_noisy, rounding_step
from streamgmti.support.vectors import XYZ, Vector, as_vector

# The spline holds for this long past the last fix and before the first, and then the aircraft coasts. Chosen: it
# carries the acceleration on until the next of 4 or more fixes a second. A cubic soon runs away beyond its data.
EXTRAPOLATION_S = 0.25
# While there are fewer fixes than this, each fit tests them for noise and rounding. Chosen: rough fixes should be found
# as soon as there are enough to tell, and few are quick to test.
_EAGERLY_TESTED_FIXES = 30
# After that they are tested this often. Chosen: a test costs time, and the quality of fixes seldom changes.
_TESTING_S = 1.0
# Fixes that span more than this, across an outage, are not smoothed. Chosen: smoothing takes time in the cube of the
# span, and this one has 300 knots.
_MOST_SMOOTHED_S = 60.0
# With fewer points than this, the spline passes through each. They are too few to be thinned.
_LEAST_THINNED_POINTS = 6

# The columns of the table of fixes. The time is on the pulses' clock.
_TIME = 0
# The antenna's position and velocity on the flight's axes. The velocity is NaN where the fix has none.
_POSITION = slice(1, 4)
_VELOCITY = slice(4, 7)
# The latitude, longitude and altitude as they were given, in which any rounding shows.
_GIVEN = slice(7, 10)
_COLUMNS = 10


class Fixes:
    """The fixes that the path is fitted to, in order of time.

    Exact ones are followed closely. From the first sign of noise or rounding on, they are smoothed.
    """

    def __init__(self) -> None:
        self._rows = np.zeros((0, _COLUMNS))
        self._smoother: Smoother | None = None
        # The step to which the fixes are rounded along each of the flight's axes, or zero.
        self._rounding_m = np.zeros(XYZ)
        self._tested_s = -math.inf

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def time_s(self) -> np.ndarray:
        return self._rows[:, _TIME]

    @property
    def last_position_m(self) -> Vector:
        return as_vector(self._rows[-1, _POSITION])

    @property
    def smoothed(self) -> bool:
        return self._smoother is not None

    def append(self, earth: Earth, fix: Fix, given: Fix) -> None:
        """Add the next fix. `fix` is the antenna's, and `given` the one that it was made from."""
        position_m = point_at(earth, fix.latitude_deg, fix.longitude_deg, fix.altitude_m)
        as_given = given.latitude_deg, given.longitude_deg, given.altitude_m
        row = fix.time_s, *position_m, *_velocity_mps(earth, fix), *as_given
        self._rows = np.concatenate([self._rows, [row]])

    def clear(self) -> None:
        self._rows = self._rows[:0]

    def forget_before(self, time_s: float) -> None:
        """Drop the fixes before a time, but always keep enough for a cubic."""
        older = int(np.searchsorted(self.time_s, time_s))
        spare = max(len(self._rows) - POWERS, 0)
        self._rows = self._rows[min(older, spare) :]

    def course(self, earth: Earth, passage_s: float) -> tuple[Course, PathError]:
        """The path through two or more fixes, and its error over the `passage_s` up to the last of them."""
        time_s = self.time_s.copy()
        position_m = self._rows[:, _POSITION].copy()
        if len(time_s) < _EAGERLY_TESTED_FIXES or time_s[-1] > self._tested_s + _TESTING_S:
            self._test_roughness(time_s, position_m)

        if self._smoother is None or time_s[-1] - time_s[0] > _MOST_SMOOTHED_S:
            breaks_s = spline_breaks_s(time_s)
            starts_s = breaks_s[:-1]
            cubics = fit_spline(time_s, position_m, breaks_s)
            error = NO_PATH_ERROR
        else:
            velocity_mps = self._rows[:, _VELOCITY]
            starts_s, cubics, error = self._smoother.fit(time_s, position_m, velocity_mps, self._rounding_m, passage_s)

        up = geodetic(earth, self.last_position_m).up
        return Course(starts_s, cubics, time_s[0] - EXTRAPOLATION_S, time_s[-1] + EXTRAPOLATION_S, up), error

    def _test_roughness(self, time_s: np.ndarray, position_m: np.ndarray) -> None:
        """Measure the fixes' rounding, and begin to smooth them if they need it."""
        self._tested_s = time_s[-1]
        latitudes_deg, longitudes_deg, altitudes_m = self._rows[:, _GIVEN].T
        per_longitude_m = METRES_PER_DEGREE * math.cos(math.radians(latitudes_deg[-1]))
        level_m = max(
            rounding_step(time_s, latitudes_deg, METRES_PER_DEGREE),
            rounding_step(time_s, longitudes_deg, per_longitude_m),
        )
        self._rounding_m = np.array([level_m, level_m, rounding_step(time_s, altitudes_m, 1.0)])

        # Only the smoother uses velocities, which tell most between fixes that are further apart than the knots.
        sparse_velocities = time_s[-1] - time_s[-2] > KNOT_SPACING_S and not np.isnan(self._rows[-1, _VELOCITY]).any()
        if self._smoother is None and (self._rounding_m.any() or sparse_velocities or is_noisy(time_s, position_m)):
            self._smoother = Smoother()


def spline_breaks_s(time_s: np.ndarray) -> np.ndarray:
    """The times at which the pieces of a spline through some points meet, with the first and the last time.

    They are those of points about `KNOT_SPACING_S` apart, counted back from the newest. The piece at each end is
    longer, which steadies it. Where the points are no closer than the knots, the spline passes through each.
    """
    steps_s = np.sort(time_s[1:] - time_s[:-1])
    # `np.median` gives the same, but is slow for a short row.
    median_step_s = (steps_s[len(steps_s) // 2] + steps_s[(len(steps_s) - 1) // 2]) / 2
    stride = round(KNOT_SPACING_S / median_step_s)
    if stride < 2 or len(time_s) < _LEAST_THINNED_POINTS:
        inner_s = time_s[2:-2]
    else:
        inner_s = time_s[-2 * stride : 2 * stride - 1 : -stride][::-1]
    return np.concatenate([time_s[:1], inner_s, time_s[-1:]])


def _velocity_mps(earth: Earth, fix: Fix) -> Vector:
    """A fix's velocity on the flight's axes, or NaN unless it gives all three parts."""
    north_mps = fix.north_velocity_mps
    east_mps = fix.east_velocity_mps
    up_mps = fix.up_velocity_mps
    if north_mps is None or east_mps is None or up_mps is None:
        return math.nan, math.nan, math.nan
    north, aside, up = earth.level_axes(fix.latitude_deg, fix.longitude_deg, 0.0)
    return as_vector(north_mps * north + earth.side * east_mps * aside + up_mps * up)
