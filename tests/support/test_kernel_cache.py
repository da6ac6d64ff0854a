"""The stamp of a kernel's sources. `tests/test_startup.py` tries the cache itself, in processes of their own."""

import pytest

from streamgmti.support import kernel_cache

SOURCES = {
    "user": "from streamgmti.direct import SIZE\nfrom streamgmti import one, other\nfrom streamgmti.long import (\n",
    "direct": "from streamgmti.indirect import SIZE\n",
    "indirect": "",
    "one": "",
    "other": "",
    "long": "",
    "unrelated": "from streamgmti.user import SIZE\n",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    (package := tmp_path / "streamgmti").mkdir()
    for name, source in SOURCES.items():
        (package / f"{name}.py").write_text(source)
    monkeypatch.setattr(kernel_cache, "_ROOT", tmp_path)
    # Without its memory, so that it sees each change and keeps nothing of this package.
    monkeypatch.setattr(kernel_cache, "_imports_stamp", kernel_cache._imports_stamp.__wrapped__)
    return package


@pytest.mark.parametrize("changed", SOURCES)
def test_the_stamp_changes_with_the_module_and_all_that_it_imports_and_with_nothing_else(changed, package):
    before = kernel_cache._imports_stamp("streamgmti.user")
    (package / f"{changed}.py").write_text(SOURCES[changed] + "SIZE = 2\n")
    assert (kernel_cache._imports_stamp("streamgmti.user") == before) == (changed == "unrelated")
