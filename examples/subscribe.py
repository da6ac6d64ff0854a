"""Print the targets of one stream: python subscribe.py tcp://127.0.0.1:5556"""

import sys

import msgpack
import zmq

with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.linger = 0
    socket.subscribe("")
    socket.connect(sys.argv[1])
    record = None
    while not (record and record.get("final")):
        previous = record
        record = msgpack.unpackb(socket.recv_multipart()[1])
        if previous and record["sequence"] > previous["sequence"] + 1:
            print("missed", record["sequence"] - previous["sequence"] - 1, "records")
        if record["type"] == "target":
            print(f"{record['along_track_m']:.0f} m along, {record['speed_mps']:.1f} m/s")
