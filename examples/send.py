"""Send a .npy of complex (pulse, channel, range): python send.py pulses.npy tcp://127.0.0.1:5555"""

import sys

import msgpack
import numpy as np
import zmq

pulses = np.load(sys.argv[1], mmap_mode="r")
with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
    socket.sndhwm = 8  # blocks, not bytes
    socket.connect(sys.argv[2])
    for first in range(0, len(pulses), 64):
        block = np.ascontiguousarray(pulses[first : first + 64], "<c8")
        header = {"version": 1, "stream": "example", "first_pulse": first, "shape": block.shape, "dtype": "cf32_le"}
        socket.send_multipart([msgpack.packb(header), block.tobytes()])
    socket.send(msgpack.packb({"version": 1, "stream": "example", "end": True}))
