"""Running the real command, and talking to it with nothing but pyzmq and msgpack."""

import json
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from types import SimpleNamespace

import msgpack
import numpy as np
import zmq

from tests.forking import Forked

COMMAND = [sys.executable, "-m", "streamgmti"]
ANY_PORT = "tcp://127.0.0.1:*"
PATIENCE_S = 240


def start(*arguments, fresh=False, **options):
    """A command's process. It is forked, or else a `fresh` interpreter, which takes all of Popen's options."""
    # Compile any missing kernels here. This process has their parts from other tests, so it is quicker than a new one.
    import tests.preloaded  # noqa: F401

    words = list(map(str, arguments))
    if fresh:
        return subprocess.Popen(
            [*COMMAND, *words], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
        )
    return Forked(words, **options)


def streamgmti(*arguments, status=0, **options):
    """Run a command to its end, and give its `stdout` and `stderr`."""
    process = start(*arguments, **options)
    try:
        stdout, stderr = process.communicate(timeout=PATIENCE_S)
    finally:
        process.kill()
    assert process.wait() == status, stderr
    assert "Traceback" not in stderr
    return SimpleNamespace(stdout=stdout, stderr=stderr)


def refusal(*arguments):
    """The one line with which a command refuses its input."""
    lines = streamgmti(*arguments, status=2).stderr.splitlines()
    assert len(lines) == 1
    return lines[0]


def in_process(*arguments):
    """A command in this process, where a test can patch it. Its errors come as exceptions."""
    from streamgmti.cli import app

    app([*map(str, arguments)], standalone_mode=False)


def write_toml(path, tables):
    lines = [f"{key} = {json.dumps(value)}" for key, value in tables.items() if not isinstance(value, dict | list)]
    for name, value in tables.items():
        for table in [value] if isinstance(value, dict) else value if isinstance(value, list) else []:
            lines.append(f"[{name}]" if isinstance(value, dict) else f"[[{name}]]")
            lines += [f"{key} = {json.dumps(each)}" for key, each in table.items()]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_settings(path, model):
    return write_toml(path, model.model_dump(mode="json", exclude_defaults=True))


def read_jsonl(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def serving(*arguments, **options):
    """A command that announces its addresses on a line that begins with `ready`. They are in `.addresses`."""
    process = start(*arguments, **options)
    try:
        process.said = ""
        while not (line := process.stderr.readline()).startswith("ready"):
            process.said += line
            assert line, process.said
        process.addresses = re.findall(r"(?:tcp|ipc|http)://[^\s,]+", line)
        yield process
    finally:
        process.kill()
        process.communicate()


def running(config, *arguments, **options):
    return serving("run", "--config", config, "--input", ANY_PORT, "--publish", ANY_PORT, *arguments, **options)


def finish(process, status=0):
    said = process.stderr.read()
    assert process.wait(PATIENCE_S) == status, said
    assert "Traceback" not in said
    return said


def block_frames(samples, first_pulse, stream="test", **header):
    samples = np.ascontiguousarray(samples)
    dtype = "ci16_le" if samples.dtype == np.int16 else "cf32_le"
    fields = {"version": 1, "stream": stream, "first_pulse": first_pulse, "shape": samples.shape[:3], "dtype": dtype}
    return [msgpack.packb(fields | header), samples.tobytes()]


def stream_frames(samples, size=100, stream="test", **header):
    return [block_frames(samples[at : at + size], at, stream, **header) for at in range(0, len(samples), size)]


def end_frames(stream="test"):
    return [msgpack.packb({"version": 1, "stream": stream, "end": True})]


@contextmanager
def connected(kind, endpoint, **options):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo, socket.sndtimeo = (
            20_000 * (kind != zmq.SUB),
            1000 * PATIENCE_S,
            1000 * PATIENCE_S,
        )
        for name, value in options.items():
            setattr(socket, name, value)
        if kind == zmq.SUB:
            socket.subscribe("")
        socket.connect(endpoint)
        yield socket


def send(endpoint, messages):
    with connected(zmq.PUSH, endpoint) as socket:
        for frames in messages:
            socket.send_multipart(frames)


def through_run(config, messages, *arguments, status=0):
    """What a subscriber gets of one stream, and what the service said."""
    with (
        running(config, "--once", "--wait-for-subscriber", *arguments) as run,
        connected(zmq.SUB, run.addresses[1]) as sub,
    ):
        send(run.addresses[0], messages)
        return receive_until(sub, lambda record: record.get("final")), finish(run, status)


def receive_until(socket, last):
    """Records up to and with the first for which `last` is true."""
    records = []
    while not records or not last(records[-1]):
        topic, body = socket.recv_multipart()
        records.append(msgpack.unpackb(body))
        assert topic.decode() == records[-1]["type"]
    return records
