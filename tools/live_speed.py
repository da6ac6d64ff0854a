"""The benchmarks' data through a real `run` on loopback, with the sender in this process."""

import threading
import time
from typing import NamedTuple

import numpy as np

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
    return hold("The town", job, list(job.blocks()), job.scene.range_bins, 1)


def even(bins, speed):
    """For a minute. A wider swath adds copies of 4,096 bins of empty ground, each shifted in time."""
    job = Job.even()
    samples, prf_hz = np.load(job.file), job.plan.prf_hz * speed
    if bins > job.scene.range_bins:
        ground = np.load(Job.even(vehicles=0).file)
        copies = [np.roll(ground, 3001 * n, axis=0) for n in range(1, bins // job.scene.range_bins)]
        samples = np.concatenate([samples, *copies], axis=2)
    blocks = [Block(first, samples[first % len(samples) :][:HOP]) for first in range(0, int(DURATION_S * prf_hz), HOP)]
    return hold(f"{bins:,} bins at {prf_hz:,.0f} Hz", job, blocks, bins, speed)


def hold(name, job, blocks, bins, speed):
    """`speed` multiplies the pulse rate. A block's latency counts from when it was due, even if it was held back."""
    prf_hz, latencies, final = job.plan.prf_hz * speed, [], {}
    with workload.service(job.settings()) as (process, push, endpoint, ready_s):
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
    flown_s, offered = blocks[-1].stop_pulse / prf_hz, 2e-6 * bins * prf_hz
    shed = [f"{count:,} {name.removesuffix('_shed')}" for name, count in final.items() if count and "_shed" in name]
    latency = "{:,.0f} and {:,.0f} ms".format(*1000 * np.percentile(latencies, [50, 99]))
    taken = offered * flown_s / (flown_s + latencies[-1])
    return Held([name, f"{offered:.1f}", f"{taken:.1f}", latency, ", ".join(shed) or "nothing"], ready_s)
