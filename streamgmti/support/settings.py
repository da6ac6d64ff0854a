"""Validated tables of settings, with errors of one line."""

import difflib
from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from streamgmti.errors import InputError

# The unit that each ending of a key stands for.
_UNITS = {"hz": "hertz", "m": "metres", "mps": "metres a second", "s": "seconds", "deg": "degrees", "db": "decibels"}


class Table(BaseModel):
    """A TOML table: immutable, with finite numbers and no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


TableT = TypeVar("TableT", bound=Table)


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the tables in `base`, in which each key of a table in `changes` replaces or joins those there."""
    both = {
        name: base[name] | table
        for name, table in changes.items()
        if isinstance(table, dict) and isinstance(base.get(name), dict)
    }
    return {**base, **changes, **both}


def validate(model: type[TableT], tables: Mapping[str, Any], source: object) -> TableT:
    """Check `tables` against a model, and return them as one. An `InputError` names `source` and the first problem."""
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(f"{source}: {_describe(model, first)}") from None


def _describe(model: type[Table], problem: Mapping[str, Any]) -> str:
    """One of pydantic's problems as a line that names the key and the remedy. Items of lists count from 1."""
    path = problem["loc"]
    key = ".".join(f"{part + 1}" if isinstance(part, int) else part for part in path)
    if problem["type"] == "missing":
        return f"{key} is missing; add it"
    if problem["type"] == "extra_forbidden":
        known = _keys_at(model, path[:-1])
        nearest = difflib.get_close_matches(str(path[-1]).lower(), known, n=1)
        fix = f"did you mean {nearest[0]}?" if nearest else f"the keys here are {', '.join(known)}"
        return f"{key!r} is not a setting; {fix}"
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}" if key else str(problem["ctx"]["error"])
    unit = _UNITS.get(key.split("_")[-1])
    fix = f"; give it in {unit}" if unit else ""
    return f"{key} = {problem['input']!r:.60}: {problem['msg'].replace('Input should', 'it must')}{fix}"


def _keys_at(model: type[Table], path: tuple[str | int, ...]) -> list[str]:
    """The keys that are allowed in the table to which a path of keys and list indices leads."""
    for name in path:
        if isinstance(name, str) and name in model.model_fields:
            model = _table_in(model.model_fields[name].annotation) or model
    return list(model.model_fields)


def _table_in(annotation: Any) -> type[Table] | None:
    """The first `Table` class in a field's annotation, which may be a union or a list, if there is one."""
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
