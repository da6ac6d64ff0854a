"""The benchmarks' simulated data: twelve seconds of an X-band radar, repeated for as long as needed."""

import hashlib
import tempfile
from pathlib import Path

import numpy as np

from streamgmti import Config
from streamgmti.blocks import Block
from streamgmti.simulation.simulator import Simulator
from tools import scenes

SEGMENT, HOP, PULSES = 256, 128, 117 * 128
CACHE = Path(tempfile.gettempdir()) / "streamgmti-benchmark"


def described(bins=4096, vehicles=20, prf_hz=1250):
    radar = {"near_range_m": 22400, "range_spacing_m": 0.75, "prf_hz": prf_hz}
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


def blocks(samples, lap):
    for first in range(0, len(samples), HOP):
        yield Block(lap * len(samples) + first, samples[first : first + HOP])
