"""How to read a table of navigation: the column, the unit and the clock of each quantity."""

import contextlib
import math
import re
import string
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from streamgmti.config import Config, Navigation
from streamgmti.errors import InputError
from streamgmti.formats.navigation import cells
from streamgmti.formats.navigation.choice import Choice
from streamgmti.formats.navigation.clocks import DAY_S, EPOCH_COUNT_S, GPS_EPOCH_S, Clock, Scale, lacking_start
from streamgmti.formats.navigation.header import ARRIVAL, Header
from streamgmti.formats.navigation.names import (
    IN_UTC,
    OF_DAY,
    OF_WEEK,
    QUANTITIES,
    UNITS,
    letters,
    unit_among_words,
    unit_noted,
    usual,
)

# Beside a fix's fields, a row may give the Unix time of its date's midnight, or its GPS week.
MIDNIGHT = "date"
WEEK = "week"
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_SHORT_NAMES = {"latitude": "lat", "longitude": "lon"}
# As seconds this is the year 2286, so a larger count of an unnamed unit is in a finer one.
_LATEST_COUNT_S = 1e10
# Unix time and GPS seconds differ by ten years, so a count within a year of the start is on that clock.
_SAME_EPOCH_S = 365 * DAY_S


class Column(NamedTuple):
    """How one column is read.

    `read` turns the cell at `place` into a number, which times `size` is the value of `field`.

    `is_bare` says that the column's cells are likely to be bare numbers. `hemisphere` is the place of a column of the
    letters N and S, or E and W, that belong to it. `unit_is_named` is false if its unit is only the usual one.
    """

    field: str
    place: int
    read: Callable[[str], float]
    size: float = 1.0
    is_bare: bool = True
    hemisphere: int | None = None
    unit_is_named: bool = True


class Layout(NamedTuple):
    header: Header
    columns: list[Column]
    clock: Clock


def layout_of(header: Header, config: Config, path: Path) -> Layout:
    """Decide how to read the table under a header. Raises one `InputError` that lists all that is in doubt."""
    is_recorded = header.is_own and ARRIVAL in header.spellings
    # A recording's own file was written after the settings had been applied.
    settings = Navigation() if is_recorded else config.navigation
    choice = Choice(header, settings)
    places = choice.places
    problems = choice.problems
    columns = [
        _column(key, header, places, settings, problems) for key in places if key not in ("time", "date", "week")
    ]
    clock = Clock("pulses", "epoch")
    if "time" in places:
        clock, time_columns = _Times(header, places, settings, config.platform.start_time, problems).read()
        columns = time_columns + columns
        problems += lacking_start(clock, config)
    if header.spellings.count(ARRIVAL) > 1:
        problems.append(f"it has two columns named {ARRIVAL}: remove one")
    elif is_recorded:
        columns.append(Column(ARRIVAL, header.spellings.index(ARRIVAL), cells.number))
    if problems:
        raise InputError(f"{path}: {'; '.join(dict.fromkeys(problems))}")
    return Layout(header, columns, clock)


def _column(key: str, header: Header, places: dict[str, int], settings: Navigation, problems: list[str]) -> Column:
    """How to read the column of a position, an angle or a velocity."""
    field = QUANTITIES[key].field
    kind = QUANTITIES[key].kind
    place = places[key]
    assert field and kind
    named = _named_unit(key, header, place, settings, problems)
    unit = named or next(iter(UNITS[kind]))
    alike = (other for other in places if QUANTITIES[other].kind == kind)
    if not named and {_named_unit(other, header, places[other], settings, []) for other in alike} - {None, unit}:
        problems.append(f"only some of its columns name their unit: set navigation.units.{kind}")
    size = UNITS[kind][unit].size * (-1 if key == "down_velocity" else 1)
    if key not in _HEMISPHERES:
        return Column(field, place, partial(cells.number, kind=kind, unit=unit), size, unit_is_named=bool(named))
    hemisphere = None if header.is_own else _hemisphere_place(header, place, key)
    read = partial(cells.coordinate, unit=unit, hemispheres=_HEMISPHERES[key], lettered=hemisphere is not None)
    return Column(field, place, read, size, hemisphere is None, hemisphere, bool(named))


def _hemisphere_place(header: Header, place: int, key: str) -> int | None:
    """A column of the letters of a coordinate's hemisphere: the next one, or one that is named for it."""
    both = _HEMISPHERES[key]
    lettered = [n for n, cell in enumerate(header.first_row) if cell.upper() in tuple(both)]
    named = [n for n in lettered if re.search(f"{_SHORT_NAMES[key]}|hemi|^{both.lower()}", letters(header.names[n]))]
    return place + 1 if place + 1 in lettered else next(iter(named), None)


def _named_unit(key: str, header: Header, place: int, settings: Navigation, problems: list[str]) -> str | None:
    """The unit that the settings give, or else the column's name or the row under it."""
    kind = QUANTITIES[key].kind
    name = header.names[place]
    note = header.units[place]
    assert kind
    if given := getattr(settings.units, kind):
        return str(given)
    notes = [note]
    if (found := usual(name)) and found.quantity == key:
        in_name = found.unit
    elif not (in_name := unit_among_words(name, kind)):
        notes += re.findall(r"[(\[](.*?)[)\]]", name)
    noted = [unit_noted(each, key) for each in notes]
    fix = f"set navigation.units.{kind} to one of {', '.join(UNITS[kind])}"
    if None in noted and not in_name:
        problems.append(f"the unit of {header.label(place)}, {notes[noted.index(None)]!r:.40}, is not known: {fix}")
    elif in_name and noted[0] and noted[0] != in_name:
        problems.append(f"line {header.lines}: {header.label(place)} has the unit {note!r:.40} under it: {fix}")
    return in_name or next(filter(None, noted), None)


@dataclass(frozen=True)
class _Times:
    """How a table tells the time. `start` is the time of pulse 0, and what is in doubt is added to `problems`."""

    header: Header
    places: dict[str, int]
    settings: Navigation
    start: datetime | None
    problems: list[str]

    def read(self) -> tuple[Clock, list[Column]]:
        """The clock, the column of the seconds, and that of the date or week that they count from if there is one."""
        place = self.places["time"]
        cell = self.header.first_row[place]
        return self._of_stamps(place, cell) if cells.is_stamp(cell) else self._of_numbers(place, cell)

    def _of_stamps(self, place: int, cell: str) -> tuple[Clock, list[Column]]:
        """The result of `read` for a column of stamps, whose first is `cell`."""
        if self._named_scale == "gps" and cells.has_zone(cell) and not self.settings.clock:
            self.problems.append(
                f"{self.header.label(place)} is named for GPS but has a time zone: "
                'set navigation.clock to "gps" or "utc"'
            )
        dates = self._dates(place if cells.has_date(cell) else self.places.get("date"))
        clock = Clock(self.settings.clock or self._named_scale or "utc", "epoch" if dates else "day")
        return clock, [Column("time_s", place, cells.time_of_day_s, is_bare=False), *dates]

    def _of_numbers(self, place: int, cell: str) -> tuple[Clock, list[Column]]:
        """The result of `read` for a column of numbers, whose first is `cell`."""
        count = 0.0
        with contextlib.suppress(ValueError):
            count = cells.number(cell.rstrip(string.ascii_letters))
        unit = _named_unit("time", self.header, place, self.settings, self.problems) or self._unnamed_unit(count)
        size = UNITS["time"][unit].size
        seconds = Column("time_s", place, partial(cells.number, kind="time", unit=unit), size)
        count_s = count * size
        scale = self.settings.clock or self._named_scale or self._unnamed_scale(count_s)
        clock = Clock.of_count(scale, count_s)
        if clock.counts_from == "epoch":
            return clock, [seconds]
        is_of_week = self._says(OF_WEEK) or "week" in self.places
        if self._says(OF_DAY) or (not is_of_week and (clock.counts_from == "day" or self.settings.columns.date)):
            dates = self._dates(self.places.get("date"))
            return Clock(scale, "epoch" if dates else "day"), [seconds, *dates]
        weeks = [Column(WEEK, self.places["week"], cells.number)] if "week" in self.places else []
        return Clock(scale, "week"), [seconds, *weeks]

    def _dates(self, place: int | None) -> list[Column]:
        read = partial(cells.midnight_s, near=self.start)
        return [] if place is None else [Column(MIDNIGHT, place, read, is_bare=False)]

    def _says(self, pattern: str) -> bool:
        """Whether the name of the time's column, or what stands under it, matches a pattern."""
        return bool(re.search(pattern, self.header.words(self.places["time"])))

    @property
    def _named_scale(self) -> Scale | None:
        if self._says(IN_UTC):
            return "utc"
        return "gps" if self._says(f"gps|gnss|{OF_WEEK}") else None

    def _unnamed_unit(self, count: float) -> str:
        """Seconds, unless the count is too large for them. The iTOW of u-blox receivers is in milliseconds."""
        fitting = (name for name, unit in UNITS["time"].items() if count * unit.size < _LATEST_COUNT_S)
        return "ms" if self._says("itow") else next(fitting, "s")

    def _unnamed_scale(self, count_s: float) -> Scale:
        """The scale of a number under a name such as `time`. A small one counts from pulse 0, as our `time_s` does."""
        is_own = self.header.is_own and self.header.spellings[self.places["time"]] == "time_s"
        if count_s > EPOCH_COUNT_S and not is_own:
            from_start_s = GPS_EPOCH_S + count_s - self.start.timestamp() if self.start else math.inf
            return "gps" if abs(from_start_s) < _SAME_EPOCH_S else "utc"
        if self._says(OF_DAY) or self.settings.columns.date:
            return "utc"
        return "gps" if "week" in self.places else "pulses"
