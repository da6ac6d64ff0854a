"""A minute of the benchmarks' data through a real `run` on loopback, with the sender in this process."""

import itertools
import threading
import time

import numpy as np

from streamgmti.pulses.blocks import Block
from streamgmti.stream.subscriber import Subscription
from streamgmti.stream.wire import Message, encode
from tools import workload

DURATION_S = 60


def hold(bins, prf_hz, speed):
    """A wider swath repeats the 4,096 bins, each copy shifted in time. `speed` multiplies the pulse rate."""
    scene, sent_s, latencies = workload.described(), {}, []
    samples = np.load(workload.file_of(scene))
    if bins > scene.range_bins:
        ground = np.load(workload.file_of(workload.described(vehicles=0)))
        copies = [np.roll(ground, 3001 * n, axis=0) for n in range(1, bins // scene.range_bins)]
        samples = np.concatenate([samples, *copies], axis=2)
    with workload.service(workload.settings(scene)) as (process, push, endpoint, ready_s):
        subscription = Subscription([endpoint], ["segment", "status"], None)

        def listen():
            while not (record := subscription.receive(None)).get("final"):
                if record["type"] == "segment":
                    latencies.append(time.monotonic() - sent_s[record["first_pulse"] + record["pulses"]])

        subscription.receive(None)
        (listener := threading.Thread(target=listen)).start()
        start_s = time.monotonic()
        for first in itertools.count(0, workload.HOP):
            stop = first + workload.HOP
            if time.monotonic() > start_s + DURATION_S:
                break
            time.sleep(max(start_s + stop / (prf_hz * speed) - time.monotonic(), 0))
            sent_s[stop] = time.monotonic()
            push.send_multipart(
                encode(Message("speed", Block(first, samples[first % len(samples) :][: workload.HOP]))), copy=False
            )
        taken = (len(latencies) + 2) * workload.HOP / (time.monotonic() - start_s)
        push.send_multipart(encode(Message("speed")))
        listener.join()
        subscription.close()
        process.wait()
    kept_up = taken > 0.99 * prf_hz * speed
    return {
        "name": f"{bins:,} bins at {prf_hz * speed:,} Hz",
        "offered": 2e-6 * bins * prf_hz * speed,
        "taken": 2e-6 * bins * taken,
        "latency": "{:.0f} and {:.0f} ms".format(*1000 * np.percentile(latencies, [50, 99]))
        if kept_up
        else "falls behind",
        "ready_s": ready_s,
    }
