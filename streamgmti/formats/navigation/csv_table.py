"""Navigation as a table, with a row for each fix."""

import csv
import difflib
import itertools
import math
import re
import unicodedata
from pathlib import Path

from streamgmti.config import Config
from streamgmti.errors import InputError
from streamgmti.model.navigation import Fix
from streamgmti.support.settings import validate
from streamgmti.support.text import read_text

MAX_NAVIGATION_BYTES = 256 << 20
_REQUIRED = ("time_s", "latitude_deg", "longitude_deg", "altitude_m")
# Our recordings also keep the pulse with which each fix arrived.
_ARRIVAL = "with_pulse"
_COLUMNS = (*Fix.model_fields, _ARRIVAL)
HEADER = ",".join(_COLUMNS) + "\n"
_TITLE_LINES = 50
_ABSENT = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")


def navigation_line(pulse: int, fix: Fix) -> str:
    return ",".join("" if value is None else repr(value) for value in (*fix.model_dump().values(), pulse)) + "\n"


def read_navigation(path: Path, config: Config, may_be_cut: bool = False) -> tuple[tuple[int, Fix], ...]:
    """Each fix with the pulse that it belongs to, in order. With `may_be_cut`, an unfinished last line is dropped."""
    lines = read_text(path, MAX_NAVIGATION_BYTES).split("\n")
    if may_be_cut and len(lines := lines[:-1]) < 2:
        return ()
    start, delimiter, names = _header(lines, path)
    fixes = []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = _split(line, delimiter)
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
        arrival = values.pop(_ARRIVAL, None)
        fix = validate(Fix, values, where)
        fixes.append((math.floor(fix.time_s * config.radar.prf_hz if arrival is None else arrival), fix))
    if not fixes:
        raise InputError(f"{path}: has no rows under its header; check the file")
    return tuple(sorted(fixes, key=lambda entry: (entry[0], 0 if _ARRIVAL in names else entry[1].time_s)))


def _holds_no_fix(cells: list[str], names: list[str]) -> bool:
    """An empty row, a comment, the header again, or a row of the units that the header names."""
    if not any(cells) or (cells[0].startswith(("#", "```")) and not re.fullmatch(r"#[A-Z/0]+[!?]?", cells[0])):
        return True
    return all(
        name.endswith(_name(cell)) and _name(cell) for name, cell in zip(names, cells, strict=False) if name in _COLUMNS
    )


def _header(lines: list[str], path: Path) -> tuple[int, str, list[str]]:
    """The header's line, the delimiter and the columns. Lines above it are a title."""
    options = [
        (index, delimiter, list(map(_name, _split(line, delimiter))))
        for (index, line), delimiter in itertools.product(enumerate(lines[:_TITLE_LINES]), ",;\t| ")
    ]
    best = max(options, key=lambda option: sum(name in _COLUMNS for name in option[2]))
    names = best[2]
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
