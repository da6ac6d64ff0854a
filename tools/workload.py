"""The benchmarks' simulated data: a town, and twelve seconds of even ground that repeat for as long as needed."""

import hashlib
import json
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import zmq

from streamgmti import Config, Fix
from streamgmti.formats.maps.writer import write_maps
from streamgmti.model.plan import Plan
from streamgmti.pulses.blocks import Block
from streamgmti.simulation.simulator import Simulator
from tools import scenes

SEGMENT = 256
HOP = 128
PULSES = 117 * 128
COMMAND = [sys.executable, "-m", "streamgmti"]
CACHE = Path(tempfile.gettempdir()) / "streamgmti-benchmark"


def even_ground(bins=4096, vehicles=20):
    radar = {"near_range_m": 22400, "range_spacing_m": 0.75}
    tables = {"radar": radar, "range_bins": bins, "duration_s": PULSES / 1250, "mismatch": scenes.ROUGH["mismatch"]}
    return scenes.scene(
        "X", 0, scenes.EVEN, tables, {"traffic": {"count": vehicles, "snr_db": [-5, 5]}, "flight": {"yaw_deg": 0.5}}
    )


class Job:
    """A scene as int16 samples with its fixes, maps and truth, which are simulated on first use."""

    def __init__(self, scene, **processing):
        self.scene = scene
        self._processing = processing
        self._base = CACHE / hashlib.sha256(scene.model_dump_json().encode()).hexdigest()[:16]
        self.file = self._base.with_suffix(".npy")
        notes = self._base.with_suffix(".json")
        if not notes.exists():
            notes.write_text(json.dumps(self._simulate()))
        self._notes = json.loads(notes.read_text())
        self.movers = self._notes["movers"]
        self.plan = Plan.of(self.settings(), scene.range_bins)
        self.hops = scene.pulses // self.plan.hop_pulses

    @staticmethod
    def even(**sizes):
        return Job(even_ground(**sizes), segment_pulses=SEGMENT, hop_pulses=HOP)

    @staticmethod
    def town():
        return Job(scenes.town())

    def settings(self, method="dpca", **processing):
        tables = {"processing": self._processing | processing, "detection": {"method": method}}
        return Config(radar=self.scene.radar, platform=self.scene.platform, map=self._notes["map"], **tables)

    def blocks(self, lap=0):
        """A hop at a time, each read when it is due. Only even ground has later laps."""
        hop = self.plan.hop_pulses
        fixes = defaultdict(list)
        for fix in self._notes["fixes"]:
            fixes[max(int(fix["time_s"] * self.plan.prf_hz / hop), 0)].append(Fix(**fix))
        for n in range(self.hops):
            samples = np.array(np.load(self.file, "r")[n * hop : (n + 1) * hop])
            yield Block(lap * self.scene.pulses + n * hop, samples, tuple(fixes[n]))

    def _simulate(self):
        CACHE.mkdir(exist_ok=True)
        scene = self.scene
        simulator = Simulator(self.scene)
        fixes = []
        out = np.lib.format.open_memmap(self.file, "w+", np.int16, (scene.pulses, 2, scene.range_bins, 2))
        for block in simulator.blocks():
            out[block.first_pulse : block.stop_pulse] = np.rint(30 * block.samples[..., None].view(np.float32))
            fixes += [fix.model_dump() for fix in block.navigation]
        maps = write_maps(self._base, simulator).model_dump(mode="json") if scene.roads else {}
        return {"fixes": fixes, "map": maps, "movers": simulator.truth()["movers"]}


def memory_mb(process, field):
    """In units of 2^20 bytes, as the settings count."""
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[1]) / 1024


@contextmanager
def service(config):
    """A real `run --once` on loopback: its process, a socket to its input, its output's endpoint, its start-up time."""
    with tempfile.TemporaryDirectory() as folder, zmq.Context() as context, context.socket(zmq.PUSH) as push:
        tables = config.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        lines = [
            f"{name}.{key} = {json.dumps(value)}" for name, table in tables.items() for key, value in table.items()
        ]
        (path := Path(folder) / "radar.toml").write_text("\n".join(lines))
        start_s = time.monotonic()
        anywhere = "tcp://127.0.0.1:*"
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
