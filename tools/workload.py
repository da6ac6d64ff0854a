"""The benchmarks' simulated data: twelve seconds of an X-band radar, repeated for as long as needed."""

import hashlib
import json
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import zmq

from streamgmti import Config
from streamgmti.pulses.blocks import Block
from streamgmti.simulation.simulator import Simulator
from tools import scenes

SEGMENT, HOP, PULSES = 256, 128, 117 * 128
COMMAND = [sys.executable, "-m", "streamgmti"]
CACHE = Path(tempfile.gettempdir()) / "streamgmti-benchmark"


def described(bins=4096, vehicles=20):
    radar = {"near_range_m": 22400, "range_spacing_m": 0.75}
    tables = {"radar": radar, "range_bins": bins, "duration_s": PULSES / 1250, "mismatch": scenes.ROUGH["mismatch"]}
    return scenes.scene(
        "X", 0, scenes.EVEN, tables, {"traffic": {"count": vehicles, "snr_db": [-5, 5]}, "flight": {"yaw_deg": 0.5}}
    )


def settings(scene, workers=1):
    processing = {"segment_pulses": SEGMENT, "hop_pulses": HOP, "workers": workers}
    return Config(radar=scene.radar, platform=scene.platform, processing=processing)


def file_of(scene):
    """An int16 `.npy`, simulated on first use."""
    path = CACHE / f"{hashlib.sha256(scene.model_dump_json().encode()).hexdigest()[:16]}.npy"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        draft = path.with_suffix(".new")
        out = np.lib.format.open_memmap(draft, "w+", np.int16, (scene.pulses, 2, scene.range_bins, 2))
        for block in Simulator(scene).blocks():
            out[block.first_pulse : block.stop_pulse] = np.rint(30 * block.samples[..., None].view(np.float32))
        draft.rename(path)
    return path


def blocks(scene, lap):
    for first in range(0, scene.pulses, HOP):
        yield Block(lap * scene.pulses + first, np.array(np.load(file_of(scene), "r")[first : first + HOP]))


def memory_mb(process, field):
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[1]) / 1000


@contextmanager
def service(config):
    """A real `run --once` on loopback: its process, a socket to its input, its output's endpoint, its start-up time."""
    with tempfile.TemporaryDirectory() as folder, zmq.Context() as context, context.socket(zmq.PUSH) as push:
        tables = config.model_dump(mode="json", exclude_defaults=True)
        lines = [
            f"{name}.{key} = {json.dumps(value)}" for name, table in tables.items() for key, value in table.items()
        ]
        (path := Path(folder) / "radar.toml").write_text("\n".join(lines))
        start_s, anywhere = time.monotonic(), "tcp://127.0.0.1:*"
        arguments = [
            "run",
            "--config",
            path,
            "--input",
            anywhere,
            "--publish",
            anywhere,
            "--once",
            "--wait-for-subscriber",
        ]
        process = subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True)
        try:
            endpoints = re.findall(r"tcp://[^\s,]+", next(line for line in process.stderr if line.startswith("ready")))
            threading.Thread(target=process.stderr.read, daemon=True).start()
            push.sndhwm, push.linger = 8, 0
            push.connect(endpoints[0])
            yield process, push, endpoints[1], time.monotonic() - start_s
        finally:
            process.kill()
