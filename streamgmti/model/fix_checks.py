"""Whether the fixes agree with `[platform]`, with themselves, with the swath and with the pulses' clock."""

import math
from collections.abc import Callable
from enum import Enum, auto

import pymap3d

from streamgmti.config import Config
from streamgmti.model.faults import Faults
from streamgmti.model.navigation import Fix
from streamgmti.model.path_error import PathError

# A heading that is further than this from the track is no crab angle.
MOST_CRAB_RAD = math.radians(35)
# `[platform]` describes the flight for this long after pulse 0. Beyond, it may turn or climb.
OPENING_S = 10.0
# It does so for this long before pulse 0.
_EARLIEST_S = 1.0
# A place that was read off a map, or rounded to two decimals of a degree, is within this of the truth.
_ROUGH_PLACE_M = 1000.0
# Fixes lie on the track if they do so to within these metres and this share of their distance.
_ON_TRACK_M = 15.0
_ON_TRACK_SHARE = 0.03
# They are then on another clock if they are further along it than this time of flight, and than this distance.
_LEAST_CLOCK_S = 0.5
_LEAST_CLOCK_M = 50.0
# A wild fix or two make no fault. So many misplaced ones in a row do.
_MISPLACED_FIXES = 3
# The fixes' motion is judged over intervals of this length.
_INTERVAL_S = 0.5
# It is a fault when it is odd in more than so many in a row.
_ODD_INTERVALS = 2
# Wind changes the speed over the ground by less than this ratio.
_SPEED_RATIO = 1.6
# Live fixes are on another clock when the newest is this far ahead of the pulses, or this far behind them.
_AHEAD_S = 1.5
_BEHIND_S = 3.0
# The height over level ground, and over terrain, may differ from `height_m` by these shares.
_LEVEL_SHARE = 0.1
_TERRAIN_SHARE = 0.3
# It may always differ by so many of the level ground's standard deviations.
_LEVEL_SIGMAS = 3.0
# With this doubt in the acceleration over a passage, simulated points at rest begin to pass for vehicles. It is that of
# 25 fixes a second with a noise of 0.4 m.
_MOST_ERROR_MPS2 = 0.06
_METRES_PER_FOOT = 0.3048
# How far other clocks are ahead of UTC, since 2017, and how closely an offset must match.
_CLOCKS_S = {"GPS time": 18.0, "TAI": 37.0}
_CLOCK_TOLERANCE_S = 1.0
_RADIANS = "their latitude and longitude seem to be in radians, so give them in degrees"
_EXCHANGED = "their latitude and longitude seem exchanged, so swap the two columns"


class Mistake(Enum):
    """The kinds of fault that are named here."""

    PLACE = auto()
    MOTION = auto()
    HEIGHT = auto()
    CLOCK = auto()


_NOISE = "noise"


def about_clock(late_s: float, decimals: int, config: Config) -> str:
    """For fixes whose times are so much too high: the likely clock, and the setting that would mend them."""
    clocks = [name for name, ahead_s in _CLOCKS_S.items() if abs(abs(late_s) - ahead_s) < _CLOCK_TOLERANCE_S]
    likely = f", as with {clocks[0]} for UTC" if clocks else ""
    offset_s = config.navigation.time_offset_s - late_s
    return (
        f"the navigation's clock seems {abs(late_s):.{decimals}f} s {'ahead of' if late_s > 0 else 'behind'} the "
        f"pulses'{likely}; put both on one clock, or set navigation.time_offset_s near {offset_s:.{decimals}f}"
    )


class FixChecks:
    """All times are on the pulses' clock, and fixes are those of the antenna."""

    def __init__(self, config: Config, faults: Faults) -> None:
        self._config = config
        self._faults = faults
        self._placed = config.platform.latitude_deg is None
        self._misplaced = 0
        self._interval_start: Fix | None = None
        self._odd_intervals = 0
        self._odd_since_s = 0.0
        self._first_s: float | None = None
        # When fixes last came, and since when they have come too late.
        self._arrived_s = -math.inf
        self._behind_since_s = math.inf

    @property
    def failing(self) -> bool:
        return any(map(self._faults.lasts, Mistake))

    def admits(self, fix: Fix) -> bool:
        """Check the next fix. It is not admitted if its latitude and longitude cannot be meant as they stand."""
        self._check_motion(fix)
        return self._placed or self._check_place(fix)

    def check_clock(self, now_s: float, newest_s: float | None, starved_s: float) -> None:
        """`newest_s` is the time of the newest fix, if any has come since the last call. None has been due for
        `starved_s`.
        """
        faults = self._faults
        self._first_s = now_s if self._first_s is None else self._first_s
        if newest_s is None:
            if now_s > self._arrived_s + _BEHIND_S:
                faults.end(Mistake.CLOCK, now_s)
            return
        self._arrived_s = now_s
        lead_s = newest_s - now_s
        self._behind_since_s = min(self._behind_since_s, now_s) if lead_s < -_BEHIND_S else math.inf
        starved_s = min(starved_s, now_s - self._first_s)
        if lead_s > _AHEAD_S and (starved_s > _AHEAD_S or faults.lasts(Mistake.CLOCK)):
            faults.report(Mistake.CLOCK, about_clock(lead_s, 0, self._config), now_s - starved_s)
        elif now_s > self._behind_since_s + _INTERVAL_S:
            text = f"{about_clock(lead_s, 0, self._config)}, unless the fixes are only sent that late"
            faults.report(Mistake.CLOCK, text, self._behind_since_s)
        else:
            faults.end(Mistake.CLOCK, now_s)

    def check_height(self, time_s: float, altitude_m: float, terrain_m: float | None, far_range_m: float) -> None:
        """`terrain_m` is the height of the terrain in the swath, where there is any."""
        platform = self._config.platform
        faults = self._faults
        slack_m = _LEVEL_SIGMAS * self._config.uncertainty.ground_elevation_m
        ground_m = platform.ground_elevation_m if terrain_m is None else terrain_m

        def agrees(altitude_m: float) -> bool:
            share = _LEVEL_SHARE if terrain_m is None else _TERRAIN_SHARE
            misses_m = [altitude_m - each - platform.height_m for each in (platform.ground_elevation_m, ground_m)]
            return min(map(abs, misses_m)) < max(share * platform.height_m, slack_m)

        height_m = altitude_m - ground_m
        if not -slack_m < height_m < far_range_m:
            seen = "so that the swath holds no ground" if height_m > 0 else "which is under it"
        elif (time_s < OPENING_S or faults.lasts(Mistake.HEIGHT)) and not agrees(altitude_m):
            seen = f"and platform.height_m is {platform.height_m:.0f}"
        else:
            faults.end(Mistake.HEIGHT, time_s)
            return
        remedy = "check the fixes' altitude and its datum, platform.height_m and platform.ground_elevation_m"
        if agrees(altitude_m * _METRES_PER_FOOT):
            remedy = "their altitude seems to be in feet, so give it in metres"
        text = f"the fixes put the aircraft {height_m:.0f} m above the ground, {seen}; {remedy}"
        faults.report(Mistake.HEIGHT, text, time_s, carries_on=True)

    def check_noise(self, first_s: float, now_s: float, error: PathError) -> None:
        """`error` is what smoothing leaves of the fixes between two times."""
        if error.sight_mps2 > _MOST_ERROR_MPS2 / (2 if self._faults.lasts(_NOISE) else 1):
            text = (
                f"the fixes are so rough or sparse that the aircraft's acceleration is {error.sight_mps2:.2f} m/s² in "
                "doubt; give them with more decimals, with velocities, or from an inertial solution"
            )
            self._faults.report(_NOISE, text, first_s)
        else:
            self._faults.end(_NOISE, now_s)

    def check_terrain(self, latitude_deg: float, longitude_deg: float, covers: Callable[[float, float], bool]) -> None:
        """For an aircraft whose swath has no terrain. `covers` says whether there is any around a place."""
        if abs(longitude_deg) <= 90 and not covers(latitude_deg, longitude_deg) and covers(longitude_deg, latitude_deg):
            text = f"the fixes lie off the terrain, and would lie on it the other way round; {_EXCHANGED}"
            self._faults.report(Mistake.PLACE, text, 0.0, carries_on=True)

    def _check_place(self, fix: Fix) -> bool:
        """Until one fix has agreed with the place in `[platform]`. Those from well before pulse 0 prove nothing."""
        if fix.time_s < -_EARLIEST_S:
            return self._misreading(fix) is None
        along_m, cross_m, reach_m = self._off_platform(fix.latitude_deg, fix.longitude_deg, fix.time_s)
        distance_m = math.hypot(along_m, cross_m)
        speed_mps = self._config.platform.speed_mps
        on_track = abs(fix.time_s) < OPENING_S and abs(cross_m) < _ON_TRACK_M + _ON_TRACK_SHARE * distance_m
        # A rough `speed_mps` also moves the expected place along the track.
        least_m = max(_LEAST_CLOCK_S * speed_mps, _LEAST_CLOCK_M) + (_SPEED_RATIO - 1) * speed_mps * abs(fix.time_s)
        if distance_m < (min(least_m, reach_m) if on_track else reach_m):
            self._placed = True
            self._faults.end(Mistake.PLACE, fix.time_s)
            return True
        seen = f"the fixes lie {distance_m / 1000:,.1f} km from where [platform] puts the aircraft"
        misreading = self._misreading(fix)
        if misreading:
            text = f"{seen}, and are not used; {misreading}"
        elif on_track:
            text = f"{seen}, on its track, so {about_clock(-along_m / speed_mps, 1, self._config)}"
        else:
            text = f"{seen}; check that the navigation, its clock and the platform's place are those of this flight"
        self._misplaced += 1
        if self._misplaced == _MISPLACED_FIXES:
            self._faults.report(Mistake.PLACE, text, 0.0, carries_on=True)
        # Once the fault stands, the fixes are not held against a place that they have left further and further behind.
        self._placed = self._misplaced >= _MISPLACED_FIXES and not misreading
        return not misreading

    def _off_platform(self, latitude_deg: float, longitude_deg: float, time_s: float) -> tuple[float, float, float]:
        """How far a place is ahead of and beside a straight flight from `[platform]`, and how far it may be."""
        platform = self._config.platform
        east, north, up = pymap3d.geodetic2enu(
            latitude_deg, longitude_deg, 0, platform.latitude_deg, platform.longitude_deg, 0
        )
        # The chord stands for the distance, which keeps places beyond the horizon far away.
        bearing_rad = math.atan2(east, north) - math.radians(platform.heading_deg or 0.0)
        chord_m = math.hypot(east, north, up)
        flown_m = platform.speed_mps * time_s
        reach_m = _ROUGH_PLACE_M + abs(flown_m) * (1 + _SPEED_RATIO if abs(time_s) > OPENING_S else 1)
        return chord_m * math.cos(bearing_rad) - flown_m, chord_m * math.sin(bearing_rad), reach_m

    def _misreading(self, fix: Fix) -> str | None:
        """Another reading of a fix that would agree with `[platform]`, with its remedy."""
        latitude = fix.latitude_deg
        longitude = fix.longitude_deg
        readings = {
            _RADIANS: (math.degrees(latitude), math.degrees(longitude)),
            _EXCHANGED: (longitude, latitude),
            "their longitude seems to have the wrong sign, so count it east": (latitude, -longitude),
            "their latitude seems to have the wrong sign, so count it north": (-latitude, longitude),
        }
        own_m = math.hypot(*self._off_platform(latitude, longitude, fix.time_s)[:2])
        for remedy, place in readings.items():
            if abs(place[0]) <= 90:
                along_m, cross_m, reach_m = self._off_platform(*place, fix.time_s)
                if math.hypot(along_m, cross_m) < reach_m < own_m:
                    return remedy
        return None

    def _check_motion(self, fix: Fix) -> None:
        """The speed and the heading, over intervals long enough for noise not to matter."""
        start = self._interval_start
        if start is not None and fix.time_s < start.time_s + _INTERVAL_S:
            return
        self._interval_start = fix
        if start is None or self._faults.lasts(Mistake.PLACE):
            return
        text = self._about_motion(start, fix)
        self._odd_since_s = self._odd_since_s if self._odd_intervals else start.time_s
        self._odd_intervals = self._odd_intervals + 1 if text else 0
        # One wild fix spoils the two intervals that meet at it.
        if text and self._odd_intervals > _ODD_INTERVALS:
            self._faults.report(Mistake.MOTION, text, self._odd_since_s)
        elif not text:
            self._faults.end(Mistake.MOTION, start.time_s)

    def _about_motion(self, start: Fix, fix: Fix) -> str | None:
        def step_m(degrees_per_unit: float) -> complex:
            """North + j · east."""
            places = [each.latitude_deg * degrees_per_unit for each in (start, fix)]
            east_deg = math.remainder((fix.longitude_deg - start.longitude_deg) * degrees_per_unit, 360)
            north_m, east_m, _ = pymap3d.geodetic2ned(places[1], east_deg, 0, places[0], 0, 0)
            return complex(north_m, east_m)

        def is_plausible(step: complex) -> bool:
            return 1 / _SPEED_RATIO < abs(step) / elapsed_s / speed_mps < _SPEED_RATIO

        elapsed_s = fix.time_s - start.time_s
        speed_mps = self._config.platform.speed_mps
        step = step_m(1.0)
        if not is_plausible(step):
            seen = f"the fixes move at {abs(step) / elapsed_s:.3g} m/s, and platform.speed_mps is {speed_mps:.0f}"
            if max(abs(start.latitude_deg), abs(fix.latitude_deg)) < math.pi / 2 and is_plausible(
                step_m(180 / math.pi)
            ):
                return f"{seen}; {_RADIANS}"
            return f"{seen}; check that setting, and the units of the fixes' times and places"
        track_rad = math.atan2(step.imag, step.real)
        crab_rad = math.remainder(math.radians(start.heading_deg or 0.0) - track_rad, math.tau)
        # A sparse pair of fixes in a turn has a track that lies between their headings.
        end_crab_rad = math.remainder(math.radians(fix.heading_deg or 0.0) - track_rad, math.tau)
        if None in (start.heading_deg, fix.heading_deg) or abs(crab_rad + end_crab_rad) / 2 < MOST_CRAB_RAD:
            return None
        return (
            f"the fixes' heading is {abs(math.degrees(crab_rad)):.0f}° from their track, and is not used; check that "
            "it is in degrees from true north and not radians, and that latitude and longitude are not exchanged"
        )
