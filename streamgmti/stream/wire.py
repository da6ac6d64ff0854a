"""The messages that carry pulses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgpack
import numpy as np

from streamgmti.config import MAX_CHANNELS, MAX_RANGE_BINS, MIN_RANGE_BINS
from streamgmti.errors import InputError
from streamgmti.model.navigation import Fix
from streamgmti.pulses.blocks import MAX_PULSE_INDEX, Block
from streamgmti.pulses.samples import narrowed
from streamgmti.support.settings import validate
from streamgmti.support.units import MIB

WIRE_VERSION = 1
MAX_BLOCK_BYTES = 256 * MIB
MAX_HEADER_BYTES = MIB
MAX_STREAM_CHARACTERS = 1024
CAUSES = ("malformed", "oversized", "unknown_version", "wrong_shape", "bad_settings")
_DTYPES: dict[str, np.dtype] = {"cf32_le": np.dtype("<f4"), "ci16_le": np.dtype("<i2")}
# For each table of the settings that a header may carry, its key there. The key `navigation` holds the fixes.
_TABLES = {"radar": "radar", "platform": "platform", "navigation": "navigation_settings"}
_AXES = ("pulse", "channel", "range")
_LARGEST_SIZE = 1 << 63
# With this option, msgpack gives a timestamp as a `datetime`.
_TIMESTAMP_AS_DATETIME = 3


class BadMessage(InputError):
    """A message that is dropped. Its `cause` is one of `CAUSES`, and names its counter."""

    def __init__(self, cause: str, text: str) -> None:
        super().__init__(text)
        self.cause = cause


@dataclass(frozen=True)
class Message:
    """A block, or without one the end of a stream. `tables` are the settings that its header gives.

    `clock_offset_s` is as the sender gave it, and has not been checked.
    """

    stream: str
    block: Block | None = None
    channel: int | None = None
    tables: Mapping[str, Any] = field(default_factory=dict)
    bad_fixes: int = 0
    simulated: bool = False
    clock_offset_s: Any = None


def encode(message: Message) -> list[Any]:
    """The frames of a message whose samples have a fourth axis of I and Q."""
    header: dict[str, Any] = {"version": WIRE_VERSION, "stream": message.stream}
    if message.block is None:
        return [msgpack.packb(header | {"end": True})]
    dtype, samples = narrowed(message.block.samples)
    header |= {"first_pulse": message.block.first_pulse, "shape": samples.shape[:-1], "dtype": dtype}
    header |= {_TABLES[name]: table for name, table in message.tables.items()}
    if message.clock_offset_s is not None:
        header["clock_offset_s"] = message.clock_offset_s
    if message.channel is not None:
        header["channel"] = message.channel
    if message.simulated:
        header["simulated"] = True
    if message.block.navigation:
        header["navigation"] = [fix.model_dump(exclude_none=True) for fix in message.block.navigation]
    return [msgpack.packb(header), samples]


def decode(frames: Sequence[Any]) -> Message:
    """The message in some frames. Raises `BadMessage`.

    The samples are a view of their frame, so a false header allocates nothing.
    """
    header = _header(frames[0] if frames else b"")
    stream = header.get("stream")
    if not isinstance(stream, str) or len(stream) > MAX_STREAM_CHARACTERS:
        raise BadMessage("malformed", f"stream must be a string of at most {MAX_STREAM_CHARACTERS} characters")
    if header.get("end") is True and len(frames) == 1:
        return Message(stream)
    if len(frames) != 2:
        raise BadMessage("malformed", f"a block is two frames and an end is one with end: true; this has {len(frames)}")
    first_pulse = header.get("first_pulse")
    channel = header.get("channel")
    if not _whole(first_pulse, 0, MAX_PULSE_INDEX):
        raise BadMessage("malformed", "first_pulse must be a whole number from 0 to 2^48")
    samples = _samples(header, memoryview(frames[1]))
    if channel is not None and not (_whole(channel, 0, MAX_CHANNELS - 1) and samples.shape[1] == 1):
        raise BadMessage("wrong_shape", "a block with a channel number, counted from 0, holds exactly one channel")
    fixes, bad_fixes = _fixes(header.get("navigation"))
    tables = {name: header[key] for name, key in _TABLES.items() if header.get(key) is not None}
    block = Block(header["first_pulse"], samples, fixes)
    simulated = header.get("simulated") is True
    return Message(stream, block, channel, tables, bad_fixes, simulated, header.get("clock_offset_s"))


def _header(frame: Any) -> dict[Any, Any]:
    if memoryview(frame).nbytes > MAX_HEADER_BYTES:
        raise BadMessage("oversized", "the header is over 1 MiB")
    try:
        header = msgpack.unpackb(frame, strict_map_key=False, timestamp=_TIMESTAMP_AS_DATETIME)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        header = None
    if not isinstance(header, dict):
        raise BadMessage("malformed", "the first frame is not a msgpack map")
    if not _whole(header.get("version"), WIRE_VERSION, WIRE_VERSION):
        raise BadMessage("unknown_version", f"version must be {WIRE_VERSION}")
    return header


def _samples(header: Mapping[Any, Any], payload: memoryview) -> np.ndarray:
    """The payload as a (pulse, channel, range, I and Q) array, once the header's shape has been checked."""
    shape = header.get("shape")
    dtype = header.get("dtype")
    if not isinstance(dtype, str) or dtype not in _DTYPES:
        raise BadMessage("malformed", f"dtype must be {' or '.join(_DTYPES)}")
    if not isinstance(shape, list) or len(shape) != len(_AXES) or not all(_whole(n, 0, _LARGEST_SIZE) for n in shape):
        raise BadMessage("wrong_shape", "shape must be three whole numbers: pulses, channels, range bins")
    size = math.prod(shape) * 2 * _DTYPES[dtype].itemsize
    if max(size, payload.nbytes) > MAX_BLOCK_BYTES:
        raise BadMessage("oversized", f"the block is over {MAX_BLOCK_BYTES // MIB} MiB; send fewer pulses in each")
    _, channels, bins = shape
    if not (1 <= channels <= MAX_CHANNELS and MIN_RANGE_BINS <= bins <= MAX_RANGE_BINS):
        raise BadMessage(
            "wrong_shape",
            f"shape is {shape}; the limits are {MAX_CHANNELS} channels of {MIN_RANGE_BINS} to {MAX_RANGE_BINS} bins",
        )
    if size != payload.nbytes:
        raise BadMessage(
            "wrong_shape", f"shape {shape} of {dtype} needs {size} bytes and the block has {payload.nbytes}"
        )
    return np.frombuffer(payload.cast("B") if size else b"", _DTYPES[dtype]).reshape(*shape, 2)


def _fixes(entries: Any) -> tuple[tuple[Fix, ...], int]:
    """The good fixes and the number of bad ones. A bad fix does not cost its block's pulses."""
    if not isinstance(entries, list):
        entries = [] if entries is None else [entries]
    fixes = []
    for entry in entries:
        try:
            fixes.append(validate(Fix, {key: entry[key] for key in Fix.model_fields if key in entry}, "fix"))
        except (InputError, TypeError):
            continue
    return tuple(fixes), len(entries) - len(fixes)


def _whole(value: Any, low: int, high: int) -> bool:
    return type(value) is int and low <= value <= high
