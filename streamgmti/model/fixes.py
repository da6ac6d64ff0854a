"""The recent fixes on the flight's axes, and the path through them."""

import math

import numpy as np

from streamgmti.model.course import POWERS, Course, fit_spline
from streamgmti.model.earth import Earth, geodetic, level_axes, point_at
from streamgmti.model.geodesy import METRES_PER_DEGREE
from streamgmti.model.navigation import Fix
from streamgmti.model.path_error import NO_PATH_ERROR, PathError
from streamgmti.model.smoothing import KNOT_SPACING_S, Smoother, is_noisy, rounding_step
from streamgmti.support.vectors import Vector

# Past the last fix the spline holds this long, and then the path runs straight on.
EXTRAPOLATION_S = 0.25
# Fixes are tested for noise and rounding with each of the first so many, and then this often.
_FIRST_FIXES = 30
_TESTING_S = 1.0
# Smoothing takes time in the cube of its length. Fixes that span more than this, across an outage, go without.
_MOST_SMOOTHED_S = 60.0
# The columns of a row: the time, the antenna's position and velocity, and latitude, longitude and altitude as given.
_TIME = 0
_POSITION = slice(1, 4)
_VELOCITY = slice(4, 7)
_GIVEN = slice(7, 10)
_COLUMNS = 10


class Fixes:
    """Exact fixes are followed closely. From the first sign of noise or rounding on, they are smoothed."""

    def __init__(self) -> None:
        self._rows = np.zeros((0, _COLUMNS))
        self._smoother: Smoother | None = None
        self._steps_m = np.zeros(3)
        self._tested_s = -math.inf

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def time_s(self) -> np.ndarray:
        return self._rows[:, _TIME]

    @property
    def last_position_m(self) -> Vector:
        x_m, y_m, z_m = self._rows[-1, _POSITION].tolist()
        return x_m, y_m, z_m

    @property
    def smoothed(self) -> bool:
        return self._smoother is not None

    def append(self, earth: Earth, fix: Fix, given: Fix) -> None:
        """`fix` is the antenna's, and `given` the one that it was made from."""
        place = (fix.latitude_deg, fix.longitude_deg)
        velocity_mps = (math.nan,) * 3
        north_mps = fix.north_velocity_mps
        east_mps = fix.east_velocity_mps
        up_mps = fix.up_velocity_mps
        if north_mps is not None and east_mps is not None and up_mps is not None:
            north, aside, up = np.array(level_axes(earth, *place, 0.0))
            velocity_mps = tuple(north_mps * north + earth.side * east_mps * aside + up_mps * up)
        row = fix.time_s, *point_at(earth, *place, fix.altitude_m), *velocity_mps
        self._rows = np.concatenate([self._rows, [(*row, given.latitude_deg, given.longitude_deg, given.altitude_m)]])

    def clear(self) -> None:
        self._rows = self._rows[:0]

    def forget_before(self, time_s: float) -> None:
        """Enough for a cubic are always kept."""
        forgotten = int(np.searchsorted(self.time_s, time_s))
        self._rows = self._rows[max(min(forgotten, len(self._rows) - POWERS), 0) :]

    def course(self, earth: Earth, passage_s: float) -> tuple[Course, PathError]:
        """Through two or more fixes, with its error over a passage."""
        time_s = self.time_s.copy()
        position_m = self._rows[:, _POSITION].copy()
        ends = time_s[0] - EXTRAPOLATION_S, time_s[-1] + EXTRAPOLATION_S, geodetic(earth, self.last_position_m).up
        if len(time_s) < _FIRST_FIXES or time_s[-1] > self._tested_s + _TESTING_S:
            self._test(time_s, position_m)
        if self._smoother is None or time_s[-1] - time_s[0] > _MOST_SMOOTHED_S:
            breaks_s = spline_breaks_s(time_s)
            return Course(breaks_s[:-1], fit_spline(time_s, position_m, breaks_s), *ends), NO_PATH_ERROR
        smoothed = self._smoother.fit(time_s, position_m, self._rows[:, _VELOCITY], self._steps_m, passage_s)
        return Course(smoothed.starts_s, smoothed.cubics, *ends), smoothed.error

    def _test(self, time_s: np.ndarray, position_m: np.ndarray) -> None:
        self._tested_s, (latitudes_deg, longitudes_deg, altitudes_m) = time_s[-1], self._rows[:, _GIVEN].T
        per_longitude_m = METRES_PER_DEGREE * math.cos(math.radians(latitudes_deg[-1]))
        level_m = max(
            rounding_step(time_s, latitudes_deg, METRES_PER_DEGREE),
            rounding_step(time_s, longitudes_deg, per_longitude_m),
        )
        self._steps_m = np.array([level_m, level_m, rounding_step(time_s, altitudes_m, 1.0)])
        sparse_velocities = time_s[-1] - time_s[-2] > KNOT_SPACING_S and not np.isnan(self._rows[-1, _VELOCITY]).any()
        if self._smoother is None and (self._steps_m.any() or sparse_velocities or is_noisy(time_s, position_m)):
            self._smoother = Smoother()


def spline_breaks_s(time_s: np.ndarray) -> np.ndarray:
    """Where the pieces of a path meet. Between points that are no closer than the knots, it passes through each."""
    steps_s = np.sort(time_s[1:] - time_s[:-1])
    every = round(2 * KNOT_SPACING_S / (steps_s[len(steps_s) // 2] + steps_s[(len(steps_s) - 1) // 2]))
    inner_s = time_s[2:-2] if every < 2 or len(time_s) < 6 else time_s[-2 * every : 2 * every - 1 : -every][::-1]
    return np.concatenate([time_s[:1], inner_s, time_s[-1:]])
