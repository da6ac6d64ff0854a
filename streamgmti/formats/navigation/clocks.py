"""The clocks that navigation files keep, and how their times are brought to that of the pulses."""

from datetime import UTC, datetime
from typing import Literal, NamedTuple

import numpy as np

from streamgmti.config import Config

_MICROSECONDS_PER_S = 1e6
DAY_S = 86_400
WEEK_S = 604_800
# GPS time counts from this Unix time, a Sunday's midnight, and has no leap seconds.
GPS_EPOCH_S = datetime(1980, 1, 6, tzinfo=UTC).timestamp()
TAI_AHEAD_OF_GPS_S = 19
# A count over this, three years, is from an epoch and not from the start of a day, a week or a flight.
EPOCH_COUNT_S = 1e8
# The satellites send the week in ten bits, and some receivers log it so.
_WEEK_ROLLOVER = 1024
# The months that began after a leap second since the GPS epoch, from the IERS's leap-seconds.list. Add any new one.
_LEAP_MONTHS = (
    *("1981-07", "1982-07", "1983-07", "1985-07", "1988-01", "1990-01", "1991-01", "1992-07", "1993-07"),
    *("1994-07", "1996-01", "1997-07", "1999-01", "2006-01", "2009-01", "2012-07", "2015-07", "2017-01"),
)
_LEAPS_S = np.array(_LEAP_MONTHS, "datetime64[s]").astype(float)

Scale = Literal["pulses", "utc", "gps"]


class Clock(NamedTuple):
    """How a file counts its seconds.

    `counts_from` is the start of each day, that of each week, or an epoch: pulse 0, 1970 for UTC and 1980 for GPS.
    """

    scale: Scale
    counts_from: Literal["day", "week", "epoch"]

    @staticmethod
    def of_count(scale: Scale, count_s: float) -> "Clock":
        """The clock that a bare number of seconds on this scale is usually on."""
        if scale == "pulses" or count_s > EPOCH_COUNT_S:
            return Clock(scale, "epoch")
        return Clock(scale, "day" if scale == "utc" and count_s < DAY_S else "week")

    def __str__(self) -> str:
        if self.counts_from != "epoch":
            return f"{self.scale.upper()} seconds of the {self.counts_from}"
        return {"pulses": "seconds from pulse 0", "utc": "Unix time", "gps": "GPS seconds since 1980"}[self.scale]


def gps_ahead_of_utc_s(unix_s: "float | np.ndarray") -> np.ndarray:
    """The leap seconds between the GPS epoch and these times."""
    return np.asarray(np.searchsorted(_LEAPS_S, unix_s, "right"))


def lacking_start(clock: Clock, config: Config) -> list[str]:
    """What to tell the user if nothing ties this clock to the pulses, as a list of one or none."""
    if clock.scale == "pulses" or config.platform.start_time or config.navigation.time_offset_s:
        return []
    return [
        "platform.start_time is missing, which its times need: set it to the UTC of pulse 0, "
        f"or set navigation.time_offset_s to minus the time of pulse 0 in {clock}"
    ]


def pulse_times_s(
    clock: Clock, counts_s: np.ndarray, start: datetime | None, origins_s: np.ndarray | None = None
) -> np.ndarray:
    """The (fix,) seconds since `start` of counts in the file's order. Without a start, they stay the clock's own count.

    `origins_s` are given by a file with dates or weeks: the midnight that each count runs from, in seconds since 1970
    as the clock's own calendar has it.
    """
    if clock.scale == "pulses":
        return counts_s
    epoch_s = GPS_EPOCH_S if clock.scale == "gps" else 0.0
    period_s = {"day": DAY_S, "week": WEEK_S, "epoch": 0}[clock.counts_from]
    if origins_s is None and period_s:
        counts_s = np.unwrap(counts_s, period=period_s)
    if start is None:
        if origins_s is None:
            return counts_s
        return np.asarray(origins_s - (origins_s.min() if period_s else epoch_s) + counts_s)

    whole_s = start.replace(microsecond=0).timestamp()
    start_leaps_s = int(gps_ahead_of_utc_s(whole_s))
    if origins_s is None:
        origin_s = _nearest(GPS_EPOCH_S, period_s, whole_s - float(np.median(counts_s))) if period_s else epoch_s
        unix_s = origin_s + counts_s
        times_s = origin_s - whole_s + counts_s
    else:
        if clock.counts_from == "week" and origins_s.max() < GPS_EPOCH_S + _WEEK_ROLLOVER * WEEK_S:
            origins_s = _nearest(origins_s, _WEEK_ROLLOVER * WEEK_S, whole_s)
        # A leap second, 23:59:60, still belongs to the day that it ends.
        unix_s = origins_s + np.minimum(counts_s, (period_s or DAY_S) - 1)
        times_s = origins_s - whole_s + counts_s
    if clock.scale == "utc":
        times_s += gps_ahead_of_utc_s(unix_s)
    times_s -= start_leaps_s + start.microsecond / _MICROSECONDS_PER_S
    return np.asarray(times_s)


def _nearest(origin_s: "float | np.ndarray", period_s: float, wanted_s: float) -> np.ndarray:
    """The origin, moved by the whole periods that bring it nearest to a time."""
    return np.asarray(origin_s + period_s * np.round((wanted_s - origin_s) / period_s))
