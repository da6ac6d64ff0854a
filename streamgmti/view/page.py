"""Putting a page together from its parts, so that it needs nothing from anywhere else."""

import json
from importlib import resources
from typing import Any

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'; connect-src 'self'"


def page(name: str, title: str, data: dict[str, Any]) -> str:
    """The body NAME.html with the script NAME.js, which finds `data` in the constant of that name."""

    def asset(file: str) -> str:
        return resources.files(__package__).joinpath("assets", file).read_text("utf-8")

    # No text in the data can end the script, and the script shows all of it as text.
    values = json.dumps(data, allow_nan=False).replace("<", "\\u003c")
    script = f"const data = {values};\n{asset('parts.js')}\n{asset('chart.js')}\n{asset(f'{name}.js')}"
    return (
        f'<!doctype html><html lang="en"><head><meta charset="utf-8"><title>{title}</title>'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><style>{asset("page.css")}</style></head>'
        f"<body>{asset(f'{name}.html')}<script>{script}</script></body></html>"
    )
