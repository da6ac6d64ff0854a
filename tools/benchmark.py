"""Measures speed and memory on simulated data, for docs/performance.md. Parts: chain, scaling, methods, live."""

import platform
import re
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from streamgmti.association.tracker import Tracker
from streamgmti.calibration.calibration import Calibration
from streamgmti.calibration.ground_check import GroundCheck
from streamgmti.config import Detection
from streamgmti.detection.detector import Detector
from streamgmti.formats.maps.files import open_maps
from streamgmti.pipeline import examination
from streamgmti.pipeline.engine import Engine
from streamgmti.pipeline.surroundings import Surroundings
from streamgmti.pipeline.vehicles import Vehicles
from streamgmti.pipeline.warmup import warm_up
from streamgmti.pulses.health import Health
from streamgmti.pulses.history import History
from streamgmti.pulses.mending import Mender
from streamgmti.simulation.evaluation import match, summarize
from tools import live_speed, workload
from tools.pages import fill, in_a_new_process, table
from tools.workload import Job
from tools.yardsticks import baseline_ms, floor_ms, median_ms

PAGE = "performance.md"
# The machine's speed drifts, so what is compared is measured in turn, and each figure is the median of some rounds.
ROUNDS = 7
STAGES = {
    "Check and store the pulses": [(Health, "measure"), (History, "store")],
    "Mend the pulses": [(Mender, "clean"), (Mender, "watch")],
    "Calibrate": [(Calibration, "update")],
    "Check the flight against the ground": [(GroundCheck, "watch")],
    "Equalise, FFT, cancel, CFAR, cluster": [(Detector, "run")],
    "Associate": [(Tracker, "add"), (Tracker, "advance")],
    "Matched filter and ghost tests": [(examination, "find_vehicle")],
    "Place on terrain and roads": [(Surroundings, "place")],
    "Compare neighbours": [(Vehicles, "advance")],
}


class Run(NamedTuple):
    """Milliseconds a segment, and the records but for the status."""

    ms: float
    records: list

    @property
    def targets(self):
        return [each.to_dict() for each in self.records if each.type == "target"]

    @property
    def digest(self):
        return sorted(repr(each.to_dict() | {"sequence": 0}) for each in self.records)


class Flight:
    """The town is timed from its first pulse to its last record. Even ground is timed by laps, after a first one."""

    def __init__(self, job, **settings):
        self._job = job
        self._config = job.settings(**settings)
        self._laps = 0
        self._maps = open_maps(self._config.map)
        self._engine = None
        warm_up(self._config)
        self.run()

    def run(self):
        whole = bool(self._job.scene.roads)
        blocks = list(self._job.blocks(0 if whole else self._laps))
        engine = self._engine = Engine(self._config, self._maps) if whole or not self._laps else self._engine
        start_s = time.perf_counter()
        self._laps = self._laps + 1
        records = [record for block in blocks for record in engine.feed(block, "")]
        records += engine.flush() if whole else engine.poll(wait=True)
        spent_s = time.perf_counter() - start_s
        return Run(1000 * spent_s / self._job.hops, [each for each in records if each.type != "status"])


@contextmanager
def timed_stages():
    """Makes each stage add its seconds, without those of the stages inside it, to a counter. For one worker."""
    spent = Counter()
    inside = [0.0]

    def timing(stage, function):
        def timed(*arguments, **keywords):
            start = time.perf_counter()
            outer = inside[0]
            inside[0] = 0.0
            result = function(*arguments, **keywords)
            elapsed = time.perf_counter() - start
            spent[stage] += elapsed - inside[0]
            inside[0] = outer + elapsed
            return result

        return timed

    with ExitStack() as stack:
        for stage, functions in STAGES.items():
            for owner, name in functions:
                stack.enter_context(patch.object(owner, name, timing(stage, getattr(owner, name))))
        yield spent


@cache
def flight_of(name):
    return Flight(getattr(Job, name)())


def run_beside(name):
    """Two processes that do this at once show what the machine's second core can give."""
    return flight_of(name).run().ms


def compare(name):
    """One scene's columns in the tables of speeds and of stages, and its targets."""
    job = getattr(Job, name)()
    segment = np.array(np.load(job.file, "r")[: job.plan.segment_pulses])
    one = Flight(job)
    two = Flight(job, workers=2)
    rounds = []
    with ProcessPoolExecutor(1, get_context("spawn")) as neighbour:
        neighbour.submit(run_beside, name).result()
        run_beside(name)
        for _ in range(ROUNDS):
            floor = floor_ms(segment)
            plain = baseline_ms(segment)
            alone = one.run()
            shared = two.run()
            assert alone.digest == shared.digest, "two workers gave other records"
            other = neighbour.submit(run_beside, name)
            rounds.append((floor, plain, alone.ms, shared.ms, 1 / (1 / run_beside(name) + 1 / other.result())))
    floor, plain, one_ms, two_ms, apart_ms = np.transpose(rounds)
    with timed_stages() as spent:
        total_ms = one.run().ms
    shares = {stage: 1000 * spent[stage] / job.hops / total_ms for stage in STAGES}
    due_ms = 1000 * job.plan.hop_pulses / job.plan.prf_hz
    speeds = {
        "A segment is due every": f"{due_ms:.0f} ms",
        "The floor": f"{np.median(floor):.2f} ms",
        "The baseline": f"{np.median(plain):.1f} ms",
        "One core": f"{np.median(one_ms):.1f} ms",
        "Two cores": f"{np.median(two_ms):.1f} ms",
        "**One core, share of real time**": f"{np.median(one_ms) / due_ms:.0%}",
        "One core's time over the floor's": spread(one_ms / floor, 1),
        "**One core's time over the baseline's**": spread(one_ms / plain, 3),
        "The baseline's time over one core's": spread(plain / one_ms, 1),
        "**Two cores' speed over one's**": spread(one_ms / two_ms, 2),
        "The same for two separate flights at once": spread(one_ms / apart_ms, 2),
    }
    stages = shares | {"The rest": 1 - sum(shares.values())}
    return speeds, {name: f"{share:.0%}" for name, share in stages.items()}, alone.targets


def spread(values, decimals):
    return "{1:.{0}f} ({2:.{0}f} to {3:.{0}f})".format(decimals, np.median(values), min(values), max(values))


def machine():
    """The processor and its widest vector instructions, since a virtual machine's model name tells little."""
    described = Path("/proc/cpuinfo").read_text()
    name = re.search(r"model name\s*: (.*)", described)[1]
    vectors = "AVX-512" if "avx512f" in described else "AVX2" if "avx2" in described else "neither AVX2 nor AVX-512"
    return f"an {name} with {vectors}"


def chain():
    town, even = (in_a_new_process(compare, name) for name in ("town", "even"))
    speeds, stages = (
        table(["", "Town", "Even ground"], [[name, town[n][name], even[n][name]] for name in town[n]]) for n in (0, 1)
    )
    fill(PAGE, "chain", f"{speeds}\n\nMeasured on two cores of {machine()}, and Python {platform.python_version()}.")
    fill(PAGE, "stages", stages)
    found = summarize(match(Job.town().movers, town[2]))
    fill(
        PAGE,
        "town",
        "In the town {found} of {vehicles} vehicles are found, with {false} false targets. The median errors are "
        "{median_position_error_m:.1f} m and {median_velocity_error_mps:.2f} m/s, and {share_within_two_sigma:.0%} "
        "lie within two standard deviations. Of the {mapped_found} on a mapped road, {on_right_road} are given that "
        "road and {on_wrong_road} another.".format(**found),
    )


def pace(job, laps):
    """Milliseconds a segment, and the targets of a lap."""
    flight = Flight(job)
    runs = [(run.ms, len(run.targets)) for run in (flight.run() for _ in range(laps - 1))]
    return np.median(runs, axis=0)[0], runs[-1][1]


def scaling():
    even = Job.even()
    rows = []
    for name, job, laps in (
        ("Town", Job.town(), 3),
        ("Even ground", even, 3),
        ("The same, ten times as long", even, 30),
        ("A tenth of the bins", Job.even(bins=410), 3),
        ("Ten times the vehicles", Job.even(vehicles=200), 3),
    ):
        ms, targets = in_a_new_process(pace, job, laps)
        # The town cannot be flown again within one stream.
        one_mb, two_mb = (live_speed.peak_mb(job, 1 if job.scene.roads else laps, workers) for workers in (1, 2))
        rows.append([name, f"{ms:.1f}", f"{one_mb:.0f}", f"{two_mb:.0f}", targets])
    fill(PAGE, "scaling", table(["", "ms a segment", "Peak MB", "With two workers", "Targets in a lap"], rows))


def against_dpca(job, method):
    usual = Flight(job)
    other = Flight(job, method=method)
    return [other.run().ms / usual.run().ms for _ in range(ROUNDS)]


def methods():
    names = Detection.model_fields["method"].annotation.__args__[1:]
    rows = [[f"`{name}`", spread(in_a_new_process(against_dpca, Job.even(), name), 2)] for name in names]
    fill(PAGE, "methods", table(["Method", "Time over that of `dpca`"], rows))


def live():
    help_s = median_ms(lambda: subprocess.run([*workload.COMMAND, "--help"], capture_output=True), 5) / 1000
    runs = [live_speed.town(), live_speed.even(), live_speed.even(16384, 2), live_speed.even(16384, 3, 200)]
    runs.append(live_speed.even(16384, 3, 200, workers=1))
    header = ["Feed", "Million samples/s", "Latency: median, 99th percentile and last", "Shed", "Targets"]
    fill(
        PAGE,
        "live",
        table(header, [each.row for each in runs])
        + f"\n\nWith warm caches `run` is ready in {min(each.ready_s for each in runs):.1f} s, "
        f"and `--help` answers in {help_s:.2f} s.",
    )


if __name__ == "__main__":
    parts = {"chain": chain, "scaling": scaling, "methods": methods, "live": live}
    for part in sys.argv[1:] or parts:
        parts[part]()
