"""Which column of a table holds each quantity. Where that is in doubt, the user is asked."""

import difflib
import re

from streamgmti.config import Navigation
from streamgmti.formats.navigation.cells import has_date, is_stamp
from streamgmti.formats.navigation.header import Header
from streamgmti.formats.navigation.log import REQUIRED
from streamgmti.formats.navigation.names import (
    ELLIPSOIDAL,
    IN_UTC,
    OF_DAY,
    OF_WEEK,
    QUANTITIES,
    SEA_LEVEL,
    letters,
    usual,
)

# By difflib's measure, a name this like one of ours has one letter wrong, or two exchanged.
_MISSPELT = 0.85
# A message lists no more columns than this.
_MOST_LISTED = 20
# Beside one of these, a column of seconds holds only a part of the time.
_PARTS_OF_A_TIME = re.compile("(?:utc|gps)?(?:hours?|hh|hr|min|minutes?|mm?|(?:[num]|nano|micro|milli)s(?:ec.*)?)")
_SECONDS = re.compile("(?:utc|gps)?s(?:ec(?:ond)?s?)?")
# Beside one of these, a bare altitude could be over sea level or over the ellipsoid.
_OTHER_DATUM = re.compile("msl|sealevel|orthom|geoid|undulation|ellips")


class Choice:
    """The columns of one table.

    `places` maps keys of `QUANTITIES` to columns, counted from 0. `problems` say all that is missing or in doubt.

    A header with our own names is read by those alone, so that a further column never changes its fixes. Only a lever
    arm, which needs the attitude, makes us look for that under other names.
    """

    def __init__(self, header: Header, settings: Navigation) -> None:
        self.places: dict[str, int] = {}
        self.problems: list[str] = []
        self._header = header
        self._usual = list(map(usual, header.names))
        self._missing: list[str] = []
        given = settings.columns.model_dump(exclude_none=True)
        for key, column in given.items():
            self._take_given(key, column)
        for key, quantity in QUANTITIES.items():
            if key not in given and not self._is_needless(key, given):
                self._seek(key, not header.is_own or (quantity.kind == "attitude" and any(settings.lever_arm_m)))
        if self._missing:
            self.problems.insert(0, self._all_missing())

    def _take_given(self, key: str, column: int | str) -> None:
        """Take the column that the settings give by its name, or by its number from 1. An empty name means none."""
        names = self._header.names
        if isinstance(column, str):
            places = self._header.places_of(column)
        else:
            places = [column - 1] if column <= len(names) else []

        if column == "":
            if QUANTITIES[key].field in REQUIRED:
                self._missing.append(key)
        elif len(places) != 1:
            which = (
                "names several columns: give its number" if places else f"is none of {self._listed(range(len(names)))}"
            )
            self.problems.append(f"navigation.columns.{key} = {column!r:.60} {which}")
        elif other := next((each for each, place in self.places.items() if place == places[0] and key != "date"), None):
            self.problems.append(f"navigation.columns.{other} and {key} are the same column: give each its own")
        else:
            self.places[key] = places[0]

    def _is_needless(self, key: str, given: dict[str, int | str]) -> bool:
        """Whether a quantity need not be sought.

        The vertical velocity is read once, and a stamp with its own date needs no other date or week.
        """
        if key in ("up_velocity", "down_velocity"):
            return bool({"up_velocity", "down_velocity"} & {*self.places, *given})
        if key in ("date", "week") and "time" in self.places:
            cell = self._header.first_row[self.places["time"]]
            return has_date(cell) or (key == "week" and is_stamp(cell))
        return False

    def _seek(self, key: str, by_usual_names: bool) -> None:
        """Find a quantity among the free columns: by our own name for it, and if allowed by the usual ones."""
        field = QUANTITIES[key].field
        free = [n for n in range(len(self._usual)) if n not in self.places.values()]
        spellings = self._header.spellings
        places = [n for n in free if spellings[n] == field and key != "down_velocity"]
        is_settled = places and (self._header.is_own or self._header.names[places[0]] == "time_s")
        if by_usual_names and not is_settled:
            places = self._likeliest(key, [n for n in free if self._quantity_of(n) == key])
        if len(places) > 1:
            self.problems.append(f"its {key} could be {self._listed(places)}: set navigation.columns.{key} to one")
        elif places:
            self.places[key] = places[0]
            if key == "altitude" and by_usual_names:
                self._check_datum(places[0])
        elif field in REQUIRED:
            self._missing.append(key)
        elif field and QUANTITIES[key].kind == "attitude":
            self._check_spelling(key, field, free)

    def _quantity_of(self, place: int) -> str | None:
        """The quantity that a column's usual name stands for.

        A date that goes on to the time of day is the time, if no other column is.
        """
        quantities = [name and name.quantity for name in self._usual]
        is_time = quantities[place] == "date" and "time" not in quantities and is_stamp(self._header.first_row[place])
        return "time" if is_time and "time" not in self.places else quantities[place]

    def _likeliest(self, key: str, places: list[int]) -> list[int]:
        """Of the columns with a usual name for a quantity, those that are left in doubt."""
        if key == "time":
            return self._likeliest_times(places)
        telling = {"altitude": ELLIPSOIDAL, "heading": "true"}.get(key)
        places = [n for n in places if telling and re.search(telling, self._header.words(n))] or places
        names = [name for n in places if (name := self._usual[n])]
        one_in_several_units = len({name.stem for name in names}) == 1 and len(set(names)) == len(names)
        return places[:1] if one_in_several_units and all(name.unit for name in names) else places

    def _likeliest_times(self, places: list[int]) -> list[int]:
        """Of the columns with a usual name for the time, those that are left in doubt.

        Columns that name their clock tell the same time, so the first serves. Numbers are finer than most stamps.
        """
        row = self._header.first_row
        names = list(map(letters, self._header.names))
        if any(map(_PARTS_OF_A_TIME.fullmatch, names)):
            places = [n for n in places if not _SECONDS.fullmatch(names[n])]
        for clock in (OF_WEEK, "gps", f"{IN_UTC}|{OF_DAY}"):
            if numbers := [n for n in places if re.search(clock, self._header.words(n)) and not is_stamp(row[n])]:
                return numbers[:1]
        stamps = [n for n in places if is_stamp(row[n])]
        return [n for n in stamps if re.search(IN_UTC, self._header.words(n))][:1] or places

    def _check_datum(self, place: int) -> None:
        """Note a problem if this column's altitude is, or may be, above sea level and not above the ellipsoid."""
        words = self._header.words(place)
        label = self._listed([place])
        fix = "set navigation.columns.altitude to a height that has the datum of platform.ground_elevation_m"
        rivals = [n for n in range(len(self._usual)) if n != place and _OTHER_DATUM.search(self._header.words(n))]
        if re.search(SEA_LEVEL, words):
            self.problems.append(f"{label} is above sea level, up to 100 m from the ellipsoid: {fix}")
        elif rivals and not re.search(ELLIPSOIDAL, words):
            self.problems.append(f"beside {self._listed(rivals)}, {label} may not be above the ellipsoid: {fix}")

    def _check_spelling(self, key: str, field: str, free: list[int]) -> None:
        """Note a problem if a free column's name is nearly that of an angle, which would be lost in silence.

        A name such as heading_sd_deg is no misspelling.
        """
        for n in free:
            name = self._header.spellings[n]
            is_like = len(name) <= len(field) + 1 and difflib.SequenceMatcher(None, field, name).ratio() >= _MISSPELT
            if is_like and key not in name and not self._usual[n]:
                self.problems.append(
                    f"it has no column {field}, but {self._listed([n])}: "
                    f'set navigation.columns.{key} to that, or to "" to read none'
                )

    def _all_missing(self) -> str:
        """One message for all the required quantities that have no column."""
        *others, last = self._missing
        free = [n for n, name in enumerate(self._header.names) if name and n not in self.places.values()]
        quantities = f"{', '.join(others)} or {last}" if others else last
        keys = ", ".join(f"navigation.columns.{key}" for key in self._missing)
        unused = f" (not used are {self._listed(free)})" if free else ""
        return f"it has no column for {quantities}: give the name or number in {keys}{unused}"

    def _listed(self, places: "list[int] | range") -> str:
        labels = [f'"{self._header.label(n)}"' for n in places[:_MOST_LISTED]]
        return ", ".join(labels) + (", ..." if len(places) > _MOST_LISTED else "")
