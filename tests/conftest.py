import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

from tests import scenes
from tests.commands import write_settings
from tests.country import Country

# The unit tests in these folders call kernels that the chain does not call from Python.
OWN_KERNELS = ("tests/association/", "tests/detection/", "tests/doppler/", "tests/estimation/", "tests/screening/")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def traffic():
    return scenes.traffic()


@pytest.fixture(scope="session")
def samples(traffic):
    values = scenes.integers(traffic)
    values.flags.writeable = False
    return values


@pytest.fixture(scope="session")
def reference(traffic, samples):
    """The records of the shared scene, from one block."""
    return scenes.process(traffic.config, samples)


@pytest.fixture
def config_file(traffic, tmp_path):
    return write_settings(tmp_path / "radar.toml", traffic.config)


@pytest.fixture
def npy_file(samples, tmp_path):
    np.save(tmp_path / "test.npy", samples)
    return tmp_path / "test.npy"


@pytest.fixture(scope="session")
def country(tmp_path_factory):
    return Country(tmp_path_factory.mktemp("country"))


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Each of two workers starts with one half of the list, and they should not compile the same kernels.

    So the first starts with the unit tests that compile most, while the second compiles the chain for the slow tests.
    """
    slow = [item for item in items if item.get_closest_marker("slow")]
    fast = [item for item in items if not item.get_closest_marker("slow")]
    fast.sort(key=lambda item: not item.nodeid.startswith(OWN_KERNELS))
    half = len(items) // 2
    items[:] = fast[:half] + slow + fast[half:]
