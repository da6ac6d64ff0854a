import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

from tests import scenes
from tests.commands import write_settings
from tests.country import Country

# The unit tests that run the whole chain, and those whose kernels share the most parts with it. They order the tests.
RUN_THE_CHAIN = ("tests/test_promises.py", "tests/pipeline/", "tests/model/test_attitude.py")
RUN_ITS_PARTS = ("tests/estimation/", "tests/screening/", "tests/calibration/")

# The compiler makes millions of objects. At Python's threshold of 700, collecting garbage takes a tenth of its time.
gc.set_threshold(50_000)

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

    A process compiles a kernel much sooner when it has compiled that kernel's parts. So one worker compiles the chain,
    and then the kernels of the chain's unit tests. Meanwhile the other takes the unit tests that need little of that.
    """
    slow = [item for item in items if item.get_closest_marker("slow")]
    fast = [item for item in items if not item.get_closest_marker("slow")]
    first = [item for paths in (RUN_THE_CHAIN, RUN_ITS_PARTS) for item in fast if item.nodeid.startswith(paths)] + slow
    second = [item for item in fast if not item.nodeid.startswith(RUN_THE_CHAIN + RUN_ITS_PARTS)]
    half = len(items) // 2
    items[:] = first[:half] + second + first[half:]
