"""Measures speed and memory on simulated data, for docs/performance.md. Parts: chain, methods, live."""

import platform
import re
import subprocess
import sys
import time
from collections import Counter
from functools import wraps
from pathlib import Path

import numpy as np
import scipy.fft
from scipy import ndimage

from streamgmti.association.tracker import Tracker
from streamgmti.calibration.calibration import Calibration
from streamgmti.config import Detection
from streamgmti.detection.detector import Detector
from streamgmti.pipeline.engine import Engine
from streamgmti.pipeline.vehicles import Vehicles
from streamgmti.pulses.health import Health
from streamgmti.pulses.history import History
from streamgmti.support.fft import DopplerFFT
from tools import live_speed, workload
from tools.pages import fill, in_a_new_process, table
from tools.workload import HOP, SEGMENT

PAGE = "performance.md"
STAGES = {
    "Check and store the pulses": [(Health, "measure"), (History, "store")],
    "Calibrate": [(Calibration, "update")],
    "Window, FFT, balance, cancel, CFAR, cluster": [(Detector, "run")],
    "Associate": [(Tracker, "add"), (Tracker, "advance")],
    "Matched filter and ghost tests": [(Vehicles, "advance")],
}


def median_ms(action, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return 1000 * np.median(times)


def baseline(iq):
    """One segment in plain NumPy and SciPy, in single precision. It stops at the cells over the threshold."""
    pulses = (iq[..., 0] + np.complex64(1j) * iq[..., 1]) * np.hanning(len(iq)).astype(np.float32)[:, None, None]
    fore, aft = scipy.fft.fft2(pulses, axes=(0, 2)).transpose(1, 0, 2)
    for axis in (0, 1):
        aft = aft * np.sum(fore * aft.conj(), axis, keepdims=True) / np.sum(np.abs(aft) ** 2, axis, keepdims=True)
    power = np.abs(scipy.fft.ifft(fore - aft, axis=1)) ** 2
    background = (441 * ndimage.uniform_filter(power, 21) - 25 * ndimage.uniform_filter(power, 5)) / 416
    return np.nonzero(power > 14 * background)


def floor_ms():
    transform = DopplerFFT(2, 64, SEGMENT)
    return median_ms(lambda: [transform.run() for _ in range(4096 // 64)], 100)


def timed_stages():
    """Makes each stage add its time, without that of the stages inside it, to the counter returned."""
    spent, inside = Counter(), [0.0]

    def timing(stage, method):
        @wraps(method)
        def timed(*arguments, **keywords):
            start, outer = time.perf_counter(), inside[0]
            inside[0] = 0.0
            result = method(*arguments, **keywords)
            elapsed = time.perf_counter() - start
            spent[stage] += elapsed - inside[0]
            inside[0] = outer + elapsed
            return result

        return timed

    for stage, methods in STAGES.items():
        for kind, name in methods:
            setattr(kind, name, timing(stage, getattr(kind, name)))
    return spent


def fly(bins=4096, vehicles=20, workers=1, laps=3, method="dpca"):
    """Milliseconds a segment in the laps after the first, the same by stage, peak MB, and a digest of the records."""
    scene, spent = workload.described(bins, vehicles), timed_stages()
    engine = Engine(workload.settings(scene, workers).model_copy(update={"detection": Detection(method=method)}))
    digest, targets, total_s = 0, 0, 0.0
    for lap in range(laps):
        for block in workload.blocks(scene, lap):
            start = time.perf_counter()
            records = list(engine.feed(block, ""))
            total_s += time.perf_counter() - start
            digest = hash((digest, *((each.time_s, getattr(each, "cells_over_threshold", 0)) for each in records)))
            targets += sum(each.type == "target" for each in records)
        if lap == 0:
            total_s, targets = spent.clear() or 0.0, 0
    per_segment = 1000 * HOP / (scene.pulses * (laps - 1))
    stages = {stage: each * per_segment for stage, each in spent.items()}
    return {
        "ms": total_s * per_segment,
        "stages": stages,
        "mb": workload.memory_mb("self", "VmHWM"),
        "digest": digest,
        "targets": targets / (laps - 1),
    }


def alone(**arguments):
    return in_a_new_process(fly, **arguments)


def chain():
    segment = np.array(np.load(workload.file_of(workload.described()), "r")[:SEGMENT])
    plain = [median_ms(lambda: baseline(segment), 15)]
    one, least, two = alone(), floor_ms(), alone(workers=2)
    plain = np.mean([*plain, median_ms(lambda: baseline(segment), 15)])
    assert one["digest"] == two["digest"], "two workers gave other records"
    rows = [
        ["The floor: Doppler FFTs alone", least],
        ["The baseline", plain],
        ["**The whole chain, one core**", one["ms"]],
    ]
    rows += [[f"  {stage}", one["stages"][stage]] for stage in STAGES] + [
        ["  The rest", one["ms"] - sum(one["stages"].values())]
    ]
    rows.append(["The whole chain, two workers", two["ms"]])
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    fill(
        PAGE,
        "chain",
        table(["", "ms a segment", "Times the floor"], [[name, f"{ms:.1f}", f"{ms / least:.1f}"] for name, ms in rows])
        + f"\n\nOne core is **{plain / one['ms']:.1f} times** as fast as the baseline, and two workers are "
        f"**{one['ms'] / two['ms']:.2f} times** "
        f"as fast as one. Measured on two cores of an {processor}, with Python {platform.python_version()}.",
    )
    narrow = alone(bins=410)
    runs = {
        "4,096 bins, 20 vehicles in 12 s": one,
        "The same, ten times as long": alone(laps=30),
        "410 bins, 20 vehicles": narrow,
        "4,096 bins, 200 vehicles": alone(vehicles=200),
    }
    rows = [[name, f"{each['ms']:.1f}", f"{each['mb']:.0f}", f"{each['targets']:.0f}"] for name, each in runs.items()]
    fill(PAGE, "scaling", table(["", "ms a segment", "Peak MB", "Targets in 12 s"], rows))


def methods():
    names = Detection.model_fields["method"].annotation.__args__
    loads = [alone(bins=2048, vehicles=10, laps=2, method=name)["ms"] / (1000 * HOP / 1250) for name in names]
    fill(
        PAGE,
        "methods",
        table(
            ["Method", "Share of one core"],
            [[f"`{name}`", f"{load:.0%}"] for name, load in zip(names, loads, strict=True)],
        ),
    )


def live():
    help_s = median_ms(lambda: subprocess.run([*workload.COMMAND, "--help"], capture_output=True), 5) / 1000
    runs = [live_speed.hold(*each) for each in ((4096, 1250, 1), (16384, 1250, 1), (16384, 1250, 2))]
    rows = [[each["name"], f"{each['offered']:.0f}", f"{each['taken']:.0f}", each["latency"]] for each in runs]
    header = ["Feed", "Offered, million samples/s", "Taken", "Latency of a segment, median and 99th percentile"]
    fill(
        PAGE,
        "live",
        table(header, rows) + f"\n\nWith warm caches `run` is ready in {min(each['ready_s'] for each in runs):.1f} s, "
        f"and `--help` answers in {help_s:.2f} s.",
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("chain", "methods", "live"):
        {"chain": chain, "methods": methods, "live": live}[part]()
