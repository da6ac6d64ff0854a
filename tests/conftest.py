import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

from tests import scenes
from tests.commands import write_settings
from tests.country import Country

WITHOUT_THE_CHAIN = (
    "screening/",
    "association/",
    "support/",
    "model/",
    "test_kernels",
    "test_vehicles",
    "test_matched_filter",
)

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


def pytest_collection_modifyitems(items):
    """Tests of single kernels go first, so that one worker compiles for them while the other compiles the chain."""
    items.sort(key=lambda item: not any(name in item.nodeid for name in WITHOUT_THE_CHAIN))
