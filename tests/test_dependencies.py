import subprocess
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from tools.lowest import pins

pytestmark = pytest.mark.slow

# With the newest click, older typer runs no command. The others' older builds do not import with NumPy 2.
FIRST_THAT_WORKS = {"typer": "0.16", "h5py": "3.11", "matplotlib": "3.8.4", "shapely": "2.0.4"}


def test_every_dependency_has_a_lower_bound_that_make_can_install():
    lowest = {each.name: list(each.specifier) for each in map(Requirement, pins())}
    assert {tuple(each.operator for each in bounds) for bounds in lowest.values()} == {("==",)}
    assert [name for name, first in FIRST_THAT_WORKS.items() if Version(lowest[name][0].version) < Version(first)] == []
    steps = subprocess.check_output(["make", "--dry-run", "--always-make", "lowest"], cwd=Path(__file__).parents[1])
    assert b"tools/lowest.py" in steps and b"streamgmti demo" in steps
