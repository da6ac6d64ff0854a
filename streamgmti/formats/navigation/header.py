"""Finding the header of a table among its opening lines, and splitting lines into cells."""

import csv
import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from streamgmti.formats.navigation.cells import is_stamp
from streamgmti.formats.navigation.log import FIELDS, REQUIRED
from streamgmti.formats.navigation.names import UNITS, letters, own_spelling, unit_among_words, unit_spelt, usual
from streamgmti.support.text import printable

# Our recordings also keep the pulse with which each fix arrived.
ARRIVAL = "with_pulse"
OWN_NAMES = (*FIELDS, ARRIVAL)
# The header is sought among this many opening lines, since a title and remarks may come first.
_TITLE_LINES = 50
# A header has at most this many lines: its names, and their units.
_HEADER_LINES = 2
# A message gives no more characters of a column's name than this.
_LONGEST_LABEL = 40
_DELIMITERS = ",;\t| "
_NUMBER = re.compile(r"'?[-+NSEW]? ?[.,]?\d")
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")
# A row of fixes has a latitude, a longitude and an altitude at least.
_FEWEST_NUMBERS = 3


class _Option(NamedTuple):
    """The index of a line that may be the header, and a delimiter to try on it."""

    line: int
    delimiter: str


@dataclass(frozen=True)
class Header:
    """The top of a table.

    `names`, `units` and `first_row` have a cell for each column, which is empty where the file has none.

    `units` is the row under the names, if there is one, and `lines` counts all lines up to the last of the two.
    """

    lines: int
    delimiter: str
    names: list[str]
    units: list[str]
    first_row: list[str]

    @cached_property
    def spellings(self) -> list[str]:
        return list(map(own_spelling, self.names))

    @cached_property
    def is_own(self) -> bool:
        """Whether it has the names of a fix's fields, for all that are required."""
        return _are_own(self.names)

    def words(self, index: int) -> str:
        """The letters of a column's name and of what stands under it, to search for a datum or a clock."""
        return f"{letters(self.names[index])} {letters(self.units[index])}"

    def label(self, index: int) -> str:
        """A column's name for a message."""
        return printable(self.names[index])[:_LONGEST_LABEL] or f"column {index + 1}"

    def places_of(self, name: str) -> list[int]:
        """The columns that a setting names: in any letter case, or failing that with any marks and unit in brackets."""
        exact = [n for n, each in enumerate(self.names) if each.lower() == name.lower().strip()]
        return exact or [n for n, each in enumerate(self.names) if _is_named(each, name)]


def find_header(lines: list[str], named: Iterable[str] = ()) -> Header:
    """The line that names the most columns, by our own names, by usual ones or by those `named` in the settings."""
    lines = lines or [""]
    wanted = list(named)
    options = [_Option(line, delimiter) for line in range(min(len(lines), _TITLE_LINES)) for delimiter in _DELIMITERS]

    def own_names(option: _Option) -> int:
        return sum(own_spelling(cell) in OWN_NAMES for cell in split(lines[option.line], option.delimiter))

    def known_names(option: _Option) -> tuple[int, bool]:
        cells = _names(lines[option.line], option.delimiter)
        quantities = {found.quantity for found in map(usual, cells) if found}
        count = len(quantities) + sum(any(_is_named(cell, name) for cell in cells) for name in wanted)
        return (0, False) if _is_row(cells) else (count, bool(count) and _heads_rows(lines, *option))

    if (header := _header_at(lines, *max(options, key=own_names))).is_own:
        return header
    best = max(options, key=known_names)
    count, heads_rows = known_names(best)
    first_row = next((option for option in options if _is_row(split(lines[option.line], option.delimiter))), None)
    if count > 1 or heads_rows or first_row is None:
        return _header_at(lines, *best)
    return _header_above(lines, first_row.line)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def is_remark(cells: list[str]) -> bool:
    """Whether a row is empty, a rule of dashes or a comment. A spreadsheet's error, such as #DIV/0!, is none."""
    if not any(cell.strip("-=") for cell in cells):
        return True
    return cells[0].startswith(("#", "```")) and not re.fullmatch(r"#[A-Z/0]+[!?]?", cells[0])


def _are_own(names: list[str]) -> bool:
    return set(REQUIRED) <= set(map(own_spelling, names))


def _is_named(cell: str, name: str) -> bool:
    bare = re.sub(r"[(\[].*|^[#%]", "", cell)
    return _word_characters(name) in {_word_characters(cell), _word_characters(bare)} - {""}


def _word_characters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def _is_number(cell: str) -> bool:
    """Whether it begins as a number or a stamp does."""
    return bool(_NUMBER.match(cell)) and not unit_spelt(letters(cell), "coordinates")


def _is_row(cells: list[str]) -> bool:
    """Whether these cells are values, and not names or the words of a title."""
    numbers = sum(map(_is_number, cells))
    return numbers >= _FEWEST_NUMBERS and 2 * numbers >= sum(map(bool, cells)) and not is_remark(cells)


def _heads_rows(lines: list[str], index: int, delimiter: str) -> bool:
    """Whether values follow this line, at once or after a row of units, in as many columns as it has."""
    width = len(_names(lines[index], delimiter))
    rows = (split(line, delimiter) for line in lines[index + 1 : index + 1 + _HEADER_LINES])
    return any(_is_row(cells) and len(cells) == width for cells in rows)


def _names(line: str, delimiter: str) -> list[str]:
    """Split a line into names.

    Between spaces, a unit in brackets belongs to the name before it, and a comment's mark is no column.
    """
    if delimiter != " ":
        return split(line, delimiter)
    return re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]", line.lstrip("#%/ \t"))


def _header_at(lines: list[str], index: int, delimiter: str) -> Header:
    """The header whose names are in this line, with the row of units and the first row of values under it."""
    names = _names(lines[index], delimiter)
    taken = index + 1
    # Under our own names a comment is only that. Under others it may be the row of units.
    comments_count = not _are_own(names)
    units: list[str] = []
    first_row: list[str] = []
    for number, line in enumerate(itertools.islice(lines, taken, None), taken + 1):
        cells = split(line, delimiter)
        under = re.findall(r"[(\[][^)\]]*[)\]]|\S+", line.lstrip("#% ")) if delimiter == " " else cells
        may_be_units = not units and (comments_count or not is_remark(cells))
        if may_be_units and _are_units(under, len(names), strict=delimiter == " " or is_remark(cells)):
            units = under
            taken = number
        elif not is_remark(cells) and re.search(r"\d", line) and cells != names:
            first_row = cells
            break
    if delimiter == " " and len(first_row) > len(names):
        names, units = _with_more_columns(lines[index], names, units, first_row)
    width = len(names)
    return Header(taken, delimiter, names, (units + [""] * width)[:width], (first_row + [""] * width)[:width])


def _with_more_columns(line: str, names: list[str], units: list[str], row: list[str]) -> tuple[list[str], list[str]]:
    """The names and units for a row that has more cells, between spaces, than its header has names.

    A date and a time may stand under one name, and # or a word in brackets may be a name.
    """
    if len(words := line.split()) == len(row) and _are_own(words):
        return words, []
    for n, (date, time) in enumerate(itertools.pairwise(row)):
        if _DATE.fullmatch(date) and is_stamp(time):
            return [*names[:n], "date", *names[n:]], [*units[:n], "", *units[n:]]
    return (["#", *names], ["", *units]) if words[:1] in (["#"], ["%"]) else (names, units)


def _are_units(cells: list[str], width: int, strict: bool) -> bool:
    """Whether a row has a unit, and too few numbers for a fix. If `strict`, it must have a cell for each column."""
    if (strict and len(cells) != width) or sum(map(_is_number, cells)) >= _FEWEST_NUMBERS:
        return False
    return any(
        unit_spelt(letters(cell), kind) or unit_among_words(f"in {cell}", kind)
        for cell in cells
        for kind in UNITS
        if not _is_number(cell)
    )


def _header_above(lines: list[str], index: int) -> Header:
    """The header of a first row that is under no known name. The two lines above may be its names and units."""
    delimiter = max(_DELIMITERS, key=lambda each: (_is_row(split(lines[index], each)), each != " ", each != ","))
    row = split(lines[index], delimiter)
    for above in range(max(index - _HEADER_LINES, 0), index):
        if len(_names(lines[above], delimiter)) == len(row):
            return _header_at(lines, above, delimiter)
    return Header(index, delimiter, [""] * len(row), [""] * len(row), row)
