"""Numbers, dates and times of day as they are written in a table.

Each reader raises `ValueError` with the end of a sentence about the cell: what is wrong, and the fix.
"""

import contextlib
import math
import re
import unicodedata
from datetime import UTC, datetime
from functools import lru_cache

from streamgmti.formats.navigation.names import letters, unit_spelt
from streamgmti.support.units import SECONDS_PER_HOUR, SECONDS_PER_MINUTE

ABSENT = ("", "na", "n/a", "#n/a", "nan", "-nan", "+nan", "null", "none", "-")
_UNIT_AT_THE_END = re.compile(r"[A-Za-z/]*$")
_STAMP = re.compile(
    r"(?P<date>.*?)(?<!\d)(?P<hour>\d\d?):(?P<minute>[0-5]\d):(?P<second>(?:[0-5]\d|60)(?:[.,]\d*)?)"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|(?:UTC|GMT)?(?:[+-]\d\d?(?::?[0-5]\d)?)?)",
    re.I,
)
_STAMP_WITHOUT_COLONS = re.compile(r"^(\d{8}T\d\d)(\d\d)(\d\d)", re.I)
_ZONE = re.compile(r"(?P<sign>[+-])(?P<hours>\d\d??):?(?P<minutes>\d\d)?$")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NOT_A_STAMP = "is not a date and time that is known; write it as in 2026-05-01T09:30:00.25Z"
# As in POSIX, a year of two digits is from 1969 to 2068.
_FIRST_SHORT_YEAR = 1969
_YEARS_PER_CENTURY = 100
# A year is written with two digits or with four.
_SHORT_YEAR_DIGITS = 2
_LONG_YEAR_DIGITS = 4
_HOURS_PER_DAY = 24
_HOURS_PER_HALF = 12


def number(cell: str, kind: str | None = None, unit: str | None = None) -> float:
    """Read a number with a decimal point or comma. It may end with its column's `unit`, of this `kind`."""
    text = unicodedata.normalize("NFKC", cell).replace(" ", "").replace("°", "deg").lstrip("'")
    if text[-1:].isalpha() and (end := _UNIT_AT_THE_END.search(text)) and (named := unit_spelt(letters(end[0]), kind)):
        if named != unit:
            raise ValueError(f'is not in {unit}; set navigation.units.{kind} = "{named}"')
        text = text[: end.start()]
    if "," in text and "." in text:
        text = text.replace("," if text.rindex(",") < text.rindex(".") else ".", "")
    elif kind == "altitude" and re.fullmatch(r"[1-9]\d?,\d{3}", text):
        raise ValueError("could have a decimal or a thousands comma; save it with a decimal point")
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    raise ValueError("is not a number; correct it")


def coordinate(cell: str, unit: str, hemispheres: str, lettered: bool = False) -> float:
    """A number that may begin or end with one of `hemispheres`, "NS" or "EW". If `lettered`, it must."""
    match = re.search(rf"^[{hemispheres}](?= ?\d)|(?<=[\d .°])[{hemispheres}]$", cell, re.I)
    if not match:
        if lettered:
            raise ValueError(f"lacks its hemisphere; add {' or '.join(hemispheres)}")
        return number(cell, "coordinates", unit)
    value = number(cell[: match.start()] + cell[match.end() :], "coordinates", unit)
    if match[0].upper() == hemispheres[1]:
        return -abs(value)
    if value < 0:
        raise ValueError("has a sign that contradicts its hemisphere; keep one of the two")
    return value


def is_stamp(cell: str) -> bool:
    """Whether a cell is meant as a stamp: a time of day, with or without a date."""
    return ":" in cell or bool(_STAMP_WITHOUT_COLONS.match(cell))


def has_date(cell: str) -> bool:
    """Whether a stamp has a date before its time of day."""
    match = _match(cell)
    return bool(match and match["date"].strip("' "))


def has_zone(cell: str) -> bool:
    """Whether a stamp says how it stands to UTC."""
    match = _match(cell)
    return bool(match and match["zone"])


def time_of_day_s(cell: str) -> float:
    """The seconds of a stamp since the midnight of its date, less its zone's lead over UTC."""
    if not (match := _match(cell)):
        raise ValueError(_NOT_A_STAMP)
    hour = int(match["hour"])
    if hour > (_HOURS_PER_HALF if match["half"] else _HOURS_PER_DAY):
        raise ValueError(_NOT_A_STAMP)
    if match["half"]:
        hour = hour % _HOURS_PER_HALF + (_HOURS_PER_HALF if match["half"].upper() == "PM" else 0)
    whole_s = hour * SECONDS_PER_HOUR + int(match["minute"]) * SECONDS_PER_MINUTE - _zone_s(match["zone"])
    return whole_s + float(match["second"].replace(",", "."))


def midnight_s(cell: str, near: datetime | None) -> float:
    """The Unix time at which the date of a stamp, or a date alone, begins in UTC.

    Where the order of day and month is in doubt, it is the one that brings the date closest to `near`.
    """
    match = _match(cell)
    return _midnight_s(match["date"] if match else cell, near)


@lru_cache(maxsize=1)
def _match(cell: str) -> re.Match[str] | None:
    """Split a stamp into its parts. The last is kept, since a stamp is read once for its time and once for its date."""
    if packed := _STAMP_WITHOUT_COLONS.match(cell):
        cell = ":".join(packed.groups()) + cell[packed.end() :]
    return _STAMP.fullmatch(cell)


@lru_cache
def _zone_s(zone: str) -> int:
    """How far a stamp's zone is ahead of UTC."""
    if not (match := _ZONE.search(zone)):
        return 0
    lead_s = int(match["hours"]) * SECONDS_PER_HOUR + int(match["minutes"] or 0) * SECONDS_PER_MINUTE
    return -lead_s if match["sign"] == "-" else lead_s


@lru_cache
def _midnight_s(date: str, near: datetime | None) -> float:
    """`midnight_s` for the text of a date, which is tried in each order of year, month and day."""
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", date.lower().lstrip("'"))
    months = [n for word in re.findall("[a-z]+", text) for n, month in enumerate(_MONTHS, 1) if word.startswith(month)]
    numbers = re.findall(r"\d+", text)
    readings = set()
    for order in ("yd", "dy") if months else ("ymd", "dmy", "mdy"):
        with contextlib.suppress(ValueError, OverflowError):
            parts = dict(zip(order, numbers, strict=True))
            year = int(parts["y"])
            if len(parts["y"]) == _SHORT_YEAR_DIGITS:
                year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % _YEARS_PER_CENTURY
            if len(parts["y"]) in (_SHORT_YEAR_DIGITS, _LONG_YEAR_DIGITS):
                readings.add(datetime(year, months[0] if months else int(parts["m"]), int(parts["d"]), tzinfo=UTC))
    if not readings:
        raise ValueError(_NOT_A_STAMP)
    if near is None and len(readings) > 1:
        raise ValueError("could have its day or its month first; set platform.start_time, or write it as 2026-05-01")
    return min(readings, key=lambda reading: abs(reading - (near or reading))).timestamp()
