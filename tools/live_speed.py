"""The benchmarks' data through a real `run` on loopback, with the sender in this process."""

import threading
import time
from contextlib import closing
from typing import NamedTuple

import numpy as np

from streamgmti import Config
from streamgmti.pulses.blocks import Block
from streamgmti.stream.subscriber import Subscription
from streamgmti.stream.wire import Message, encode
from tools import workload
from tools.workload import HOP, Job

DURATION_S = 60


class Held(NamedTuple):
    row: list
    ready_s: float


def town():
    job = Job.town()
    return hold("The town", job.settings(), list(job.blocks()), job.scene.range_bins)


def even(bins=4096, speed=1, vehicles=20, **processing):
    """For a minute. A wider swath adds copies of 4,096 bins of empty ground, each shifted in time.

    At a higher `speed` the same samples are those of a radar whose PRF, aircraft and vehicles are all that much faster.
    """
    job = Job.even(vehicles=vehicles)
    samples = np.load(job.file)
    config = job.settings(**processing)
    if bins > job.scene.range_bins:
        ground = np.load(Job.even(vehicles=0).file)
        copies = [np.roll(ground, 3001 * n, axis=0) for n in range(1, bins // job.scene.range_bins)]
        samples = np.concatenate([samples, *copies], axis=2)
    tables = config.model_dump(exclude_unset=True)
    prf_hz = tables["radar"]["prf_hz"] = speed * config.radar.prf_hz
    tables["platform"]["speed_mps"] *= speed
    tables["estimation"] = {"max_speed_mps": speed * config.estimation.max_speed_mps}
    blocks = [Block(first, samples[first % len(samples) :][:HOP]) for first in range(0, int(DURATION_S * prf_hz), HOP)]
    name = f"{bins:,} bins at {prf_hz:,.0f} Hz, {vehicles} vehicles" + ", one worker" * (processing.get("workers") == 1)
    return hold(name, Config(**tables), blocks, bins)


def hold(name, config, blocks, bins):
    """A block's latency counts from when it was due, even if it was held back."""
    prf_hz = config.radar.prf_hz
    latencies = []
    final = {}
    with workload.service(config) as (process, push, endpoint, ready_s):
        subscription = Subscription([endpoint], ["segment", "status"], None)

        def listen():
            while not (record := subscription.receive(None)).get("final"):
                if record["type"] == "segment":
                    latencies.append(time.monotonic() - start_s - (record["first_pulse"] + record["pulses"]) / prf_hz)
            final.update(record["counters"])

        subscription.receive(None)
        start_s = time.monotonic()
        (listener := threading.Thread(target=listen)).start()
        for block in blocks:
            time.sleep(max(start_s + block.stop_pulse / prf_hz - time.monotonic(), 0))
            push.send_multipart(encode(Message("speed", block)), copy=False)
        push.send_multipart(encode(Message("speed")))
        listener.join()
        subscription.close()
        process.wait()
    shed = [f"{count:,} {name.removesuffix('_shed')}" for name, count in final.items() if count and "_shed" in name]
    latency = "{:,.0f}, {:,.0f} and {:,.0f} ms".format(*1000 * np.percentile(latencies, [50, 99]), 1000 * latencies[-1])
    return Held([name, f"{2e-6 * bins * prf_hz:.1f}", latency, ", ".join(shed) or "nothing", final["targets"]], ready_s)


def peak_mb(job, laps, workers):
    """Of a service that is sent each block when it has nearly done the ones before, so that its queue stays empty."""
    with (
        workload.service(job.settings(workers=workers)) as (process, push, endpoint, _),
        closing(Subscription([endpoint], ["segment", "status"], None)) as subscription,
    ):
        subscription.receive(None)
        done_pulse = 0
        for block in (block for lap in range(laps) for block in job.blocks(lap)):
            while block.first_pulse - done_pulse > 2 * job.plan.segment_pulses:
                done_pulse = subscription.receive(None).get("first_pulse", done_pulse)
            push.send_multipart(encode(Message("memory", block)), copy=False)
        return workload.memory_mb(process.pid, "VmHWM")
