"""The public face of whichever streamgmti is on the path, as plain data. Run as a script, it prints that as JSON."""

import inspect
import json

import typer
from typer.testing import CliRunner

import streamgmti
from streamgmti.cli import app
from streamgmti.simulation.scene import Scene
from streamgmti.stonesoup import TargetReader

REQUIRED = "required"


def parameters(function):
    """Each one's default, and its place if it may be given by position."""
    return {
        name: {
            "default": REQUIRED if each.default is each.empty else repr(each.default),
            "position": place if each.kind is each.POSITIONAL_OR_KEYWORD else None,
        }
        for place, (name, each) in enumerate(inspect.signature(function).parameters.items())
    }


def api():
    found = {"TargetReader": parameters(TargetReader)}
    for name in streamgmti.__all__:
        value = getattr(streamgmti, name)
        is_table, is_error = hasattr(value, "model_fields"), name.endswith("Error")
        found[name] = {} if is_table or is_error else parameters(value)
        members = vars(value) if inspect.isclass(value) and not is_table else {}
        for member, method in members.items():
            if inspect.isfunction(method) and (member[0] != "_" or member in ("__iter__", "__enter__")):
                found[f"{name}.{member}"] = parameters(method)
    return found


def commands():
    def option(place, each):
        positional = each.param_type_name == "argument"
        default = REQUIRED if each.required else str(each.default)
        flags = {"repeats": bool(each.multiple or each.nargs < 0), "flag": getattr(each, "is_flag", False)}
        return f"argument {place}" if positional else each.opts[0], {"default": default} | flags

    listed = typer.main.get_command(app).commands
    return {name: dict(option(*each) for each in enumerate(command.params)) for name, command in listed.items()}


def settings():
    """By table, each key's default, limits and choices."""
    tables = {}
    for model in (streamgmti.Config, Scene, streamgmti.Fix):
        schema = model.model_json_schema()
        for name, table in (schema.get("$defs", {}) | {model.__name__: schema}).items():
            tables[name] = {key: _setting(key, table) for key in table["properties"]}
    return tables


def _setting(key, table):
    described = table["properties"][key]
    facts = {name: value for each in described.get("anyOf", [described]) for name, value in each.items()}
    default = described.get("default")
    kept = {name: facts[name] for name in ("minimum", "maximum", "enum") if name in facts}
    return kept | {
        "default": REQUIRED if key in table.get("required", ()) else {} if type(default) is dict else default
    }


def records():
    return {
        name: {
            key: {"type": each.get("type"), "always": key in kind["required"]}
            for key, each in kind["properties"].items()
        }
        for name, kind in json.loads(CliRunner().invoke(app, ["schema"]).stdout)["$defs"].items()
    }


def surface():
    return {"api": api(), "commands": commands(), "settings": settings(), "records": records()}


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n' + ",\n".join(f'"{name}": {json.dumps(value)}' for name, value in group.items()) + "\n}"
        for part, group in surface().items()
    )
    print("{" + ",\n".join(parts) + "}")
