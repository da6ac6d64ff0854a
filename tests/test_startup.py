import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import streamgmti
from streamgmti.cli import terminal

WARM_THEN_WORK = """
import gc, numba
from streamgmti.pipeline.warmup import warm_up
from tests import scenes

def compiled():
    gc.unfreeze()
    kernels = [each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher]
    return {(each.py_func.__qualname__, str(types)) for each in kernels for types in each.signatures}

described = scenes.traffic(flight={"sway_m": 1, "navigation_hz": 20}, ground={"points_per_km2": 30})
blocks = list(scenes.Simulator(described).blocks())
config = scenes.settings(described, detection={"method": "hyperbolic"})
warm_up(config)
before, processor = compiled(), scenes.Processor(config)
for block in blocks:
    iq = (30 * block.samples[..., None].view("f4")).astype("i2")
    iq.flags.writeable = False
    processor.push(iq if block.first_pulse % 64 else 30 * block.samples, navigation=block.navigation)
assert processor.flush()[-1].counters["targets"] == 4
assert len(before) > 20
print(sorted(compiled() - before))
"""
NESTED_KERNELS = """
import numpy as np
from streamgmti.estimation.fading import kind_log_ratios

random = np.random.default_rng(0)
for _ in range(10):
    print(kind_log_ratios(random.normal(size=400).view(complex), random.random(200), 2.0, 100.0).tolist())
"""
ONE_KERNEL = "from streamgmti.support.signals import phasors; print(f'{phasors([1.0])[0].imag:.4f}')"


def python(code, **environment):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.slow
def test_nothing_is_compiled_after_the_warm_up():
    assert python(WARM_THEN_WORK) == "[]"


@pytest.mark.slow
def test_a_damaged_or_unwritable_cache_costs_only_time(tmp_path):
    assert python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) == "0.8415"
    files = list(tmp_path.rglob("*.nb?"))
    assert len(files) == 2
    for file in files:
        file.write_bytes(file.read_bytes()[:40])
    assert python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) == "0.8415"
    for file in files:
        file.unlink()
        file.mkdir()
    assert python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) == "0.8415"


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_a_file_that_it_imports_changes(tmp_path):
    (package := tmp_path / "streamgmti").mkdir()
    shutil.copytree(
        Path(streamgmti.__file__).parent / "support", package / "support", ignore=lambda *_: ["__pycache__"]
    )
    source = "from streamgmti.size import SIZE\nfrom streamgmti.support.jit import kernel\nsize = kernel(lambda: SIZE)"
    (package / "user.py").write_text(source)
    (package / "__init__.py").touch()
    for size in ("1", "22"):
        (package / "size.py").write_text(f"SIZE = {size}")
        code = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); from streamgmti.user import size; print(size())"
        assert python(code, NUMBA_CACHE_DIR=str(tmp_path / "cache")) == size
    assert list((tmp_path / "cache").rglob("*.nbc"))


@pytest.mark.slow
def test_compiling_and_reading_the_cache_give_the_same_bits(tmp_path):
    compiled = python(NESTED_KERNELS, NUMBA_CACHE_DIR=str(tmp_path))
    assert list(tmp_path.rglob("*.nbc"))
    assert python(NESTED_KERNELS, NUMBA_CACHE_DIR=str(tmp_path)) == compiled


def test_the_notice_of_a_slow_start_ends_before_anything_else_is_said(monkeypatch):
    begun, lines = threading.Event(), []

    def say_slowly(line):
        begun.set()
        time.sleep(0.1)
        lines.append(line)

    monkeypatch.setattr(terminal, "_SLOW_START_S", 0)
    monkeypatch.setattr(terminal, "say", say_slowly)
    monkeypatch.setattr("streamgmti.pipeline.warmup.warm_up", lambda _: begun.wait())
    terminal.compile_kernels(None)
    assert len(lines) == 1
