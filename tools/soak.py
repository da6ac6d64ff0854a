"""An hour of simulated flight with random faults through a real `run`, for docs/operations.md.

It fails unless every pulse is accounted for and memory stays flat.
"""

import threading
from collections import Counter

import msgpack
import numpy as np

from streamgmti.pulses.blocks import Block
from streamgmti.simulation.simulator import Simulator
from streamgmti.stream.subscriber import Subscription
from streamgmti.stream.wire import Message, encode
from tools import scenes, workload
from tools.pages import fill, table

FLIGHT_S = 3600
FAULT_SHARE = 0.03
FAULTS = ("gap", "repeat", "swap", "stray", "garbage", "version", "shape", "nan", "zeros", "dead", "burst", "split")


def messages(samples, pulses, expected):
    """Blocks of random length. Three sound ones part the faults, so that the effect of each is known."""
    random = np.random.default_rng(0)
    first = 0
    calm = 0

    def block(start, count, channel=None):
        values = samples[np.arange(start, start + count) % len(samples)]
        return Message("soak", Block(start, values if channel is None else values[:, channel : channel + 1]), channel)

    while first < pulses or calm < 5:
        count = int(random.integers(20, 200))
        calm = calm + 1
        fault = random.choice(FAULTS) if calm > 3 and first < pulses and random.random() < FAULT_SHARE else None
        message = block(first, count)
        calm = 0 if fault else calm
        values = message.block.samples
        out = [message]
        expected["faults"] += fault is not None
        expected["pulses_missing" if fault == "gap" else "pulses_received"] += count
        if fault == "gap":
            out = []
        elif fault == "repeat":
            out.append(block(first - 20, 30))
            expected["pulses_late"] += 30
        elif fault == "swap":
            out = [block(first + 10, count - 10), block(first, 10)]
        elif fault == "stray":
            out.insert(0, block(first + int(random.integers(10**5, 10**12)), 7))
            expected["pulses_stray"] += 7
        elif fault == "split":
            out = [block(first, count, 1), block(first, 5, 0), block(first + 5, count - 5, 0)]
        elif fault in ("garbage", "version", "shape"):
            header, payload = encode(message)
            change = {"version": 2} if fault == "version" else {"shape": [count + 1, 2, values.shape[2]]}
            yield [
                b"\xc1" + random.bytes(40) if fault == "garbage" else msgpack.packb(msgpack.unpackb(header) | change),
                payload,
            ]
            expected[
                {
                    "garbage": "messages_malformed",
                    "version": "messages_unknown_version",
                    "shape": "messages_wrong_shape",
                }[fault]
            ] += 1
        elif fault:
            values[:15, int(fault == "dead") :] *= {"nan": np.nan, "zeros": 0, "dead": 0, "burst": 100}[fault]
            expected["pulses_rejected"] += 15
        yield from map(encode, out)
        first += count
    expected["span"] = first
    yield encode(Message("soak"))


def main():
    scene = scenes.scene("C", 0, scenes.EVEN, {"traffic": {"count": 20}, "range_bins": 128, "duration_s": 30})
    samples = np.concatenate([block.samples for block in Simulator(scene).blocks()])[..., None].view(np.float32)
    expected = Counter()
    statuses = []
    memory = []
    with workload.service(scene.config) as (process, push, endpoint, _):
        subscription = Subscription([endpoint], ["status"], None)

        def listen():
            while not statuses or not statuses[-1]["final"]:
                statuses.append(subscription.receive(None))
                memory.append(None if statuses[-1]["final"] else workload.memory_mb(process.pid, "VmRSS"))

        (listener := threading.Thread(target=listen, daemon=True)).start()
        for frames in messages(samples, round(FLIGHT_S * scene.radar.prf_hz), expected):
            push.send_multipart(frames)
        listener.join()
        assert process.wait() == 0
    counters = statuses[-1]["counters"]
    span = expected.pop("span")
    faults = expected.pop("faults")
    early, late = (max(part) for part in np.array_split(memory[:-1], 10)[1::8])
    rows = [[f"`{name}`", f"{count:,}", f"{counters[name]:,}"] for name, count in sorted(expected.items())]
    summary = f"{span:,} pulses with {faults} faults gave {counters['targets']:,} targets. "
    summary += f"Memory was {early:.0f} MB in the second tenth and {late:.0f} MB in the last."
    fill("operations.md", "soak", table(["Counter", "Caused", "Reported"], rows) + "\n\n" + summary)
    assert all(counters[name] == count for name, count in expected.items()) and not counters["processing_faults"]
    assert counters["pulses_received"] + counters["pulses_missing"] == span and late < 1.05 * early


if __name__ == "__main__":
    main()
