"""Mutates good messages and feeds them to the decoder and the intake, which must count them and never fail."""

import logging
import random
import sys

import numpy as np

from streamgmti import Fix
from streamgmti.pulses.blocks import Block
from streamgmti.stream.intake import Intake
from streamgmti.stream.wire import Message, encode
from tools import scenes


def mutated(frame, source):
    frame = bytearray(frame)
    for _ in range(source.choice([1, 1, 2, 5])):
        at = source.randrange(len(frame) + 1)
        frame[at : at + source.choice([0, 1, 1, 1, 4])] = source.randbytes(source.choice([0, 1, 1, 1, 8]))
    return bytes(frame)


def main(count):
    logging.disable()
    config = scenes.scene("C", 0).config
    source = random.Random(0)
    samples = np.ones((2, 2, 32, 2), np.int16)
    fix = Fix(time_s=0, latitude_deg=1, longitude_deg=2, altitude_m=3)
    tables = config.model_dump(mode="json", include={"radar", "platform"})
    seeds = [
        Message("a", Block(0, samples)),
        Message("a", Block(2, samples.astype(np.float32), (fix,))),
        Message("a", Block(4, samples[:, :1]), 1),
        Message("b", Block(0, samples), tables=tables),
        Message("a"),
    ]
    intake = Intake(config)
    passed = 0
    for _ in range(count):
        header, *rest = map(bytes, encode(source.choice(seeds)))
        rest = [mutated(each, source) if source.random() < 0.1 else each for each in rest]
        passed += sum(block is not None for _, block in intake.take([mutated(header, source), *rest], 0))
    print(f"{count} messages, {passed} blocks passed on:", dict(+intake.counters))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
