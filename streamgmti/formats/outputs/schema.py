"""The JSON Schema of the records, from their classes."""

from typing import Any

from pydantic import TypeAdapter

from streamgmti.records import RECORD_VERSION, Detection, Segment, Status, Target


def record_schema() -> dict[str, Any]:
    """The schema of any one record. It allows fields that it does not name, since later versions may add some."""
    schema = TypeAdapter(Segment | Target | Status).json_schema()
    for definition in schema["$defs"].values():
        properties = definition["properties"]
        # A field without a value is left out of a record, and every other field is always there.
        definition["required"] = [name for name, each in properties.items() if "anyOf" not in each]
        for name, each in properties.items():
            properties[name] = {
                key: value for key, value in each.get("anyOf", [each])[0].items() if key not in ("title", "default")
            }
    # Only later versions of pydantic would take these from the docstrings.
    for described in (Detection, Segment, Target, Status):
        schema["$defs"][described.__name__]["description"] = described.__doc__
    for kind in (Segment, Target, Status):
        definition = schema["$defs"][kind.__name__]
        definition["properties"] |= {"type": {"const": kind.type}, "version": {"const": RECORD_VERSION}}
        definition["required"] += ["type", "version"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "streamgmti record"} | schema
