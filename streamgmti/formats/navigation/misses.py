"""Telling what clock a file seems to be on when its times miss the pulses."""

import time
from collections.abc import Iterator

import numpy as np

from streamgmti.config import Config
from streamgmti.formats.navigation.clocks import (
    DAY_S,
    EPOCH_COUNT_S,
    GPS_EPOCH_S,
    TAI_AHEAD_OF_GPS_S,
    WEEK_S,
    Clock,
    gps_ahead_of_utc_s,
    pulse_times_s,
)
from streamgmti.support.units import SECONDS_PER_HOUR

# A cause is named if, once it is mended, the fixes and the pulses overlap by this share of the shorter of the two.
_OVERLAP = 0.8
# Time zones lie within this many hours of UTC.
_ZONE_HOURS = 14
_OTHERWISE = "count time_s from pulse 0, or set navigation.time_offset_s to the seconds to add to them"


def explain_miss(times_s: np.ndarray, config: Config, pulses_s: tuple[float, float]) -> str:
    """The likely cause and its fix. `times_s` are those of a `NavigationLog`, without `navigation.time_offset_s`."""
    ends_s = np.array([times_s.min(), times_s.max()])
    start_s, stop_s = pulses_s
    needed_s = _OVERLAP * min(np.ptp(ends_s), stop_s - start_s)
    for (first_s, last_s), cause in _causes(ends_s, config):
        if min(last_s, stop_s) - max(first_s, start_s) >= needed_s:
            return f"{cause}; otherwise {_OTHERWISE}"
    if config.platform.start_time:
        other = "they may be Unix or GPS time of another date, or need navigation.units.time; "
        seem = other if np.abs(ends_s).min() > EPOCH_COUNT_S else ""
        return f"{seem}check that the file and platform.start_time are of the same flight; otherwise {_OTHERWISE}"
    if ends_s[0] > EPOCH_COUNT_S:
        seem = 'Unix time ("utc") or GPS seconds since 1980 ("gps")'
    elif stop_s < ends_s[0] < WEEK_S:
        seem = 'GPS seconds of the week ("gps")'
        if ends_s[0] < DAY_S:
            seem += ' or UTC seconds of the day ("utc")'
    else:
        return _OTHERWISE
    return f"they may be {seem}: if so, set navigation.clock to that, and platform.start_time; otherwise {_OTHERWISE}"


def _causes(ends_s: np.ndarray, config: Config) -> Iterator[tuple[np.ndarray, str]]:
    """For each usual cause, the likeliest first: the first and last time that mending it would give, and its text."""
    start = config.platform.start_time
    offset_s = config.navigation.time_offset_s
    if offset_s:
        yield ends_s, "they meet the pulses without navigation.time_offset_s: remove it"
    for scale in ("gps", "utc") if start else ():
        clock = Clock.of_count(scale, ends_s[0])
        if ends_s[0] >= 0:
            mended_s = pulse_times_s(clock, ends_s, start) + offset_s
            yield mended_s, f'they seem to be {clock}: if so, set navigation.clock = "{scale}"'
    leaps_s = int(gps_ahead_of_utc_s(start.timestamp() if start else time.time()))
    if start:
        unix = 'they seem to be Unix time under a name for GPS time: if so, set navigation.clock = "utc"'
        yield ends_s + offset_s - GPS_EPOCH_S + leaps_s, unix
    scales = {
        leaps_s: "GPS time and UTC",
        leaps_s + TAI_AHEAD_OF_GPS_S: "TAI and UTC",
        TAI_AHEAD_OF_GPS_S: "TAI and GPS time",
    }
    steps = [(float(step_s), f"{step_s} s", between) for step_s, between in scales.items()]
    steps += [(hours * SECONDS_PER_HOUR, f"{hours} h", "two time zones") for hours in range(1, _ZONE_HOURS + 1)]
    if start:
        steps += [((hours + 0.5) * SECONDS_PER_HOUR, f"{hours}.5 h", "two time zones") for hours in range(_ZONE_HOURS)]
    for step_s, size, between in steps:
        for way, mending_s in (("ahead", offset_s - step_s), ("behind", offset_s + step_s)):
            fix = f"if so, set navigation.time_offset_s = {mending_s:.15g}"
            yield ends_s + mending_s, f"they seem to be {size} {way}, as between {between}: {fix}"
