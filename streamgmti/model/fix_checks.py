"""Whether the fixes agree with `[platform]`, with themselves, with the swath and with the pulses' clock.

Each check names what it finds in the stream's log of faults, with the likely mistake and its remedy. A *misreading* is
a mistake in the latitude and longitude that can be recognised by undoing it, such as radians for degrees.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import pymap3d

from streamgmti.config import Config
from streamgmti.model.attitude import MOST_CRAB_RAD
from streamgmti.model.faults import Faults
from streamgmti.model.navigation import Fix
from streamgmti.model.path_error import PathError
from streamgmti.support.units import FULL_TURN_DEG, METRES_PER_FOOT, METRES_PER_KM, QUARTER_TURN_DEG

# `[platform]` describes the flight for this long after pulse 0. Chosen: beyond, the aircraft may have turned or
# climbed, and a longer time would name that as a fault.
OPENING_S = 10.0
# `[platform]` describes the flight for this long before pulse 0. Chosen: short, since the aircraft may only just have
# turned onto its line.
_EARLIEST_S = 1.0
# The place in `[platform]` may be out by this much. Chosen: one that was read off a map, or rounded to two decimals of
# a degree, is within this of the truth.
_ROUGH_PLACE_M = 1000.0
# Fixes lie on the track of `[platform]` if they are within this distance of it, plus the share below. Chosen: it allows
# for sway. With more, a rough place would more often be taken for a wrong clock.
_ON_TRACK_M = 15.0
# That allowance grows by this share of their distance from the expected place. Chosen: it is 1.7° of heading.
_ON_TRACK_SHARE = 0.03
# Fixes on the track are on another clock if they are ahead or behind by over this time of flight. Chosen: it is half
# of the smallest mistake in whole seconds. Smaller offsets are left to the ground to find.
_LEAST_CLOCK_S = 0.5
# They must also be ahead or behind by this distance. Chosen: it keeps a slow aircraft's rough place from passing for a
# wrong clock.
_LEAST_CLOCK_M = 50.0
# This many misplaced fixes in a row make a fault. Chosen: a wild fix or two do not.
_MISPLACED_FIXES = 3

# The fixes' speed and track are judged over intervals of at least this length. Chosen: the noise of a fix counts for
# less over a longer one, but a fault is named later. Late fixes must also stay late for this long to be a fault.
_INTERVAL_S = 0.5
# Their motion is a fault when it is odd in more than this many intervals in a row. One wild fix spoils the two
# intervals that meet at it.
_ODD_INTERVALS = 2
# The speed over the ground is odd if it differs from `speed_mps` by this ratio. Chosen: wind changes it by less, and
# knots for metres a second, at 1.94, by more.
_SPEED_RATIO = 1.6

# Live fixes are on another clock when the newest is this far ahead of the pulses, and none has fallen due for as long.
# Chosen: fixes at 1 Hz, or ones that come with a long block, are ahead by less.
_AHEAD_S = 1.5
# They are also on another clock when the newest is this far behind the pulses. Chosen: larger than the limit ahead,
# since fixes take time to be computed and sent.
_BEHIND_S = 3.0
# Other clocks are this far ahead of UTC, by the leap seconds up to 2017.
_CLOCKS_S = {"GPS time": 18.0, "TAI": 37.0}
# An offset is put down to one of those clocks if it matches to within this. Chosen: it allows for fixes at 1 Hz.
_CLOCK_TOLERANCE_S = 1.0

# The height over level ground may differ from `height_m` by this share. Chosen: it allows for a rough setting, and a
# larger share would miss more wrong datums and elevations.
_LEVEL_SHARE = 0.1
# The height over terrain may differ by this share. Chosen: larger, since one `height_m` cannot suit all of the hills.
_TERRAIN_SHARE = 0.3
# The height may always differ by this many times `uncertainty.ground_elevation_m`. Chosen: the usual three sigmas.
_LEVEL_SIGMAS = 3.0

# Fixes are too rough if they leave this doubt in the acceleration over a passage. With so much, simulated points at
# rest begin to pass for vehicles. It is that of 25 fixes a second with a noise of 0.4 m.
_MOST_ERROR_MPS2 = 0.06
# That fault ends only under this doubt. Chosen: half as much, so that the warning does not come and go.
_RECOVERED_ERROR_MPS2 = _MOST_ERROR_MPS2 / 2

_RADIANS = "their latitude and longitude seem to be in radians, so give them in degrees"
_EXCHANGED = "their latitude and longitude seem exchanged, so swap the two columns"


class Mistake(Enum):
    """The kinds of fault that mean that the fixes, or the settings that go with them, are wrong."""

    PLACE = auto()
    MOTION = auto()
    HEIGHT = auto()
    CLOCK = auto()


# The kind of fault of rough fixes. It is no `Mistake`, since their error is known and allowed for.
_NOISE = "noise"


class _Offset(NamedTuple):
    """How far a place is ahead of and to the right of where `[platform]` puts the aircraft, and how far it may be."""

    along_m: float
    cross_m: float
    allowed_m: float

    @property
    def distance_m(self) -> float:
        return math.hypot(self.along_m, self.cross_m)


def about_clock(late_s: float, decimals: int, config: Config) -> str:
    """The warning for fixes whose times are `late_s` too high: the likely clock, and the setting that mends them."""
    clocks = [name for name, ahead_s in _CLOCKS_S.items() if abs(abs(late_s) - ahead_s) < _CLOCK_TOLERANCE_S]
    likely = f", as with {clocks[0]} for UTC" if clocks else ""
    offset_s = config.navigation.time_offset_s - late_s
    return (
        f"the navigation's clock seems {abs(late_s):.{decimals}f} s {'ahead of' if late_s > 0 else 'behind'} the "
        f"pulses'{likely}; put both on one clock, or set navigation.time_offset_s near {offset_s:.{decimals}f}"
    )


class FixChecks:
    """The checks of one stream's fixes. All times are on the pulses' clock, and fixes are those of the antenna."""

    def __init__(self, config: Config, faults: Faults) -> None:
        self._config = config
        self._faults = faults

        # Whether the fixes need no more checking against the place in `[platform]`, and how many have failed that.
        self._place_checked = config.platform.latitude_deg is None
        self._misplaced = 0

        # The fix that began the present interval, and the run of odd intervals before it.
        self._interval_start: Fix | None = None
        self._odd_intervals = 0
        self._odd_since_s = 0.0

        # When the clock was first checked, when fixes last came, and since when they have come too late.
        self._first_s: float | None = None
        self._arrived_s = -math.inf
        self._behind_since_s = math.inf

    @property
    def failing(self) -> bool:
        """Whether any `Mistake` lasts."""
        return any(map(self._faults.lasts, Mistake))

    def admits(self, fix: Fix) -> bool:
        """Check the next fix. It is admitted unless its latitude and longitude are a misreading."""
        self._check_motion(fix)
        return self._place_checked or self._check_place(fix)

    def check_clock(self, now_s: float, newest_s: float | None, starved_s: float) -> None:
        """Name fixes that arrive far ahead of the pulses' time `now_s`, or far behind it.

        `newest_s` is the time of the newest fix, if any has come since the last call. No fix has fallen due for
        `starved_s`. Fixes that are ahead are no fault while others fall due, as when a file's are given all at once.
        """
        faults = self._faults
        if self._first_s is None:
            self._first_s = now_s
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
        """Name an altitude that leaves no ground in the swath, or that contradicts `height_m` in the opening seconds.

        `terrain_m` is the height of the terrain in the swath, where there is any.
        """
        platform = self._config.platform
        faults = self._faults
        height_m = altitude_m - (platform.ground_elevation_m if terrain_m is None else terrain_m)
        setting_holds = time_s < OPENING_S or faults.lasts(Mistake.HEIGHT)
        if not -self._height_slack_m < height_m < far_range_m:
            seen = "so that the swath holds no ground" if height_m > 0 else "which is under it"
        elif setting_holds and not self._suits_height_setting(altitude_m, terrain_m):
            seen = f"and platform.height_m is {platform.height_m:.0f}"
        else:
            faults.end(Mistake.HEIGHT, time_s)
            return

        remedy = "check the fixes' altitude and its datum, platform.height_m and platform.ground_elevation_m"
        if self._suits_height_setting(altitude_m * METRES_PER_FOOT, terrain_m):
            remedy = "their altitude seems to be in feet, so give it in metres"
        text = f"the fixes put the aircraft {height_m:.0f} m above the ground, {seen}; {remedy}"
        faults.report(Mistake.HEIGHT, text, time_s, carries_on=True)

    def check_noise(self, first_s: float, now_s: float, error: PathError) -> None:
        """Name fixes that are too rough. `error` is what smoothing leaves of those between the two times."""
        limit_mps2 = _RECOVERED_ERROR_MPS2 if self._faults.lasts(_NOISE) else _MOST_ERROR_MPS2
        if error.sight_mps2 > limit_mps2:
            text = (
                f"the fixes are so rough or sparse that the aircraft's acceleration is {error.sight_mps2:.2f} m/s² in "
                "doubt; give them with more decimals, with velocities, or from an inertial solution"
            )
            self._faults.report(_NOISE, text, first_s)
        else:
            self._faults.end(_NOISE, now_s)

    def check_terrain(self, latitude_deg: float, longitude_deg: float, covers: Callable[[float, float], bool]) -> None:
        """Name an exchange of latitude and longitude that has put the aircraft off the terrain.

        `covers` says whether there is any terrain around a latitude and longitude.
        """
        can_exchange = abs(longitude_deg) <= QUARTER_TURN_DEG
        if can_exchange and not covers(latitude_deg, longitude_deg) and covers(longitude_deg, latitude_deg):
            text = f"the fixes lie off the terrain, and would lie on it the other way round; {_EXCHANGED}"
            self._faults.report(Mistake.PLACE, text, 0.0, carries_on=True)

    @property
    def _height_slack_m(self) -> float:
        return _LEVEL_SIGMAS * self._config.uncertainty.ground_elevation_m

    def _suits_height_setting(self, altitude_m: float, terrain_m: float | None) -> bool:
        """Whether an altitude is about `height_m` above the level ground, or above the terrain if there is any."""
        platform = self._config.platform
        miss_m = abs(altitude_m - platform.ground_elevation_m - platform.height_m)
        share = _LEVEL_SHARE
        if terrain_m is not None:
            miss_m = min(miss_m, abs(altitude_m - terrain_m - platform.height_m))
            share = _TERRAIN_SHARE
        return miss_m < max(share * platform.height_m, self._height_slack_m)

    def _check_place(self, fix: Fix) -> bool:
        """Hold a fix against the place in `[platform]`, and say whether it is admitted.

        That goes on until one fix has agreed. Those from well before pulse 0 prove nothing.
        """
        if fix.time_s < -_EARLIEST_S:
            return self._misreading(fix) is None
        offset = self._off_platform(fix.latitude_deg, fix.longitude_deg, fix.time_s)
        on_track = _is_on_track(offset, fix.time_s)
        allowed_m = min(self._allowed_along_m(fix.time_s), offset.allowed_m) if on_track else offset.allowed_m
        if offset.distance_m < allowed_m:
            self._place_checked = True
            self._faults.end(Mistake.PLACE, fix.time_s)
            return True

        misreading = self._misreading(fix)
        self._misplaced += 1
        if self._misplaced == _MISPLACED_FIXES:
            self._faults.report(Mistake.PLACE, self._about_place(offset, on_track, misreading), 0.0, carries_on=True)
        # Once the fault stands, the fixes are not held against a place that they have left further and further behind.
        self._place_checked = self._misplaced >= _MISPLACED_FIXES and not misreading
        return not misreading

    def _allowed_along_m(self, time_s: float) -> float:
        """How far along the track a fix may be from its expected place before its clock is blamed."""
        speed_mps = self._config.platform.speed_mps
        # A rough `speed_mps` also moves the expected place along the track.
        return max(_LEAST_CLOCK_S * speed_mps, _LEAST_CLOCK_M) + (_SPEED_RATIO - 1) * speed_mps * abs(time_s)

    def _about_place(self, offset: _Offset, on_track: bool, misreading: str | None) -> str:
        """The warning for misplaced fixes."""
        seen = f"the fixes lie {offset.distance_m / METRES_PER_KM:,.1f} km from where [platform] puts the aircraft"
        if misreading:
            return f"{seen}, and are not used; {misreading}"
        if on_track:
            late_s = -offset.along_m / self._config.platform.speed_mps
            return f"{seen}, on its track, so {about_clock(late_s, 1, self._config)}"
        return f"{seen}; check that the navigation, its clock and the platform's place are those of this flight"

    def _off_platform(self, latitude_deg: float, longitude_deg: float, time_s: float) -> _Offset:
        """A place's offset from where a straight flight from the place in `[platform]` is at `time_s`."""
        platform = self._config.platform
        east_m, north_m, up_m = pymap3d.geodetic2enu(
            latitude_deg, longitude_deg, 0, platform.latitude_deg, platform.longitude_deg, 0
        )
        off_heading_rad = math.atan2(east_m, north_m) - math.radians(platform.heading_deg or 0.0)
        # The chord stands for the distance, which keeps places beyond the horizon far away.
        chord_m = math.hypot(east_m, north_m, up_m)
        flown_m = platform.speed_mps * time_s
        # After the opening seconds, the aircraft may have turned about and flown back with the wind behind it.
        allowed_m = _ROUGH_PLACE_M + abs(flown_m) * (1 + _SPEED_RATIO if abs(time_s) > OPENING_S else 1)
        return _Offset(chord_m * math.cos(off_heading_rad) - flown_m, chord_m * math.sin(off_heading_rad), allowed_m)

    def _misreading(self, fix: Fix) -> str | None:
        """The remedy, if a fix disagrees with `[platform]` as it stands and agrees when it is read in another way."""
        latitude = fix.latitude_deg
        longitude = fix.longitude_deg
        readings = {
            _RADIANS: (math.degrees(latitude), math.degrees(longitude)),
            _EXCHANGED: (longitude, latitude),
            "their longitude seems to have the wrong sign, so count it east": (latitude, -longitude),
            "their latitude seems to have the wrong sign, so count it north": (-latitude, longitude),
        }
        as_given = self._off_platform(latitude, longitude, fix.time_s)
        for remedy, (latitude_deg, longitude_deg) in readings.items():
            if abs(latitude_deg) <= QUARTER_TURN_DEG:
                reread = self._off_platform(latitude_deg, longitude_deg, fix.time_s)
                if reread.distance_m < reread.allowed_m < as_given.distance_m:
                    return remedy
        return None

    def _check_motion(self, fix: Fix) -> None:
        """Judge the speed and the heading, if this fix ends an interval."""
        start = self._interval_start
        if start is not None and fix.time_s < start.time_s + _INTERVAL_S:
            return
        self._interval_start = fix
        if start is None or self._faults.lasts(Mistake.PLACE):
            return

        step_m = _step_m(start, fix, 1.0)
        text = self._about_speed(start, fix, step_m) or _about_heading(start, fix, step_m)
        if text is None:
            self._odd_intervals = 0
            self._faults.end(Mistake.MOTION, start.time_s)
            return
        if not self._odd_intervals:
            self._odd_since_s = start.time_s
        self._odd_intervals += 1
        if self._odd_intervals > _ODD_INTERVALS:
            self._faults.report(Mistake.MOTION, text, self._odd_since_s)

    def _about_speed(self, start: Fix, end: Fix, step_m: complex) -> str | None:
        """A warning, if the step between two fixes does not suit `speed_mps`."""
        elapsed_s = end.time_s - start.time_s
        speed_mps = self._config.platform.speed_mps

        def is_plausible(step_m: complex) -> bool:
            return 1 / _SPEED_RATIO < abs(step_m) / elapsed_s / speed_mps < _SPEED_RATIO

        if is_plausible(step_m):
            return None
        seen = f"the fixes move at {abs(step_m) / elapsed_s:.3g} m/s, and platform.speed_mps is {speed_mps:.0f}"
        may_be_radians = max(abs(start.latitude_deg), abs(end.latitude_deg)) < math.pi / 2
        if may_be_radians and is_plausible(_step_m(start, end, math.degrees(1))):
            return f"{seen}; {_RADIANS}"
        return f"{seen}; check that setting, and the units of the fixes' times and places"


def _is_on_track(offset: _Offset, time_s: float) -> bool:
    """Whether a fix lies on the line that `[platform]` describes, however far along it."""
    return abs(time_s) < OPENING_S and abs(offset.cross_m) < _ON_TRACK_M + _ON_TRACK_SHARE * offset.distance_m


def _step_m(start: Fix, end: Fix, degrees_per_unit: float) -> complex:
    """The step between two fixes as north + j · east, if their latitudes and longitudes are in this unit."""
    start_deg = start.latitude_deg * degrees_per_unit
    end_deg = end.latitude_deg * degrees_per_unit
    east_deg = math.remainder((end.longitude_deg - start.longitude_deg) * degrees_per_unit, FULL_TURN_DEG)
    north_m, east_m, _ = pymap3d.geodetic2ned(end_deg, east_deg, 0, start_deg, 0, 0)
    return complex(north_m, east_m)


def _about_heading(start: Fix, end: Fix, step_m: complex) -> str | None:
    """A warning, if the headings of two fixes are too far from the step between them, north + j · east."""
    if start.heading_deg is None or end.heading_deg is None:
        return None
    track_rad = math.atan2(step_m.imag, step_m.real)
    start_crab_rad = math.remainder(math.radians(start.heading_deg) - track_rad, math.tau)
    end_crab_rad = math.remainder(math.radians(end.heading_deg) - track_rad, math.tau)
    # A sparse pair of fixes in a turn has a track that lies between their headings.
    if abs(start_crab_rad + end_crab_rad) / 2 < MOST_CRAB_RAD:
        return None
    return (
        f"the fixes' heading is {abs(math.degrees(start_crab_rad)):.0f}° from their track, and is not used; check that "
        "it is in degrees from true north and not radians, and that latitude and longitude are not exchanged"
    )
