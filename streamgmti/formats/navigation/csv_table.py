"""Navigation as a table, with a row for each fix."""

import csv
import difflib
import itertools
import math
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamgmti.config import Config
from streamgmti.errors import InputError
from streamgmti.formats.navigation.log import FIELDS, NavigationLog, fix_row
from streamgmti.model.navigation import Fix
from streamgmti.support.settings import validate
from streamgmti.support.text import read_lines

_REQUIRED = ("time_s", "latitude_deg", "longitude_deg", "altitude_m")
# Our recordings also keep the pulse with which each fix arrived.
_ARRIVAL = "with_pulse"
_COLUMNS = (*FIELDS, _ARRIVAL)
HEADER = ",".join(_COLUMNS) + "\n"
_TITLE_LINES = 50
_ABSENT = ("", "na", "n/a", "#n/a", "nan", "-nan", "+nan", "null", "none", "-")
# A batch of lines with one of these may hold comments or quoted cells.
_NOT_PLAIN = '#`"'


class _Header(NamedTuple):
    """`line` counts from 0. Lines above it are a title."""

    line: int
    delimiter: str
    names: list[str]


def navigation_line(pulse: int, fix: Fix) -> str:
    return ",".join("" if value is None else repr(value) for value in (*fix.model_dump().values(), pulse)) + "\n"


def read_navigation(path: Path, config: Config, may_be_cut: bool = False) -> NavigationLog:
    """With `may_be_cut`, an unfinished last line is dropped, and the file may have no fixes."""
    batches = read_lines(path, whole_only=may_be_cut)
    opening = next(batches, [])
    opening += next(batches, [])
    if may_be_cut and len(opening) < 2:
        return NavigationLog()
    header = _header(opening or [""], path)
    parts, lines_read = [], header.line + 1
    for lines in itertools.chain([opening[lines_read:]], batches):
        rows = _plain_rows(lines, header)
        parts.append(_careful_rows(lines, header, path, lines_read + 1) if rows is None else rows)
        lines_read += len(lines)
    table = np.concatenate(parts)
    parts.clear()
    if not len(table):
        raise InputError(f"{path}: has no rows under its header; check the file")
    log = NavigationLog(table[:, -1], table[:, :-1])
    pulses = np.floor(np.where(np.isnan(log.pulses), log.time_s * config.radar.prf_hz, log.pulses))
    keys = pulses if _ARRIVAL in header.names else log.time_s
    order = np.argsort(keys, kind="stable") if np.any(np.diff(keys) < 0) else slice(None)
    return NavigationLog(pulses[order], log.values[order])


def _plain_rows(lines: list[str], header: _Header) -> np.ndarray | None:
    """What `_careful_rows` gives, many times faster. None unless every line is a good fix in bare numbers."""
    mark, text = header.delimiter, "\n".join(lines) + "\n"
    if {line.count(mark) for line in lines} != {len(header.names) - 1} or any(each in text for each in _NOT_PLAIN):
        return None
    if mark != " ":
        # Twice, since neighbouring empty cells share a delimiter.
        text = text.replace(mark * 2, f"{mark}nan{mark}").replace(mark * 2, f"{mark}nan{mark}")
        text = text.replace(f"{mark}\n", f"{mark}nan\n")
    present = [name in header.names for name in _COLUMNS]
    used = [header.names.index(name) for name in itertools.compress(_COLUMNS, present)]
    rows = np.full((len(lines), len(_COLUMNS)), np.nan)
    try:
        rows[:, present] = np.loadtxt(text.split("\n"), delimiter=mark, usecols=used, ndmin=2)
        # The limits of a fix hold for each field alone, so the extremes stand for all rows.
        for extremes in (np.fmin.reduce(rows), np.fmax.reduce(rows)):
            NavigationLog(extremes[-1:], extremes[None, :-1]).fixes(0, 1)
    except ValueError:
        return None
    required = rows[:, [_COLUMNS.index(name) for name in _REQUIRED]]
    return None if np.isnan(required).any() or np.isinf(rows).any() else rows


def _careful_rows(lines: list[str], header: _Header, path: Path, first_number: int) -> np.ndarray:
    """(fix, column) in the order of `_COLUMNS`, with NaN for what is not given."""
    rows, names = [], header.names
    for number, line in enumerate(lines, first_number):
        cells = _split(line, header.delimiter)
        if _holds_no_fix(cells, names):
            continue
        where = f"{path}, line {number}"
        if any(cells[len(names) :]):
            raise InputError(
                f"{where}: more values than the header has columns; with decimal commas, separate by semicolons"
            )
        values = {
            name: _number(cell, name, where)
            for name, cell in zip(names, cells, strict=False)
            if name in _COLUMNS and cell.lower() not in _ABSENT
        }
        arrival = values.pop(_ARRIVAL, math.nan)
        rows.append([*fix_row(validate(Fix, values, where)), arrival])
    return np.array(rows).reshape(-1, len(_COLUMNS))


def _holds_no_fix(cells: list[str], names: list[str]) -> bool:
    """An empty row, a comment, the header again, or a row of the units that the header names."""
    if not any(cells) or (cells[0].startswith(("#", "```")) and not re.fullmatch(r"#[A-Z/0]+[!?]?", cells[0])):
        return True
    return all(
        name.endswith(_name(cell)) and _name(cell) for name, cell in zip(names, cells, strict=False) if name in _COLUMNS
    )


def _header(lines: list[str], path: Path) -> _Header:
    options = [
        _Header(index, delimiter, list(map(_name, _split(line, delimiter))))
        for (index, line), delimiter in itertools.product(enumerate(lines[:_TITLE_LINES]), ",;\t| ")
    ]
    best = max(options, key=lambda option: sum(name in _COLUMNS for name in option.names))
    names = best.names
    for name in _COLUMNS:
        if names.count(name) > 1:
            raise InputError(f"{path}: has two columns named {name}; remove one")
        near = difflib.get_close_matches(
            name, [each for each in names if each not in _COLUMNS], 1, 0.6 if name in _REQUIRED else 0.85
        )
        if name not in names and (near or name in _REQUIRED):
            fix = (
                f"rename {near[0]!r} if it is that, in that unit"
                if near
                else f"the header needs {', '.join(_REQUIRED)}"
            )
            raise InputError(f"{path}: has no column {name}; {fix}")
    return best


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _name(cell: str) -> str:
    """`Latitude (deg)` and `LATITUDE_DEG` are both latitude_deg."""
    return re.sub(r"[^a-z0-9]+", "_", cell.lower().replace("°", "deg")).strip("_")


def _number(cell: str, name: str, where: str) -> float:
    text = unicodedata.normalize("NFKC", cell).replace(" ", "").replace("°", "deg").lstrip("'")
    text = text.removesuffix(name.rpartition("_")[2])
    if "," in text and "." in text:
        text = text.replace("," if text.rindex(",") < text.rindex(".") else ".", "")
    elif name == "altitude_m" and re.fullmatch(r"[1-9]\d?,\d{3}", text):
        raise InputError(
            f"{where}: {name} = {cell} could have a decimal or a thousands comma; save it with a decimal point"
        )
    try:
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    except ValueError:
        pass
    raise InputError(f"{where}: {name} = {cell!r:.40} is not a number; correct it")
