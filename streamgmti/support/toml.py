"""TOML as people type it: in any letter case, under a title, with decimal commas or typographic quotes."""

import re
import tomllib
from pathlib import Path
from typing import Any

from streamgmti.errors import InputError
from streamgmti.support.text import read_text
from streamgmti.support.units import MIB

# Settings take a few kilobytes, so a file larger than this is taken for a wrong path.
MAX_TOML_BYTES = MIB
# A key with its equals sign and a value, which a semicolon and a comment may follow.
_ASSIGNMENT = re.compile(r"(?P<key>\s*[\w.\"-]+\s*=\s*)(?P<value>[^#]*?)\s*;?\s*(?:#.*)?")
_COMMA_NUMBER = r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?"
# A number such as 4,000, which is four in some countries and four thousand in others.
_AMBIGUOUS_NUMBER = r"[+-]?[1-9]\d{0,2},\d{3}"
# Values that name things, and so keep their case.
_NAMES = ("variable", "replica", "start_time", "terrain", "geoid", "roads", "name", "platform_id")


def read_toml(path: str | Path) -> dict[str, Any]:
    """The tables of a file, with keys and keywords in lower case. Only a file that is not valid TOML is mended."""
    text = read_text(path, MAX_TOML_BYTES)
    try:
        try:
            tables = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            tables = tomllib.loads("\n".join(_mended(text.split("\n"), path)))
        return dict(_lowered(tables, path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}; correct that line") from None


def _mended(lines: list[str], path: str | Path) -> list[str]:
    """Turn a file's lines into valid TOML where their meaning is plain, in place.

    A title before the first key or table is emptied, and so are Markdown's fences, so that errors keep their line.
    """
    started = False
    for index, line in enumerate(lines):
        started |= "=" in line.partition("#")[0] or line.lstrip().startswith("[")
        assignment = _ASSIGNMENT.fullmatch(_with_plain_quotes(line))
        if not started or line.startswith("```"):
            lines[index] = ""
        elif assignment:
            lines[index] = assignment["key"] + _mended_value(assignment["value"], f"{path}, line {index + 1}")
    return lines


def _with_plain_quotes(line: str) -> str:
    return re.sub("[“”„]", '"', re.sub("[‘’]", "'", line))


def _mended_value(value: str, source: str) -> str:
    """A value with decimal points, lower-case truth values, and quotes around a bare word. Errors name `source`."""
    if re.fullmatch(_AMBIGUOUS_NUMBER, value):
        raise InputError(f"{source}: {value} could have a decimal or a thousands comma; use a point or none")
    # Where the comma is the decimal sign, semicolons separate the items of a list.
    if re.fullmatch(_COMMA_NUMBER, value) or (value.startswith("[") and ";" in value):
        return value.replace(",", ".").replace(";", ",")
    if value.lower() in ("true", "false"):
        return value.lower()
    if re.fullmatch(r"[A-Za-z_]+", value):
        return f'"{value}"'
    return value


def _lowered(value: Any, path: str | Path, key: str = "") -> Any:
    """The value of a `key`, with all keys and strings in it in lower case, but for the strings of `_NAMES`."""
    if isinstance(value, dict):
        keys = [each.lower() for each in value]
        if len(set(keys)) < len(keys):
            raise InputError(
                f"{path}: {max(keys, key=keys.count)} is given twice, in different letter case; remove one"
            )
        return {name: _lowered(each, path, name) for name, each in zip(keys, value.values(), strict=True)}
    if isinstance(value, list):
        return [_lowered(each, path, key) for each in value]
    return value.lower().strip() if isinstance(value, str) and key not in _NAMES else value
