"""The usual names of the columns of navigation, and of their units."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from streamgmti.support.units import METRES_PER_FOOT, SECONDS_PER_HOUR, SECONDS_PER_MINUTE

_NAUTICAL_MILE_M = 1852.0
_MILE_M = 1609.344
# No usual name is longer, in letters and digits.
_LONGEST_NAME = 60
# No unit is spelt in more words than "metres per second".
_LONGEST_UNIT_WORDS = 3


class Unit(NamedTuple):
    """`size` is in the unit of a fix's field. `spellings` is a pattern for its letters and digits in lower case."""

    size: float
    spellings: str


_METRE = "(?:m|met(?:er|re)s?)"
_FOOT = "(?:ft|feet|foot)"
_SECOND = "(?:s|secs?|seconds?)"
_PER_SECOND = f"(?:p|per)?{_SECOND}1?"
_ANGLES = {"deg": Unit(1.0, "degs?|(?:decimal)?degrees?|decdeg|dd"), "rad": Unit(math.degrees(1), "rads?|radians?")}
# By the keys and values of `[navigation.units]`. The first of each kind is taken where none is named.
UNITS = {
    "time": {
        "s": Unit(1.0, _SECOND),
        "ms": Unit(1e-3, f"(?:m|milli){_SECOND}"),
        "us": Unit(1e-6, f"(?:u|micro){_SECOND}"),
        "ns": Unit(1e-9, f"(?:n|nano){_SECOND}"),
    },
    "coordinates": _ANGLES | {"1e-7 deg": Unit(1e-7, "(?:deg)?1?e7|1e7deg")},
    "altitude": {
        "m": Unit(1.0, _METRE),
        "ft": Unit(METRES_PER_FOOT, _FOOT),
        "km": Unit(1e3, f"(?:k|kilo){_METRE}"),
        "cm": Unit(1e-2, f"(?:c|centi){_METRE}"),
        "mm": Unit(1e-3, f"(?:m|milli){_METRE}"),
    },
    "attitude": _ANGLES | {"mrad": Unit(math.degrees(1e-3), "mrad"), "cdeg": Unit(1e-2, "cdeg|centidegrees?")},
    "velocity": {
        "m/s": Unit(1.0, _METRE + _PER_SECOND),
        "kn": Unit(_NAUTICAL_MILE_M / SECONDS_PER_HOUR, "kn|kts?|knots?"),
        "km/h": Unit(1e3 / SECONDS_PER_HOUR, "kmp?hr?|kph"),
        "mph": Unit(_MILE_M / SECONDS_PER_HOUR, "mph"),
        "ft/s": Unit(METRES_PER_FOOT, f"{_FOOT}{_PER_SECOND}|fps"),
        "ft/min": Unit(METRES_PER_FOOT / SECONDS_PER_MINUTE, f"{_FOOT}(?:per)?min|fpm"),
        "cm/s": Unit(1e-2, "cm" + _PER_SECOND),
        "mm/s": Unit(1e-3, "mm" + _PER_SECOND),
    },
}


class Quantity(NamedTuple):
    """What a column may hold. It goes to a fix's `field`, and `kind` is its key in `UNITS`.

    A usual name is one of `names`, with any of `words` before and after it, and perhaps a unit. Both are patterns for
    letters and digits in lower case. A name with any other word, as `heading_sd` or `mag_heading`, is something else.
    """

    field: str | None
    kind: str | None
    names: str
    words: str


_INERTIAL = "ins|imu|nav|pos|aircraft|platform"
_ANY_SOURCE = f"{_INERTIAL}|gps|gnss|position"
OF_WEEK = "i?tow|sow|(?:time|sec|second)s?(?:of|in)(?:the)?week|weeksec(?:ond)?s?"
OF_DAY = "tod|sod|(?:time|sec|second)s?(?:of(?:the)?day|(?:since|from)midnight)"
IN_UTC = "utc|gmt|zulu|unix|posix"
ELLIPSOIDAL = "ellipsoid(?:al)?|ellips?e?|ell|hae|wgs84"
SEA_LEVEL = "a?msl|asl|(?:mean)?sealevel|ortho(?:metric)?|geoid|egm(?:96|2008)|navd88"
_STAMP_WORDS = "iso(?:8601)?|yyyy|mm(?:dd)?|dd|hh|ss+|hms|ymd|mdy|dmy"


def _velocity(field: str, way: str) -> Quantity:
    ways = f"(?:{way}(?:ward)?|{way[0]})"
    speed = "(?:v|vel|velocity|speed)"
    return Quantity(field, "velocity", f"{speed}{ways}|{ways}(?:vel|velocity|speed)", f"{_ANY_SOURCE}|ned|enu")


# By the keys of `[navigation.columns]`.
QUANTITIES = {
    "time": Quantity(
        "time_s",
        "time",
        f"t|time|(?:time)?stamp|datetime|epoch|gpst|{_SECOND}|{IN_UTC}|{OF_WEEK}|{OF_DAY}",
        f"{_ANY_SOURCE}|{IN_UTC}|{_STAMP_WORDS}|time|epoch|elapsed",
    ),
    "date": Quantity(None, None, "date", f"{_ANY_SOURCE}|{IN_UTC}|{_STAMP_WORDS}"),
    "week": Quantity(None, None, "week|wk|wn", f"{_ANY_SOURCE}|number|num|no|weeks"),
    "latitude": Quantity("latitude_deg", "coordinates", "lat|latitude", f"{_ANY_SOURCE}|wgs84|geodetic|north|n"),
    "longitude": Quantity(
        "longitude_deg", "coordinates", "lon|long|lng|longitude", f"{_ANY_SOURCE}|wgs84|geodetic|east|e"
    ),
    "altitude": Quantity(
        "altitude_m",
        "altitude",
        "alt|altitude|height|hgt|ht|h|hae|a?msl",
        f"{_ANY_SOURCE}|{ELLIPSOIDAL}|{SEA_LEVEL}|above|geodetic",
    ),
    # What a satellite receiver calls its heading is mostly the course over the ground, so "gps" is no word of it.
    "heading": Quantity("heading_deg", "attitude", "heading|hdg|yaw|azimuth|psi", f"{_INERTIAL}|true|angle|att"),
    "pitch": Quantity("pitch_deg", "attitude", "pitch", f"{_INERTIAL}|angle|att"),
    "roll": Quantity("roll_deg", "attitude", "roll|bank", f"{_INERTIAL}|angle|att"),
    "east_velocity": _velocity("east_velocity_mps", "east"),
    "north_velocity": _velocity("north_velocity_mps", "north"),
    "up_velocity": _velocity("up_velocity_mps", "up"),
    "down_velocity": _velocity("up_velocity_mps", "down"),
}


class Usual(NamedTuple):
    """A usual name: a key of `QUANTITIES`, the name's letters without its unit, and that unit if it has one."""

    quantity: str
    stem: str
    unit: str | None


def own_spelling(cell: str) -> str:
    """A name spelt as ours are: `Latitude (deg)` and `LATITUDE_DEG` are both latitude_deg."""
    return re.sub(r"[^a-z0-9]+", "_", re.sub("[µμ]", "u", cell.lower()).replace("°", "deg")).strip("_")


def letters(cell: str) -> str:
    """A name's letters and digits in lower case: `GPS Time`, `gps_time` and `GPSTime` are all gpstime."""
    return own_spelling(unicodedata.normalize("NFKC", cell.replace("º", "°"))).replace("_", "")


def usual(cell: str) -> Usual | None:
    """What a cell of the header names, if it is a usual name."""
    text = letters(cell)
    if len(text) <= _LONGEST_NAME and text[:1].isalpha():
        for key, quantity in QUANTITIES.items():
            if match := _pattern(key, quantity.names).fullmatch(text):
                stem = text[: match.start("unit")] + text[match.end("unit") :]
                return Usual(key, stem, unit_spelt(match["unit"], quantity.kind))
    return None


def unit_spelt(text: str, kind: str | None) -> str | None:
    """The unit of a kind that these letters spell."""
    return next((name for name, unit in UNITS.get(kind or "", {}).items() if re.fullmatch(unit.spellings, text)), None)


def unit_noted(note: str, key: str) -> str | None:
    """The unit that a note on a column names, as `(m, MSL)` does. It is "" if it names none, and None if not known."""
    text = letters(note)
    match = _pattern(key, f"|{QUANTITIES[key].names}").fullmatch(text) if len(text) <= _LONGEST_NAME else None
    return unit_spelt(text, QUANTITIES[key].kind) or (match and (unit_spelt(match["unit"], QUANTITIES[key].kind) or ""))


def unit_among_words(cell: str, kind: str | None) -> str | None:
    """The unit in a name that is not usual, as in `Z_ft` or `zFeet`."""
    words = own_spelling(re.sub("(?<=[a-z])(?=[A-Z])", " ", cell)).split("_")
    runs = (words[n : n + size] for size in range(_LONGEST_UNIT_WORDS, 0, -1) for n in range(len(words) - 1, 0, -1))
    return next(filter(None, (unit_spelt("".join(run), kind) for run in runs)), None)


@lru_cache
def _pattern(key: str, names: str) -> re.Pattern[str]:
    quantity = QUANTITIES[key]
    units = "|".join(unit.spellings for unit in UNITS.get(quantity.kind or "", {}).values())
    words = f"(?:{quantity.words})*"
    # As few words as may be stand before the name, so that time_s is a time in seconds and not the seconds of a time.
    return re.compile(f"{words}?(?:{names}){words}(?P<unit>{units}|){words}")
