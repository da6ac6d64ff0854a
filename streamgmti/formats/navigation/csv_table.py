"""Navigation as a table, with a row for each fix."""

import itertools
import math
from pathlib import Path

import numpy as np

from streamgmti.config import Config
from streamgmti.errors import InputError
from streamgmti.formats.navigation.cells import ABSENT
from streamgmti.formats.navigation.clocks import GPS_EPOCH_S, WEEK_S, pulse_times_s
from streamgmti.formats.navigation.guesses import check_guesses
from streamgmti.formats.navigation.header import ARRIVAL, OWN_NAMES, find_header, is_remark, split
from streamgmti.formats.navigation.layout import MIDNIGHT, WEEK, Column, Layout, layout_of
from streamgmti.formats.navigation.log import FIELDS, REQUIRED, TIME, NavigationLog, are_fixes
from streamgmti.formats.navigation.names import own_spelling
from streamgmti.model.navigation import Fix
from streamgmti.support.settings import validate
from streamgmti.support.text import read_lines
from streamgmti.support.units import FULL_TURN_DEG

HEADER = ",".join(OWN_NAMES) + "\n"
# A row is read as the fields of a fix and one more number, which is whichever of these the file has.
_BESIDE = (ARRIVAL, MIDNIGHT, WEEK)
_SLOTS = {name: n for n, name in enumerate(FIELDS)} | dict.fromkeys(_BESIDE, len(FIELDS))
_NEEDED = (*REQUIRED, MIDNIGHT, WEEK)
# A batch of lines with one of these may hold comments or quoted cells.
_NOT_PLAIN = '#`"'


def navigation_line(pulse: int, fix: Fix) -> str:
    return ",".join("" if value is None else repr(value) for value in (*fix.model_dump().values(), pulse)) + "\n"


def read_navigation(path: Path, config: Config, may_be_cut: bool = False) -> NavigationLog:
    """Read a table of fixes. With `may_be_cut`, an unfinished last line is dropped, and there may be no fixes."""
    batches = read_lines(path, whole_only=may_be_cut)
    opening = next(batches, [])
    opening += next(batches, [])
    if may_be_cut and len(opening) < 2:
        return NavigationLog()
    named = [column for _, column in config.navigation.columns if isinstance(column, str)]
    layout = layout_of(find_header(opening, named), config, path)
    parts = []
    lines_read = layout.header.lines
    for lines in itertools.chain([opening[lines_read:]], batches):
        rows = _plain_rows(lines, layout)
        parts.append(_careful_rows(lines, layout, path, lines_read + 1) if rows is None else rows)
        lines_read += len(lines)
    table = np.concatenate(parts)
    parts.clear()
    if not len(table):
        raise InputError(f"{path}: has no rows under its header; check the file")
    values = table[:, :-1]
    beside = table[:, -1]
    fields = {column.field for column in layout.columns}
    origins_s = None
    if MIDNIGHT in fields:
        origins_s = beside
    elif WEEK in fields:
        origins_s = GPS_EPOCH_S + WEEK_S * beside
    values[:, TIME] = pulse_times_s(layout.clock, values[:, TIME], config.platform.start_time, origins_s)
    log = NavigationLog.in_order(values, config, beside if ARRIVAL in fields else None)
    check_guesses(log, layout, path)
    return log


def _plain_rows(lines: list[str], layout: Layout) -> np.ndarray | None:
    """What `_careful_rows` gives, many times faster. None unless every line is a good fix in bare numbers or stamps."""
    mark = layout.header.delimiter
    text = "\n".join(lines) + "\n"
    marks = {len(layout.header.names) - 1}
    # Under our own names, two spaces that make a row's count right have an empty cell between them.
    if mark == " " and not (layout.header.is_own and {line.count(mark) for line in lines} == marks):
        lines = [" ".join(line.split()) for line in lines]
    if {line.count(mark) for line in lines} != marks or any(each in text for each in _NOT_PLAIN):
        return None
    if mark != " ":
        # Twice, since neighbouring empty cells share a delimiter.
        text = text.replace(mark * 2, f"{mark}nan{mark}").replace(mark * 2, f"{mark}nan{mark}")
        lines = text.replace(f"{mark}\n", f"{mark}nan\n").split("\n")[:-1]
    bare = [column for column in layout.columns if column.is_bare]
    written = [column for column in layout.columns if not column.is_bare]
    rows = np.full((len(lines), len(FIELDS) + 1), np.nan)
    try:
        numbers = np.loadtxt(lines, delimiter=mark, usecols=[column.place for column in bare], ndmin=2)
        rows[:, [_SLOTS[column.field] for column in bare]] = numbers
        if written:
            cells = ([cell.strip() for cell in line.split(mark)] for line in lines)
            rows[:, [_SLOTS[column.field] for column in written]] = [
                [column.read(_cell(row, column)) for column in written] for row in cells
            ]
    except ValueError:
        return None
    for column in layout.columns:
        slot = rows[:, _SLOTS[column.field]]
        if np.isinf(slot).any() or (column.field in _NEEDED and np.isnan(slot).any()):
            return None
        slot[:] = _in_our_unit(slot, column)
    return rows if are_fixes(rows[:, :-1]) else None


def _careful_rows(lines: list[str], layout: Layout, path: Path, first_number: int) -> np.ndarray:
    """Read lines one by one, so that an error names its line, the first of which has `first_number`.

    The result is (fix, slot) in the order of `_SLOTS`, with NaN for what is not given.
    """
    rows = []
    header = layout.header
    for number, line in enumerate(lines, first_number):
        cells = split(line, header.delimiter)
        if is_remark(cells) or _repeats_header(cells, layout):
            continue
        where = f"{path}, line {number}"
        if any(cells[len(header.names) :]):
            raise InputError(
                f"{where}: more values than the header has columns; with decimal commas, separate by semicolons"
            )
        if header.delimiter == " " and len(cells) < len(header.names) and not header.is_own:
            raise InputError(f"{where}: fewer values than the header has columns; separate them by commas")
        cells += [""] * (len(header.names) - len(cells))
        row = [math.nan] * (len(FIELDS) + 1)
        given = {}
        for column in layout.columns:
            cell = _cell(cells, column)
            try:
                if cell.lower() not in ABSENT:
                    given[column.field] = float(_in_our_unit(column.read(cell), column))
                    row[_SLOTS[column.field]] = given[column.field]
                elif column.field in _NEEDED:
                    raise ValueError("has no value; add it, or remove the row")
            except ValueError as error:
                raise InputError(f"{where}: {header.label(column.place)} = {cell!r:.40} {error}") from None
        validate(Fix, {name: value for name, value in given.items() if name not in _BESIDE}, where)
        rows.append(row)
    return np.array(rows).reshape(-1, len(FIELDS) + 1)


def _cell(cells: list[str], column: Column) -> str:
    return cells[column.place] + ("" if column.hemisphere is None else cells[column.hemisphere])


def _in_our_unit(value: "float | np.ndarray", column: Column) -> "float | np.ndarray":
    """Convert a column's values to the unit of its field.

    A full turn in rounded radians may come to a little over 360°, so a converted heading is wrapped.
    """
    converted = value * column.size
    return converted % FULL_TURN_DEG if column.field == "heading_deg" and column.size != 1 else converted


def _repeats_header(cells: list[str], layout: Layout) -> bool:
    """Whether a row is the header again, or a row of the units that it names, as where files were joined."""
    header = layout.header
    places = [column.place for column in layout.columns if column.place < len(cells)]
    if any(header.units) and cells == header.units:
        return True
    return all((end := own_spelling(cells[n])) and own_spelling(header.names[n]).endswith(end) for n in places)
