"""TOML as people type it: in any letter case, under a title, with decimal commas or typographic quotes."""

import re
import tomllib
from pathlib import Path
from typing import Any

from streamgmti.errors import InputError
from streamgmti.support.text import read_text

MAX_TOML_BYTES = 1 << 20
_ASSIGNMENT = re.compile(r"(\s*[\w.\"-]+\s*=\s*)([^#]*?)(\s*;?\s*(?:#.*)?)")
_COMMA_NUMBER = r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?"
# Values that name things, and so keep their case.
_NAMES = ("variable", "replica", "start_time", "terrain", "geoid", "roads", "name", "platform_id")


def read_toml(path: str | Path) -> dict[str, Any]:
    """The tables of a file, with keys and keywords in lower case."""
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
    started = False
    for index, line in enumerate(lines):
        started |= "=" in line.partition("#")[0] or line.lstrip().startswith("[")
        match = _ASSIGNMENT.fullmatch(re.sub("[“”„]", '"', re.sub("[‘’]", "'", line)))
        if not started or line.startswith("```"):
            lines[index] = ""
        elif match:
            value = match[2]
            if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", value):
                raise InputError(
                    f"{path}, line {index + 1}: {value} could have a decimal or a thousands comma; use a point or none"
                )
            if re.fullmatch(_COMMA_NUMBER, value) or (value.startswith("[") and ";" in value):
                value = value.replace(",", ".").replace(";", ",")
            elif value.lower() in ("true", "false"):
                value = value.lower()
            elif re.fullmatch(r"[A-Za-z_]+", value):
                value = f'"{value}"'
            lines[index] = match[1] + value
    return lines


def _lowered(value: Any, path: str | Path, key: str = "") -> Any:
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
