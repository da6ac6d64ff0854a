"""Prints each dependency of the product and its extras, pinned to its lower bound, for `make lowest`."""

import tomllib
from pathlib import Path


def pins():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = [each for name, group in project["optional-dependencies"].items() if name != "dev" for each in group]
    return [requirement.replace(">=", "==") for requirement in (*project["dependencies"], *extras)]


if __name__ == "__main__":
    print("\n".join(pins()))
